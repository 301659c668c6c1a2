"""Kills, full disks, damaged files and other processes, all of them real."""

import os
import shutil
import signal
import subprocess
import sys
import tarfile
import threading
import time
from dataclasses import replace
from pathlib import Path

import lmdb
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import arbordex
from arbordex_indexer import checking, database, locking, writer
from arbordex_indexer.index import Index
from arbordex_morph.synthetic import grow

from tests.support import collection, command, random_tree, run, same_neuron

QUERY = {"query": "basket-000", "node": 100, "radius": 30.0}
FIXTURES = Path(__file__).parents[1] / "fixtures"


def findings(folder):
    index = Index(folder)
    try:
        return checking.check(index)
    finally:
        index.close()


def answers(folder):
    with arbordex.open(folder) as db:
        return list(db.search_substructures(**QUERY)), list(db.search_neurons("basket-000"))


# Adds and removes without end, and says what has been acknowledged. Small segments and a growing
# index make it merge segments and change the coder all the time.
CHURN = """
import sys, arbordex, arbordex_indexer.layout
from arbordex_morph.synthetic import grow
arbordex_indexer.layout.SEGMENT_NODES = 6000
db = arbordex.open(sys.argv[1], create=True, step=6, radii=[30])
for first in range(int(sys.argv[2]), 10_000, 5):
    db.add([grow("bipolar", seed, str(seed)) for seed in range(first, first + 5)])
    print("added", *range(first + 1, first + 5), flush=True)
    db.remove(str(first))
    print("removed", first, flush=True)
"""


def test_a_kill_at_any_moment_loses_nothing_acknowledged(tmp_path):
    rng, folder, kept, gone = np.random.default_rng(0), tmp_path / "index", set(), set()
    for attempt in range(8):
        first = 100 * attempt
        arguments = [sys.executable, "-c", CHURN, folder, str(first)]
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as child:
            lines = [child.stdout.readline()]
            time.sleep(rng.uniform(0, 0.4))
            child.kill()
            lines += child.stdout.readlines()
        for word, *names in (line.split() for line in lines if line.endswith("\n")):
            (kept if word == "added" else gone).update(names)

        assert (findings(folder).problems, findings(folder).mended) == ([], [])
        with arbordex.open(folder) as db:
            assert kept and kept <= set(db.names()) and not gone & set(db.names())
            newest = max(db.names(), key=int)
            cell = grow("bipolar", int(newest), newest)
            assert same_neuron(db.get(newest), cell)
            assert db.search_substructures(cell, node=50, radius=30)[0].neuron == newest


@pytest.fixture
def files(tmp_path):
    (folder := tmp_path / "swc").mkdir()
    for seed in range(100, 160):
        grow("basket", seed).write(folder / f"{seed}.swc")
    return folder


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_add_is_finished_by_running_it_again(copied, files, number):
    data = copied / "lmdb" / "data.mdb"
    size = data.stat().st_size
    with subprocess.Popen(
        command("add", copied, files), stderr=subprocess.PIPE, text=True
    ) as child:
        while data.stat().st_size == size and child.poll() is None:
            time.sleep(0.005)
        child.send_signal(number)
        said = child.stderr.read()
    assert child.returncode != 0
    assert number == signal.SIGKILL or (
        "run the same command again" in said and "Traceback" not in said
    )
    assert findings(copied).problems == []
    assert run("add", copied, files).returncode == 0
    assert findings(copied).neuron_count == 108


def test_a_full_disk_is_named_and_leaves_the_index_whole(copied, files):
    import resource

    before, room = answers(copied), (copied / "lmdb" / "data.mdb").stat().st_size + 2**20
    result = run(
        "add",
        copied,
        files,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert (result.returncode, "disk is full" in result.stderr, "Traceback" in result.stderr) == (
        1,
        True,
        False,
    )
    assert answers(copied) == before


def flip_a_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 0xFF
    path.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [
        lambda folder: shutil.rmtree(folder),
        lambda folder: next(folder.glob("*/ball-1.faiss")).unlink(),
        lambda folder: next(folder.glob("*/nodes.npy")).write_bytes(b""),
        lambda folder: [flip_a_byte(path) for path in folder.glob("*/*")],
        lambda folder: shutil.copytree(*sorted(folder.iterdir()), dirs_exist_ok=True),
    ],
    ids=["all missing", "one missing", "cut short", "altered", "another segment's"],
)
def test_damaged_faiss_files_are_rebuilt(built, copied, damage, caplog):
    damage(copied / "faiss")
    assert answers(copied) == answers(built)
    assert "Rebuilding" in caplog.text
    assert findings(copied).mended == []


def test_check_finds_damage_that_leaves_no_outward_sign(copied):
    path = next(copied.glob("faiss/*/shape.faiss"))
    status = path.stat()
    flip_a_byte(path)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert "shape.faiss" in findings(copied).mended[0]

    data = copied / "lmdb" / "data.mdb"
    data.write_bytes(data.read_bytes().replace(collection()[7].xyz[9].tobytes(), bytes(24)))
    result = run("check", copied)
    assert (result.returncode, collection()[7].name in result.stderr) == (1, True)


def test_a_second_writer_is_told_what_to_do_and_readers_see_its_batch(
    copied, tmp_path, monkeypatch
):
    grow("basket", 99).write(tmp_path / "new.swc")
    monkeypatch.setattr(locking, "PATIENCE_SECONDS", 0.1)
    index = Index(copied)
    with arbordex.open(copied) as db:
        with (
            writer.writing(index),
            pytest.raises(arbordex.UnavailableError, match="Another writer"),
        ):
            db.remove("basket-000")
        assert run("add", copied, tmp_path / "new.swc").returncode == 0
        assert db.search_neurons(tmp_path / "new.swc")[0].neuron == "new"
    index.close()


def test_the_map_grows_under_readers(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_FIRST_MAP_BYTES", 2**18)
    with arbordex.open(tmp_path / "index", create=True) as db:
        db.add(collection()[:2])
        adding = threading.Thread(target=db.add, args=[collection()[2:20]])
        adding.start()
        while adding.is_alive():
            assert same_neuron(db.get(collection()[0].name), collection()[0])
        assert len(db) == 20


def test_a_database_that_was_copied_in_part_is_refused(copied):
    os.truncate(copied / "lmdb" / "data.mdb", 2**20)
    assert "cut short" in run("info", copied).stderr


def test_a_newer_format_is_refused_by_name(copied):
    with lmdb.open(str(copied / "lmdb"), max_dbs=4) as env, env.begin(write=True) as txn:
        txn.put(b"format_version", b"99", db=env.open_db(b"state", txn))
    with pytest.raises(arbordex.InvalidArgumentError, match="format version 99"):
        arbordex.open(copied)


def test_an_index_of_format_1_opens_whole(tmp_path):
    """The fixture holds 8 synthetic neurons. Never make it again: it stands for users' indexes."""
    with tarfile.open(FIXTURES / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    assert findings(tmp_path / "index") == checking.Findings(8)
    with arbordex.open(tmp_path / "index") as db:
        cell = db.get("bipolar-001")
        assert db.metadata()["bipolar-001"] == {"family": "bipolar"}
        # A stored vector must still be what today's code would measure.
        for by in ("shape", "morphometrics", "position", "learned"):
            best = db.search_neurons(cell, by=by)[0]
            assert (best.neuron, best.distance) == (cell.name, pytest.approx(0, abs=1e-3))
        assert db.search_substructures(cell, node=50, radius=60)[0].distance < 1e-3
        assert db.add([cell, replace(cell, name="new")]).skipped == [cell.name]
        stored = db._service._index.store
        for source in ("ball-0", "sphere-0"):
            old, new = (stored.values(n, source)["vectors"] for n in (1, 8))
            assert old == pytest.approx(new, abs=0.02)


def test_a_backup_taken_during_changes_is_whole(copied, tmp_path):
    with (
        arbordex.open(copied) as db,
        subprocess.Popen(command("backup", copied, tmp_path / "backup")) as child,
    ):
        seed = 100
        while child.poll() is None:
            db.add(grow("bipolar", seed := seed + 1))
    assert child.returncode == 0
    assert findings(tmp_path / "backup") == checking.Findings(
        len(arbordex.open(tmp_path / "backup"))
    )
    assert "exists" in run("backup", copied, tmp_path / "backup").stderr


@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_rebuild_equals_a_new_index_with_those_settings(copied, tmp_path, elsewhere):
    with (
        arbordex.open(tmp_path / "new", create=True, step=5, bits=64) as fresh,
        arbordex.open(copied) as live,
    ):
        fresh.add(collection(), metadata=live.metadata())
        destination = [tmp_path / "other"] * elsewhere
        assert run("rebuild", copied, *destination, "--step", 5, "--bits", 64).returncode == 0
        rebuilt = arbordex.open(*destination) if elsewhere else live
        assert rebuilt.info().radii == fresh.info().radii
        assert rebuilt.search_substructures(**QUERY, exact=True) == fresh.search_substructures(
            **QUERY, exact=True
        )
        assert rebuilt.search_neurons("basket-000") == fresh.search_neurons("basket-000")


steps = st.tuples(
    st.sampled_from(["add", "add", "remove", "reopen"]), st.sampled_from("abcde"), st.integers(0, 3)
)


@settings(max_examples=15)
@given(st.lists(steps, min_size=4, max_size=14))
def test_any_sequence_of_changes_agrees_with_a_plain_model(tmp_path_factory, sequence):
    folder, model = tmp_path_factory.mktemp("model"), {}
    db = arbordex.open(folder, create=True, step=2, radii=[10])
    for action, name, seed in sequence:
        if action == "add":
            db.add(random_tree(seed, name=name), replace=True)
            model[name] = seed
        elif action == "remove" and model.pop(name, None) is not None:
            db.remove(name)
        elif action == "reopen":
            db.close()
            db = arbordex.open(folder)
        assert db.names() == sorted(model)
        assert all(same_neuron(db.get(each), random_tree(model[each])) for each in model)
        twins, query = sorted(each for each in model if model[each] == seed), random_tree(seed)
        for hits in (
            db.search_neurons(query),
            db.search_substructures(query, node=9, radius=10, rank="features"),
        ):
            assert [hit.neuron for hit in hits if hit.distance < 1e-4] == twins
    db.close()
