"""Kills, full disks, damaged files and other processes, all of them real."""

import os
import shutil
import signal
import subprocess
import threading
import time
from contextlib import closing

import lmdb
import pytest
from hypothesis import given, settings, strategies as st

import arbordex
from arbordex_indexer.index import Index
from arbordex_indexer.storage import database, locking
from arbordex_indexer.upkeep import Findings
from arbordex_morph.synthetic import grow

from tests.kills import findings, killed_while_changing
from tests.support import collection, command, invoke, random_tree, run, same_neuron

QUERY = {"query": "basket-000", "node": 100, "radius": 30.0}


def answers(folder):
    with arbordex.open(folder) as db:
        return list(db.search_substructures(**QUERY)), list(db.search_neurons("basket-000"))


def test_a_kill_at_any_moment_loses_nothing_acknowledged(tmp_path):
    assert list(killed_while_changing(tmp_path / "index", 6)) == [[]] * 6


@pytest.fixture
def files(tmp_path):
    (folder := tmp_path / "swc").mkdir()
    for seed in range(100, 130):
        grow("basket", seed).write(folder / f"{seed}.swc")
    return folder


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.linux
def test_an_interrupted_add_is_finished_by_running_it_again(copied, files, number):
    before = set(copied.glob("segments/*"))
    with subprocess.Popen(
        command("add", copied, files), stderr=subprocess.PIPE, text=True
    ) as child:
        while set(copied.glob("segments/*")) == before and child.poll() is None:
            time.sleep(0.001)
        child.send_signal(number)
        said = child.stderr.read()
    assert child.returncode != 0
    assert number == signal.SIGKILL or (
        "run the same command again" in said and "Traceback" not in said
    )
    assert findings(copied).problems == []
    assert invoke("add", copied, files).returncode == 0
    assert findings(copied).neuron_count == 78


@pytest.mark.linux
def test_a_full_disk_is_named_and_leaves_the_index_whole(copied, files):
    import resource

    before, room = answers(copied), 2**20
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
        lambda folders: [shutil.rmtree(each) for each in folders],
        lambda folders: next(folders[0].glob("ball-shape*.faiss")).unlink(),
        lambda folders: (folders[0] / "arrays.bin").write_bytes(b""),
        lambda folders: [flip_a_byte(path) for each in folders for path in each.iterdir()],
        lambda folders: shutil.copytree(*folders, dirs_exist_ok=True),
    ],
    ids=["all missing", "one missing", "cut short", "altered", "another segment's"],
)
def test_damaged_faiss_files_are_rebuilt(built, copied, damage, caplog):
    damage(sorted(copied.glob("segments/*/faiss")))
    assert answers(copied) == answers(built)
    assert "Rebuilding" in caplog.text
    assert findings(copied).mended == []


def test_check_finds_damage_that_leaves_no_outward_sign(copied):
    assert findings(copied).mended == []  # This notes the times of the copied files.
    path = next(copied.glob("segments/*/faiss/shape-v*.faiss"))
    status = path.stat()
    flip_a_byte(path)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert path.name in findings(copied).mended[0]

    with closing(Index(copied)) as index:
        segment, _ = index.snapshot().locate(7)
        record, data = segment.record(7), segment.store.folder / "lmdb" / "data.mdb"
    data.write_bytes(data.read_bytes().replace(record[500:524], bytes(24)))
    result = invoke("check", copied)
    assert (result.returncode, collection()[7].name in result.stderr) == (1, True)


def test_a_second_writer_is_told_what_to_do_and_readers_see_its_batch(
    copied, tmp_path, monkeypatch
):
    grow("basket", 99).write(tmp_path / "new.swc")
    monkeypatch.setattr(locking, "PATIENCE_SECONDS", 0.1)
    index = Index(copied)
    with arbordex.open(copied) as db:
        with (
            index.writing(),
            pytest.raises(arbordex.UnavailableError, match="Another writer"),
        ):
            db.remove("basket-000")
        assert run("add", copied, tmp_path / "new.swc").returncode == 0
        assert db.search_neurons(tmp_path / "new.swc")[0].neuron == "new"
    index.close()


def test_the_map_grows_under_readers(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_LEAST_MAP_BYTES", 2**19)
    notes = {cell.name: {"note": "x" * 90_000} for cell in collection()[2:20]}
    with arbordex.open(tmp_path / "index", create=True) as db:
        db.add(collection()[:2])
        adding = threading.Thread(target=lambda: db.add(collection()[2:20], metadata=notes))
        adding.start()
        while adding.is_alive():
            assert same_neuron(db.get(collection()[0].name), collection()[0])
        assert len(db) == 20


@pytest.mark.parametrize(("folder", "table"), [("lmdb", b"state"), ("segments/*/lmdb", b"about")])
def test_a_newer_format_is_refused_naming_both_versions(copied, folder, table):
    path = str(next(copied.glob(folder)))
    with lmdb.open(path, max_dbs=4, map_size=2**26) as env, env.begin(write=True) as txn:
        txn.put(b"format_version", b"99", db=env.open_db(table, txn))
    with pytest.raises(arbordex.InvalidArgumentError, match=r"format version 99.* version 3\b"):
        arbordex.open(copied).info()


def test_a_backup_taken_during_changes_is_whole(copied, tmp_path):
    with (
        arbordex.open(copied) as db,
        subprocess.Popen(command("backup", copied, tmp_path / "backup")) as child,
    ):
        seed = 100
        while child.poll() is None:
            db.add(grow("bipolar", seed := seed + 1))
    assert child.returncode == 0
    assert findings(tmp_path / "backup") == Findings(len(arbordex.open(tmp_path / "backup")))
    assert "exists" in invoke("backup", copied, tmp_path / "backup").stderr


@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_rebuild_equals_a_new_index_with_those_settings(copied, tmp_path, elsewhere):
    with (
        arbordex.open(tmp_path / "new", create=True, step=5, bits=64) as fresh,
        arbordex.open(copied) as live,
    ):
        live.remove([cell.name for cell in collection()[16:]])
        fresh.add(collection()[:16], metadata=live.metadata())
        destination = [tmp_path / "other"] * elsewhere
        assert invoke("rebuild", copied, *destination, "--step", 5, "--bits", 64).returncode == 0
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
