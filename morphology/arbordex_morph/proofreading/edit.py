"""One change to one tracing. This module loads nothing heavy."""

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from arbordex_morph.model.neuron import Neuron

ADDING_SEAL = "a"
"""Begins the seal of a branch to add. A seal begins with a letter, so spreadsheets leave it be."""


@dataclass(frozen=True)
class Edit:
    """A change to a tracing.

    "cut" takes the nodes away, and what lies beyond them stays as a tree of its own. "detach" takes
    away the edge between two nodes, and "join" adds one. "add" hangs a branch from its one node.
    """

    action: str
    node_ids: tuple[int, ...]
    points: tuple[float, ...] = field(default=(), repr=False)
    """`xyz`, row by row."""
    parents: tuple[int, ...] = field(default=(), repr=False)
    """For each point of a branch: the earlier row of its parent, or -1 for the node."""
    seal: str = field(default="", repr=False, compare=False)
    """A digest of the positions that it changes. It ties the edit to its tracing."""

    @property
    def xyz(self) -> np.ndarray:
        """The points of a branch to add, as (n, 3)."""
        return np.reshape(self.points, (-1, 3))

    def __str__(self) -> str:
        count = len(self.parents or self.node_ids)
        nodes = "1 node" if count == 1 else f"{count:,} nodes"
        if self.action == "cut":
            return f"cut {nodes}"
        if self.action == "add":
            return f"add {nodes} to {self.node_ids[0]}"
        word = "to" if self.action == "join" else "from"
        return f"{self.action} {self.node_ids[0]} {word} {self.node_ids[1]}"


def with_seal(edit: Edit, neuron: Neuron) -> Edit:
    xyz = np.vstack([neuron.xyz[np.isin(neuron.ids, edit.node_ids)], edit.xyz]) / neuron.scale
    grid = np.floor(1_000 * xyz + 0.50371)  # No number of few decimals lies on such a border.
    content = edit.action.encode() + grid[np.lexsort(grid.T)].astype("<f8").tobytes()
    digest = hashlib.blake2b(content, digest_size=5).hexdigest()
    return replace(edit, seal=(ADDING_SEAL if edit.action == "add" else "s") + digest)


def is_about(edit: Edit, neuron: Neuron) -> bool:
    """Tell whether an edit is well formed, and its nodes lie where they did when it was shown."""
    nodes = set(edit.node_ids)
    expected_count = {"cut": max(len(nodes), 1), "detach": 2, "join": 2, "add": 1}.get(edit.action)
    parents = np.array(edit.parents, int)
    return bool(
        len(nodes) == len(edit.node_ids) == expected_count
        and len(edit.points) == 3 * len(parents)
        and bool(len(parents)) == (edit.action == "add")
        and np.isfinite(edit.points).all()
        and ((parents >= -1) & (parents < np.arange(len(parents)))).all()
        and np.isin(edit.node_ids, neuron.ids).all()
        and edit.seal in ("", with_seal(edit, neuron).seal)
    )
