"""Neurons and servers for tests."""

import io
import subprocess
import sys
import tarfile
import zipfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import networkx
import numpy as np
import pytest

from arbordex import Neuron
from arbordex._cli import main
from arbordex_morph.synthetic import FAMILIES, grow

from benchmarks.harness import forks, random_turn, same_neuron, served  # noqa: F401 - for tests.

CASES = Path(__file__).parent / "cases"
FORMATS = Path(__file__).parent / "formats"
INPUTS = Path(__file__).parent / "inputs"
TRAPS = INPUTS / "traps"
FIXTURES = Path(__file__).parent / "fixtures"
WORKED_EXAMPLE = """\
1 1 0 0 0 2 -1
2 3 4 0 0 1 1
3 3 4 3 0 1 2
4 3 4 3 4 0.5 3
5 3 7 7 0 0.5 3
6 3 7 7 2 0.25 5
7 2 -5 0 0 0.5 1
"""


@cache
def collection():
    return [grow(family, seed) for seed in range(12) for family in FAMILIES]


def random_tree(seed, count=60, name="random"):
    """An irregular tree with uneven edges and no soma."""
    rng = np.random.default_rng(seed)
    parent = [-1] + [
        row - 1 if rng.random() < 0.7 else rng.integers(row) for row in range(1, count)
    ]
    xyz = np.zeros((count, 3))
    for row in range(1, count):
        xyz[row] = xyz[parent[row]] + rng.normal(size=3) * (3, 2, 1)
    return Neuron(
        name, np.arange(1, count + 1), np.full(count, 3), xyz, rng.uniform(0.2, 2, count), parent
    )


def chain(xyz, name="chain"):
    rows = np.arange(len(xyz))
    return Neuron(name, rows + 1, np.full(len(rows), 3), xyz, np.ones(len(rows)), rows - 1)


def moved(neuron, seed, name=None):
    rng = np.random.default_rng(seed)
    xyz = neuron.xyz @ random_turn(rng).T + rng.normal(scale=500, size=3)
    return replace(neuron, xyz=xyz, name=name or neuron.name)


def shuffled(neuron, seed):
    """The same neuron in another row order and under other ids; also each old row's new id."""
    rng = np.random.default_rng(seed)
    order, new_ids = rng.permutation(len(neuron)), 7 + 3 * rng.permutation(len(neuron))
    new_row = np.append(np.argsort(order), -1)
    columns = (new_ids, neuron.types, neuron.xyz, neuron.radius, new_row[neuron.parent])
    return Neuron(neuron.name, *(column[order] for column in columns)), new_ids


def a_fork(neuron, which=3):
    return int(neuron.ids[forks(neuron)[which]])


def graph_of(neuron):
    graph = networkx.Graph()
    graph.add_nodes_from(neuron.ids.tolist())
    for row, above in enumerate(neuron.parent):
        if above >= 0:
            length = np.linalg.norm(neuron.xyz[row] - neuron.xyz[above])
            graph.add_edge(int(neuron.ids[row]), int(neuron.ids[above]), weight=length)
    return graph


def cable(neuron):
    return graph_of(neuron).size("weight")


def archive_of(path, members):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as zipped:
            for name, data in members.items():
                zipped.writestr(name, data)
    else:
        with tarfile.open(path, f"w:{path.suffix[1:]}") as tarred:
            for name, data in members.items():
                (info := tarfile.TarInfo(name)).size = len(data)
                tarred.addfile(info, io.BytesIO(data))
    return path


def command(*arguments):
    return [sys.executable, "-m", "arbordex", *map(str, arguments)]


def run(*arguments, **options):
    """Run the command line in a process of its own."""
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=300, **options
    )


def invoke(*arguments, cwd="."):
    """Run the command line in this process, which spares it two seconds of starting."""
    printed, said = io.StringIO(), io.StringIO()
    with (
        chdir(cwd),
        redirect_stdout(printed),
        redirect_stderr(said),
        patch.object(sys, "argv", ["arbordex", *map(str, arguments)]),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return subprocess.CompletedProcess(
        arguments, ended.value.code, printed.getvalue(), said.getvalue()
    )
