"""Feedback sessions, in a small store of their own that needs no writer's lock."""

import json
import secrets
import struct
import time
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path

from arbordex_indexer.storage.database import DATA, Database, Transaction, write_database
from arbordex_indexer.storage.faults import translate_storage_errors
from arbordex_indexer.storage.locking import sole_writer
from arbordex_morph import limits
from arbordex_morph.errors import AccessError, InvalidArgumentError, LimitError, NotFoundError
from arbordex_proto.results import HitKey, Session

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
    center: Sequence[float] | None = None
    """Where a piece lies, by which it is found again once its neuron has been indexed anew."""
    moved_to: int | None = None
    """Its row since then. `site` stays, since clients know the hit by it."""

    @property
    def row(self) -> int:
        return self.site if self.moved_to is None else self.moved_to


@dataclass
class StoredSession:
    rule: str
    view: Session
    """The search and the current page. They are stored as a message of the contract."""
    shown: list[Shown]
    id: str = field(default_factory=lambda: secrets.token_hex(12))
    expires: float = 0.0

    def mark(self, relevant: list[HitKey], irrelevant: list[HitKey]) -> None:
        if both := set(relevant) & set(irrelevant):
            raise InvalidArgumentError(
                f"A hit in {min(both)[0]!r} is marked both ways. Choose one."
            )
        shown = {(hit.name, hit.site): hit for hit in self.shown}
        for mark, keys in ((1, relevant), (-1, irrelevant)):
            for key in keys:
                if key not in shown:
                    raise InvalidArgumentError(
                        f"This session never showed that hit in {key[0]!r}. Mark only hits "
                        "of its pages."
                    )
                shown[key].mark = mark

    def with_marks(self) -> Session:
        """Return the session as a client sees it."""
        return replace(
            self.view,
            id=self.id,
            shown=[(hit.name, hit.site) for hit in self.shown],
            relevant=[(hit.name, hit.site) for hit in self.shown if hit.mark > 0],
            irrelevant=[(hit.name, hit.site) for hit in self.shown if hit.mark < 0],
            expire_time_s=int(self.expires),
        )


class SessionStore:
    def __init__(self, folder: Path, life_days: float) -> None:
        self._life_days = life_days
        try:
            if not (folder / DATA).exists():
                folder.mkdir(parents=True, exist_ok=True)
                with (
                    translate_storage_errors(folder, writing=True),
                    sole_writer(folder / "write.lock"),
                ):
                    if not (folder / DATA).exists():
                        write_database(folder, {name: {} for name in _TABLES})
            self._database = Database.acquire(folder, _TABLES)
        except (OSError, AccessError):
            raise AccessError(
                "Feedback sessions cannot be stored. Name a folder for them with `sessions`."
            ) from None
        self._leases, self._sessions, self._views = self._database.tables.values()

    def close(self) -> None:
        self._database.release()

    def save(self, session: StoredSession) -> None:
        """Store a session, and put off its expiry."""
        from arbordex_proto.codec import session_to_bytes  # Protobuf takes long to load.

        if len(session.shown) > limits.SESSION_HITS:
            raise LimitError(
                f"A session shows at most {limits.SESSION_HITS:,} hits. Start another."
            )
        session.expires = time.time() + self._life_days * 86_400
        key = session.id.encode()
        body = json.dumps([session.rule, list(map(astuple, session.shown))]).encode()
        view = session_to_bytes(session.view)
        size = len(body) + len(view)

        def put(txn: Transaction) -> None:
            if txn.get(key, db=self._leases) is None:
                self._make_room(txn, size)
            txn.put(key, _LEASE.pack(session.expires, size), db=self._leases)
            txn.put(key, body, db=self._sessions)
            txn.put(key, view, db=self._views)

        self._database.write(put)

    def _make_room(self, txn: Transaction, size: int) -> None:
        """Give up the sessions that have expired, and then the longest idle without marks."""
        leases = sorted((*_LEASE.unpack(lease), key) for key, lease in txn.cursor(self._leases))
        count = len(leases) + 1
        size = size + sum(lease[1] for lease in leases)
        now = time.time()

        def is_full() -> bool:
            return count > limits.OPEN_SESSIONS or size > limits.SESSION_STORE_BYTES

        for expires, stored, key in leases:
            if expires >= now and not is_full():
                return
            shown = json.loads(txn.get(key, db=self._sessions))[1]
            if expires < now or not any(Shown(*row).mark for row in shown):
                self._delete(txn, key)
                count -= 1
                size -= stored
        if is_full():
            raise LimitError(
                f"The limit of {limits.OPEN_SESSIONS:,} sessions with marks, or of their "
                f"{limits.SESSION_STORE_BYTES >> 30} GiB, is reached. They free up as they are "
                "closed, or expire."
            )

    def _delete(self, txn: Transaction, key: bytes) -> None:
        for table in self._database.tables.values():
            txn.delete(key, db=table)

    def delete(self, session_id: str) -> None:
        self._database.write(lambda txn: self._delete(txn, _key(session_id)))

    def load(self, session_id: str) -> StoredSession:
        from arbordex_proto.codec import session_from_bytes

        key = _key(session_id)
        tables = self._database.tables.values()
        lease, body, view = self._database.read(
            lambda txn: [txn.get(key, db=table) for table in tables]
        )
        if lease is None or (expires := _LEASE.unpack(lease)[0]) < time.time():
            state = "has expired" if lease else "is unknown, was closed, or has expired"
            raise NotFoundError(
                f"Session {session_id[:64]!r} {state}. A session lasts {self._life_days:g} days "
                "from its last marks. Start a new one."
            )
        rule, shown = json.loads(body)
        shown = [Shown(*fields) for fields in shown]
        return StoredSession(rule, session_from_bytes(view), shown, session_id, expires)


def _key(session_id: str) -> bytes:
    return session_id.encode()[:64] or b"-"
