"""A tracing with its suspect sites: an overview, and each site close up."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from arbordex._hit import Hit
from arbordex._neurons import FilePath
from arbordex._plots.drawing import BLUE, ORANGE, Panel, View, edges_within
from arbordex._plots.figures import figure_of
from arbordex_morph.model.neuron import Neuron

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_suspects(neuron: Neuron, hits: Sequence[Hit], path: FilePath | None) -> "Figure":
    """Every panel looks along the same axis of the file, as an editor does."""
    whole = View.of(neuron.xyz, upright=True)
    centers = np.array([hit.center for hit in hits]).reshape(-1, 3)
    pieces = [edges_within(neuron, hit.node_ids) for hit in hits]
    labels = [(str(rank), xy) for rank, xy in enumerate(centers @ whole.axes - whole.middle, 1)]
    layers = [
        whole.layer(neuron, BLUE, 0.5),
        *(whole.layer(neuron, ORANGE, 1.4, p) for p in pieces),
    ]
    panels = [Panel([neuron.name, ""], layers, whole.half_width, labels)]
    reaches = [
        np.abs(neuron.xyz[p] - c).max(initial=0) for p, c in zip(pieces, centers, strict=True)
    ]
    half = 2.2 * max(float(np.median(reaches or [0])), whole.half_width / 500)
    for rank, (hit, piece, center) in enumerate(zip(hits, pieces, centers, strict=True), start=1):
        view = View(center @ whole.axes, whole.axes, half)
        is_near = np.abs(neuron.xyz - center).max(axis=1) <= 2 * half
        site = view.layer(neuron, ORANGE, 1.6, piece)._replace(dots=np.zeros((1, 2)))
        title = [
            f"{rank}. node {hit.node}, risk {hit.risk:.2f}",
            (hit.reason or "").partition(",")[0],
        ]
        panels.append(Panel(title, [view.layer(neuron, BLUE, 0.8, is_near), site], half))
    return figure_of(panels, {"tracing": BLUE, "suspect": ORANGE}, path, first_apart=True)
