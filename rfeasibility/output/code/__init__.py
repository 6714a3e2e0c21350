"""A formula as a standalone function in Python or C, and as JavaScript for the explorer."""
