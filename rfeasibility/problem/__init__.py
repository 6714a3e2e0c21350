"""What a problem is, all its validation, and YAML in and out.

`yaml_tree` reads a file, and `defining` reads Python's values, into the same tree of `entries`. `validation` makes a
Problem of that tree. `binding` works out its numbers again when parameters are set, and `yaml_writer` writes it back.

A new key needs its rule in `validation` or `quantities`, its field in `records`, and its shape in `schema`.
`define` and `save` then handle it with no change.
"""
