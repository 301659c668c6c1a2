"""The root: a small LMDB with the settings, the list of segments, names, metadata and models.

One transaction publishes a segment with the entries of its neurons, so a neuron is in the index
whole or not at all. A neuron that a segment holds and the root does not list has been removed.
"""

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from arbordex_indexer.settings import Options, Settings, from_json
from arbordex_indexer.storage.database import Database, Transaction, write_database
from arbordex_morph.errors import InvalidArgumentError

FORMAT_VERSION = 2
ROOT_FOLDER = "lmdb"
TABLES = ("state", "entries", "models", "values")
"""The last is empty. With it, the release of format 1 gets as far as refusing by the version."""
SKETCHES = "sketches"


@dataclass(frozen=True)
class Entry:
    """A neuron's line in the root."""

    name: str
    digest: str
    node_count: int
    tree_size: int
    real_radii: bool
    is_broken: bool
    """Whether much of its cable lies outside its largest fragment."""
    is_flat: bool
    metadata: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class State:
    options: Options
    settings: Settings | None = None
    """None until the first neuron has chosen them."""
    generation: int = 0
    next_number: int = 0
    """Neurons are keyed by numbers that are never used again once published."""
    segments: tuple[str, ...] = ()
    from_format_1: bool = False
    """Whether it may hold neurons that were read without their files' units and offsets."""


class Contents(NamedTuple):
    state: State
    entries: dict[int, Entry]
    models: dict[str, bytes]


def key_of(number: int) -> bytes:
    return number.to_bytes(8, "big")


def require_known(version: int, label: Path) -> None:
    if version > FORMAT_VERSION:
        raise InvalidArgumentError(
            f"{label} has index format version {version}, and this arbordex reads up to "
            f"version {FORMAT_VERSION}. Upgrade arbordex."
        )


def format_of(index: Path) -> int:
    """Every format keeps its version in the same place. Only a migration changes it."""
    database = Database.acquire(index / ROOT_FOLDER, TABLES[:1])
    try:
        version = database.read(lambda txn: txn.get(b"format_version", db=database.tables["state"]))
    finally:
        database.release()
    if version is None:
        raise InvalidArgumentError(f"{index} holds a database that is not an arbordex index.")
    require_known(int(version), index)
    return int(version)


def write_root(folder: Path, contents: Contents) -> None:
    tables = _rows(contents)
    tables["values"] = {}
    tables["state"][b"format_version"] = b"%d" % FORMAT_VERSION
    write_database(folder, tables)


def _rows(contents: Contents) -> dict[str, dict[bytes, bytes]]:
    return {
        "state": {b"state": json.dumps(asdict(contents.state)).encode()},
        "entries": {key_of(n): json.dumps(vars(e)).encode() for n, e in contents.entries.items()},
        "models": {name.encode(): value for name, value in contents.models.items()},
    }


class Root:
    def __init__(self, folder: Path) -> None:
        self._database = Database.acquire(folder, TABLES)
        self.commit_count, self.close = self._database.commit_count, self._database.release
        self._parsed: dict[bytes, Entry] = {}

    def load(self) -> Contents:
        """Return everything, as of one moment."""
        tables = self._database.tables

        def everything(txn: Transaction) -> tuple[Any, ...]:
            listed = (list(txn.cursor(tables[name])) for name in ("entries", "models"))
            return json.loads(txn.get(b"state", db=tables["state"])), *listed

        fields, rows, models = self._database.read(everything)
        state = replace(
            State(**fields),
            options=from_json(Options, fields["options"]),
            settings=fields["settings"] and from_json(Settings, fields["settings"]),
            segments=tuple(fields["segments"]),
        )
        known = self._parsed
        self._parsed = parsed = {raw: known.get(raw) or Entry(**json.loads(raw)) for _, raw in rows}
        entries = {int.from_bytes(key, "big"): parsed[raw] for key, raw in rows}
        return Contents(state, entries, {name.decode(): value for name, value in models})

    def publish(self, changed: Contents, removed: set[int]) -> None:
        tables = self._database.tables

        def put(txn: Transaction) -> None:
            for name, rows in _rows(changed).items():
                txn.cursor(tables[name]).putmulti(rows.items())
            for number in removed:
                txn.delete(key_of(number), db=tables["entries"])

        self._database.write(put)
