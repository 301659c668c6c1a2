"""What the page's server holds: the index, files that were dropped in, and recent answers."""

import hashlib
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import arbordex
from arbordex_morph.model.neuron import Scale
from arbordex_morph.runtime.cache import LRUCache

Fields = dict[str, Any]
Value = TypeVar("Value")
_KEPT_UPLOADED_NODES = 10_000_000
_KEPT_NEURONS = 64


class File(NamedTuple):
    """A tracing that was dropped in, and how it was read."""

    name: str
    scale: Scale | None
    repair: bool

    def __repr__(self) -> str:
        options = [f"scale={self.scale}"] if self.scale else []
        if self.repair:
            options.append("repair=True")
        return f"arbordex.read({', '.join([repr(self.name), *options])})"


def tracing_id(neuron: arbordex.Neuron) -> str:
    """It is the same whatever the tracing is called, and in whichever units it is read."""
    xyz = (neuron.xyz / neuron.scale).astype("f4")
    return _digest(neuron.ids.tobytes() + neuron.parent.tobytes() + xyz.tobytes())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


class AppState:
    def __init__(self, db: arbordex.Index, target: str) -> None:
        self.db = db
        self.target = target
        self._uploads = dict[str, tuple[arbordex.Neuron, File]]()
        self._keeping = threading.Lock()
        self._neurons = LRUCache(_KEPT_NEURONS)
        self._metadata = LRUCache(1)
        self._metadata_writes = 0

    def fresh(self, recent: LRUCache, key: Hashable, make: Callable[[], Value]) -> Value:
        """Return a recent value, unless the index has changed since."""
        return recent.get((self.db.info().generation, key), make)

    def stored(self, name: str) -> arbordex.Neuron:
        return self.fresh(self._neurons, name, lambda: self.db.get(name))

    def metadata(self) -> dict[str, dict[str, str]]:
        return self.fresh(self._metadata, None, self.db.metadata)

    def update_metadata(self, rows: dict[str, dict[str, str]]) -> arbordex.MetadataReport:
        report = self.db.update_metadata(rows)
        if report.changed_count:
            self._metadata_writes += 1
        return report

    def version_of_cells(self) -> int:
        """It rises with every change to the index but the page's own to metadata."""
        return self.db.info().generation - self._metadata_writes

    def keep(self, neuron: arbordex.Neuron, file: File) -> str:
        """The key follows from the file, so a link works again once that is dropped again."""
        rest = repr((neuron.name, file)).encode() + neuron.types.tobytes() + neuron.radius.tobytes()
        key = f"{tracing_id(neuron)}-{_digest(rest)[:6]}"
        with self._keeping:
            self._uploads.pop(key, None)
            self._uploads[key] = neuron, file
            while sum(len(neuron) for neuron, _ in self._uploads.values()) > _KEPT_UPLOADED_NODES:
                del self._uploads[next(iter(self._uploads))]
        return key

    def holds(self, key: str) -> bool:
        return key in self._uploads

    def uploaded(self, key: str) -> tuple[arbordex.Neuron, File]:
        if not (held := self._uploads.get(key)):
            raise arbordex.NotFoundError(
                "That file is no longer held here. Drop it in again; its marks are kept."
            )
        return held

    def query(self, fields: Fields) -> str | arbordex.Neuron:
        if not fields.get("upload"):
            return str(fields["neuron"])
        return self.uploaded(fields["upload"])[0]

    def neuron(self, fields: Fields) -> arbordex.Neuron:
        return self.stored(query) if isinstance(query := self.query(fields), str) else query
