"""Neurons in the colours of a detector's labels."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from arbordex._neurons import FilePath
from arbordex._plots.drawing import GROUP_COLOURS, ORANGE, Layer, Panel, View, edges_within
from arbordex._plots.figures import figure_of
from arbordex_morph.model.neuron import SOMA, Neuron
from arbordex_proto.results import Hit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUIET = {"other": "#9aa3ad", "unknown": "#e3c9a8"}  # So that what was looked for stands out.
_RING_SHARE = 0.09  # Of a panel's half width.


def plot_labelled(
    cells: Sequence[tuple[Neuron, np.ndarray, dict[str, float]]], path: FilePath | None
) -> "Figure":
    """Each cell comes with its nodes' labels, and its cable by the same labels as the others."""
    palette = cycle(GROUP_COLOURS)
    colours = {label: _QUIET.get(label) or next(palette) for label in cells[0][2]}
    panels = []
    for neuron, labels, cable in cells:
        view = View.of(neuron.xyz, upright=True)
        layers = [
            view.layer(neuron, colour, 0.7, labels == label)
            for label, colour in (colours | {"soma": "black"}).items()
        ]
        lengths = ", ".join(f"{label} {length:,.0f}" for label, length in cable.items() if length)
        panels.append(Panel([neuron.name, f"{lengths} µm"], layers, view.half_width))
    return figure_of(panels, colours, path)


def plot_suggestions(sites: Sequence[tuple[Neuron, Hit]], path: FilePath | None) -> "Figure":
    """Each site is ringed in its whole cell, since its place is half of the evidence."""
    panels = []
    angles = np.linspace(0, 2 * np.pi, 41)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    for rank, (neuron, hit) in enumerate(sites, start=1):
        view = View.of(neuron.xyz, margin=1.15, upright=True)
        center = np.array(hit.center) @ view.axes - view.middle
        ring = center + _RING_SHARE * view.half_width * circle
        layers = [
            view.layer(neuron, "#7d8791", 0.5),
            view.layer(neuron, "black", 0.5, neuron.types == SOMA),
            view.layer(neuron, ORANGE, 1.8, edges_within(neuron, hit.node_ids)),
            Layer(np.stack([ring[:-1], ring[1:]], axis=1), ring[:0], ORANGE, 1.0),
        ]
        guess = f"guess: {hit.label}" if hit.label else "no guess"
        title = [f"{rank}. {hit.neuron}", f"node {hit.node}, {guess}"]
        panels.append(Panel(title, layers, view.half_width))
    return figure_of(panels, {"the site to label": ORANGE}, path, own_scales=True)
