"""Sets of the form psi <= 0, and their pavings by boxes."""
