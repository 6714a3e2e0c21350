"""psi by global search, for bounded controls that enter nonlinearly or under `or`."""
