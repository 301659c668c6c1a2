"""Which nodes stand for their neighbours in an index."""

from itertools import pairwise

import numpy as np

from arbordex_morph.kernels.compiled import kernel

_NODES_TOGETHER = 50_000


@kernel
def spaced_centers(nodes: np.ndarray, gap: float) -> np.ndarray:
    """Return the roots, and rows about `gap` apart along the cable below them.

    A fork is taken after half that: people mark forks, and the best matches are centered on forks.
    """
    since = np.empty(len(nodes), np.float32)
    is_center = np.empty(len(nodes), np.bool_)
    for row in range(len(nodes)):
        node = nodes[row]
        path = since[row - node.up] + node.edge if node.up else np.inf
        is_fork = node.size > 1 and nodes[row + 1].size < node.size - 1
        is_center[row] = path + 0.25 * node.edge >= (0.5 * gap if is_fork else gap)
        since[row] = 0 if is_center[row] else path
    return np.flatnonzero(is_center)


def fork_mask(nodes: np.ndarray) -> np.ndarray:
    sizes = nodes["size"]
    return np.append((sizes[:-1] > 1) & (sizes[1:] < sizes[:-1] - 1), False)


def forks_and_spaced_centers(nodes: np.ndarray, gap: float) -> np.ndarray:
    """Return `spaced_centers` and every other fork."""
    is_center = fork_mask(nodes)
    is_center[spaced_centers(nodes, gap)] = True
    return np.flatnonzero(is_center)


def in_whole_trees(starts: np.ndarray, centers: np.ndarray) -> list[slice]:
    """Cut some centers that rise into runs of nearby trees, so that no tree is in two."""
    runs = starts[np.searchsorted(starts, centers, side="right") - 1] // _NODES_TOGETHER
    firsts = np.flatnonzero(np.diff(runs, prepend=-1)).tolist()
    return [slice(*ends) for ends in pairwise([*firsts, len(centers)])]


@kernel
def run_middles(
    nodes: np.ndarray, centers: np.ndarray, vectors: np.ndarray, tolerance: float, longest: int
) -> np.ndarray:
    """Return the place of the middle vector of each run of neighbours that are nearly the same.

    A run follows a branch for at most `longest` rows, while within `tolerance` of its first vector.
    """
    middles = np.empty(len(centers), np.int64)
    count = 0
    first = 0
    for at in range(1, len(centers) + 1):
        squared = np.inf
        if (
            at < len(centers)
            and nodes[centers[at]].up == 1
            and centers[at] - centers[first] <= longest
        ):
            squared = 0.0
            for column in range(vectors.shape[1]):
                squared += (vectors[at, column] - vectors[first, column]) ** 2
        if squared > tolerance**2:
            middles[count] = (first + at - 1) // 2
            count += 1
            first = at
    return middles[:count]
