"""How a problem's constraints and states are computed, given its variables and controls."""
