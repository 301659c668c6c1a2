"""The truth about an index, in LMDB. docs/architecture.md describes the format.

A neuron's values are staged first, unseen. One transaction then publishes its catalogue entry
with the segments that hold its codes, so a neuron is in the index whole or not at all.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from arbordex_indexer.arrays import Arrays, dump_arrays, load_arrays
from arbordex_indexer.database import Database, Transaction
from arbordex_indexer.records import Entry
from arbordex_indexer.settings import Options, Settings
from arbordex_morph.errors import InvalidArgumentError, UnavailableError

FORMAT_VERSION = 1
_TABLES = ("state", "entries", "values", "models")


class OvertakenError(UnavailableError):
    """Something that a reader's view lists is gone.

    Usually a writer has removed it, and the reader looks again. The message is for when not.
    """


@dataclass(frozen=True)
class State:
    options: Options
    settings: Settings | None = None
    """None until the first neuron has chosen them."""
    generation: int = 0
    next_number: int = 0
    """Neurons are keyed by numbers that are never used again once published."""
    coder_number: int = 0
    segments: dict[str, list[int]] = field(default_factory=dict)
    """The neurons of each segment, which may include removed ones."""


@dataclass
class Change:
    """What one transaction publishes."""

    state: State
    entries: dict[int, Entry] = field(default_factory=dict)
    removed: set[int] = field(default_factory=set)
    models: dict[str, Arrays] = field(default_factory=dict)


def _key(number: int, name: str = "") -> bytes:
    return number.to_bytes(8, "big") + name.encode()


def _tuples(fields: dict[str, Any], *names: str) -> dict[str, Any]:
    """JSON has turned tuples into lists."""
    return fields | {name: tuple(fields[name]) for name in names if fields[name] is not None}


class Store:
    def __init__(self, folder: Path) -> None:
        self._database = Database.acquire(folder, _TABLES)
        self._state, self._entries, self._values, self._models = self._database.tables.values()
        self._parsed: dict[bytes, Entry] = {}

    def close(self) -> None:
        self._database.release()

    def copy_to(self, folder: Path) -> None:
        self._database.copy_to(folder)

    def require_known_format(self, label: str) -> None:
        version = self._database.read(lambda txn: txn.get(b"format_version", db=self._state))
        if version is None:
            raise InvalidArgumentError(f"{label} holds a database that is not an arbordex index.")
        if int(version) > FORMAT_VERSION:
            raise InvalidArgumentError(
                f"{label} has index format version {int(version)}, and this arbordex reads up to "
                f"version {FORMAT_VERSION}. Upgrade arbordex."
            )

    def generation(self) -> int:
        """Return a number that rises with every change."""
        return int(self._database.read(lambda txn: txn.get(b"generation", db=self._state)))

    def load(self) -> tuple[State, dict[int, Entry], dict[str, bytes]]:
        """Return the state, the catalogue and the packed models, all of one moment."""

        def everything(txn: Transaction) -> tuple[Any, ...]:
            tables = (txn.cursor(table) for table in (self._entries, self._models))
            return txn.get(b"state", db=self._state), *map(list, tables)

        raw_state, rows, models = self._database.read(everything)
        fields = json.loads(raw_state)
        fields["options"] = Options(**_tuples(fields["options"], "radii"))
        if fields["settings"]:
            fields["settings"] = Settings(**_tuples(fields["settings"], "radii"))
        known = self._parsed
        self._parsed = parsed = {
            raw: known.get(raw) or Entry(**_tuples(json.loads(raw), "origin", "scale"))
            for _, raw in rows
        }
        entries = {int.from_bytes(key, "big"): parsed[raw] for key, raw in rows}
        return State(**fields), entries, {name.decode(): value for name, value in models}

    def values(self, number: int, name: str) -> Arrays:
        value = self._database.read(lambda txn: txn.get(_key(number, name), db=self._values))
        if value is None:
            raise OvertakenError("The database lacks values that it lists. Run `arbordex check`.")
        return load_arrays(value)

    def packed_values(self, number: int) -> dict[str, bytes]:
        """Return all of a neuron's values, as `stage` takes them."""

        def read(txn: Transaction) -> dict[str, bytes]:
            cursor = txn.cursor(self._values)
            cursor.set_range(_key(number))
            rows = takewhile(lambda row: row[0].startswith(_key(number)), cursor)
            return {key[8:].decode(): value for key, value in rows}

        return self._database.read(read)

    def stage(self, values: Mapping[int, Mapping[str, bytes]]) -> None:
        """Store packed values under numbers that no entry names yet."""

        def put(txn: Transaction) -> None:
            for number, named in values.items():
                for name in sorted(named):
                    txn.put(_key(number, name), named[name], db=self._values)

        self._database.write(put)

    def drop_staged(self, next_number: int) -> None:
        """Free what an interrupted writer staged and never published."""
        self._database.write(lambda txn: self._delete_values(txn, next_number, 2**63))

    def publish(self, change: Change) -> None:
        state = replace(change.state, generation=change.state.generation + 1)

        def put(txn: Transaction) -> None:
            for name, value in _state_rows(state):
                txn.put(name, value, db=self._state)
            for number, entry in change.entries.items():
                txn.put(_key(number), json.dumps(vars(entry)).encode(), db=self._entries)
            for number in change.removed:
                txn.delete(_key(number), db=self._entries)
                self._delete_values(txn, number, number + 1)
            for model, arrays in change.models.items():
                txn.put(model.encode(), dump_arrays(arrays), db=self._models)

        self._database.write(put)

    def _delete_values(self, txn: Transaction, first: int, stop: int) -> None:
        cursor = txn.cursor(self._values)
        while cursor.set_range(_key(first)) and cursor.key() < _key(stop):
            cursor.delete()


def _state_rows(state: State) -> Iterable[tuple[bytes, bytes]]:
    yield b"format_version", b"%d" % FORMAT_VERSION
    yield b"generation", b"%d" % state.generation
    yield b"state", json.dumps(vars(state), default=asdict).encode()
