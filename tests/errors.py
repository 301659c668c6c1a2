"""Tracings with known errors: BigNeuron's automatic ones, and cells with simulated errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

import arbordex
from arbordex_morph.model.neuron import SOMA, as_forest
from arbordex_morph.model.topology import points_along_edges, sum_below
from arbordex_morph.model.tree import Tree, working_tree
from arbordex_morph.proofreading.evidence import Evidence

from tests import datasets
from tests.support import neuron_from, random_turn

TRACERS = (
    "app1", "app2", "MOST", "neutube_updated", "snake",
    "NeuroGPSTree", "Advantra", "smartTracing", "MST_Tracing", "NeuronChaser",
)  # fmt: skip
ACCURATE = 4.0  # Voxels from the gold standard's cable.
JOIN_SETS, JOIN_KINDS = ("rat-cortex", "mouse-seu"), ("another cell's branch", "wrong parent")
WIDEST_GAP_UM, _LEAST_MOVED_UM = 5.0, 50.0


@dataclass(frozen=True, eq=False)
class Automatic:
    image: str
    tracer: str
    neuron: arbordex.Neuron
    gold: KDTree | None
    """None for a tracing that counts as right."""

    def gaps(self, xyz: np.ndarray) -> np.ndarray:
        if self.gold is None:
            return np.zeros(len(xyz))
        return np.asarray(self.gold.query(xyz, distance_upper_bound=3 * ACCURATE)[0])

    def is_wrong(self, xyz: np.ndarray) -> np.ndarray:
        return self.gaps(xyz) > ACCURATE

    def is_real(self, branch: np.ndarray) -> bool:
        return bool(np.mean(~self.is_wrong(branch)) >= 0.7)

    @cached_property
    def wrong_share(self) -> float:
        return float(self.is_wrong(self.neuron.xyz).mean())

    @property
    def is_in_protocol(self) -> bool:
        return self.tracer in TRACERS and 0.05 <= self.wrong_share <= 0.6


def are_kin(tracer: str, other: str) -> bool:
    """Tell variants of one method, such as `app2` and `app2new1`."""
    a, b = (
        each.lower().removesuffix("_updated").replace("neutube", "neutu")
        for each in (tracer, other)
    )
    return bool(a and b) and (a in b or b in a)


@cache
def automatic() -> list[Automatic]:
    """Return the tracings of `gold166` that have at least 200 nodes."""
    folder, found = datasets.folder("gold166"), []
    for image in sorted((folder / "auto").iterdir()):
        gold = arbordex.read(folder / "gold" / f"{image.name}.swc", repair=True)
        cable = KDTree(points_along_edges(gold.xyz, gold.parent, 0.25))
        neurons = (arbordex.read(path, repair=True) for path in sorted(image.glob("*.swc")))
        found += [
            Automatic(image.name, each.name, each, cable) for each in neurons if len(each) >= 200
        ]
    return found


def unrelated(tracing: Automatic) -> list[arbordex.Neuron]:
    """Return the tracings of the same image by other methods."""
    return [
        other.neuron
        for other in automatic()
        if other.image == tracing.image
        and other.tracer in TRACERS
        and not are_kin(other.tracer, tracing.tracer)
    ]


def littered(sound: Automatic, rng: np.random.Generator) -> Automatic:
    """Strew short, crooked fragments around a sound tracing, as specks in an image give."""
    cell, edge = sound.neuron, Evidence(sound.neuron).step
    low, high, radius = cell.xyz.min(axis=0), cell.xyz.max(axis=0), np.median(cell.radius)
    parts = [cell]
    for count in rng.integers(2, 12, rng.integers(3, 25)).tolist():
        rows, moves = np.arange(count), rng.normal(0, 0.55 * edge, (count, 3))
        xyz = rng.uniform(1.1 * low - 0.1 * high, 1.1 * high - 0.1 * low) + moves.cumsum(axis=0)
        parts.append(arbordex.Neuron("", rows, 0 * rows, xyz, np.full(count, radius), rows - 1))
    cable = KDTree(points_along_edges(cell.xyz, cell.parent, edge))
    return Automatic(sound.image, "", as_forest(parts, cell.name), cable)


def restyled(cell: arbordex.Neuron, rng: np.random.Generator) -> arbordex.Neuron:
    """Return a sound cell as another microscope and another tracer might have given it."""
    step = Evidence(cell).step * np.exp(rng.uniform(-1.6, 0.5))
    tree = working_tree(cell, max(step, working_tree(cell, 0).edge.sum() / 60_000))
    xyz = tree.xyz @ random_turn(rng) if rng.random() < 0.5 else tree.xyz
    voxel = step * rng.uniform(0.05, 0.6) * np.array([1, 1, rng.uniform(1, 3)])
    xyz = (xyz / voxel + rng.normal(0, rng.uniform(0, 0.5), xyz.shape)).round() * voxel
    radius = tree.radius * rng.lognormal(0, rng.uniform(0, 0.4), len(tree)) * (rng.random() < 0.7)
    return neuron_from(replace(tree, xyz=xyz, radius=radius), cell.name)


class Broken(NamedTuple):
    neuron: arbordex.Neuron
    edges: np.ndarray
    """The rows of the child and of the parent of each edge that was removed."""


def broken(
    cell: arbordex.Neuron, count: int, widest: float, rng: np.random.Generator, narrowest: float = 0
) -> Broken:
    """Remove up to `count` edges whose length lies between the two, and that free enough cable."""
    tree = working_tree(cell, 0)
    is_gap = (narrowest <= tree.edge) & (tree.edge <= widest)
    rows = rng.permutation(np.flatnonzero(_movable(tree) & is_gap))[:count]
    (parent := tree.parent.copy())[rows] = -1
    return Broken(
        neuron_from(replace(tree, parent=parent), "broken"), np.c_[rows, tree.parent[rows]]
    )


class Joined(NamedTuple):
    neuron: arbordex.Neuron
    row: int
    """Of the node below the wrong edge."""


def wrong_joins(name: str, kind: str, half: int, count: int, seed: int) -> Iterator[Joined]:
    """Yield cells with one simulated join each, from the even or the odd half of a collection."""
    rng, paths = np.random.default_rng(seed), datasets.files(name)[half::2]

    def any_cell() -> Tree:
        return working_tree(arbordex.read(paths[rng.integers(len(paths))]), 0)

    while count:
        cell = any_cell()
        joined = _grafted(cell, any_cell(), rng) if kind == JOIN_KINDS[0] else _rehung(cell, rng)
        if joined:
            count -= 1
            yield joined


def _movable(tree: Tree) -> np.ndarray:
    """Mask the nodes that carry enough cable, yet not most of the cell."""
    below = sum_below(tree.parent, tree.edge) - tree.edge
    is_neurite = (tree.parent >= 0) & (tree.types != SOMA)
    return np.asarray(is_neurite & (below >= _LEAST_MOVED_UM) & (below <= tree.edge.sum() / 2))


def _rows_below(tree: Tree, row: int) -> slice:
    return slice(row, row + int(sum_below(tree.parent, np.ones(len(tree)))[row]))


def _finished(tree: Tree, moved: slice, onto: int, rng: np.random.Generator) -> Joined:
    """A tracer that makes the join often gives the branch its new parent's type."""
    parent, types = tree.parent.copy(), tree.types.copy()
    parent[moved.start] = onto
    if rng.random() < 0.5:
        types[moved] = types[onto]
    return Joined(
        neuron_from(replace(tree, parent=parent, types=types), "joined"), int(moved.start)
    )


def _grafted(host: Tree, donor: Tree, rng: np.random.Generator) -> Joined | None:
    """Bring a branch of the donor, in any pose, close to a tip or any other node of the host."""
    starts, is_cable = np.flatnonzero(_movable(donor)), host.types != SOMA
    places = np.flatnonzero(is_cable & ((host.children == 0) | (rng.random() < 0.7)))
    if not len(starts) or not len(places):
        return None
    rows, onto = _rows_below(donor, rng.choice(starts)), int(rng.choice(places))
    gap = random_turn(rng)[0] * rng.uniform(0.5, WIDEST_GAP_UM)
    turn = random_turn(rng) if rng.random() < 0.5 else np.eye(3)
    both = Tree(
        np.vstack(
            [host.xyz, (donor.xyz[rows] - donor.xyz[rows.start]) @ turn + host.xyz[onto] + gap]
        ),
        np.r_[host.radius, donor.radius[rows]],
        np.r_[host.types, donor.types[rows]],
        np.r_[host.parent, donor.parent[rows] - rows.start + len(host)],
        host.owner,
    )
    return _finished(both, slice(len(host), len(both)), onto, rng)


def _rehung(tree: Tree, rng: np.random.Generator) -> Joined | None:
    """Cut a branch where other cable of the same cell passes close, and hang it on that."""
    pairs = KDTree(tree.xyz).query_pairs(WIDEST_GAP_UM, output_type="ndarray")
    child, onto = np.vstack([pairs, pairs[:, ::-1]]).T
    sizes = sum_below(tree.parent, np.ones(len(tree)))
    is_possible = (
        _movable(tree)[child]
        & (tree.types[onto] != SOMA)
        & ~((child <= onto) & (onto < child + sizes[child]))
    )
    for at in rng.permutation(np.flatnonzero(is_possible))[:300]:
        if _path_between(tree, child[at], onto[at]) > 4 * WIDEST_GAP_UM:
            return _finished(tree, _rows_below(tree, child[at]), int(onto[at]), rng)
    return None


def _path_between(tree: Tree, a: int, b: int) -> float:
    whole = tree.path[a] + tree.path[b]
    while a != b and min(a, b) >= 0:
        a, b = (tree.parent[a], b) if a > b else (a, tree.parent[b])
    return float(whole - 2 * tree.path[a]) if a == b else np.inf
