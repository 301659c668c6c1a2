"""Figures fit for a paper: one scale across panels, a scale bar, and colours for every eye."""

import io
import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from arbordex._neurons import FilePath
from arbordex._plots.drawing import CONTEXT, Panel, round_length
from arbordex._text import escape_control_codes
from arbordex_morph.errors import require_choice
from arbordex_morph.runtime.files import whole_file

_PANEL_INCHES = 2.3
_FORMATS = (".png", ".svg", ".pdf")

_EDGES_PER_PATH = 2_000


class NotebookFigure(Figure):
    """Shows in a notebook without pyplot, whose global state a library should not touch."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Keep text editable in SVG and PDF."""
        with rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def figure_of(
    panels: Sequence[Panel],
    legend: dict[str, str],
    path: FilePath | None,
    *,
    own_scales: bool = False,
    row_length: int | None = None,
    unit: str = "µm",
) -> Figure:
    """Lay panels out in rows at one scale, and save the figure if there is a path.

    With `own_scales` each panel has a scale of its own, and with a `row_length` each row has.
    """
    panels = panels or [Panel(["Nothing was found"], [], 1.0)]
    columns = row_length or (len(panels) if len(panels) <= 6 else 4 if len(panels) <= 12 else 6)
    rows = math.ceil(len(panels) / columns)
    inches = _PANEL_INCHES * (1.8 if len(panels) <= 2 else 1)
    above = 0.15 + 0.16 * max(_title(panel).count("\n") + 1 for panel in panels)
    figure = NotebookFigure(
        (columns * inches, rows * (inches + above) + 0.45), layout="constrained"
    )
    halves = [panel.half_width for panel in panels]
    for at, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, at + 1)
        half = panel.half_width if own_scales else max(halves)
        half = max(halves[at - at % columns :][:columns]) if row_length else half
        _draw(axes, panel, half)
        if panel.layers and (at == 0 or own_scales or (row_length and at % columns == 0)):
            _scale_bar(axes, half, unit)
    if legend:
        handles = [Line2D([], [], color=colour, linewidth=2) for colour in legend.values()]
        labels = list(map(escape_mathtext, legend))
        figure.legend(
            handles, labels, loc="outside lower center", ncols=3, frameon=False, fontsize=8
        )
    return save_figure(figure, path)


def escape_mathtext(text: str) -> str:
    """Return a user's text as a label that matplotlib does not take for a formula."""
    return short(text).replace("$", r"\$")


def short(text: str) -> str:
    return escape_control_codes(text if len(text) <= 34 else f"{text[:20]}…{text[-13:]}")


def _title(panel: Panel) -> str:
    """Long names are wrapped, since they often differ only in the middle."""
    lines = (
        textwrap.fill(escape_control_codes(line), 36, max_lines=4, placeholder="…")
        for line in panel.title
    )
    return "\n".join(lines)


def _draw(axes: Axes, panel: Panel, half: float) -> None:
    for layer in panel.layers:
        # A path for each edge would take 500 bytes of memory. A gap in a path is a NaN.
        apart = np.pad(layer.segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        paths = np.array_split(apart, len(apart) // _EDGES_PER_PATH + 1)
        lines = LineCollection(
            [path.reshape(-1, 2) for path in paths],
            colors=layer.colour,
            linewidths=layer.width,
            capstyle="round",
        )
        axes.add_collection(lines, autolim=False)
        axes.plot(*layer.dots.T, "o", color=layer.colour, markersize=3.5)
    for text, (x, y) in panel.labels:
        axes.annotate(text, (x, y), (2, 2), textcoords="offset points", fontsize=7)
    axes.set_title(_title(panel), fontsize=8, parse_math=False)
    axes.set(xlim=(-half, half), ylim=(-half, half), aspect="equal", xticks=[], yticks=[])
    axes.spines[:].set_color(CONTEXT)


def _scale_bar(axes: Axes, half: float, unit: str) -> None:
    length = round_length(half)
    corner = -0.92 * half
    axes.plot(
        [corner, corner + length],
        [corner, corner],
        color="black",
        linewidth=2,
        solid_capstyle="butt",
    )
    axes.text(corner, corner + 0.04 * half, f"{length:g} {unit}", fontsize=8)


def projections(
    values: np.ndarray, origin: np.ndarray, voxel: float, path: FilePath | None
) -> Figure:
    """Draw a volume's maximum along z, and under it along y, at one scale."""
    low, high = origin - voxel / 2, origin + voxel * (np.array(values.shape) - 0.5)
    width, *heights = np.array(values.shape) * 6 / max(values.shape[0], sum(values.shape[1:]))
    figure = NotebookFigure((max(width, 1.5) + 2, sum(heights) + 1), layout="compressed")
    panels = figure.subplots(2, sharex=True, height_ratios=heights)
    for axes, axis in zip(panels, (1, 2), strict=True):
        extent = low[0], high[0], low[axis], high[axis]
        image = axes.imshow(
            values.max(axis=3 - axis).T, "Blues", origin="lower", extent=extent, vmax=values.max()
        )
        axes.set_ylabel(f"{'xyz'[axis]} (µm)")
    panels[1].set_xlabel("x (µm)")
    figure.colorbar(image, ax=panels, label="density", shrink=0.6)
    return save_figure(figure, path)


def save_figure(figure: Figure, path: FilePath | None) -> Figure:
    if path is not None:
        suffix = require_choice("The picture's extension", Path(path).suffix.lower(), _FORMATS)
        with whole_file(path, binary=True) as file:
            figure.savefig(file, format=suffix[1:], dpi=200)
    return figure
