"""An index that version 0.2.0 wrote gains the descriptors that it lacks, and drops retired ones."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import arbordex
from arbordex_indexer.storage import backfill
from arbordex_indexer.storage.locations import user_cache

from tests.kills import findings, unpacked
from tests.support import FIXTURES, invoke

QUERY = {"query": "bipolar-000", "node": 100, "radius": 30.0}


@pytest.fixture
def old(tmp_path):
    return unpacked(FIXTURES / "format-2.tar.xz", tmp_path)


def stamps(folder, pattern="segments/**/*"):
    files = (path for path in folder.glob(pattern) if path.suffix in (".faiss", ".bin", ".mdb"))
    return {path: path.stat().st_mtime_ns for path in files}


def gained(folder):
    return list(folder.glob("segments/*/kind-v2"))


def test_other_calls_go_on_while_the_first_search_by_kind_gains_it(reach, old, monkeypatch):
    db, derive = reach(old), backfill.derive
    expected, before = db.search_substructures(**QUERY), stamps(old)
    has_begun, may_end = threading.Event(), threading.Event()

    def held_up(*arguments):
        has_begun.set()
        assert may_end.wait(120)
        derive(*arguments)

    monkeypatch.setattr(backfill, "derive", held_up)
    with ThreadPoolExecutor() as pool:
        first, second = (pool.submit(db.search_substructures, **QUERY, rank="kind") for _ in "ab")
        assert has_begun.wait(120)
        try:
            db.update_metadata({"bipolar-000": {"seen": "yes"}})
            assert db.search_substructures(**QUERY, where={"seen": "yes"})
            assert [h.node for h in db.search_substructures(**QUERY)] == [h.node for h in expected]
            assert not first.done()
        finally:
            may_end.set()
        assert len(first.result()) == 10 and first.result() == second.result()
    assert stamps(old).items() > before.items()
    assert len(gained(old)) == len(list(old.glob("segments/*")))

    invoke("rebuild", old, fresh := old.with_name("fresh"))
    with arbordex.open(fresh) as new:
        ours, theirs = (
            each.search_substructures(**QUERY, rank="kind", exact=True) for each in (db, new)
        )
    assert [h.distance for h in ours] == pytest.approx([h.distance for h in theirs], abs=0.05)


@pytest.mark.parametrize("has_cache", [True, False])
def test_a_read_only_index_gains_it_elsewhere(old, tmp_path, monkeypatch, has_cache):
    if not has_cache:
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "answers.json"))
    with arbordex.open(old, read_only=True) as db:
        assert len(db.search_substructures(**QUERY, rank="kind")) == 10
    assert gained(old) == [] and bool(gained(user_cache(old))) == has_cache


def test_upgrade_gains_it_backup_keeps_it_and_check_mends_it(old):
    assert "gained 3" in invoke("upgrade", old).stdout
    assert "gained" not in invoke("upgrade", old).stdout
    invoke("backup", old, copy := old.with_name("copy"))
    assert "gained" not in invoke("upgrade", copy).stdout

    sound = (damaged := gained(old)[0] / "arrays.bin").read_bytes()
    damaged.write_bytes(sound[:-200] + bytes(200))
    assert "kind-v2" in findings(old).mended[0]
    assert findings(old).mended == []


def retired(folder):
    return list(folder.glob("segments/**/*density*"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_search_by_shape_gains_its_codes_and_drops_those_that_they_replace(old):
    assert retired(old)
    result = invoke("search", old, "bipolar-000", "--node", 100, "--radius", 30, "--effort", 0.1)
    assert result.returncode == 0 and "Adding the descriptor ball-shape" in result.stderr
    assert retired(old) == [] and list(old.glob("segments/*/ball-shape-v1"))
    assert findings(old).mended == findings(old).problems == []


def test_a_read_only_index_is_not_touched_even_if_it_is_a_copy_or_is_damaged(old):
    for path in old.rglob("*.faiss"):
        path.touch()
    next(old.glob("segments/*/faiss/arrays.bin")).unlink()
    before = contents(old)
    with arbordex.open(old, read_only=True) as db:
        assert len(db.search_substructures(**QUERY, effort=0.1)) == 10
    assert contents(old) == before
