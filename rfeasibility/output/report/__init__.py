"""`report`: every analysis that applies, in one HTML file."""
