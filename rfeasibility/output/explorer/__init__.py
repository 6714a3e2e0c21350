"""The explorer: one HTML file in which sliders move the region. `web/` holds its HTML, CSS and JavaScript."""

from rfeasibility.output.explorer.content import explore

__all__ = ["explore"]
