"""An index as it stood at one moment. Searches use one snapshot from start to end."""

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from arbordex_indexer.settings import Settings
from arbordex_indexer.storage.arrays import load_arrays
from arbordex_indexer.storage.root import Contents
from arbordex_indexer.storage.segment import Segment
from arbordex_morph.descriptors.base import Arrays
from arbordex_morph.errors import NotFoundError, suggestion
from arbordex_morph.model.cell import Cell
from arbordex_morph.runtime.cache import LRUCache

Value = TypeVar("Value")
_CACHED = 12


class Snapshot:
    def __init__(
        self,
        contents: Contents,
        segments: list[Segment],
        earlier: "Snapshot | None" = None,
        *,
        has_codes: bool = True,
    ) -> None:
        self.state, self.entries, self.models = self.contents = contents
        self.segments = segments
        self.has_codes = has_codes
        self.unsampled = np.zeros(0, int)
        """The numbers of neurons that nothing may be fitted to."""
        self._derived: dict[Hashable, Any] = {}
        self.cache = LRUCache(_CACHED)
        """For what is too large, or has too many variants, to be kept by `derived`."""
        self.lasting: LRUCache = earlier.lasting if earlier else LRUCache(_CACHED)
        """Later snapshots share this one, so a key must name all that its value depends on."""

    def unfitted_to(self, numbers: np.ndarray) -> "Snapshot":
        """Return the same index, with its metrics fitted as if some neurons were not in it."""
        other = Snapshot(self.contents, self.segments, has_codes=self.has_codes)
        other.unsampled = np.union1d(self.unsampled, numbers)
        return other

    @property
    def settings(self) -> Settings:
        if self.state.settings is None:
            raise NotFoundError("The index is empty. Add neurons first.")
        return self.state.settings

    def number_of(self, name: str) -> int:
        if (number := self.entries.number_of(name)) is None:
            known_names = (name for page in self.entries.pages.values() for name in page.names)
            hint = (
                suggestion(name, filter(None, known_names)) or " `arbordex list` shows the names."
            )
            raise NotFoundError(f"The index has no neuron named {name[:200]!r}.{hint}")
        return number

    @cached_property
    def locations(self) -> np.ndarray:
        """Each neuron's segment by number, and then its tree there."""
        places = np.full((2, self.state.next_number), -1, np.int32)
        for at, segment in enumerate(self.segments):
            places[0][segment.numbers] = at
            places[1][segment.numbers] = np.arange(len(segment.numbers), dtype=np.int32)
        return places

    def locate(self, number: int) -> tuple[Segment, int]:
        at, tree = self.locations[:, number].tolist()
        return self.segments[at], tree

    def by_segment(self, numbers: np.ndarray) -> Iterator[tuple[Segment, np.ndarray, np.ndarray]]:
        """Yield each segment, where its neurons are among these, and their trees in it."""
        which, trees = self.locations[:, numbers].astype(np.int64)
        for at in sorted(set(which.tolist())):
            positions = np.flatnonzero(which == at)
            yield self.segments[at], positions, trees[positions]

    def cell(self, number: int) -> Cell:
        segment, tree = self.locate(number)
        return segment.cell(tree, self.entries.name(number))

    def model(self, name: str) -> Arrays | None:
        return load_arrays(self.models[name]) if name in self.models else None

    def derived(self, make: Callable[..., Value], *arguments: Hashable) -> Value:
        """Return `make(self, *arguments)`, computed once for this snapshot."""
        key = (make, *arguments)
        if key not in self._derived:
            self._derived[key] = make(self, *arguments)
        return cast(Value, self._derived[key])
