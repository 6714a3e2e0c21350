"""Ordinary differential equations, integrated for many points at once. Nothing here proves anything."""
