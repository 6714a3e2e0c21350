"""rfeas."""
