"""Figures fit for a paper: one scale across panels, a scale bar, and colours for every eye."""

import io
import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from arbordex._drawing import CONTEXT, Panel, round_length
from arbordex._neurons import FilePath
from arbordex._text import inert
from arbordex_morph.errors import require_choice

_PANEL_INCHES = 2.3
_FORMATS = (".png", ".svg", ".pdf")


class _NotebookFigure(Figure):
    """Shows in a notebook without pyplot, whose global state a library should not touch."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def figure_of(panels: Sequence[Panel], legend: dict[str, str], path: FilePath | None) -> Figure:
    """Lay panels out in rows at one scale, and save the figure if there is a path."""
    if path is not None:
        require_choice("The picture's extension", Path(path).suffix.lower(), _FORMATS)
    columns = len(panels) if len(panels) <= 6 else 4 if len(panels) <= 12 else 6
    rows = math.ceil(len(panels) / columns)
    inches = _PANEL_INCHES * (1.8 if len(panels) <= 2 else 1)
    figure = _NotebookFigure((columns * inches, rows * (inches + 0.45) + 0.3), layout="constrained")
    half = max(panel.half_width for panel in panels)
    for at, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, at + 1)
        _draw(axes, panel, half)
        if at == 0:
            _scale_bar(axes, half)
    handles = [Line2D([], [], color=colour, linewidth=2, label=label) for label, colour in legend.items()]
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False, fontsize=8)
    if path is not None:
        figure.savefig(path, dpi=200)
    return figure


def _draw(axes: Axes, panel: Panel, half: float) -> None:
    for layer in panel.layers:
        lines = LineCollection(list(layer.segments), colors=layer.colour, linewidths=layer.width, capstyle="round")
        axes.add_collection(lines, autolim=False)
        axes.plot(*layer.dots.T, "o", color=layer.colour, markersize=3.5)
    title = "\n".join(inert(line if len(line) <= 34 else f"{line[:20]}…{line[-13:]}") for line in panel.title)
    axes.set_title(title, fontsize=8, parse_math=False)
    axes.set(xlim=(-half, half), ylim=(-half, half), aspect="equal", xticks=[], yticks=[])
    axes.spines[:].set_color(CONTEXT)


def _scale_bar(axes: Axes, half: float) -> None:
    length, corner = round_length(half), -0.92 * half
    axes.plot([corner, corner + length], [corner, corner], color="black", linewidth=2, solid_capstyle="butt")
    axes.text(corner, corner + 0.04 * half, f"{length:g} µm", fontsize=8)
