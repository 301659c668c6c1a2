"""Telling whether a neuron is in the units of an index."""

import math

import numpy as np

from arbordex_indexer.settings import Settings, extent_of
from arbordex_morph.model.neuron import Neuron, radius_factor

# Times the usual, or as much less, at which a cell must be in other units. Either alone can be
# honest: a fragment has a small span, and a coarse tracing has long edges.
_FOREIGN_SPAN, _FOREIGN_EDGE = 40, 25
_FOREIGN_MEAN, _FOREIGN_LEAST = 50, 10  # Or their geometric mean, as for a small cell in voxels.
READ_UNSCALED = (
    "declared units that were ignored, as they were when this index was built: it holds such "
    "cells unscaled. For micrometres, add all files to a new index"
)
_REMEDIES = {
    1e-3: "If it is in nanometres, give --units nm (scale=0.001)",
    8e-3: "If it is in voxels of 8 nm, give --scale 0.008 (scale=0.008)",
    1.0: "If it is in micrometres, give --scale 1 (scale=1.0)",
    1e3: "If it is in millimetres, give --units mm (scale=1000)",
    1e6: "If it is in metres, give --scale 1e6 (scale=1e6)",
}


def _ratios(neuron: Neuron, settings: Settings) -> tuple[float, float]:
    extent = extent_of(neuron)
    return extent.span / settings.usual_span, extent.edge / settings.usual_edge


def foreign_units(neuron: Neuron, settings: Settings, least: float = _FOREIGN_LEAST) -> str | None:
    """Return the signs that a neuron is in other units, if both are at least that strong."""
    width = np.ptp(neuron.xyz, axis=0).max() / settings.usual_span
    if 1 / least < width < least / 2 or not all(ratios := _ratios(neuron, settings)):
        return None
    wider, longer = ratios
    span, edge = (wider, longer) if wider > 1 else (1 / wider, 1 / longer)
    is_foreign = (
        span >= _FOREIGN_SPAN and edge >= _FOREIGN_EDGE
    ) or span * edge >= _FOREIGN_MEAN**2
    if not is_foreign or min(span, edge) < least:
        return None
    size, edges = ("wider", "longer") if wider > 1 else ("smaller", "shorter")
    fitting = radius_factor(neuron.scale) / math.sqrt(wider) / math.sqrt(longer)
    remedy = _REMEDIES[min(_REMEDIES, key=lambda scale: abs(math.log(scale / fitting)))]
    return (
        f"is {span:,.0f} times {size} than is usual in the index, with edges {edge:,.0f} times "
        f"{edges}, so it seems to be in other units. {remedy}; otherwise give the size of its unit "
        f"in µm, about {fitting:.1g}."
    )


def fits_better_unscaled(neuron: Neuron, settings: Settings) -> bool:
    """Format 1 ignored declared units, so such an index may hold cells in their files' own."""
    if not neuron.scale_is_declared or not all(ratios := _ratios(neuron, settings)):
        return False
    misfit = np.log(ratios).mean()
    return bool(abs(misfit - math.log(radius_factor(neuron.scale))) < abs(misfit))
