"""The kinds of vector that get binary codes."""

from dataclasses import dataclass

import numpy as np

from arbordex_indexer.settings import Settings
from arbordex_morph.vectors import GEOMETRY


def sketch_rows(width: int) -> int:
    """Sketches are exact where they give the scales. Positions, the widest, need none."""
    return width if width < 400 else 128


@dataclass(frozen=True, eq=False)
class Space:
    """One set of codes, made from some `columns` of the stored vectors named `source`."""

    name: str
    source: str
    columns: np.ndarray | slice
    stride: int | None
    """Working-tree nodes from one vector to the next, or None for one vector a neuron."""
    standardised: bool = False
    """Whether columns are divided by their deviation. Pieces' vectors come weighted already."""


def spaces_of(settings: Settings) -> dict[str, Space]:
    every = slice(None)
    spaces = [
        Space("morphometrics", "morphometrics", every, None, standardised=True),
        Space("shape", "shape", every, None, standardised=True),
        Space("position", "position", every, None),
    ]
    for rung, radius in enumerate(settings.radii):
        ball, sphere = f"ball-{rung}", f"sphere-{rung}"
        spaces += [
            Space(ball, ball, every, settings.stride),
            Space(f"geometry-{rung}", ball, GEOMETRY, settings.stride),
            Space(sphere, sphere, every, settings.sphere_stride(radius)),
        ]
    return {space.name: space for space in spaces}
