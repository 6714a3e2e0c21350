"""Text to a parse tree, or to an error that says what to write instead."""
