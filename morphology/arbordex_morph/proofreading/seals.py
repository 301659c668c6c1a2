"""Tying an edit to the tracing that it was shown for."""

import hashlib
from dataclasses import replace

import numpy as np

from arbordex_morph.model.neuron import Neuron
from arbordex_morph.proofreading.edit import Edit

ADDING_SEAL = "a"
"""Begins the seal of a branch to add. A seal begins with a letter, so spreadsheets leave it be."""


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
