"""An affine map of many vectors, for the networks of shape and for the coders.

BLAS would be as quick. But its last digits depend on how the rows are batched, so a piece's code
would depend on its neighbours, and it cannot pass over the zeros of a density.
"""

import numpy as np

from arbordex_morph.kernels.axes import blend, load_three, store_three
from arbordex_morph.kernels.compiled import kernel, outer_kernel, unsigned
from arbordex_morph.kernels.lanes import LANES

_PANEL = 3 * LANES  # Outputs that are summed together. For four vectors, they fill the registers.


def in_panels(weights: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Lay out the map `x @ weights + offsets` in the order in which `apply_affine` reads it."""
    rows = np.vstack([weights, offsets], dtype=np.float32)
    rows = np.pad(rows, ((0, 0), (0, -len(offsets) % _PANEL)))
    return rows.reshape(len(rows), -1, _PANEL).transpose(1, 0, 2).copy()


@kernel
def apply_affine(panels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Map float32 vectors, one a row. The results end in zeros, up to a whole panel."""
    results = np.empty((len(vectors), len(panels) * _PANEL), np.float32)
    _apply(panels, vectors, np.empty(panels.shape[1], np.int64), results)
    return results


@outer_kernel
def _apply(
    panels: np.ndarray, vectors: np.ndarray, filled: np.ndarray, results: np.ndarray
) -> None:
    """Work on four vectors at a time. The last one is repeated to fill its four."""
    width = panels.shape[1] - 1
    last = len(vectors) - 1
    for a in range(0, len(vectors), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        count = 0
        for column in range(width):
            filled[unsigned(count)] = column
            first_two = abs(vectors[a, column]) + abs(vectors[b, column])
            last_two = abs(vectors[c, column]) + abs(vectors[d, column])
            count += first_two + last_two != 0
        for panel in range(len(panels)):
            start = panel * (width + 1)
            sum_a = sum_b = sum_c = sum_d = load_three(panels, 3 * (start + width))
            for at in range(count):
                weights = load_three(panels, 3 * (start + filled[at]))
                place = unsigned(filled[at])
                sum_a = blend(1, sum_a, vectors[unsigned(a), place], weights)
                sum_b = blend(1, sum_b, vectors[unsigned(b), place], weights)
                sum_c = blend(1, sum_c, vectors[unsigned(c), place], weights)
                sum_d = blend(1, sum_d, vectors[unsigned(d), place], weights)
            store_three(results, 3 * (a * len(panels) + panel), sum_a)
            store_three(results, 3 * (b * len(panels) + panel), sum_b)
            store_three(results, 3 * (c * len(panels) + panel), sum_c)
            store_three(results, 3 * (d * len(panels) + panel), sum_d)
