"""What file systems, accounts and other processes do to an index."""

import multiprocessing
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import lmdb
import pytest

import arbordex
from arbordex_indexer.storage import database, locking
from arbordex_indexer.storage.database import Database, write_database
from arbordex_indexer.storage.faults import translate_storage_errors
from arbordex_morph.synthetic import grow
from arbordex_server.rpc import pacing

from tests.kills import FORMAT_1, unpacked
from tests.support import collection, random_tree, run, same_neuron, served, wait_until

QUERY = {"query": "basket-000", "node": 100, "radius": 30.0}
forking = multiprocessing.get_context("fork")


def in_a_child(action):
    """Return what `action` returns or raises in a forked process."""
    ours, theirs = forking.Pipe()

    def answer():
        try:
            theirs.send(action())
        except Exception as error:
            theirs.send(error)

    (child := forking.Process(target=answer)).start()
    try:
        assert ours.poll(60), "the child hangs, or has died"
        return ours.recv()
    finally:
        child.kill()
        child.join()


@pytest.mark.parametrize("kept", [0, 0.5, 0.92])
@pytest.mark.parametrize("which", ["root", "segment", "format 1"])
def test_a_database_that_is_cut_short_is_named_and_kills_nobody(copied, tmp_path, which, kept):
    folder = unpacked(FORMAT_1, tmp_path / "old") if which == "format 1" else copied
    data = next(folder.glob("segments/*/lmdb/data.mdb" if which == "segment" else "lmdb/data.mdb"))
    os.truncate(data, int(kept * data.stat().st_size) // 4096 * 4096)
    error = in_a_child(lambda: arbordex.open(folder).names())
    assert isinstance(error, arbordex.InvalidArgumentError)
    assert f"{data} is damaged: it is {'cut short' if kept else 'empty'}" in str(error)


def test_so_is_one_that_is_cut_short_while_it_is_open(copied):
    def cut_and_read():
        db = arbordex.open(copied)
        os.truncate(copied / "lmdb" / "data.mdb", 8192)
        return db.names()

    assert "cut short" in str(in_a_child(cut_and_read))


def test_forked_children_read_correctly_and_use_nothing_up(copied):
    with arbordex.open(copied) as db:
        cell, nodes = collection()[3], [hit.node for hit in db.search_substructures(**QUERY)]
        assert in_a_child(lambda: [hit.node for hit in db.search_substructures(**QUERY)]) == nodes
        assert in_a_child(lambda: len(arbordex.open(copied))) == 48
        for _ in range(130):  # LMDB's own table has room for 126, and these are all killed.
            assert in_a_child(lambda: same_neuron(db.get(cell.name), cell)) is True
        assert in_a_child(lambda: db.remove(cell.name)) == []
        assert cell.name not in db
        assert db.add(cell).added == [cell.name]


def test_a_forked_child_of_a_connection_is_told_what_to_do(built):
    script = """
import os, sys, arbordex
db = arbordex.connect(sys.argv[1])
if not os.fork():
    try:
        db.names()
    except arbordex.ArbordexError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
"""
    with served(built) as server:
        said = subprocess.check_output([sys.executable, "-c", script, server.address], timeout=60)
    assert b"'spawn'" in said


def test_opening_and_searching_do_not_wait_for_a_commit(copied):
    printed = []

    def slow_commit(txn):
        txn.put(b"state", b"half written", db=root.tables["state"])
        printed.append(run("list", copied))
        raise InterruptedError

    root = Database.acquire(copied / "lmdb", ["state"])
    with pytest.raises(InterruptedError):
        root.write(slow_commit)
    root.release()
    assert (printed[0].returncode, "basket-000" in printed[0].stdout) == (0, True)


def without_the_right_to_write(folder):
    """Permissions do not bind root, so it becomes nobody."""
    if os.geteuid() == 0:
        os.setuid(65534)
    else:
        for path in [*folder.rglob("*"), folder]:
            path.chmod(path.stat().st_mode & ~0o222)


@pytest.fixture
def public():
    """A folder that any account can reach."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


def test_an_account_that_cannot_write_searches_and_is_refused_changes(built, public):
    folder = shutil.copytree(built, public / "index")
    with arbordex.open(built) as db:
        nodes = [hit.node for hit in db.search_substructures(**QUERY)]

    def search_and_change():
        without_the_right_to_write(folder)
        db = arbordex.open(folder)
        with pytest.raises(arbordex.AccessError, match="permissions"):
            db.remove("basket-000")
        return [hit.node for hit in db.search_substructures(**QUERY)]

    assert in_a_child(search_and_change) == nodes


@pytest.mark.skipif(os.geteuid() != 0, reason="needs a second account")
def test_a_writer_leaves_alone_what_such_an_account_is_reading(public):
    """Each commit rewrites every row, so the third would use the reader's pages again."""
    write_database(public, {"rows": {b"%d" % key: b"0" * 3000 for key in range(200)}})
    is_reading, (ours, theirs) = forking.Event(), forking.Pipe()

    def read_slowly():
        without_the_right_to_write(public)
        rows = Database.acquire(public, ["rows"])

        def values(txn):
            is_reading.set()
            time.sleep(0.5)  # A slow reader, whom the writer must not overtake.
            return {value for _, value in txn.cursor(rows.tables["rows"])}

        theirs.send((rows.writable, rows.read(values)))

    (child := forking.Process(target=read_slowly)).start()
    assert is_reading.wait(60)
    rows = Database.acquire(public, ["rows"])
    for digit in (b"1", b"2", b"3", b"4"):
        changed = [(b"%d" % key, digit * 3000) for key in range(200)]
        rows.write(lambda txn, new=changed: txn.cursor(rows.tables["rows"]).putmulti(new))
    rows.release()
    assert ours.poll(60) and ours.recv() == (False, {b"0" * 3000})
    child.join()


def test_a_client_that_stalls_gives_up_the_lock_and_then_its_call(copied, monkeypatch):
    monkeypatch.setattr(pacing, "PAUSE_SECONDS", 0.2)
    monkeypatch.setattr(pacing, "IDLE_SECONDS", 3.0)
    monkeypatch.setattr(locking, "PATIENCE_SECONDS", 20.0)
    has_stalled, is_over, errors = threading.Event(), threading.Event(), []

    def stalling():
        yield grow("basket", 100, "sent")
        has_stalled.set()
        is_over.wait(60)

    def add():
        with pytest.raises(arbordex.UnavailableError, match="sent nothing") as caught:
            db.add(stalling())
        errors.append(caught.value)

    with served(copied) as server, arbordex.connect(server.address) as db:
        (adding := threading.Thread(target=add)).start()
        has_stalled.wait(60)
        wait_until(lambda: "sent" in db)
        db.remove("basket-000")
        adding.join(60)
        is_over.set()
        assert errors and "sent" in db and "basket-000" not in db


def test_a_client_that_only_pauses_loses_nothing(copied, monkeypatch):
    monkeypatch.setattr(pacing, "PAUSE_SECONDS", 0.05)

    def pausing():
        for seed in (100, 101, 102):
            yield grow("basket", seed, str(seed))
            wait_until(partial(db.__contains__, str(seed)))

    with served(copied) as server, arbordex.connect(server.address) as db:
        report = db.add(pausing(), metadata={"102": {"lot": 7}})
        assert (report.added, report.warnings) == (["100", "101", "102"], [])
        assert db.names(where={"lot": 7}) == ["102"]


def test_only_damage_is_answered_with_a_backup(built, tmp_path, public):
    def advice(action):
        with (
            pytest.raises(arbordex.ArbordexError) as caught,
            translate_storage_errors(tmp_path, writing=False),
        ):
            action()
        return str(caught.value)

    with lmdb.open(str(tmp_path / "busy"), max_readers=2, max_spare_txns=0) as env:
        busy = advice(lambda: [env.begin() for _ in range(5)])
    (tmp_path / "junk").write_bytes(b"junk" * 5000)
    damaged = advice(lambda: lmdb.open(str(tmp_path / "junk"), subdir=False))

    def denied():
        (shutil.copytree(built, public / "index") / "lmdb" / "data.mdb").chmod(0)
        without_the_right_to_write(public / "index")
        arbordex.open(public / "index")

    def exhausted():
        resource.setrlimit(resource.RLIMIT_NOFILE, (0, 0))
        arbordex.open(public / "index")

    said = [damaged, busy, str(in_a_child(denied)), str(in_a_child(exhausted))]
    assert ["backup" in each for each in said] == [True, False, False, False]
    for each, cause in zip(
        said, ["damaged", "Too many prog", "permissions", "ulimit"], strict=True
    ):
        assert cause in each


def test_indexes_are_told_apart_where_every_inode_is_zero(tmp_path, monkeypatch):
    def no_inode(path, stat=Path.stat, **options):
        found = stat(path, **options)
        return os.stat_result((found[0], 0, *found[2:]), {"st_mtime_ns": found.st_mtime_ns})

    monkeypatch.setattr(Path, "stat", no_inode)
    a, b = (arbordex.open(tmp_path / name, create=True) for name in "ab")
    with a, b:
        a.add(random_tree(0, name="in a"))
        b.add(random_tree(1, name="in b"))
        assert (a.names(), b.names()) == (["in a"], ["in b"])
        assert same_neuron(b.get("in b"), random_tree(1))


def test_a_file_does_not_grow_at_each_opening_where_the_whole_map_is_allocated(copied, monkeypatch):
    """`writemap` makes LMDB do on Linux what it always does on Windows."""
    real, sizes = lmdb.open, []

    def allocating(path, **options):
        return real(path, writemap=not options.get("readonly"), **options)

    monkeypatch.setattr(database.lmdb, "open", allocating)
    for _ in range(3):
        with closing(arbordex.open(copied)):
            sizes.append((copied / "lmdb" / "data.mdb").stat().st_size)
    assert sizes[0] == sizes[-1] <= 2**21


def test_faiss_is_never_given_a_path(tmp_path):
    """On Linux, FAISS fails with a name that is not UTF-8. On Windows, with any beyond ASCII."""
    folder = tmp_path / os.fsdecode("Zellen für 神经".encode() + b"\xff")
    with arbordex.open(folder, create=True) as db:
        db.add(collection()[:8])
    with arbordex.open(folder) as db:
        assert not db.search_substructures(collection()[0].name, node=50, radius=30).exact
