"""The trained model, as plain arrays. `python -m training.proofreading` writes it."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from arbordex_morph.kernels.compiled import kernel, unsigned
from arbordex_morph.proofreading.strays import Columns
from arbordex_morph.runtime.parallel import in_parallel, slices

PATH = Path(__file__).with_name("model.npz")


class BoostedTrees(NamedTuple):
    """Decision trees whose leaves are summed. All their nodes lie end to end."""

    names: np.ndarray
    """Of the columns that it takes."""
    roots: np.ndarray
    column: np.ndarray
    """-1 in a leaf."""
    value: np.ndarray
    """A leaf's term, or the threshold up to which a row goes to the first child."""
    children: np.ndarray
    """(n, 3): the first, the second, and the one for NaN."""

    def __call__(self, columns: Columns) -> np.ndarray:
        inputs = [columns[name] for name in self.names.tolist()]

        def sums(chunk: slice) -> np.ndarray:
            return _sums(
                np.stack([column[chunk] for column in inputs], 1, dtype=np.float32), *self[1:]
            )

        return np.concatenate(
            [np.zeros(0), *in_parallel(sums, slices(len(inputs[0]), 2_000, 20_000))]
        )


@kernel
def _sums(
    table: np.ndarray,
    roots: np.ndarray,
    column: np.ndarray,
    value: np.ndarray,
    children: np.ndarray,
) -> np.ndarray:
    sums = np.zeros(len(table))
    for first in range(0, len(table), 256):  # These rows stay in the cache for all trees.
        for root in roots:
            for row in range(first, min(first + 256, len(table))):
                node = unsigned(root)
                while column[node] >= 0:
                    cell = table[row, unsigned(column[node])]
                    node = unsigned(children[node, (cell > value[node]) + 2 * np.isnan(cell)])
                sums[row] += value[node]
    return sums


@dataclass(frozen=True)
class Model:
    contrast: BoostedTrees
    """How much likelier a node is to be astray than the others of its tracing."""
    level: BoostedTrees
    """The log odds that a node is astray. Their mean is the tracing's share of errors."""
    automatic: BoostedTrees
    """The log odds that a node is from an automatic tracing, and not from a curated one."""
    joins: BoostedTrees
    """The log odds that an edge is a wrong join."""
    breaks: BoostedTrees
    """The log odds that a loose end belongs to a node of another fragment."""
    extent: BoostedTrees
    """The log odds that a node is astray, given that a site nearby is."""
    seen: np.ndarray
    """`Evidence.overall` of each tracing that it has learned from."""
    usual_gaps: np.ndarray
    """In those numbers. A tracing over one such gap from all of them is unlike any."""
    calibration: np.ndarray
    """Weights of `risk_terms`, which give a site's log odds."""
    support: np.ndarray
    """Weights of `support_terms`, which revise them given other tracings."""
    additions: np.ndarray
    """Weights of a branch's `terms`, which give the log odds that it is real."""

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {}
        for name, part in vars(self).items():
            is_trees = isinstance(part, BoostedTrees)
            arrays |= (
                {f"{name}.{key}": a for key, a in part._asdict().items()}
                if is_trees
                else {name: part}
            )
        np.savez_compressed(path, **arrays)


@cache
def shipped() -> Model:
    with np.load(PATH, allow_pickle=False) as arrays:
        parts: dict[str, Any] = {
            name: arrays[name]
            if name in arrays
            else BoostedTrees(*(arrays[f"{name}.{key}"] for key in BoostedTrees._fields))
            for name in Model.__annotations__
        }
    return Model(**parts)
