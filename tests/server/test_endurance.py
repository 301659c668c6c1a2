"""What a server needs to run for weeks."""

import os
import subprocess
import sys
import threading

import pytest

import arbordex
from arbordex_morph import limits
from arbordex_morph.synthetic import grow
from arbordex_server.service.service import Service

from tests.support import served, wait_until

COUNTING = """
import gc, sys, arbordex
from numba.core.runtime import rtsys
from tests import mixed_calls

with arbordex.open(sys.argv[1], create=True) as db:
    db.add(mixed_calls.STORED[::2] + mixed_calls.STORED[1::2], metadata=mixed_calls.LABELS)
    for _ in range(2):
        list(mixed_calls.one_round(db, 1, with_all=True))
        gc.collect()
        stats = rtsys.get_allocation_stats()
        print(stats.mi_alloc, stats.mi_alloc - stats.mi_free)
"""


def test_kernels_free_what_they_allocate_in_every_kind_of_call(tmp_path):
    command = [sys.executable, "-c", COUNTING, str(tmp_path / "index")]
    printed = subprocess.check_output(command, env=os.environ | {"NUMBA_NRT_STATS": "1"})
    made, alive, made_later, alive_later = map(int, printed.split())
    assert made_later - made > 5_000  # Or too little ran for a leak to show.
    assert alive_later - alive < 50


def test_a_closed_session_is_gone(db):
    session = db.start_session(db.search_neurons("basket-003"))
    session.close()
    session.close()
    for call in (lambda: session.mark([1]), lambda: db.session(session.id)):
        with pytest.raises(arbordex.NotFoundError, match="was closed"):
            call()


def test_a_full_store_gives_up_the_longest_idle_session_without_marks(reach, copied, monkeypatch):
    monkeypatch.setattr(limits, "OPEN_SESSIONS", 3)
    hits = (db := reach(copied)).search_neurons("basket-003")
    (marked := db.start_session(hits)).mark([1])
    idle, used = db.start_session(hits), db.start_session(hits)
    newest = db.start_session(hits)
    with pytest.raises(arbordex.NotFoundError):
        db.session(idle.id)
    assert db.session(marked.id).marks == {1: True}
    used.mark([2]), newest.mark([3])
    with pytest.raises(arbordex.LimitError, match="closed"):
        db.start_session(hits)
    marked.close()
    assert db.start_session(hits).shown_count == 10


@pytest.mark.parametrize(
    ("grace", "said", "stored"),
    [(10, "being stopped.* 3 are in the index.* again", 3), (0, "during the upload.* again", 0)],
)
def test_an_upload_to_a_server_that_stops_says_what_was_stored(
    copied, monkeypatch, grace, said, stored
):
    received, add = [], Service.add

    def add_noting(self, sources, *rest):
        return add(self, (received.append(source) or source for source in sources), *rest)

    monkeypatch.setattr(Service, "add", add_noting)
    with served(copied) as server, arbordex.connect(server.address) as db:
        before, stopping = len(db), threading.Thread(target=server.stop, args=[grace])

        def cells():
            yield from (grow("basket", 90 + at) for at in range(3))
            wait_until(lambda: len(received) >= 3)
            stopping.start()
            stopping.join()

        with pytest.raises(arbordex.UnavailableError, match=said):
            db.add(cells())
    with arbordex.open(copied) as db:
        assert len(db) == before + stored
