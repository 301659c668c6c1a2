"""A collection of any size: all the real sets, perturbed copies of them, and planted pieces."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

import arbordex
from arbordex_morph.model.neuron import subset
from arbordex_morph.model.topology import span
from arbordex_morph.model.tree import working_tree

from tests import datasets
from tests.support import forks, random_turn

SETS = (
    "rat-cortex",
    "fly-medulla",
    "fly-fafb",
    "fly-flycircuit",
    "fly-pn-2007",
    "fly-vnc",
    "mouse-seu",
)
STEP, RADII = 3.558, (17.79, 31.64, 56.26, 100.0, 177.9)
"""Those that `rat-cortex` chooses. Every set is scaled to its span, so that they suit all."""
QUERIES, PLANTED_EACH = 120, 10
FOR_TUNING = 60
"""The first queries, by which constants may be chosen. Figures are stated for the others."""
_WARP, _JITTER = 0.12, 0.3


@cache
def _usual_span(name: str) -> float:
    return float(np.median([span(arbordex.read(path).xyz) for path in datasets.files(name)[::20]]))


@cache
def _files() -> list[tuple[str, Path]]:
    """They are shuffled, so that any stretch has the same mix."""
    every = [(name, path) for name in SETS for path in datasets.files(name)]
    return [every[at] for at in np.random.default_rng(0).permutation(len(every))]


def _read(name: str, path: Path) -> arbordex.Neuron:
    cell = arbordex.read(path, scale=_usual_span("rat-cortex") / _usual_span(name))
    return replace(cell, name=f"{name} {cell.name}")


def _perturbed(cell: arbordex.Neuron, name: str, *seed: int) -> arbordex.Neuron:
    """Jitter shrinks with the edges, or it would lengthen a finely traced cell many times."""
    rng = np.random.default_rng(seed)
    warp = random_turn(rng) @ (np.eye(3) + rng.normal(0, _WARP, (3, 3)))
    jitter = min(
        _JITTER, 0.15 * np.median(np.linalg.norm(cell.xyz - cell.xyz[cell.parent], axis=1))
    )
    xyz = cell.xyz @ warp + rng.normal(0, jitter, cell.xyz.shape)
    return replace(cell, name=name, xyz=xyz, radius=cell.radius * rng.lognormal(0, 0.2))


def cells_from(first: int, nodes: float) -> Iterator[arbordex.Neuron]:
    """Yield about that many working nodes of the endless stream, which lacks the queries."""
    files = _files()[QUERIES:]
    for number in count(first):
        copy, at = divmod(number, len(files))
        cell = _read(*files[at])
        yield _perturbed(cell, f"{cell.name} {copy}", number) if copy else cell
        if (nodes := nodes - _size_of_original(at)) <= 0:
            return


def size_of(cell: arbordex.Neuron) -> int:
    return len(working_tree(cell, STEP))


@cache
def _size_of_original(at: int) -> int:
    return size_of(_read(*_files()[QUERIES + at]))


@cache
def queries() -> list[dict[str, Any]]:
    """Return random forks of cells from outside, with radii log-uniform over the ladder."""
    rng, found = np.random.default_rng(0), []
    for cell in (_read(*each) for each in _files()[:QUERIES]):
        radius = float(np.exp(rng.uniform(*np.log([RADII[0], RADII[-1]]))))
        rows = forks(cell) if len(forks(cell)) else np.arange(len(cell))
        found.append({"query": cell, "node": int(cell.ids[rng.choice(rows)]), "radius": radius})
    return found


def planted_names(query: int) -> list[str]:
    return [f"planted {query} {copy}" for copy in range(PLANTED_EACH)]


def planted(copy: int) -> Iterator[arbordex.Neuron]:
    """Yield for each query a perturbed copy of all that lies within twice its radius."""
    for at, query in enumerate(queries()):
        cell = query["query"]
        rows = np.flatnonzero(cell.parent >= 0)
        lengths = np.linalg.norm(cell.xyz[rows] - cell.xyz[cell.parent[rows]], axis=1) + 1e-9
        edges = coo_array((lengths, (rows, cell.parent[rows])), shape=(len(cell),) * 2).tocsr()
        along = dijkstra(edges, directed=False, indices=np.argmax(cell.ids == query["node"]))
        around = subset(cell, along <= 2 * query["radius"])
        yield _perturbed(around, planted_names(at)[copy], at, copy)
