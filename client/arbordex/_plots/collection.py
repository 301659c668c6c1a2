"""Pictures of a whole collection: heat maps, a dendrogram, a map, and galleries."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from arbordex._hit import Hit, Patch
from arbordex._neurons import FilePath
from arbordex._plots.drawing import (
    BLUE,
    CONTEXT,
    GROUP_COLOURS,
    ORANGE,
    Panel,
    View,
    hit_panels,
    placed,
)
from arbordex._plots.figures import NotebookFigure, figure_of, saved, short
from arbordex_morph.formats.text import parse_number
from arbordex_morph.model.neuron import Neuron

_MOST_NAMED, _MOST_PIXELS = 60, 1_500
_MARKERS = "os^DvP"  # With the colours, they tell 42 classes apart.
_SIGNATURE_PANELS = 4


def _plain(text: str) -> str:
    return short(text).replace("$", r"\$")


def _image(
    axes: Axes,
    values: np.ndarray,
    sides: tuple[Sequence[str], Sequence[str]],
    order: np.ndarray | None,
) -> AxesImage:
    rows, columns = (np.arange(len(names)) if order is None else order for names in sides)
    shown = values[np.ix_(*(each[:: -(-len(each) // _MOST_PIXELS)] for each in (rows, columns)))]
    extent = -0.5, len(columns) - 0.5, len(rows) - 0.5, -0.5
    image = axes.imshow(shown, "magma", aspect="auto", extent=extent, vmax=np.quantile(shown, 0.98))
    for axis, names, places in zip((axes.yaxis, axes.xaxis), sides, (rows, columns), strict=True):
        named = [_plain(names[at]) for at in places.tolist()] if len(names) <= _MOST_NAMED else []
        axis.set_ticks(range(len(named)), named, fontsize=6)
        axis.set_label_text("" if named else f"{len(names):,} neurons")
    axes.tick_params("x", rotation=90)
    return image


def heat_map(
    values: np.ndarray, rows: Sequence[str], columns: Sequence[str], path: FilePath | None
) -> Figure:
    if not values.size:
        return figure_of([], {}, path)
    axes = (figure := NotebookFigure((8, 7), layout="constrained")).subplots()
    figure.colorbar(_image(axes, values, (rows, columns), None), label="distance", shrink=0.6)
    return saved(figure, path)


def clustered_heat_map(
    values: np.ndarray, labels: Mapping[str, int], merges: np.ndarray, path: FilePath | None
) -> Figure:
    from scipy.cluster.hierarchy import leaves_list

    figure, order = NotebookFigure((8, 8.5), layout="constrained"), leaves_list(merges)
    tree, below = figure.subplots(2, sharex=True, height_ratios=(1, 4))
    image = _image(below, values, (list(labels),) * 2, order)
    figure.colorbar(image, ax=below, label="distance", shrink=0.6)
    # SciPy's own dendrogram recurses, and fails on a deep tree.
    x, y, groups = np.argsort(order).tolist(), [0.0] * len(order), list(labels.values())
    lines = []
    for a, b, height in zip(*merges[:, :2].astype(int).T, merges[:, 2], strict=True):
        lines.append([(x[a], y[a]), (x[a], height), (x[b], height), (x[b], y[b])])
        x.append((x[a] + x[b]) / 2)
        y.append(height)
        groups.append(groups[a] if groups[a] == groups[b] else 0)
    colours = [GROUP_COLOURS[g % 6] if g else "#777777" for g in groups[len(order) :]]
    tree.add_collection(LineCollection(lines, colors=colours, linewidths=0.8))
    tree.set_ylim(0, 1.03 * max(y) or 1)
    tree.axis("off")
    sizes = np.bincount(groups[: len(order)])[1:]
    for number, (size, stop) in enumerate(zip(sizes, np.cumsum(sizes) - 0.5, strict=True), 1):
        corners = stop - size * np.array([[1, 0, 0, 1, 1], [1, 1, 0, 0, 1]])
        below.plot(*corners, color="#56b4e9", linewidth=1, scalex=False, scaley=False)
        if size > len(order) / 50:
            above = below.get_xaxis_transform()
            below.text(
                stop - size / 2,
                1.005,
                str(number),
                transform=above,
                ha="center",
                va="bottom",
                size=7,
            )
    return saved(figure, path)


def _dots(axes: Axes, xy: np.ndarray, **look: Any) -> PathCollection:
    return axes.scatter(xy[:, 0], xy[:, 1], linewidths=0, **look)


def scatter_map(xy: np.ndarray, values: list[str], title: str, path: FilePath | None) -> Figure:
    """Many different numbers get a colour bar, and anything else a legend."""
    axes = (figure := NotebookFigure((8.5, 6.5), layout="constrained")).subplots()
    axes.set(xticks=[], yticks=[], aspect="equal", adjustable="datalim")
    axes.spines[:].set_color(CONTEXT)
    size, counts = float(np.clip(8_000 / max(len(xy), 1), 3, 40)), Counter(filter(None, values))
    numbers = np.array([parse_number(each) if each else None for each in values], float)
    is_shown = ~np.isnan(numbers)
    if len(counts) > 12 and is_shown.sum() == counts.total():
        dots = _dots(axes, xy[is_shown], s=size, c=numbers[is_shown])
        figure.colorbar(dots, label=_plain(title), shrink=0.6)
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
                [handles[each] for each in classes],
                map(_plain, classes),
                title=_plain(title),
                **look,
            )
    _dots(axes, xy[~is_shown], s=size, c=CONTEXT if counts else BLUE, zorder=0)
    return saved(figure, path)


def pair_gallery(
    pairs: Iterable[tuple[Neuron, Hit, Callable[[str], Neuron], bool]], path: FilePath | None
) -> Figure:
    """Cells that do not share a space are drawn about one middle."""
    panels = []
    for left, hit, get, shares_space in pairs:
        xyz = placed(right := get(hit.neuron), hit)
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
