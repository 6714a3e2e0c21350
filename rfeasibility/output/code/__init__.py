"""A formula as a standalone function in Python or C."""
