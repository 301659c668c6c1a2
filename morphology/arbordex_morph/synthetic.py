"""Seeded synthetic neurons in a few families, for the demo, the tests and the benchmarks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arbordex_morph.model.neuron import APICAL, AXON, BASAL, SOMA, Neuron

_STEP_UM = 3.0


class _Neurite(NamedTuple):
    type: int
    stems: int
    heading: float
    """How strongly it leans along y: upward if positive."""
    first_um: float
    branch_um: float
    forkings: int
    wander: float
    radius_um: float


FAMILIES = {
    "pyramidal": (
        _Neurite(APICAL, 1, 3.0, 260, 55, 4, 0.10, 1.8),
        _Neurite(BASAL, 5, -0.5, 22, 50, 2, 0.16, 0.9),
        _Neurite(AXON, 1, -3.0, 130, 110, 2, 0.10, 0.4),
    ),
    "stellate": (
        _Neurite(BASAL, 7, 0.0, 25, 45, 3, 0.15, 0.9),
        _Neurite(AXON, 1, -1.0, 70, 70, 2, 0.15, 0.4),
    ),
    "basket": (
        _Neurite(BASAL, 4, 0.0, 40, 75, 1, 0.12, 1.0),
        _Neurite(AXON, 1, 0.3, 35, 34, 7, 0.36, 0.45),
    ),
    "bipolar": (
        _Neurite(BASAL, 1, 3.0, 90, 70, 3, 0.12, 1.2),
        _Neurite(BASAL, 1, -3.0, 80, 60, 3, 0.12, 1.2),
        _Neurite(AXON, 1, -1.5, 90, 80, 3, 0.22, 0.35),
    ),
}


def grow(family: str, seed: int, name: str | None = None) -> Neuron:
    """Grow one neuron by branching random walks. The same family and seed give the same cell."""
    rng = np.random.default_rng([list(FAMILIES).index(family), seed])
    size = rng.lognormal(0, 0.18)
    xyz = [np.zeros((1, 3))]
    radius = [[rng.uniform(5, 9)]]
    types = [SOMA]
    parent = [-1]
    for kind in FAMILIES[family]:
        for _ in range(kind.stems + (rng.integers(-1, 2) if kind.stems > 2 else 0)):
            start = _unit(_unit(rng.normal(size=3)) + np.array([0, kind.heading, 0]))
            growing = [(0, xyz[0][0], start, kind.radius_um * rng.lognormal(0, 0.15), 0)]
            while growing:
                above, origin, direction, thickness, order = growing.pop()
                length = kind.branch_um * rng.gamma(3, 1 / 3) if order else kind.first_um
                steps = max(2, round(size * length * rng.lognormal(0, 0.15) / _STEP_UM))
                drift = np.cumsum(rng.normal(0, kind.wander / 2, (steps, 3)), axis=0)
                drift[:, 1] += 0.004 * kind.heading * np.arange(steps)
                moves = _unit(direction + drift + rng.normal(0, kind.wander, (steps, 3)))
                xyz.append(origin + _STEP_UM * np.cumsum(moves, axis=0))
                radius.append(np.linspace(thickness, 0.85 * thickness, steps).tolist())
                parent += [above, *range(len(types), len(types) + steps - 1)]
                types += [kind.type] * steps
                if order < kind.forkings and (order < 2 or rng.random() < 0.72):
                    aside = _unit(np.cross(moves[-1], rng.normal(size=3)))
                    for side in (rng.uniform(0.3, 0.9), -rng.uniform(0.3, 0.9)):
                        daughter = max(0.15, thickness * rng.uniform(0.6, 0.85))
                        turned = _unit(moves[-1] + side * aside)
                        growing.append((len(types) - 1, xyz[-1][-1], turned, daughter, order + 1))
    return Neuron(
        name or f"{family}-{seed:03d}",
        np.arange(1, len(types) + 1),
        np.array(types),
        np.vstack(xyz).round(3),
        np.hstack(radius).round(3),
        np.array(parent),
    )


def misjoin(neuron: Neuron, name: str) -> tuple[Neuron, int]:
    """Hang a grown cell's dendritic branch on its axon where they pass closest, as a tracer might.

    Return the cell, and the id of the node below that edge.
    """
    has_children = np.isin(np.arange(len(neuron)), neuron.parent)
    is_far = np.linalg.norm(neuron.xyz, axis=1) > 20 * _STEP_UM
    dendrite = np.flatnonzero((neuron.types == BASAL) & has_children & is_far)
    axon = np.flatnonzero(neuron.types == AXON)
    gaps = np.linalg.norm(neuron.xyz[dendrite, None] - neuron.xyz[axon], axis=2)
    row, onto = np.unravel_index(gaps.argmin(), gaps.shape)
    parent = neuron.parent.copy()
    parent[dendrite[row]] = axon[onto]
    return replace(neuron, name=name, parent=parent), int(neuron.ids[dendrite[row]])


def _unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
