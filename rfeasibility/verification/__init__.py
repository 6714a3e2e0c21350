"""`verify`: the `expect` entries of a library of problem files, run on worker processes."""
