"""What is measured to compare pieces and cells. Each module lists its own in `DESCRIPTORS`.

`base` says what a descriptor declares. docs/architecture.md has the recipe for a new one.
"""

from functools import cache

from arbordex_morph.descriptors.base import CellDescriptor, PieceDescriptor
from arbordex_morph.runtime.plugins import declared_in


@cache
def piece_descriptors() -> dict[str, PieceDescriptor]:
    every = declared_in(__name__, "DESCRIPTORS")
    return {
        descriptor.name: descriptor
        for descriptor in every
        if isinstance(descriptor, PieceDescriptor)
    }


@cache
def cell_descriptors() -> dict[str, type[CellDescriptor]]:
    every = declared_in(__name__, "DESCRIPTORS")
    return {
        descriptor.name: descriptor
        for descriptor in every
        if not isinstance(descriptor, PieceDescriptor)
    }
