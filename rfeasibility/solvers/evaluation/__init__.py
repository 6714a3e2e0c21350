"""An expression's values at points and its enclosures over boxes, in floats and in high precision."""
