"""What a problem is, all its validation, and YAML in and out."""
