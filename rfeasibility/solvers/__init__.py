"""Numerical methods on graphs and boxes. Knows no process: nothing here has a control, a state or a unit."""
