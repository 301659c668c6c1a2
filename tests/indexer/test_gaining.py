"""An index that version 0.2.0 wrote gains the descriptor of kind, and nothing else changes."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import arbordex
from arbordex_indexer.storage import gaining
from arbordex_indexer.storage.folders import user_cache
from arbordex_morph.synthetic import grow

from benchmarks import released
from benchmarks.kills import findings, unpacked
from tests.support import FIXTURES, invoke

QUERY = {"query": "bipolar-000", "node": 100, "radius": 30.0}


@pytest.fixture
def old(tmp_path):
    return unpacked(FIXTURES / "format-2.tar.xz", tmp_path)


def stamps(folder, pattern="segments/**/*"):
    files = (path for path in folder.glob(pattern) if path.suffix in (".faiss", ".bin", ".mdb"))
    return {path: path.stat().st_mtime_ns for path in files}


def gained(folder):
    return list(folder.glob("segments/*/kind-v1"))


def test_other_calls_go_on_while_the_first_search_by_kind_gains_it(reach, old, monkeypatch):
    db, before, derive = reach(old), stamps(old), gaining.derive
    expected, has_begun, may_end = (
        db.search_substructures(**QUERY),
        *(threading.Event() for _ in "ab"),
    )

    def held_up(*arguments):
        has_begun.set()
        assert may_end.wait(120)
        derive(*arguments)

    monkeypatch.setattr(gaining, "derive", held_up)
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
    assert "gained 1" in invoke("upgrade", old).stdout
    assert "gained" not in invoke("upgrade", old).stdout
    invoke("backup", old, copy := old.with_name("copy"))
    assert len(gained(copy)) == len(gained(old)) > 0

    sound = (damaged := gained(copy)[0] / "arrays.bin").read_bytes()
    damaged.write_bytes(sound[:-200] + bytes(200))
    assert "kind-v1" in findings(copy).mended[0]
    assert findings(copy).mended == []


def test_two_releases_share_a_folder_and_neither_derives_anything_again(old):
    try:
        released.source(released.SECOND)
    except FileNotFoundError as error:
        pytest.skip(f"needs the second release: {error}")
    with released.running(released.SECOND) as release, arbordex.open(old) as db:
        db.add(grow("basket", 60))
        assert gained(old)
        before = stamps(old)
        names = release("db = arbordex.open(path)\nanswer = db.names()", path=old)
        assert names == db.names() and stamps(old) == before
        db.train_detector("parts", "types")
        release("db.remove(db.names()[1:])")
        hits = db.search_substructures(grow("basket", 60), node=100, radius=30, rank="kind")
        assert {hit.neuron for hit in hits} == {names[0]}
        assert db.detect("parts", names[0]).cable["axon"] > 0
