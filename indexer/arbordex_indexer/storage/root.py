"""The root: a small LMDB with the settings, the list of segments, the catalogue and models.

One transaction publishes a segment with the entries of its neurons, so a neuron is in the index
whole or not at all. A neuron that a segment holds and the root does not list has been removed.
"""

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from arbordex_indexer.settings import Options, Settings, from_json
from arbordex_indexer.storage.catalogue import Catalogue, Page
from arbordex_indexer.storage.database import Database, Transaction, write_database
from arbordex_morph.errors import InvalidArgumentError

FORMAT_VERSION = 3
ROOT_FOLDER = "lmdb"
TABLES = ("state", "entries", "models", "values")
"""The last is empty. With it, the release of format 1 gets as far as refusing by the version."""
SKETCHES = "sketches"


@dataclass(frozen=True)
class State:
    options: Options
    settings: Settings | None = None
    """None until the first neuron has chosen them."""
    generation: int = 0
    next_number: int = 0
    """Neurons are keyed by numbers that are never used again once published."""
    segments: dict[str, int] = field(default_factory=dict)
    """Their names, oldest first, and the bytes of their databases."""
    from_format_1: bool = False
    """Whether it may hold neurons that were read without their files' units and offsets."""
    format_version: int = FORMAT_VERSION
    """Format 2 lacks this field. So a program of that format which is still running stops here."""


class Contents(NamedTuple):
    state: State
    entries: Catalogue
    models: dict[str, bytes]
    """One with a slash in its name is never changed, but only deleted."""

    @classmethod
    def empty(cls, state: State) -> "Contents":
        return cls(state, Catalogue({}, state.next_number), {})


def key_of(number: int) -> bytes:
    return number.to_bytes(8, "big")


def moved_key(number: int) -> str:
    """Name the model that has a migrated neuron's new `number`, and the new `rows` of its tree."""
    return f"moved/{number}"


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
    tables = _rows(contents.state, _by_key(contents.entries), contents.models)
    tables["values"] = {}
    write_database(folder, tables)


def _by_key(entries: Catalogue) -> dict[bytes, Page]:
    return {key_of(at) + page.version: page for at, page in entries.pages.items()}


def _rows(
    state: State, pages: dict[bytes, Page], models: dict[str, bytes]
) -> dict[str, dict[bytes, bytes]]:
    fields = asdict(state)
    if state.format_version == 2:  # A backup keeps its format.
        del fields["format_version"]
    return {
        "state": {
            b"state": json.dumps(fields).encode(),
            b"format_version": b"%d" % state.format_version,
        },
        "entries": {key: page.stored for key, page in pages.items()},
        "models": {name.encode(): value for name, value in models.items()},
    }


class Root:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._database = Database.acquire(folder, TABLES)
        self.commit_count = self._database.commit_count
        self.close = self._database.release
        self._pages: dict[bytes, Page] = {}
        self._models: dict[str, bytes] = {}

    def _state_in(self, txn: Transaction) -> State:
        fields = json.loads(txn.get(b"state", db=self._database.tables["state"]))
        fields.setdefault("format_version", 2)
        require_known(fields["format_version"], self._folder.parent)
        return replace(
            State(**fields),
            options=from_json(Options, fields["options"]),
            settings=fields["settings"] and from_json(Settings, fields["settings"]),
        )

    def state(self) -> State:
        return self._database.read(self._state_in)

    def load(self) -> Contents:
        """Return everything, as of one moment. What cannot have changed is not read again."""
        tables = self._database.tables
        known = self._pages
        constant = {name: value for name, value in self._models.items() if "/" in name}

        def everything(txn: Transaction) -> Contents:
            state = self._state_in(txn)
            keys = txn.cursor(tables["entries"]).iternext(values=False)
            self._pages = {
                key: known.get(key) or Page(key[8:], txn.get(key, db=tables["entries"]))
                for key in keys
            }
            pages = {int.from_bytes(key[:8], "big"): page for key, page in self._pages.items()}
            names = map(bytes.decode, txn.cursor(tables["models"]).iternext(values=False))
            self._models = models = {
                name: constant.get(name) or txn.get(name.encode(), db=tables["models"])
                for name in names
            }
            return Contents(state, Catalogue(pages, state.next_number), models)

        return self._database.read(everything)

    def publish(self, after: Contents, before: Catalogue) -> None:
        """Models that `after` does not name stay as they are, and empty ones are deleted."""
        tables = self._database.tables
        old = _by_key(before)
        new = _by_key(after.entries)
        written = {key: page for key, page in new.items() if key not in old}

        def put(txn: Transaction) -> None:
            for name, rows in _rows(after.state, written, after.models).items():
                txn.cursor(tables[name]).putmulti(rows.items())
            for key in old.keys() - new.keys():
                txn.delete(key, db=tables["entries"])
            for name in (name for name, model in after.models.items() if not model):
                txn.delete(name.encode(), db=tables["models"])

        self._database.write(put)
