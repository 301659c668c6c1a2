"""Pictures of a whole collection: a map, and galleries."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from arbordex._neurons import FilePath
from arbordex._plots.drawing import (
    BLUE,
    CONTEXT,
    GROUP_COLOURS,
    ORANGE,
    Panel,
    View,
    hit_panels,
    place_over_query,
)
from arbordex._plots.figures import NotebookFigure, escape_mathtext, figure_of, save_figure
from arbordex_morph.formats.text import parse_number
from arbordex_morph.model.neuron import Neuron
from arbordex_proto.results import Hit, Patch

_MARKERS = "os^DvP"  # With the colours, they tell 42 classes apart.
_SIGNATURE_PANELS = 4


def _dots(axes: Axes, xy: np.ndarray, **look: Any) -> PathCollection:
    return axes.scatter(xy[:, 0], xy[:, 1], linewidths=0, **look)


def scatter_map(xy: np.ndarray, values: list[str], title: str, path: FilePath | None) -> Figure:
    """Many different numbers get a colour bar, and anything else a legend."""
    figure = NotebookFigure((8.5, 6.5), layout="constrained")
    axes = figure.subplots()
    axes.set(xticks=[], yticks=[], aspect="equal", adjustable="datalim")
    axes.spines[:].set_color(CONTEXT)
    size = float(np.clip(8_000 / max(len(xy), 1), 3, 40))
    counts = Counter(filter(None, values))
    numbers = np.array([parse_number(text) if text else None for text in values], float)
    is_shown = ~np.isnan(numbers)
    if len(counts) > 12 and is_shown.sum() == counts.total():
        dots = _dots(axes, xy[is_shown], s=size, c=numbers[is_shown])
        figure.colorbar(dots, label=escape_mathtext(title), shrink=0.6)
    else:
        most = len(GROUP_COLOURS) * len(_MARKERS)
        styles = zip(cycle(GROUP_COLOURS), cycle(_MARKERS))  # The largest classes differ in both.
        handles = {
            value: _dots(axes, xy[np.equal(values, value)], s=size, c=colour, marker=marker)
            for (value, _), (colour, marker) in zip(counts.most_common(most), styles, strict=False)
        }
        classes = sorted(handles, key=lambda value: (parse_number(value) or 0, value))
        is_shown = np.isin(values, classes)
        if classes:
            look: Any = {"loc": "outside right upper", "frameon": False, "fontsize": 7}
            figure.legend(
                [handles[value] for value in classes],
                map(escape_mathtext, classes),
                title=escape_mathtext(title),
                **look,
            )
    _dots(axes, xy[~is_shown], s=size, c=CONTEXT if counts else BLUE, zorder=0)
    return save_figure(figure, path)


def pair_gallery(
    pairs: Iterable[tuple[Neuron, Hit, Callable[[str], Neuron], bool]], path: FilePath | None
) -> Figure:
    """Cells that do not share a space are drawn about one middle."""
    panels = []
    for left, hit, get, shares_space in pairs:
        right = get(hit.neuron)
        xyz = place_over_query(right, hit)
        xyz = xyz if shares_space else xyz - xyz.mean(axis=0) + left.xyz.mean(axis=0)
        view = View.of(np.vstack([left.xyz, xyz]), upright=True)
        layers = [view.layer(left, BLUE, 0.6), view.layer(right, ORANGE, 0.6, xyz=xyz)]
        title = [left.name, right.name, f"distance {hit.distance:.3g}"]
        panels.append(Panel(title, layers, view.half_width))
    return figure_of(panels, {"left": BLUE, "right": ORANGE}, path)


def signature_gallery(
    signatures: Iterable[tuple[str, Patch, Sequence[Hit], float, float]],
    get: Callable[[str], Neuron],
    path: FilePath | None,
) -> Figure:
    panels = []
    for name, patch, examples, inside, outside in signatures:
        first, *rest = hit_panels(get(name), patch, examples, get, False)
        shares = f"{inside:.0%} inside, {outside:.0%} outside"
        rest += [Panel([], [], first.half_width)] * (_SIGNATURE_PANELS - 1 - len(rest))
        panels += [first._replace(title=[name, f"node {patch.node}", shares]), *rest]
    legend = {"signature": BLUE, "in another cell of the class": ORANGE}
    return figure_of(panels, legend, path, row_length=_SIGNATURE_PANELS if panels else None)
