"""Indexes of format 1. tests/fixtures/README.md says what the fixtures hold."""

import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import asdict, replace

import numpy as np
import pytest

import arbordex
from arbordex_indexer.upkeep import Findings

from tests.kills import FORMAT_1, differences, findings, killed_while_migrating, unpacked
from tests.support import FIXTURES, INPUTS, invoke, run, same_neuron, served


@pytest.fixture
def old(tmp_path):
    return unpacked(FORMAT_1, tmp_path / "old")


@pytest.fixture(scope="module")
def migrated(tmp_path_factory):
    folder = unpacked(FORMAT_1, tmp_path_factory.mktemp("migrated"))
    result = invoke("upgrade", folder)
    assert ("now has format 3" in result.stdout, "Upgrading" in result.stderr) == (True, True)
    return folder


def contents(folder):
    """Every file's bytes, but for lock files and sessions."""
    files = (path for path in folder.rglob("*") if path.is_file() and "lock" not in path.name)
    return {path: path.read_bytes() for path in files if path.parent.name != "sessions"}


def rows(hits):
    return [[hit.neuron, hit.node, pytest.approx(hit.distance, rel=2e-3)] for hit in hits]


def require_as_released(db, said):
    info, changed = (
        asdict(db.info()),
        dict.fromkeys(("format_version", "candidate_count", "detectors", "content")),
    )
    assert json.loads(json.dumps(info)) | changed == said["info"] | changed
    assert db.metadata() == said["metadata"]
    for name, columns in said["neurons"].items():
        assert {key: np.asarray(getattr(db.get(name), key)).tolist() for key in columns} == columns
    for search in said["searches"]:
        now = rows(getattr(db, search["call"])(**search["options"]))
        if search["options"].get("by") in ("shape", "position"):  # These distances are new.
            assert len({hit[0] for hit in search["hits"]} & {hit[0] for hit in now}) >= 3
        else:
            assert search["hits"] == now
    for then in said["sessions"]:
        session = db.session(then["id"])
        assert (then["page"], then["best"]) == (rows(session.hits), rows(session.best(2)))
        assert session.marks == dict(then["marks"])
        page = {(hit.neuron, hit.node) for hit in session.mark(session.hits[:1])}
        assert page and not page & {tuple(each[:2]) for each in then["first"] + then["page"]}


@pytest.mark.parametrize("version", [1, 3])
def test_everything_is_as_the_release_gave_it_before_and_after_a_change(reach, old, version):
    before, db = contents(old), reach(old)
    if version == 3:
        db.update_metadata({})
    require_as_released(db, json.loads((old.parent / "answers.json").read_text()))
    assert db.info().format_version == version
    assert (contents(old) == before) == (version == 1)


def test_the_first_fixture_opens_whole_and_migrates_as_it_is_added_to(tmp_path):
    folder = unpacked(FIXTURES / "format-1.tar.xz", tmp_path)
    for version, count in ((1, 8), (3, 9)):
        assert findings(folder) == Findings(count)
        with arbordex.open(folder) as db:
            assert db.info().format_version == version
            cell = db.get("bipolar-001")
            assert db.metadata()["bipolar-001"] == {"family": "bipolar"}
            for by in ("shape", "morphometrics", "position", "learned"):
                nearest = db.search_neurons(cell, by=by, k=count - 7)
                assert sorted(hit.neuron for hit in nearest) == [cell.name, "new"][: count - 7]
                assert nearest[-1].distance < 1e-3
            assert db.search_substructures(cell, node=50, radius=60)[0].distance < 0.01
            assert cell.name in db.add([cell, replace(cell, name="new")]).skipped
    assert not (folder / "faiss").exists()


@pytest.mark.linux
def test_a_server_follows_a_migration_by_another_process(old, migrated):
    with served(old) as server, arbordex.connect(server.address) as db:
        first = db.names()[0]
        assert invoke("remove", old, first).returncode == 0
        assert (first in db, db.info().format_version) == (False, 3)
    assert "already has format 3" in invoke("upgrade", migrated).stdout


def test_a_backup_keeps_its_format_and_a_rebuild_takes_the_new_one(old, migrated, tmp_path):
    for command, version in (("backup", 1), ("rebuild", 3)):
        assert invoke(command, old, tmp_path / command).returncode == 0
        with arbordex.open(tmp_path / command) as copy, arbordex.open(migrated) as db:
            assert (copy.info().format_version, copy.metadata()) == (version, db.metadata())


# After one whole migration, forks a child for each folder that dies at one more step on the disk.
KILL_AT_EACH_STEP = """
import os, signal, sys, arbordex
arbordex.open(sys.argv[1]).update_metadata({})
for last, folder in enumerate(sys.argv[2:]):
    if child := os.fork():
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
        continue
    steps = iter(range(last))
    def step(event, arguments):
        if event in ("os.rename", "shutil.rmtree") and next(steps, None) is None:
            os.kill(os.getpid(), signal.SIGKILL)
    sys.addaudithook(step)
    arbordex.open(folder).update_metadata({})
    os._exit(0)
"""


@pytest.mark.linux
def test_a_kill_at_each_step_leaves_a_whole_index_of_one_format(tmp_path):
    whole, *folders = (unpacked(FORMAT_1, tmp_path / str(at)) for at in range(16))
    command = [sys.executable, "-c", KILL_AT_EACH_STEP, whole, *folders]
    endings = list(map(int, subprocess.check_output(command, timeout=200).split()))
    assert (endings[0], endings[-1]) == (-signal.SIGKILL, 0), "not every step was tried"
    versions = []
    for folder in folders[: endings.index(0)]:
        with arbordex.open(folder) as db:
            versions.append(db.info().format_version)
        assert differences(folder, whole) == []
    assert versions == sorted(versions) and set(versions) == {1, 3}


def test_a_kill_at_a_random_moment_does_too(tmp_path):
    assert [faults for _, faults in killed_while_migrating(tmp_path, 2)] == [[], []]


@pytest.mark.parametrize("room", [20_000, 200_000])
@pytest.mark.linux
def test_a_full_disk_leaves_format_1_as_it_was(old, migrated, room):
    import resource

    before = contents(old)
    result = run(
        "upgrade", old, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    assert (result.returncode, "disk is full" in result.stderr) == (1, True), result.stderr
    assert contents(old) == before
    assert differences(old, migrated) == []


@pytest.mark.linux
def test_it_is_answered_where_the_users_cache_cannot_be_written(old):
    result = run("list", old, env=os.environ | {"XDG_CACHE_HOME": os.devnull})
    assert (result.returncode, "orphan" in result.stdout) == (0, True), result.stderr


def test_an_index_that_holds_files_unscaled_goes_on_reading_them_so(reach, tmp_path):
    folder = unpacked(FIXTURES / "format-1-in-voxels.tar.xz", tmp_path)
    db, navis, offset = reach(folder), INPUTS / "navis_units_8nm.swc", INPUTS / "offset_header.swc"
    for _ in range(2):
        hits = db.search_neurons(navis, by="position")
        assert (hits[0].neuron, hits[0].distance) == (navis.stem, pytest.approx(0, abs=1e-3))
        assert "declared units that were ignored" in hits.warnings[0]
        before, report = db.info().generation, db.add([navis, offset, arbordex.read(navis)])
        assert (set(report.skipped), report.failed) == ({navis.stem, offset.stem}, [])
        assert (db.info().generation, len(report.warnings)) == (before, 2)

    report = db.add(shutil.copy(navis, tmp_path / "another.swc"))
    assert same_neuron(db.get("another"), db.get(navis.stem)) and "ignored" in report.warnings[0]
    assert db.add(offset, replace=True, force=True).added == [offset.stem]
    assert db.get(offset.stem).xyz[0].tolist() == [70011, 14996, 30003]


def test_one_in_micrometres_takes_declared_units(reach, old):
    db = reach(old)
    assert db.get(*db.add(INPUTS / "navis_units_8nm.swc").added).xyz[0].tolist() == [10.5, -4.25, 3]
