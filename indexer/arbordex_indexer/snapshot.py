"""An index as it stood at one moment. Searches use one snapshot from start to end."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, Protocol, TypeVar, cast

from arbordex_indexer.arrays import Arrays, load_arrays
from arbordex_indexer.coder import Coder
from arbordex_indexer.models import CODERS, unflatten
from arbordex_indexer.records import ORIGINAL, Entry, restore
from arbordex_indexer.segment import Segment
from arbordex_indexer.settings import Settings
from arbordex_indexer.spaces import Space, spaces_of
from arbordex_indexer.store import State
from arbordex_morph.errors import NotFoundError, suggestion
from arbordex_morph.neuron import Neuron

Value = TypeVar("Value")


class Source(Protocol):
    """What a snapshot needs of a store."""

    def load(self) -> tuple[State, dict[int, Entry], dict[str, bytes]]: ...

    def values(self, number: int, name: str) -> Arrays: ...


class Snapshot:
    def __init__(self, store: Source) -> None:
        self.store = store
        self.state, self.entries, self.models = store.load()
        self.segments: list[Segment] = []
        self._derived: dict[Hashable, Any] = {}

    @property
    def settings(self) -> Settings:
        if self.state.settings is None:
            raise NotFoundError("The index is empty. Add neurons first.")
        return self.state.settings

    @cached_property
    def spaces(self) -> dict[str, Space]:
        return spaces_of(self.settings)

    @cached_property
    def coders(self) -> dict[str, Coder]:
        return unflatten(Coder, self.models.get(CODERS))

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each neuron's number, in the order of the names."""
        return dict(sorted((entry.name, number) for number, entry in self.entries.items()))

    def number_of(self, name: str) -> int:
        if name not in self.numbers:
            hint = suggestion(name, self.numbers) or " `arbordex list` shows the names."
            raise NotFoundError(f"The index has no neuron named {name[:200]!r}.{hint}")
        return self.numbers[name]

    def neuron(self, number: int) -> Neuron:
        return restore(self.entries[number], self.store.values(number, ORIGINAL))

    def model(self, name: str) -> Arrays | None:
        return load_arrays(self.models[name]) if name in self.models else None

    def derived(self, make: Callable[..., Value], *arguments: Hashable) -> Value:
        """Return `make(self, *arguments)`, computed once for this snapshot."""
        key = (make, *arguments)
        if key not in self._derived:
            self._derived[key] = make(self, *arguments)
        return cast(Value, self._derived[key])
