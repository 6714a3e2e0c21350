"""Text to model: problem files, expressions and tables."""
