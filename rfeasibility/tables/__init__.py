"""Reads tables of points or runs as columns of numbers: `reader` from CSV and Excel, `array_reader` from memory."""
