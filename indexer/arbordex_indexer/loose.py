"""One neuron held in memory in the guise of an index, to be searched by the exact scan."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from arbordex_indexer.arrays import Arrays
from arbordex_indexer.index import Result
from arbordex_indexer.records import TREE, Entry, entry_for, forest_of, tree_for, tree_values
from arbordex_indexer.segment import Segment
from arbordex_indexer.settings import Options, choose_settings, extent_of
from arbordex_indexer.snapshot import Snapshot
from arbordex_indexer.store import State
from arbordex_morph.neuron import Neuron


class LooseIndex:
    def __init__(self, neuron: Neuron, options: Options, bridge: float) -> None:
        settings = choose_settings(options, [extent_of(neuron)])
        tree = tree_for(neuron, settings.step, bridge)
        self._state = State(options, settings, next_number=1)
        self._entry, self._values = entry_for(neuron, tree, bridge), tree_values(neuron, tree)
        forest = forest_of(self._values[TREE])
        self._snapshot = Snapshot(self)
        self._snapshot.segments = [
            Segment(Path(), forest._asdict() | {"numbers": np.zeros(1, int)}, {})
        ]

    def load(self) -> tuple[State, dict[int, Entry], dict[str, bytes]]:
        return self._state, {0: self._entry}, {}

    def values(self, number: int, name: str) -> Arrays:
        return self._values[name]

    def read(self, action: Callable[[Snapshot], Result]) -> Result:
        return action(self._snapshot)

    def close(self) -> None:
        """There is nothing to give back."""
