"""A neuron as proofreading measures it, free of its units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arbordex_morph.model.neuron import Neuron, has_real_radii
from arbordex_morph.model.topology import edge_vectors, norms, span
from arbordex_morph.model.tree import Tree, tree_as_typed
from arbordex_morph.proofreading.joins import JoinEvidence
from arbordex_morph.proofreading.strays import Columns, stray_evidence

_STEPS_PER_SPAN = 250
_MOST_EDGES_PER_STEP = 4
_MOST_STEPS = 300_000


@dataclass(frozen=True)
class Evidence:
    neuron: Neuron

    @cached_property
    def _edges(self) -> np.ndarray:
        edges = norms(edge_vectors(self.neuron.xyz, self.neuron.parent))
        return edges[edges > 0] if edges.any() else np.ones(1)

    @cached_property
    def step(self) -> float:
        """The usual edge, or up to four of them if the tracing is finely sampled for its size."""
        edge = float(np.median(self._edges))
        step = np.clip(span(self.neuron.xyz) / _STEPS_PER_SPAN, edge, _MOST_EDGES_PER_STEP * edge)
        return float(max(step, self._edges.sum() / _MOST_STEPS))

    @cached_property
    def even(self) -> Tree:
        """Resampled, and in units of the step."""
        return _in_units(tree_as_typed(self.neuron, self.step, self.neuron.parent), self.step)

    @cached_property
    def as_traced(self) -> Tree:
        """With the file's nodes, in units of its usual edge."""
        return _in_units(
            tree_as_typed(self.neuron, 0, self.neuron.parent), float(np.median(self._edges))
        )

    @cached_property
    def file_rows(self) -> np.ndarray:
        """For each node of `as_traced`, a row of the file."""
        return np.asarray(np.unique(self.as_traced.owner, return_index=True)[1])

    @cached_property
    def strays(self) -> Columns:
        return stray_evidence(self.even, has_real_radii(self.neuron))

    @cached_property
    def overall(self) -> np.ndarray:
        """A few numbers that tell one style of tracing from another."""
        whole = {name: float(column[0]) for name, column in self.strays.items()}
        rates = whole["tips a step"], whole["roots a step"], np.median(self._edges) / self.step
        plain = (whole[name] for name in ("size", "usual bend", "crowding", "usual steepness"))
        return np.r_[np.log(np.add(rates, 1e-3)), [*plain]]

    def joins(self) -> JoinEvidence:
        return JoinEvidence(self.as_traced, has_real_radii(self.neuron))


def _in_units(tree: Tree, unit: float) -> Tree:
    return replace(tree, xyz=tree.xyz / unit, radius=tree.radius / unit)
