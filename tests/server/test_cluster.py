"""A real Dask scheduler and worker processes, all on loopback."""

import shutil
import subprocess
import sys
import threading

import pytest
from distributed import Client

import arbordex
from arbordex_indexer.ingest import merging
from arbordex_morph.synthetic import grow
from arbordex_server import cluster as spreading

from tests.support import collection, run

QUERY = {"query": "basket-000", "node": 100, "radius": 30.0}


class Cluster:
    def __init__(self, folder):
        self._folder, self._processes, self._file = folder, [], folder / "scheduler.json"
        self._start("scheduler", "--port", 0, "--dashboard-address", "127.0.0.1:0")
        self.client = Client(scheduler_file=str(self._file), set_as_default=False, timeout=60)
        self.address, self.workers = self.client.scheduler.address, {}

    def _start(self, role, *options):
        arguments = [
            sys.executable,
            "-m",
            "dask",
            role,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--scheduler-file",
            self._file,
        ]
        self._processes.append(
            subprocess.Popen(
                [*map(str, [*arguments, *options])], cwd=self._folder, stderr=subprocess.DEVNULL
            )
        )
        return self._processes[-1]

    def staff(self, count):
        while len(self.workers) < count:
            name = f"worker-{len(self._processes)}"
            options = (
                "--name",
                name,
                "--no-nanny",
                "--nthreads",
                1,
                "--dashboard-address",
                "127.0.0.1:0",
            )
            self.workers[name] = self._start("worker", *options)
        self.client.wait_for_workers(count, timeout=120)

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

    def close(self):
        self.client.close()
        for process in self._processes:
            process.kill()
            process.wait()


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
