"""Quotients that are 0/0 somewhere: bounds that reach right up to the place, and the limit there."""
