"""Pictures of matrices: heat maps of distances, with a dendrogram, and a confusion matrix."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from arbordex._neurons import FilePath
from arbordex._plots.drawing import CONTEXT, GROUP_COLOURS
from arbordex._plots.figures import NotebookFigure, escape_mathtext, figure_of, save_figure
from arbordex_morph.formats.text import parse_number

_MOST_NAMED = 60
_MOST_PIXELS = 1_500
_MOST_NUMBERED = 30
_STRIP = 0.025  # Of the matrix's side.
Strips = tuple[str, Mapping[str, str]] | None
"""A title, and a value for each name."""


def _image(
    axes: Axes,
    values: np.ndarray,
    sides: tuple[Sequence[str], Sequence[str]],
    orders: Sequence[np.ndarray],
    strips: Strips,
) -> AxesImage:
    rows, columns = orders
    shown = values[np.ix_(*(order[:: -(-len(order) // _MOST_PIXELS)] for order in (rows, columns)))]
    extent = -0.5, len(columns) - 0.5, len(rows) - 0.5, -0.5
    image = axes.imshow(shown, "magma", aspect="auto", extent=extent, vmax=np.quantile(shown, 0.98))
    for axis, names, places in zip((axes.yaxis, axes.xaxis), sides, (rows, columns), strict=True):
        named = (
            [escape_mathtext(names[at]) for at in places.tolist()]
            if len(names) <= _MOST_NAMED
            else []
        )
        axis.set_ticks(range(len(named)), named, fontsize=6)
        axis.set_label_text("" if named else f"{len(names):,} neurons")
    axes.tick_params("x", rotation=90)
    _add_strips(axes, strips, [sides[0][at] for at in rows], [sides[1][at] for at in columns])
    return image


def heat_map(
    values: np.ndarray,
    rows: Sequence[str],
    columns: Sequence[str],
    strips: Strips,
    path: FilePath | None,
) -> Figure:
    if not values.size:
        return figure_of([], {}, path)
    figure = NotebookFigure((9 if strips else 8, 7), layout="constrained")
    axes = figure.subplots()
    keys = ([_in_order(strips[1].get(n, "") if strips else "") for n in s] for s in (rows, columns))
    orders = [np.array(sorted(range(len(labels)), key=labels.__getitem__)) for labels in keys]
    figure.colorbar(
        _image(axes, values, (rows, columns), orders, strips), label="distance", shrink=0.6
    )
    return save_figure(figure, path)


def clustered_heat_map(
    values: np.ndarray,
    labels: Mapping[str, int],
    merges: np.ndarray,
    strips: Strips,
    path: FilePath | None,
) -> Figure:
    from scipy.cluster.hierarchy import leaves_list

    figure = NotebookFigure((9 if strips else 8, 8.5), layout="constrained")
    order = leaves_list(merges)
    tree, below = figure.subplots(2, sharex=True, height_ratios=(1, 4))
    image = _image(below, values, (list(labels),) * 2, [order] * 2, strips)
    figure.colorbar(image, ax=below, label="distance", shrink=0.6)
    # SciPy's own dendrogram recurses, and fails on a deep tree.
    x = np.argsort(order).tolist()
    y = [0.0] * len(order)
    groups = list(labels.values())
    lines = []
    for a, b, height in zip(*merges[:, :2].astype(int).T, merges[:, 2], strict=True):
        lines.append([(x[a], y[a]), (x[a], height), (x[b], height), (x[b], y[b])])
        x.append((x[a] + x[b]) / 2)
        y.append(height)
        groups.append(groups[a] if groups[a] == groups[b] else 0)
    # Beside strips, which have the same colours, they would seem to stand for those values.
    colours = [GROUP_COLOURS[g % 6] if g and not strips else "#777" for g in groups[len(order) :]]
    tree.add_collection(LineCollection(lines, colors=colours, linewidths=0.8))
    tree.set_ylim(0, 1.03 * max(y) or 1)
    tree.set_ylabel("distance at which\ngroups merge")
    tree.xaxis.set_visible(False)
    tree.spines[["top", "right", "bottom"]].set_visible(False)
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
    return save_figure(figure, path)


def _add_strips(axes: Axes, strips: Strips, rows: Sequence[str], columns: Sequence[str]) -> None:
    """Colour the left and the lower margin. The commonest values get the most distinct colours."""
    if strips is None:
        return
    title, values = strips
    counts = Counter(filter(None, (values.get(name) for name in (*rows, *columns))))
    more = [colormaps[name](at)[:3] for name in ("tab20b", "tab20c") for at in range(0, 20, 2)]
    palette = [*map(to_rgb, GROUP_COLOURS), *(more[5 * at % 21 % 20] for at in range(1, 21))]
    colours = dict(zip((value for value, _ in counts.most_common()), palette, strict=False))
    for names, is_left in ((rows, True), (columns, False)):
        line = np.array([colours.get(values.get(name, ""), to_rgb(CONTEXT)) for name in names])
        box = (-1.3 * _STRIP, 0, _STRIP, 1) if is_left else (0, -1.3 * _STRIP, 1, _STRIP)
        strip = axes.inset_axes(box)
        strip.imshow(line[:, None] if is_left else line[None], aspect="auto", interpolation="none")
        strip.axis("off")
    axes.tick_params(length=0, pad=18)
    axes.xaxis.labelpad = axes.yaxis.labelpad = 18
    shown = sorted(colours, key=_in_order)
    handles = [Patch(color=colours[value], label=escape_mathtext(value)) for value in shown]
    if len(counts) > len(colours):
        handles.append(Patch(color=CONTEXT, label="other"))
    axes.figure.legend(
        handles=handles,
        title=escape_mathtext(title),
        loc="outside right upper",
        frameon=False,
        fontsize=7,
    )


def _in_order(value: str) -> tuple[bool, float, str]:
    return not value, parse_number(value) or 0, value


def confusion_matrix(
    counts: Mapping[str, Mapping[str, int]], title: str, path: FilePath | None
) -> Figure:
    table = np.array([list(row.values()) for row in counts.values()])
    shares = table / table.sum(axis=1, keepdims=True)
    side = np.clip(2.5 + 0.3 * len(table), 4.5, 16)
    figure = NotebookFigure((side + 1, side), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(shares, "Blues", vmin=0, vmax=1)
    figure.colorbar(image, label="share of the true value's neurons", shrink=0.6)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(
            range(len(table)), list(map(escape_mathtext, counts)), fontsize=min(8, 700 / len(table))
        )
    axes.tick_params("x", rotation=90)
    axes.set(xlabel="predicted", ylabel="true", title=title)
    for row, column in np.argwhere(table) if len(table) <= _MOST_NUMBERED else ():
        ink = "white" if shares[row, column] > 0.55 else "black"
        axes.text(column, row, table[row, column], ha="center", va="center", color=ink, size=7)
    return save_figure(figure, path)
