"""Feedback sessions, in a small store of their own that needs no writer's lock."""

import json
import secrets
import struct
import time
from dataclasses import astuple, dataclass, field
from pathlib import Path

from arbordex_indexer.storage.database import DATA, Database, Transaction, write_database
from arbordex_indexer.storage.faults import explained
from arbordex_indexer.storage.locking import sole_writer
from arbordex_morph import limits
from arbordex_morph.errors import AccessError, InvalidArgumentError, LimitError, NotFoundError

LIFE_DAYS = 7.0
_TABLES = ("leases", "sessions", "views")
_LEASE = struct.Struct("<dq")  # When the session expires, and its size in bytes.


@dataclass
class Shown:
    name: str
    number: int
    site: int
    size: float
    mark: int = 0
    """1 for relevant, -1 for irrelevant."""


@dataclass
class Session:
    rule: str
    view: bytes
    """The search and the current page, in whatever form the caller keeps them."""
    shown: list[Shown]
    id: str = field(default_factory=lambda: secrets.token_hex(12))
    expires: float = 0.0

    def mark(self, relevant: list[tuple[str, int]], irrelevant: list[tuple[str, int]]) -> None:
        if both := set(relevant) & set(irrelevant):
            raise InvalidArgumentError(
                f"A hit in {min(both)[0]!r} is marked both ways. Choose one."
            )
        shown = {(each.name, each.site): each for each in self.shown}
        for mark, keys in ((1, relevant), (-1, irrelevant)):
            for key in keys:
                if key not in shown:
                    raise InvalidArgumentError(
                        f"This session never showed that hit in {key[0]!r}. Mark only hits "
                        "of its pages."
                    )
                shown[key].mark = mark


class SessionStore:
    def __init__(self, folder: Path, life_days: float) -> None:
        self._life_days = life_days
        try:
            if not (folder / DATA).exists():
                folder.mkdir(parents=True, exist_ok=True)
                with explained(folder, writing=True), sole_writer(folder / "write.lock"):
                    if not (folder / DATA).exists():
                        write_database(folder, {name: {} for name in _TABLES})
            self._database = Database.acquire(folder, _TABLES)
        except (OSError, AccessError):
            raise AccessError(
                "Feedback sessions cannot be stored. Name a folder for them with sessions= "
                "(--sessions)."
            ) from None
        self._leases, self._sessions, self._views = self._database.tables.values()

    def close(self) -> None:
        self._database.release()

    def save(self, session: Session) -> None:
        """Store a session, and put off its expiry."""
        if len(session.shown) > limits.SESSION_HITS:
            raise LimitError(
                f"A session shows at most {limits.SESSION_HITS:,} hits. Start another."
            )
        session.expires = time.time() + self._life_days * 86_400
        key = session.id.encode()
        body = json.dumps([session.rule, list(map(astuple, session.shown))]).encode()
        size = len(body) + len(session.view)

        def put(txn: Transaction) -> None:
            if txn.get(key, db=self._leases) is None:
                self._make_room(txn, size)
            txn.put(key, _LEASE.pack(session.expires, size), db=self._leases)
            txn.put(key, body, db=self._sessions)
            txn.put(key, session.view, db=self._views)

        self._database.write(put)

    def _make_room(self, txn: Transaction, size: int) -> None:
        count, now = 1, time.time()
        for key, lease in list(txn.cursor(self._leases)):
            expires, stored = _LEASE.unpack(lease)
            if expires >= now:
                count, size = count + 1, size + stored
                continue
            for table in self._database.tables.values():
                txn.delete(key, db=table)
        if count > limits.OPEN_SESSIONS or size > limits.SESSION_STORE_BYTES:
            raise LimitError(
                f"The limit of {limits.OPEN_SESSIONS:,} open sessions, or of their "
                f"{limits.SESSION_STORE_BYTES >> 30} GiB, is reached. They free up as they expire."
            )

    def load(self, session_id: str) -> Session:
        key = session_id.encode()[:64] or b"-"
        tables = self._database.tables.values()
        lease, body, view = self._database.read(
            lambda txn: [txn.get(key, db=each) for each in tables]
        )
        if lease is None or (expires := _LEASE.unpack(lease)[0]) < time.time():
            state = "has expired" if lease else "is unknown, or has expired"
            raise NotFoundError(
                f"Session {session_id[:64]!r} {state}. A session lasts {self._life_days:g} days "
                "from its last marks. Start a new one."
            )
        rule, shown = json.loads(body)
        return Session(rule, view, [Shown(*each) for each in shown], session_id, expires)
