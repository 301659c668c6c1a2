"""A tracing with its suspect sites: an overview, and each site close up."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from arbordex._neurons import FilePath
from arbordex._plots.drawing import BLUE, GROUP_COLOURS, ORANGE, Layer, Panel, View, unit_of
from arbordex._plots.figures import figure_of
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.proofreading.edit import Edit
from arbordex_proto.results import Hit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"cut": ORANGE, "detach": "#000000", "join": GROUP_COLOURS[2], "add": GROUP_COLOURS[3]}
_REFERENCE = "#c4c9cf"


def plot_suspects(
    neuron: Neuron, hits: Sequence[Hit], references: Sequence[Neuron], path: FilePath | None
) -> "Figure":
    """Every panel looks along the same axis of the file, as an editor does."""
    whole = View.of(neuron.xyz, upright=True)
    centers = np.array([hit.center for hit in hits]).reshape(-1, 3)
    labels = [(str(rank), xy) for rank, xy in enumerate(centers @ whole.axes - whole.middle, 1)]
    edits = [hit.edit or Edit("cut", hit.node_ids) for hit in hits]
    layers = [whole.layer(neuron, BLUE, 0.5), *(_layer(whole, neuron, edit) for edit in edits)]
    panels = [Panel([neuron.name, ""], layers, whole.half_width, labels)]
    for rank, (hit, edit, center) in enumerate(zip(hits, edits, centers, strict=True), start=1):
        around, edited = (
            np.abs(neuron.xyz[np.isin(neuron.ids, ids)] - center).max(initial=0)
            for ids in (hit.node_ids, edit.node_ids)
        )
        edited = max(edited, np.abs(edit.xyz - center).max(initial=0))
        half = max(2.5 * around, 1.3 * edited, whole.half_width / 50)
        view = View(center @ whole.axes, whole.axes, half)
        is_near = np.abs(neuron.xyz - center).max(axis=1) <= 2 * half
        title = [
            f"{rank}. node {hit.node}, risk {hit.risk:.2f}",
            (hit.reason or "").partition(",")[0],
            str(edit),
        ]
        site = _layer(view, neuron, edit)._replace(dots=np.zeros((1, 2)))
        evidence = [
            view.layer(other, _REFERENCE, 2.4, np.abs(other.xyz - center).max(axis=1) <= 2 * half)
            for other in references
        ]
        panels.append(Panel(title, [*evidence, view.layer(neuron, BLUE, 0.8, is_near), site], half))
    legend = {"tracing": BLUE} | {f"to {edit.action}": _COLOURS[edit.action] for edit in edits}
    if references:
        legend["other tracings"] = _REFERENCE
    return figure_of(panels, legend, path, own_scales=True, unit=unit_of(neuron))


def _layer(view: View, neuron: Neuron, edit: Edit) -> Layer:
    """Draw the edges that an edit takes away, or those that it adds."""
    is_named = np.isin(neuron.ids, edit.node_ids)
    if edit.action == "cut":
        return view.layer(neuron, ORANGE, 1.6, is_named | is_named[neuron.parent])
    if edit.action == "add":
        flat = np.vstack([edit.xyz, neuron.xyz[is_named]]) @ view.axes - view.middle
        edges = np.stack([flat[list(edit.parents)], flat[:-1]], axis=1)
        return Layer(edges, flat[:0], _COLOURS["add"], 1.4)
    ends = neuron.xyz[is_named] @ view.axes - view.middle
    return Layer(ends[None], ends[:0], _COLOURS[edit.action], 2.0)
