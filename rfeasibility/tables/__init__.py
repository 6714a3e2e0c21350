"""CSV and Excel files to columns of numbers."""
