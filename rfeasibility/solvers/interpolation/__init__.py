"""Piecewise polynomials that stand in for a costly function, within a measured error."""
