"""A graph to text in problem-file syntax, and to LaTeX."""
