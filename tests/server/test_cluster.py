"""A real Dask scheduler and worker processes, all on loopback."""

import shutil
import threading
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

import arbordex
from arbordex_indexer.ingest import merging
from arbordex_morph.synthetic import grow
from arbordex_server import cluster as spreading

from tests.kills import unpacked
from tests.local_dask import LocalDask
from tests.support import FIXTURES, collection, invoke, run

QUERY = {"query": "basket-000", "node": 100, "radius": 30.0}


class Cluster(LocalDask):
    def kill_a_busy_worker_during(self, action):
        results = []
        (thread := threading.Thread(target=lambda: results.append(action()))).start()
        while not (
            busy := [address for address, tasks in self.client.processing().items() if tasks]
        ):
            assert thread.is_alive(), "it ended before any worker was seen at work"
        victim = self.workers.pop(self.client.scheduler_info()["workers"][busy[0]]["name"])
        victim.kill()
        victim.wait()
        thread.join()
        return results[0]

    def pause(self, workers, share=1e-9):
        """Dask pauses a worker that uses more than this share of its memory."""
        self.client.run(
            lambda dask_worker: setattr(dask_worker.memory_manager, "memory_pause_fraction", share),
            workers=workers,
        )
        wanted = {"paused" if share < 0.5 else "running"}
        while {self.client.scheduler_info()["workers"][w]["status"] for w in workers} != wanted:
            time.sleep(0.05)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    running = Cluster(tmp_path_factory.mktemp("dask"))
    yield running
    running.close()


@pytest.fixture
def spread(cluster, built, tmp_path, monkeypatch):
    """The neurons of `built` in several segments, added by the cluster while a worker dies."""
    monkeypatch.setattr(merging, "SEGMENT_NODES", 15_000)
    cluster.staff(2)
    with (
        arbordex.open(built) as single,
        arbordex.open(tmp_path / "index", create=True, scheduler=cluster.address) as db,
    ):
        metadata = single.metadata()
        report = cluster.kill_a_busy_worker_during(
            lambda: db.add(collection()[:40], metadata=metadata)
        )
        assert len(report.added + db.add(collection()[40:], metadata=metadata).added) == 48
        assert len(list((tmp_path / "index" / "segments").iterdir())) >= 4
        cluster.staff(2)
        yield db, single


def test_segments_answer_as_one_index_does_even_as_workers_die(spread, cluster):
    db, single = spread
    wide = {**QUERY, "radius": 250.0, "exact": True, "rank": "features"}
    assert cluster.kill_a_busy_worker_during(
        lambda: db.search_substructures(**wide)
    ) == single.search_substructures(**wide)
    cluster.staff(2)
    for options in (
        {},
        {"rank": "features", "per_neuron": 1},
        {"where": {"lot": 1}, "part": "axon"},
        {"fragments": True},
        {"rank": "kind", "per_neuron": 1},
    ):
        assert db.search_substructures(
            **QUERY, **options, exact=True
        ) == single.search_substructures(**QUERY, **options, exact=True)
    assert (
        len(set(db.search_substructures(**QUERY)) & set(single.search_substructures(**QUERY))) >= 8
    )
    for by in ("shape", "morphometrics", "position"):
        ours, theirs = (each.search_neurons("basket-000", by=by, exact=True) for each in spread)
        assert ours == theirs
        assert db.start_session(ours).mark(ours[:3], ours[8:]) == single.start_session(theirs).mark(
            theirs[:3], theirs[8:]
        )
    db.add(grow("basket", 0, "newcomer"))
    assert db.search_neurons("basket-000")[0].neuron == "newcomer"


def test_workers_search_an_older_index_by_kind(cluster, tmp_path):
    cluster.staff(2)
    folder, asked = unpacked(FIXTURES / "format-2.tar.xz", tmp_path), {"query": "bipolar-000"}
    with arbordex.open(folder, scheduler=cluster.address) as db, arbordex.open(folder) as single:
        hits = db.search_substructures(**QUERY | asked, rank="kind")
        assert len(hits) == 10 and hits == single.search_substructures(**QUERY | asked, rank="kind")


@pytest.mark.linux
def test_a_segment_that_cannot_be_reached_is_an_error(cluster, copied):
    cluster.staff(2)
    with arbordex.open(copied, scheduler=cluster.address) as db:
        assert len(db) == 48
        shutil.rmtree(next((copied / "segments").iterdir()))
        with pytest.raises(arbordex.UnavailableError, match="cannot read segment"):
            db.search_substructures(**QUERY)


def test_the_command_line_takes_a_scheduler(cluster, tmp_path):
    cluster.staff(1)
    grow("basket", 0).write(tmp_path / "cell.swc")
    added = run("add", tmp_path / "index", tmp_path / "cell.swc", "--scheduler", cluster.address)
    assert added.stdout == "1 added, 0 skipped, 0 failed.\n"


def test_a_cluster_without_workers_or_scheduler_is_named(built, tmp_path, monkeypatch):
    monkeypatch.setattr(spreading, "PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(spreading, "_CONNECT_SECONDS", 1)
    idle = Cluster(tmp_path)
    try:
        with (
            arbordex.open(built, scheduler=idle.address) as db,
            pytest.raises(arbordex.UnavailableError, match="no workers"),
        ):
            db.search_neurons("basket-000")
    finally:
        idle.close()
    with pytest.raises(arbordex.UnavailableError, match="cannot be reached"):
        arbordex.open(built, scheduler=idle.address)


def test_a_server_outlives_its_scheduler(built, tmp_path, monkeypatch):
    monkeypatch.setattr(spreading, "_CONNECT_SECONDS", 2)
    with closing(Cluster(tmp_path / "first")) as first:
        first.staff(1)
        db = arbordex.open(built, scheduler=first.address)
        before = db.search_neurons("basket-000")
    with db:
        for _ in range(2):
            with pytest.raises(arbordex.UnavailableError, match="cannot be reached"):
                db.search_neurons("basket-000")
        with closing(Cluster(tmp_path / "second", int(first.address.split(":")[-1]))) as second:
            second.staff(1)
            assert db.search_neurons("basket-000") == before


def test_paused_workers_are_passed_over_or_named_and_then_used_again(cluster, built, monkeypatch):
    monkeypatch.setattr(spreading, "PAUSE_SECONDS", 1.0)
    cluster.staff(2)
    workers = list(cluster.client.scheduler_info()["workers"])
    with arbordex.open(built, scheduler=cluster.address) as db:
        before = db.search_neurons("basket-000")
        try:
            cluster.pause(workers[:1])
            assert db.search_neurons("basket-000") == before
            cluster.pause(workers)
            with pytest.raises(arbordex.UnavailableError, match="paused every worker"):
                db.search_neurons("basket-000")
        finally:
            cluster.pause(workers, 0.8)
        assert db.search_neurons("basket-000") == before


def test_segments_stay_with_their_workers_when_another_leaves():
    def scope(name):
        segment = SimpleNamespace(name=name, forest=SimpleNamespace(nodes=range(1000)))
        return SimpleNamespace(segment=segment)

    def owners(workers):
        shares = spreading.shared_out([scope(str(at)) for at in range(200)], workers)
        assert max(map(len, shares.values())) <= 1.3 * 200 / len(workers)
        return {each.segment.name: worker for worker, own in shares.items() for each in own}

    before, after = owners(list("abcdefgh")), owners(list("abcdefg"))
    assert sum(after[name] != worker for name, worker in before.items() if worker != "h") < 20


def test_check_clears_what_a_killed_worker_left(copied):
    whole = next((copied / "segments").iterdir())
    half = shutil.copytree(whole / "lmdb", copied / "segments" / "0123456789abcdef" / "lmdb").parent
    result = invoke("check", copied)
    assert (result.returncode, "Cleared 1 unfinished" in result.stderr) == (0, True)
    assert (half.exists(), whole.exists()) == (False, True)


def test_workers_of_another_release_are_refused(cluster, built):
    def claim(version):
        import arbordex_morph

        arbordex_morph.__version__ = version

    cluster.staff(1)
    cluster.client.run(claim, "0.0.1")
    try:
        with (
            arbordex.open(built, scheduler=cluster.address) as db,
            pytest.raises(arbordex.UnavailableError, match=r"another arbordex \(0.0.1\)"),
        ):
            db.search_substructures(**QUERY)
    finally:
        cluster.client.run(claim, arbordex.__version__)
