"""Response surfaces: fits polynomials to a table of experimental runs, and makes a problem of their limits."""
