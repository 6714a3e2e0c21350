"""Sizes past which input is refused. docs/problem-format.md states them."""

FILE_BYTES = 2_000_000
YAML_VALUES = 200_000  # after aliases are expanded
YAML_CHARACTERS = 4_000_000  # likewise
YAML_DEPTH = 30
NESTING = 100
EXPANSION = 200_000  # operations in one expression, once the user's functions are written out
EXPONENT = 10_000
DIGITS = 1_000
MAGNITUDE = 300  # numbers lie between 1e-300 and 1e300, or are 0
VARIABLES = 200
UNKNOWNS = 1_000  # controls and states together
DYNAMIC_STATES = 200
CONSTRAINTS = 20_000
CORRELATED = 1_000  # random quantities, where any are correlated
GRID_POINTS = 4_000_000
SAMPLES = 1_000_000_000
DESIGN_ROWS = 10_000_000
TABLE_ROWS = 20_000_000
FIT_DEGREE = 6
FIT_TERMS = 500
