"""What the page's server holds: the index, files that were dropped in, and recent answers."""

import secrets
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import arbordex
from arbordex_morph.runtime.cache import LRUCache

Fields = dict[str, Any]
Value = TypeVar("Value")
_KEPT_UPLOADS, _KEPT_NEURONS = 50, 64


class AppState:
    def __init__(self, db: arbordex.Index, target: str) -> None:
        self.db, self.target = db, target
        self._uploads: OrderedDict[str, tuple[arbordex.Neuron, Fields]] = OrderedDict()
        self._neurons = LRUCache(_KEPT_NEURONS)

    def fresh(self, recent: LRUCache, key: Hashable, make: Callable[[], Value]) -> Value:
        """Return a recent value, unless the index has changed since."""
        return recent.get((self.db.info().generation, key), make)

    def stored(self, name: str) -> arbordex.Neuron:
        return self.fresh(self._neurons, name, lambda: self.db.get(name))

    def keep(self, neuron: arbordex.Neuron, file: Fields) -> str:
        """`file` has the `name` and the `scale` that the neuron was read with."""
        self._uploads[key := secrets.token_hex(8)] = neuron, file
        if len(self._uploads) > _KEPT_UPLOADS:
            self._uploads.popitem(last=False)
        return key

    def uploaded(self, key: str) -> tuple[arbordex.Neuron, Fields]:
        if key not in self._uploads:
            raise arbordex.NotFoundError("That file is no longer held here. Drop it in again.")
        return self._uploads[key]

    def query(self, fields: Fields) -> str | arbordex.Neuron:
        if not fields.get("upload"):
            return str(fields["neuron"])
        if fields["upload"] not in self._uploads and fields.get("session"):
            return self.db.session(fields["session"]).hits.query_neuron()
        return self.uploaded(fields["upload"])[0]

    def neuron(self, fields: Fields) -> arbordex.Neuron:
        return self.stored(query) if isinstance(query := self.query(fields), str) else query
