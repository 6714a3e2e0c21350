"""Results to terminal text, JSON, CSV, LaTeX, pictures and HTML."""
