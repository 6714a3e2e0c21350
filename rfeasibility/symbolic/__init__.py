"""Exact rewriting: the R-function, the elimination of states and controls, named steps."""
