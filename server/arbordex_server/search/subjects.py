"""The neuron that a whole-neuron search starts from, stored or from outside."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from arbordex_indexer import descriptors
from arbordex_indexer.arrays import Arrays
from arbordex_indexer.records import TREE, forest_of, tree_for
from arbordex_indexer.snapshot import Snapshot
from arbordex_morph.forest import Forest, pack, plant
from arbordex_morph.neuron import Neuron
from arbordex_morph.tree import Tree


class Subject:
    def __init__(self, snapshot: Snapshot, neuron: str | Neuron) -> None:
        self._snapshot = snapshot
        self.name = neuron if isinstance(neuron, str) else neuron.name
        self.number = snapshot.number_of(neuron) if isinstance(neuron, str) else -1
        self._outside = None if isinstance(neuron, str) else neuron

    @property
    def neuron(self) -> Neuron:
        return self._snapshot.neuron(self.number) if self._outside is None else self._outside

    def mirrored(self, normal: np.ndarray, offset: float) -> "Subject":
        neuron = self.neuron
        heights = (neuron.xyz @ normal - offset) / (normal @ normal)
        reflected = replace(neuron, xyz=neuron.xyz - 2 * np.outer(heights, normal))
        return Subject(self._snapshot, reflected)

    @cached_property
    def _tree(self) -> Tree:
        return tree_for(self.neuron, self._snapshot.settings.step, 0.0)

    @cached_property
    def forest(self) -> Forest:
        if self._outside is None:
            return forest_of(self._snapshot.store.values(self.number, TREE))
        return plant([pack(self._tree)])

    def arrays(self, source: str) -> Arrays:
        """Return what the index stores, or would store, for this neuron under `source`."""
        if self._outside is None:
            return self._snapshot.store.values(self.number, source)
        if source == "position":
            bandwidth = self._snapshot.settings.bandwidth
            return descriptors.position_arrays(self.forest, self._tree.xyz[0], bandwidth)
        if source == "shape":
            return descriptors.shape_arrays(self._outside, self._outside.parent)
        return descriptors.morphometric_arrays(self._outside)
