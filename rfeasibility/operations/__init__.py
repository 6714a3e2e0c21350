"""The functions of the expression language and their arithmetic."""
