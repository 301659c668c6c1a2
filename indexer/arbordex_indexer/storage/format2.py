"""An index of format 2, which versions 0.2 and 0.3 wrote.

Its layout is that of format 3. But the working trees of a few neurons were made by other rules.
"""

import hashlib
import json
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from arbordex_indexer.storage.faults import DamagedError, StaleSnapshotError
from arbordex_indexer.storage.records import Original, unpack_record
from arbordex_indexer.storage.root import ROOT_FOLDER, Root
from arbordex_indexer.storage.segment import SEGMENTS_FOLDER, SegmentStore
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.soma import with_soma_labelled
from arbordex_morph.model.tree import soma_off_the_root


def has_another_tree(neuron: Neuron, links: np.ndarray) -> bool:
    """Tell whether format 3 finds a soma where the earlier ones did not, or merges it otherwise."""
    return with_soma_labelled(neuron) is not neuron or len(soma_off_the_root(neuron, links)) > 1


class Format2:
    """An index as of one moment."""

    def __init__(self, index: Path) -> None:
        self.folder = index
        self._root = Root(index / ROOT_FOLDER)
        self.close = self._root.close
        self._commits = self._root.commit_count()
        self.state, self.entries, _ = self._root.load()
        key = json.dumps([self.state.generation, self.state.segments])
        self.fingerprint = hashlib.sha256(key.encode()).hexdigest()[:16]

    def has_changed(self) -> bool:
        return self._root.commit_count() != self._commits

    def outdated(self) -> Iterator[tuple[int, Original]]:
        """Yield the neurons that have another tree, or whose bridged gaps must be written down."""
        for number, original in self._originals():
            is_bridged = not np.array_equal(original.links, original.neuron.parent)
            if is_bridged or has_another_tree(original.neuron, original.links):
                yield number, original

    def _originals(self) -> Iterator[tuple[int, Original]]:
        """Those that are damaged stay as they are, for `check` to find."""
        is_live = self.entries.field("is_live")
        for name in self.state.segments:
            try:
                store = SegmentStore(self.folder / SEGMENTS_FOLDER / name)
            except FileNotFoundError:
                if self.has_changed():
                    raise StaleSnapshotError from None
                raise DamagedError.of(self.folder, f"its segment {name} is missing") from None
            for number in store.numbers:
                if is_live[number]:
                    with suppress(zlib.error):
                        yield number, unpack_record(store.record(number), self.entries.name(number))
