"""Reading an index of format 1, which release 0.1 wrote. This module is frozen.

It is one LMDB with four tables. Its vectors and its `faiss` folder follow from the originals, so
they are measured again and not read.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import lmdb

from arbordex_indexer.storage.arrays import load_arrays
from arbordex_indexer.storage.database import Database, closed_here
from arbordex_indexer.storage.faults import DamagedError, StaleSnapshotError
from arbordex_indexer.storage.locking import HAS_SHARED_LOCKS
from arbordex_indexer.storage.records import radius_scale_before_format_3
from arbordex_morph.descriptors.base import Arrays
from arbordex_morph.errors import ArbordexError
from arbordex_morph.model.neuron import Neuron

_TABLES = ("state", "entries", "models", "values")
_ALIGNMENT = 8


class Format1:
    """An index as of one moment."""

    def __init__(self, index: Path) -> None:
        self._database = database = Database.acquire(index / "lmdb", _TABLES)
        self.close = database.release
        self._commits = database.commit_count()
        state, entries, models = database.read(
            lambda txn: [dict(txn.cursor(database.tables[name])) for name in _TABLES[:3]]
        )
        if state[b"format_version"] != b"1":
            self.close()
            raise StaleSnapshotError
        learned = models.get(b"learned", b"")
        self.fingerprint = hashlib.sha256(
            b"".join([state[b"state"], *entries, *entries.values(), learned])
        ).hexdigest()[:16]
        self.state: dict[str, Any] = json.loads(state[b"state"])
        """`options`, `settings`, `generation` and `next_number`."""
        self.entries: dict[int, dict[str, Any]] = {
            int.from_bytes(key, "big"): json.loads(value) for key, value in entries.items()
        }
        """By number: `name`, `digest`, `scale`, `bridge`, `warnings` and `metadata`."""
        self.models: dict[str, Arrays] = (
            {"learned": load_arrays(learned, _ALIGNMENT)} if learned else {}
        )

    def tables(self) -> dict[str, dict[bytes, bytes]]:
        """Return all that it holds. The file also has free pages, with what was removed."""
        tables = self._database.tables.items()
        return self._database.read(lambda txn: {name: dict(txn.cursor(t)) for name, t in tables})

    def has_changed(self) -> bool:
        return self._database.is_replaced() or self._database.commit_count() != self._commits

    def neuron(self, number: int) -> Neuron:
        entry = self.entries[number]
        key = number.to_bytes(8, "big") + b"original"
        value = self._database.read(lambda txn: txn.get(key, db=self._database.tables["values"]))
        try:
            arrays = load_arrays(value, _ALIGNMENT)
            ids, types, xyz, radius, parent = (
                arrays[name].copy() for name in ("ids", "types", "xyz", "radius", "parent")
            )
            scale = tuple(entry["scale"])
            warnings = entry["warnings"]
            neuron = Neuron(entry["name"], ids, types, xyz, radius, parent, warnings, scale)
            if len(set(scale)) > 1:
                neuron.radius_scale = radius_scale_before_format_3(scale)
            return neuron
        except (ArbordexError, ValueError, KeyError, TypeError):
            if self.has_changed():
                raise StaleSnapshotError from None
            raise DamagedError.of("The index", f"{entry['name']!r} cannot be read") from None


@contextmanager
def retiring(index: Path) -> Iterator[None]:
    """Surround the replacing of the root.

    A program of release 0.1 may still have the old file open, and would go on writing to it
    unseen. Taking that file's state away makes it fail instead.
    """
    with closed_here(index / "lmdb"):
        if not HAS_SHARED_LOCKS:  # Windows refuses to replace a file that is open.
            yield
            return
        with lmdb.open(bytes(index / "lmdb"), max_dbs=len(_TABLES), max_readers=1024) as env:
            table = env.open_db(b"state", create=False)
            yield
            with suppress(lmdb.Error), env.begin(table, write=True) as txn:
                txn.delete(b"state")
                txn.put(b"generation", b"%d" % 2**62)
        (index / "lmdb" / "lock.mdb").unlink(missing_ok=True)
