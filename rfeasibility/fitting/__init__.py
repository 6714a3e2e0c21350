"""From a table of runs to a problem."""
