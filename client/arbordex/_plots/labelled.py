"""Neurons in the colours of a detector's labels."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from arbordex._neurons import FilePath
from arbordex._plots.drawing import GROUP_COLOURS, Panel, View
from arbordex._plots.figures import figure_of
from arbordex_morph.model.neuron import Neuron

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GREY = "#9aa3ad"  # For "other", so that what was looked for stands out.


def plot_labelled(
    cells: Sequence[tuple[Neuron, np.ndarray, dict[str, float]]], path: FilePath | None
) -> "Figure":
    """Each cell comes with its nodes' labels, and its cable by the same labels as the others."""
    palette = cycle(GROUP_COLOURS)
    colours = {label: _GREY if label == "other" else next(palette) for label in cells[0][2]}
    panels = []
    for neuron, labels, cable in cells:
        view = View.of(neuron.xyz, upright=True)
        layers = [
            view.layer(neuron, colour, 0.7, labels == label)
            for label, colour in (colours | {"soma": "black"}).items()
        ]
        lengths = ", ".join(f"{label} {length:,.0f}" for label, length in cable.items())
        panels.append(Panel([neuron.name, f"{lengths} µm"], layers, view.half_width))
    return figure_of(panels, colours, path)
