"""Pictures of tracings that share one frame: what is confirmed, and registered cells."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from arbordex._neurons import FilePath
from arbordex._plots.drawing import BLUE, GROUP_COLOURS, ORANGE, Panel, View, unit_of
from arbordex._plots.figures import figure_of
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.registration.affine import transform_points


def plot_motifs(tracings: Sequence[tuple[Neuron, np.ndarray]], path: FilePath | None) -> Figure:
    """Each tracing comes with a mask of its confirmed nodes."""
    view = View.of(np.vstack([cell.xyz for cell, _ in tracings]), upright=True)
    panels = [
        Panel(
            [cell.name, f"{confirmed.mean():.0%} confirmed"],
            [view.layer(cell, ORANGE, 0.6, ~confirmed), view.layer(cell, BLUE, 0.9, confirmed)],
            view.half_width,
        )
        for cell, confirmed in tracings
    ]
    return figure_of(
        panels, {"confirmed": BLUE, "not confirmed": ORANGE}, path, unit=unit_of(tracings[0][0])
    )


def plot_registered(
    neurons: list[Neuron], matrices: list[np.ndarray], score: float, path: FilePath | None
) -> Figure:
    before = [
        transform_points(cell.xyz, np.linalg.inv(m))
        for cell, m in zip(neurons, matrices, strict=True)
    ]
    before = [xyz - xyz.mean(axis=0) for xyz in before]
    colours = [GROUP_COLOURS[at % len(GROUP_COLOURS)] for at in range(len(neurons))]
    panels = []
    for title, poses in (
        ("Before, centered", before),
        (f"After: dissimilarity {score:.2f}", [c.xyz for c in neurons]),
    ):
        view = View.of(np.vstack(poses), upright=True)
        layers = [
            view.layer(cell, colour, 0.6, xyz=xyz)
            for cell, colour, xyz in zip(neurons, colours, poses, strict=True)
        ]
        panels.append(Panel([title], layers, view.half_width))
    names = [cell.name for cell in neurons] if len(neurons) <= len(GROUP_COLOURS) else []
    return figure_of(panels, dict(zip(names, colours, strict=False)), path)
