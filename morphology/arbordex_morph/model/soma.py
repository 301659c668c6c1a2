"""Where a neuron's soma is, however its file shows it."""

from dataclasses import replace

import numpy as np

from arbordex_morph.model.neuron import APICAL, AXON, BASAL, SOMA, Neuron, has_real_radii
from arbordex_morph.model.topology import child_counts, edge_vectors, norms, roots_of, span

TWO_SOMATA = "two somata in one file: it may hold two cells"
_LEAST_CURL = 1.8  # An outline's length over its width: 2 for three points, and π for a circle.
_WIDEST_SOMA = 0.2  # Of the cell's span. Some tracers use type 1 as a colour for whole branches.
_WIDEST_IN_RADII = 10
_STANDING_OUT = 3  # An unlabelled soma's radius, over any that is not close to it.


def outline_rows(neuron: Neuron, parent: np.ndarray) -> np.ndarray:
    """Mask the chains of type 1 that curl around a soma and are joined to nothing."""
    is_soma = neuron.types == SOMA
    count = len(parent)
    if is_soma.sum() < 3 or is_soma.all() or (parent < 0).sum() < 2:
        return np.zeros(count, bool)
    fragment = roots_of(parent)
    is_outline = np.zeros(count, bool)
    is_odd = ~is_soma | (child_counts(parent) > 1 + (parent < 0))
    lengths = np.bincount(fragment, norms(edge_vectors(neuron.xyz, parent)), count)
    for rows in _groups(fragment, ~np.isin(fragment, fragment[is_odd])):
        length = lengths[fragment[rows[0]]]
        is_outline[rows] = len(rows) > 2 and length >= _LEAST_CURL * span(neuron.xyz[rows])
    return is_outline


def soma_runs(neuron: Neuron) -> list[np.ndarray]:
    """Return the rows of each connected run of type 1 that is small enough, thickest first."""
    is_soma = neuron.types == SOMA
    if not is_soma.any():
        return []
    run = roots_of(np.where(is_soma & is_soma[neuron.parent], neuron.parent, -1))
    widest = _WIDEST_SOMA * span(neuron.xyz)
    runs = [
        rows
        for rows in _groups(run, is_soma)
        if span(neuron.xyz[rows]) <= max(widest, _WIDEST_IN_RADII * neuron.radius[rows].max())
    ]
    return sorted(runs, key=lambda rows: -neuron.radius[rows].max())


def _groups(labels: np.ndarray, is_wanted: np.ndarray) -> list[np.ndarray]:
    rows = np.flatnonzero(is_wanted)
    rows = rows[np.argsort(labels[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1) if len(rows) else []


def separate_somata(neuron: Neuron) -> list[np.ndarray]:
    """Return the rows of the largest soma and of those well apart from it; or none, for one soma.

    Each is a run of type 1 that is thick or wide.
    """
    if (
        not 2 <= (neuron.types == SOMA).sum() <= len(neuron) / 2
        or len(runs := soma_runs(neuron)) < 2
    ):
        return []
    middles = np.array([neuron.xyz[rows].mean(axis=0) for rows in runs])
    sizes = np.array([max(span(neuron.xyz[rows]) / 2, neuron.radius[rows].max()) for rows in runs])
    is_apart = norms(middles - middles[sizes.argmax()]) > 1.5 * (sizes + sizes.max())
    others = np.flatnonzero(is_apart & (sizes >= sizes.max() / 3))
    return [runs[at] for at in (sizes.argmax(), *others)] if len(others) else []


def thick_node(neuron: Neuron) -> int | None:
    """If no node has type 1, return one that stands out by its radius, or a root inside that."""
    if (neuron.types == SOMA).any() or not has_real_radii(neuron):
        return None
    thickest = int(neuron.radius.argmax())
    radius = neuron.radius[thickest]
    gaps = norms(neuron.xyz - neuron.xyz[thickest])
    is_far = gaps > _STANDING_OUT * radius
    if not is_far.any() or radius < _STANDING_OUT * neuron.radius[is_far].max():
        return None
    root = int(roots_of(neuron.parent)[thickest])
    return root if gaps[root] <= radius else thickest


def with_soma_labelled(neuron: Neuron) -> Neuron:
    """Give type 1 to the `thick_node`, unless the file says that it is axon or dendrite."""
    if (row := thick_node(neuron)) is None or neuron.types[row] in (AXON, BASAL, APICAL):
        return neuron
    return replace(neuron, types=np.where(np.arange(len(neuron)) == row, SOMA, neuron.types))


def soma_notices(neuron: Neuron) -> list[str]:
    """Return "kind: detail" for what is doubtful about a neuron's soma."""
    if separate_somata(neuron):
        return [TWO_SOMATA]
    row = thick_node(neuron)
    if row is None or neuron.parent[row] < 0 or with_soma_labelled(neuron) is not neuron:
        return []
    return [
        f"no soma, so it is measured from its root: give node {neuron.ids[row]} type 1 if it is one"
    ]
