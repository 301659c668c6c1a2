"""The density profile of a registered group; see docs/methods.md."""

from collections.abc import Sequence

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import LimitError
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.topology import points_along_edges
from arbordex_morph.runtime.progress import monitor


def density_of(
    neurons: Sequence[Neuron], voxel: float | None, sigma: float | None
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the values by x, y and z, the center of the first voxel, and the voxel's size."""
    from scipy.ndimage import gaussian_filter

    every = np.vstack([neuron.xyz for neuron in neurons])
    voxel = voxel or max(0.25, float(np.ptp(every, axis=0).max()) / 256)
    width = 2.0 if sigma is None else sigma / voxel
    margin = np.ceil(3 * width)
    sides = np.ceil(np.ptp(every, axis=0) / voxel) + 2 * margin + 1
    if not sides.prod() <= limits.GRID_CELLS:
        raise LimitError(
            f"A grid of {sides[0]:,.0f} by {sides[1]:,.0f} by {sides[2]:,.0f} voxels is beyond the "
            f"limit of {limits.GRID_CELLS:,}. Give a larger voxel, or a smaller sigma."
        )
    origin = every.min(axis=0) - margin * voxel
    values = np.zeros(sides.astype(int), np.float32)
    for neuron in neurons:
        points = points_along_edges(neuron.xyz, neuron.parent, 0.4 * voxel)
        cells = tuple(np.rint((points - origin) / voxel).astype(int).T)
        values[cells] += 1 / len(neurons)  # Once per voxel, however often it is listed.
        monitor().advance(1)
    # Smoothing is linear, so it can follow the averaging.
    return gaussian_filter(values, width, mode="constant", truncate=3.0), origin, voxel
