"""Exact removal of unknowns from a graph: states by solving equations, controls by Fourier-Motzkin."""
