"""The caps on threads and memory, and the limits that a container or a batch job sets."""

import json
import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import arbordex
from arbordex_morph.runtime import resources
from arbordex_morph.runtime.blas import serial_blas
from arbordex_morph.runtime.cache import LRUCache

from tests.support import collection, invoke


@pytest.fixture
def granted(tmp_path, monkeypatch):
    """Return the default caps on a machine of 64 cores, given the files of its control groups."""

    def with_files(own_groups, files, **variables):
        for name, text in {"own": own_groups, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        monkeypatch.setattr(resources, "_CONTROL_GROUPS", tmp_path)
        monkeypatch.setattr(resources, "_OWN_GROUPS", tmp_path / "own")
        monkeypatch.setattr(resources, "_visible_cores", lambda: 64)
        monkeypatch.setattr(os, "environ", variables)
        try:
            return resources.granted.__wrapped__()
        finally:
            monkeypatch.undo()

    return with_files


def test_the_least_limit_of_all_enclosing_groups_counts(granted):
    files = {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}
    files |= {"job/memory.max": "900000000", "job/step/memory.max": "800000000"}
    assert granted("0::/job/step\n", files) == (3, 800_000_000)


def test_control_groups_of_the_first_version_count_too(granted):
    files = {"cpu,cpuacct/cpu.cfs_quota_us": "400000", "cpu,cpuacct/cpu.cfs_period_us": "100000"}
    files |= {"memory/memory.limit_in_bytes": "700000000"}
    assert granted("4:cpu,cpuacct:/docker/a\n3:memory:/docker/a\n", files) == (4, 700_000_000)


def test_a_slurm_job_keeps_to_what_it_asked_for(granted):
    assert granted("", {}, SLURM_CPUS_PER_TASK="5", SLURM_MEM_PER_CPU="100") == (5, 500 * 2**20)
    assert granted("", {}).threads == 64


@pytest.mark.parametrize(
    ("text", "size"),
    [("4GB", 4 * 10**9), ("4G", 4 * 2**30), ("1.5 GiB", 3 * 2**29), (2e9, 2 * 10**9)],
)
def test_sizes_are_read_as_slurm_and_docker_read_them(text, size):
    assert resources.checked_memory("memory", text) == size


@pytest.mark.parametrize("caps", [{"memory": 4}, {"memory": "lots"}, {"threads": 0}], ids=str)
def test_a_wrong_cap_is_named(built, caps):
    ((name, value),) = caps.items()
    with pytest.raises(arbordex.InvalidArgumentError, match=name):
        arbordex.open(built, **caps)
    result = invoke("info", built, f"--{name}", value)
    assert (result.returncode, name in result.stderr) == (2, True)


ONE_THREAD = """
import json, sys, threading, arbordex, threadpoolctl
with arbordex.open("index", create=True, **json.loads(sys.argv[1])) as db:
    from arbordex_morph.synthetic import grow
    db.add([grow("basket", seed) for seed in range(6)])
    db.search_substructures("basket-000", node=100, radius=30.0)
    db.search_neurons("basket-000")
    print(threading.active_count(), max(p["num_threads"] for p in threadpoolctl.threadpool_info()))
"""


@pytest.mark.parametrize(
    ("caps", "variables"), [({"threads": 1}, {}), ({}, {"ARBORDEX_THREADS": "1"})]
)
def test_one_thread_means_one_in_every_library(tmp_path, caps, variables):
    own = {name: text for name, text in os.environ.items() if not name.endswith("_NUM_THREADS")}
    command = [sys.executable, "-c", ONE_THREAD, json.dumps(caps)]
    assert subprocess.check_output(command, cwd=tmp_path, env=own | variables).split() == [
        b"1",
        b"1",
    ]


def test_a_cap_on_memory_makes_smaller_segments_with_the_same_answers(built, tmp_path):
    before, query = resources.working_memory(), {"node": 100, "radius": 30.0, "rank": "features"}
    with arbordex.open(built) as usual:
        expected = usual.search_substructures("basket-000", **query, exact=True)
        settings = {"step": usual.info().step, "radii": usual.info().radii}
        with arbordex.open(tmp_path / "index", create=True, memory="20MB", **settings) as db:
            db.add(collection(), metadata=usual.metadata())
            assert db.search_substructures("basket-000", **query, exact=True) == expected
    assert len(list((tmp_path / "index" / "segments").iterdir())) >= 4
    assert resources.working_memory() == before


def test_all_caches_together_keep_to_the_cap_on_memory():
    made = []

    def ten_megabytes(key):
        made.append(key)
        return {"view": np.ones(10**7, np.uint8)[:5]}

    one, other = LRUCache(9), LRUCache(9)
    with resources.capped(memory="250MB"):  # That leaves room for two.
        for cache, key in (
            (one, "a"),
            (other, "b"),
            (one, "a"),
            (other, "c"),
            (one, "a"),
            (other, "b"),
        ):
            assert cache.get(key, partial(ten_megabytes, key))["view"].sum() == 5
    assert made == ["a", "b", "c", "b"]


def test_blas_is_serial_until_its_last_user_leaves_and_is_then_as_it_was():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    first, second = serial_blas(), serial_blas()
    with threadpool_limits(2, user_api="blas"):
        before = threads()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before
