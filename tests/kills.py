"""Killing a process that changes an index, and checking what it leaves."""

import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

import arbordex
from arbordex_indexer import upkeep
from arbordex_indexer.index import Index
from arbordex_morph.synthetic import grow

from tests.datasets import ROOT
from tests.support import same_neuron

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1-in-use.tar.xz"


# Adds and removes without end, and says what has been acknowledged. Small segments and a growing
# index make it merge segments and change the coder all the time.
_CHURN = """
import sys, arbordex, arbordex_indexer.ingest.merging
from arbordex_morph.synthetic import grow
arbordex_indexer.ingest.merging.SEGMENT_NODES = 20_000
db = arbordex.open(sys.argv[1], create=True, step=6, radii=[30])
for first in range(int(sys.argv[2]), 10**6, 5):
    db.add([grow("bipolar", seed, str(seed)) for seed in range(first, first + 5)])
    print("added", *range(first + 1, first + 5), flush=True)
    db.remove(str(first))
    print("removed", first, flush=True)
"""


# Migrates three copies. The second shows how long that takes, and the third is interrupted.
_MIGRATE = """
import sys, time, arbordex
for at, folder in enumerate(sys.argv[1:]):
    began = time.perf_counter()
    arbordex.open(folder).update_metadata({})
    if at == 1:
        print(time.perf_counter() - began, flush=True)
"""


def findings(folder: Path) -> upkeep.Findings:
    with closing(Index(folder)) as index:
        return upkeep.check(index)


def unpacked(archive: Path, folder: Path) -> Path:
    with tarfile.open(archive) as tar:
        tar.extractall(folder, filter="data")
    return folder / "index"


def killed_while_changing(folder: Path, kills: int, seed: int = 0) -> Iterator[list[str]]:
    """Yield what is wrong with the index after each kill."""
    rng, kept, gone = np.random.default_rng(seed), set[str](), set[str]()
    for attempt in range(kills):
        command = [sys.executable, "-c", _CHURN, str(folder), str(1000 * attempt)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
            assert child.stdout
            lines = [child.stdout.readline()]
            time.sleep(rng.uniform(0, 0.4))
            child.kill()
            lines += child.stdout.readlines()
        for word, *names in (line.split() for line in lines if line.endswith("\n")):
            (kept if word == "added" else gone).update(names)
        assert kept, "the child added nothing"
        found = findings(folder)
        with arbordex.open(folder) as db:
            present = set(db.names())
            newest = max(present, key=int)
            cell = grow("bipolar", int(newest), newest)
            is_found = db.search_neurons(cell)[0].neuron == newest
            is_found &= (
                db.search_substructures(cell, node=50, radius=30, within=newest)[0].distance < 0.01
            )
            yield [
                *found.problems,
                *found.mended,
                *(f"{name} is lost" for name in kept - present),
                *(f"{name} is back" for name in gone & present),
                *[f"{newest} is damaged"] * (not (is_found and same_neuron(db.get(newest), cell))),
            ]


def differences(folder: Path, whole: Path) -> list[str]:
    """Finish any migration, and compare with an index that was left in peace."""
    with arbordex.open(folder) as db, arbordex.open(whole) as other:
        db.update_metadata({})
        learned = [each.search_neurons(other.names()[0], by="learned") for each in (db, other)]
        checks = {
            "settings": db.info() == other.info(),
            "metadata": db.metadata() == other.metadata(),
            "neurons": all(same_neuron(db.get(name), other.get(name)) for name in other.names()),
            "learned metric": learned[0] == learned[1],
            "files": {p.name for p in folder.iterdir()} == {p.name for p in whole.iterdir()},
        }
    return [name for name, is_same in checks.items() if not is_same] + findings(folder).problems


def killed_while_migrating(folder: Path, kills: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the format that each kill leaves, and what is wrong with the index."""
    rng = np.random.default_rng(0)
    for attempt in range(kills):
        copies = [unpacked(FORMAT_1, folder / f"{attempt}-{each}") for each in range(3)]
        command = [sys.executable, "-c", _MIGRATE, *map(str, copies)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
            assert child.stdout
            time.sleep(float(child.stdout.readline()) * rng.uniform(0, 1.2))
            child.kill()
        with closing(Index(copies[2])) as index:
            version = index.format_version
        yield version, differences(copies[2], copies[0])
