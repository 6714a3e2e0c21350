"""One file per question. Each returns a result object and prints nothing."""
