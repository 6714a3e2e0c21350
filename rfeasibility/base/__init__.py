"""What every other folder needs: errors, limits, results and their guarantees, deadlines, and text encodings."""
