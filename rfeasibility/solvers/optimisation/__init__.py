"""Global and local optimisation over such sets, linear programs, and the proofs built on them."""
