"""From a problem and its options to a region that answers for psi, by formula, LP or search."""
