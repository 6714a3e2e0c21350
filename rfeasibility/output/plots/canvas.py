"""A Matplotlib figure being drawn, with its legend and notes, and how it is saved. Every kind of picture uses one."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import rc_context, style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from rfeasibility.output.plots.fonts import choose_fonts, has_fallbacks
from rfeasibility.output.plots.labels import axis_label, plain
from rfeasibility.output.plots.view import Frame

FILL, EDGE, THIN, DOUBT, DOUBT_FILL, GAP = "#c6dff0", "#12395b", "#1565c0", "#b07800", "#f7ecd0", "#c2185b"
COLOURS = ("#d55e00", "#009e73", "#8e5bb5", "#e69f00", "#cc79a7", "#3b9fd8", "#8c564b", "#9a9a1a", "#e0314b", "#17b0b0")
ELEVATION = 24  # degrees, from which a solid is seen
_CHARACTERS_PER_INCH = 15  # of a caption

# Dates and random identifiers would make a rerun differ.
_METADATA: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
SUFFIXES = tuple(f".{name}" for name in _METADATA)


@contextmanager
def house_style() -> Iterator[None]:
    """The same look whatever the user's matplotlibrc says."""
    ours: Any = {"svg.hashsalt": "rfeas", "pdf.fonttype": 42, "axes.formatter.limits": (-4, 6), "axes.labelsize": 11}
    with style.context("default"), rc_context(ours):
        yield


class Canvas:
    """Everything beside the axes lies outside the figure, and saving takes the box that holds it all."""

    def __init__(self, width: float = 5.2, height: float = 4.4) -> None:
        self.figure = Figure(figsize=(width, height))
        FigureCanvasAgg(self.figure)
        self.entries: dict[str, Artist] = {}
        self.notes: list[str] = []
        self.font_notes: list[str] = []  # those of the notes that are about this machine's fonts
        self.legend_at = (1.02, 1.0)
        self._colours: dict[str, str] = {}

    def name(self, label: str, artist: Artist) -> None:
        """Add an entry to the legend, unless it has that label already."""
        if label:
            self.entries.setdefault(label, artist)

    def colour_of(self, boundary: str) -> str | None:
        """A boundary's own colour, the same in every panel. None once they are used up."""
        if boundary not in self._colours and len(self._colours) < len(COLOURS):
            self._colours[boundary] = COLOURS[len(self._colours)]
        return self._colours.get(boundary)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def flat_axes(self, frame: Frame, value_label: str = "") -> Axes:
        """Axes for a frame of one or two quantities. With one, `value_label` goes on the vertical axis."""
        quantities = [frame.problem.quantities[name] for name in frame.shown]
        widths = frame.hi - frame.lo
        if len(quantities) == 1:
            self.figure.set_figheight(3.4)
        elif quantities[0].unit == quantities[1].unit and 0.6 * widths[0] <= widths[1] <= 1.25 * widths[0]:
            self.figure.set_figheight(self.figure.get_figwidth() * widths[1] / widths[0])  # circles stay round
        axes = self.figure.add_axes((0, 0, 1, 1))
        axes.set(xlim=(frame.lo[0], frame.hi[0]), xlabel=axis_label(quantities[0]), ylabel=value_label)
        if len(quantities) == 2:
            axes.set(ylim=(frame.lo[1], frame.hi[1]), ylabel=axis_label(quantities[1]))
        return axes

    def solid_axes(self, frame: Frame) -> Any:
        self.figure.set_size_inches(6.0, 5.4)
        axes: Any = self.figure.add_axes((0, 0, 1, 1), projection="3d", computed_zorder=False)
        axes.set_box_aspect((1, 1, 0.85), zoom=0.88)
        axes.view_init(elev=ELEVATION, azim=-55)
        for letter, name, lo, hi in zip("xyz", frame.shown, frame.lo, frame.hi, strict=False):
            axes.set(**{f"{letter}lim": (lo, hi), f"{letter}label": axis_label(frame.problem.quantities[name])})
        axes.locator_params(nbins=5)
        ticks, clear = axes.get_yticks(), 0.04 * (frame.hi[1] - frame.lo[1])  # of the corner that x's ticks reach
        axes.set_yticks(ticks[(frame.lo[1] + clear < ticks) & (ticks < frame.hi[1] - clear)])
        axes.ticklabel_format(scilimits=(-3, 4))  # longer numbers would run into the slanted labels
        return axes

    def colour_bar(self, colours: ScalarMappable, label: str, **options: Any) -> Colorbar:
        bar = self.figure.colorbar(colours, cax=self.figure.add_axes((1.03, 0, 0.04, 1)), label=label, **options)
        if taken := bar.ax.get_tightbbox():
            self.legend_at = (taken.x1 / self.figure.bbox.width + 0.02, 1.0)
        return bar

    def finish(self, title: str, caption: str) -> None:
        """Add the title, caption and legend, and choose the fonts."""
        self._add_heading(title, caption)
        if self.entries:
            self._add_legend()
        self.font_notes = choose_fonts(self.figure)
        self.notes += self.font_notes

    def _add_heading(self, title: str, caption: str) -> None:
        figure = self.figure
        width = int(figure.get_figwidth() * _CHARACTERS_PER_INCH)
        caption = plain(caption, width, 5)
        # In points above the axes: the caption, and the title clear of the caption's lines.
        lift = 16 + (11 * (caption.count("\n") + 1) + 3 if caption else 0)
        for text, points, size, colour in ((caption, 16, 9, "0.3"), (plain(title, width * 3 // 4, 2), lift, 12, "k")):
            above = offset_copy(figure.transFigure, figure, y=points, units="points")
            figure.text(0, 1, text, transform=above, fontsize=size, color=colour, verticalalignment="bottom")

    def _add_legend(self) -> None:
        handles = list(self.entries.values())
        options: Any = {"loc": "upper left", "frameon": False, "fontsize": 9, "borderaxespad": 0}
        # Matplotlib would drop a label that starts with an underscore, so the texts are set afterwards.
        legend = self.figure.legend(handles, ["-"] * len(handles), bbox_to_anchor=self.legend_at, **options)
        for entry, label in zip(legend.get_texts(), self.entries, strict=True):
            entry.set_text(plain(label, 30, 2))

    def encoded(self, format: str, dpi: int = 200) -> bytes:
        stream = io.BytesIO()
        # A PDF of font type 42 can hold only TrueType outlines, which an installed font may not have.
        with house_style(), rc_context({"pdf.fonttype": 3} if has_fallbacks(self.figure) else {}):
            if any(axes.name == "3d" for axes in self.figure.axes):  # only drawing places their ticks and labels
                self.figure.draw_without_rendering()
            box = self.figure.get_tightbbox().padded(0.12)
            self.figure.savefig(stream, format=format, dpi=dpi, bbox_inches=box, metadata=_METADATA[format])
        return stream.getvalue()
