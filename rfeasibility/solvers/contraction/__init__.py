"""Contractors: each makes boxes smaller without losing a solution."""
