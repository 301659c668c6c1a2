"""Neurons and servers for tests."""

import io
import re
import subprocess
import sys
import tarfile
import tempfile
import time
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import networkx
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import arbordex
from arbordex import Neuron
from arbordex._cli import main
from arbordex_morph.model.topology import child_counts
from arbordex_morph.model.tree import Tree
from arbordex_morph.synthetic import FAMILIES, grow
from arbordex_server.rpc.server import Listening, Server
from arbordex_server.service.startup import open_service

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


@contextmanager
def served(folder: Path, read_only: bool = False, **listening: Any) -> Iterator[Server]:
    """Yield a real server on a free port of the loopback address."""
    service = open_service(folder, read_only=read_only)
    server = Server(service, Listening(port=0, **listening))
    server.report_healthy()
    try:
        yield server
    finally:
        server.stop(grace=0)
        service.close()


class Serving(NamedTuple):
    address: str
    process: int


@contextmanager
def serving_process(command: Sequence[str], env: dict[str, str] | None = None) -> Iterator[Serving]:
    """Run a command that serves on a free port of the loopback address."""
    with (
        tempfile.NamedTemporaryFile("w") as log,
        subprocess.Popen([*command, "--port", "0"], stderr=log, env=env) as server,
    ):
        try:
            while "Ready" not in (said := Path(log.name).read_text()):
                assert server.poll() is None, said
                time.sleep(0.1)
            yield Serving(re.findall(r"grpc://([\d.:]+\d)", said)[0], server.pid)
        finally:
            server.kill()


def forks(neuron: arbordex.Neuron) -> np.ndarray:
    return np.flatnonzero((child_counts(neuron.parent) > 1) & (neuron.parent >= 0))


def fork_queries(
    db: arbordex.Index,
    count: int,
    radii: Sequence[float] = (),
    *,
    names: Sequence[str] = (),
    seed: int = 0,
) -> list[dict[str, Any]]:
    """Return seeded queries at random forks, with radii log-uniform over a range or the ladder."""
    rng, names, radii = np.random.default_rng(seed), names or db.names(), radii or db.info().radii
    queries: list[dict[str, Any]] = []
    while len(queries) < count:
        neuron = db.get(names[rng.integers(len(names))])
        if len(rows := forks(neuron)):
            radius = float(np.exp(rng.uniform(np.log(radii[0]), np.log(radii[-1]))))
            queries.append(
                {"query": neuron.name, "node": int(neuron.ids[rng.choice(rows)]), "radius": radius}
            )
    return queries


def files_of(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]


def bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in files_of(folder))


def neuron_from(tree: Tree, name: str) -> arbordex.Neuron:
    return arbordex.Neuron(
        name, np.arange(1, len(tree) + 1), tree.types, tree.xyz, tree.radius, tree.parent
    )


def same_neuron(a: arbordex.Neuron, b: arbordex.Neuron) -> bool:
    columns = ("ids", "types", "xyz", "radius", "parent")
    return all(np.array_equal(getattr(a, column), getattr(b, column)) for column in columns)


def random_turn(rng: np.random.Generator) -> np.ndarray:
    return np.asarray(Rotation.from_quat(rng.normal(size=4)).as_matrix())


SMALL_CELL_NODES = 12


def small_cell(seed: int) -> arbordex.Neuron:
    rng, rows = np.random.default_rng(seed), np.arange(SMALL_CELL_NODES)
    parent = np.where(rng.random(SMALL_CELL_NODES) < 0.7, rows - 1, rng.integers(rows.clip(min=1)))
    parent[0], xyz = -1, rng.normal(0, 3, (SMALL_CELL_NODES, 3))
    for row in rows[1:]:
        xyz[row] += xyz[parent[row]]
    return arbordex.Neuron(
        f"cell {seed}",
        rows + 1,
        np.full(SMALL_CELL_NODES, 3),
        xyz,
        np.ones(SMALL_CELL_NODES),
        parent,
    )


def wait_until(has_happened, seconds=60):
    """Poll for an event that offers nothing to block on."""
    deadline = time.monotonic() + seconds
    while not has_happened():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def with_spines(cell, is_dendrite, rng):
    """Add a spine of 1 to 2 µm for every 2 µm of dendrite. The cell's own rows come first."""
    edges = cell.xyz - cell.xyz[cell.parent]
    lengths = np.linalg.norm(edges, axis=1) * is_dendrite * (cell.parent >= 0)
    counts = np.floor(lengths / 2 + rng.random(len(cell))).astype(int)
    rows = np.repeat(np.arange(len(cell)), counts)
    places = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    bases = len(cell) + np.arange(len(rows))
    base_xyz = cell.xyz[cell.parent[rows]] + ((places + 0.5) / counts[rows])[:, None] * edges[rows]
    aside = rng.normal(size=(len(rows), 3))
    aside *= (rng.uniform(1, 2, len(rows)) / np.linalg.norm(aside, axis=1))[:, None]
    parent = cell.parent.copy()
    parent[rows] = bases  # The last of each edge wins.
    parent = np.r_[parent, np.where(places == 0, cell.parent[rows], bases - 1), bases]
    return Neuron(
        cell.name,
        np.r_[cell.ids, cell.ids.max() + 1 + np.arange(2 * len(rows))],
        np.r_[cell.types, cell.types[rows], cell.types[rows]],
        np.vstack([cell.xyz, base_xyz, base_xyz + aside]),
        np.r_[cell.radius, cell.radius[rows], np.full(len(rows), 0.1)],
        parent,
    )
