"""Pictures of regions, drawn with no display."""

from rfeasibility.output.plots.picture import plot

__all__ = ["plot"]
