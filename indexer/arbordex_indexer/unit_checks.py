"""Telling whether a neuron is in the units of an index."""

import math
from collections.abc import Sequence

import numpy as np

from arbordex_indexer.settings import Settings, extent_of
from arbordex_morph.model.neuron import Neuron, radius_factor

# Times the usual, or as much less, at which a cell must be in other units. Either alone can be
# honest: a fragment has a small span, and a coarse tracing has long edges.
_FOREIGN_SPAN = 40
_FOREIGN_EDGE = 25
_FOREIGN_MEAN, _FOREIGN_LEAST = 50, 10  # Or their geometric mean, as for a small cell in voxels.
_LIKELY_SPANS_UM = 5, 20_000  # A whole-brain mouse cell may be 12 mm across.
READ_UNSCALED = (
    "declared units that were ignored, as they were when this index was built: it holds such "
    "cells unscaled. For micrometres, add all files to a new index"
)
GIVE_UNITS = (
    "Give the files' units, such as `scale=0.001` for nanometres, or `scale=0.008` for voxels of "
    "8 nm; `scale=1.0` takes them as they are."
)
_USUAL_UNITS = {
    1e-3: "nanometres",
    8e-3: "voxels of 8 nm",
    1.0: "micrometres",
    1e3: "millimetres",
    1e6: "metres",
}


def unlikely_size(spans_um: Sequence[float]) -> str | None:
    """Say why an index's first cells cannot be in micrometres, if they cannot.

    The spans are those of the cells whose units nobody has given.
    """
    spans_um = [span for span in spans_um if span > 0]
    least, most = _LIKELY_SPANS_UM
    if not spans_um or least <= (usual := float(np.median(spans_um))) <= most:
        return None
    width = f"{usual:,.0f}" if usual > most else f"{usual:.2g}"
    return (
        f"These cells would be about {width} µm wide, and the first cells fix how finely the "
        "index measures all others."
    )


def _ratios(neuron: Neuron, settings: Settings) -> tuple[float, float]:
    extent = extent_of(neuron)
    return extent.span / settings.usual_span, extent.edge / settings.usual_edge


def foreign_units(neuron: Neuron, settings: Settings, least: float = _FOREIGN_LEAST) -> str | None:
    """Return the signs that a neuron is in other units, if both are at least that strong."""
    width = np.ptp(neuron.xyz, axis=0).max() / settings.usual_span
    if 1 / least < width < least / 2 or not all(ratios := _ratios(neuron, settings)):
        return None
    if not _is_foreign(*ratios, least):
        return None
    wider, longer = ratios
    span, edge = (wider, longer) if wider > 1 else (1 / wider, 1 / longer)
    size, edges = ("wider", "longer") if wider > 1 else ("smaller", "shorter")
    return (
        f"is {span:,.0f} times {size} than is usual in the index, with edges {edge:,.0f} times "
        f"{edges}, so it seems to be in other units. {_advice(neuron, wider, longer)}"
    )


def _is_foreign(wider: float, longer: float, least: float = _FOREIGN_LEAST) -> bool:
    span, edge = (wider, longer) if wider > 1 else (1 / wider, 1 / longer)
    is_each = span >= _FOREIGN_SPAN and edge >= _FOREIGN_EDGE
    return (is_each or span * edge >= _FOREIGN_MEAN**2) and min(span, edge) >= least


def _advice(neuron: Neuron, wider: float, longer: float) -> str:
    """Name each usual unit in which the cell would be accepted, the likeliest first."""
    radius_scale = radius_factor(neuron.scale)
    ways = {
        scale / radius_scale: f"If it is in {unit}, give `scale={scale}`"
        for scale, unit in _USUAL_UNITS.items()
    }
    if len(set(neuron.scale)) > 1:  # One number would lose the shape of its voxels.
        ways = {}
        for factor in (1e-3, 1e3):
            sides = ", ".join(f"{factor * side:.6g}" for side in neuron.scale)
            ways[factor] = f"If its voxels measure {sides} µm, give `scale=({sides})`"
    best = 1 / math.sqrt(wider) / math.sqrt(longer)
    factors = sorted(ways, key=lambda factor: abs(math.log(factor / best)))
    fitting = [f for f in factors if not _is_foreign(wider * f, longer * f)] or factors[:1]
    return (
        f"{'. '.join(ways[unit] for unit in fitting)}; otherwise give the size of its unit in µm, "
        f"about {radius_scale * best:.1g}."
    )


def fits_better_unscaled(neuron: Neuron, settings: Settings) -> bool:
    """Format 1 ignored declared units, so such an index may hold cells in their files' own."""
    if not neuron.scale_is_declared or not all(ratios := _ratios(neuron, settings)):
        return False
    misfit = np.log(ratios).mean()
    return bool(abs(misfit - math.log(radius_factor(neuron.scale))) < abs(misfit))
