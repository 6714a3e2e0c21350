"""What a problem and a result are. Imports nothing else of ours."""
