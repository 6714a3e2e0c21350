"""The expression graph: its operations, interval arithmetic and derivatives. Knows no problem or solver."""
