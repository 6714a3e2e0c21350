"""Expressions in factorable form, with a column for each operation, and the linear bounds that this form gives."""
