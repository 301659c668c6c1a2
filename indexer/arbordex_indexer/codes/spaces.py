"""The sets of codes that the descriptors call for."""

from collections.abc import Iterator, Set
from typing import NamedTuple

import numpy as np

from arbordex_indexer.settings import Settings
from arbordex_morph.descriptors import cell_descriptors, piece_descriptors
from arbordex_morph.descriptors.base import CellDescriptor, Coding, PieceDescriptor
from arbordex_morph.model.forest import Forest
from arbordex_morph.pieces.cutting import Reach

_LEAST_CELL_BITS = 256  # One code a neuron takes no room, so a shorter one would save nothing.


class Space(NamedTuple):
    """One set of codes: of a cell descriptor, or of one view of a piece descriptor at one rung."""

    name: str
    key: str
    """Its descriptor's."""
    file: str
    """The FAISS index that holds it. All rungs of a view share one."""
    coder: str
    columns: np.ndarray | slice
    coding: Coding
    bits: int


def key_of(descriptor: PieceDescriptor | type[CellDescriptor]) -> str:
    """Return the name under which a descriptor is stored. A new version is a new descriptor."""
    return f"{descriptor.name}-v{descriptor.version}"


def all_keys() -> set[str]:
    return {*map(key_of, piece_descriptors().values()), *map(key_of, cell_descriptors().values())}


def cell_space(descriptor: type[CellDescriptor], settings: Settings) -> Space:
    key = key_of(descriptor)
    coding = descriptor.coding
    bits = coding.bits or max(settings.bits, _LEAST_CELL_BITS)
    return Space(key, key, key, key, slice(None), coding, bits)


def piece_space(descriptor: PieceDescriptor, view: str, rung: int, settings: Settings) -> Space:
    file = f"{key_of(descriptor)}-{view}"
    coding = descriptor.coding
    name = f"{file}-{rung}"
    coder = file if descriptor.is_scale_free else name
    bits = coding.bits or settings.bits
    return Space(name, key_of(descriptor), file, coder, descriptor.views[view], coding, bits)


class Rung(NamedTuple):
    """A piece descriptor at one of its radii."""

    descriptor: PieceDescriptor
    name: str
    radius: float
    gap: float
    """The path between its centers; 0 for every node."""
    spaces: dict[str, Space]
    """By view."""

    def measured(self, forest: Forest, centers: np.ndarray) -> np.ndarray:
        return self.descriptor.measure(forest, centers, Reach(self.descriptor.kind, self.radius))


def rungs_of(descriptor: PieceDescriptor, settings: Settings) -> list[Rung]:
    strided = settings.stride * settings.spacing if settings.stride > 1 else 0.0
    return [
        Rung(
            descriptor,
            f"{key_of(descriptor)}-{at}",
            radius,
            max(descriptor.spacing * radius, strided),
            {view: piece_space(descriptor, view, at, settings) for view in descriptor.views},
        )
        for at, radius in enumerate(descriptor.rungs(settings.radii, settings.usual_span))
    ]


def cells_among(keys: Set[str]) -> dict[str, type[CellDescriptor]]:
    """Return the cell descriptors that have one of some keys, by name."""
    return {
        name: descriptor
        for name, descriptor in cell_descriptors().items()
        if key_of(descriptor) in keys
    }


def rungs_among(keys: Set[str], settings: Settings) -> Iterator[Rung]:
    for descriptor in piece_descriptors().values():
        if key_of(descriptor) in keys:
            yield from rungs_of(descriptor, settings)


def spaces_among(keys: Set[str], settings: Settings) -> list[Space]:
    of_cells = [cell_space(descriptor, settings) for descriptor in cells_among(keys).values()]
    return of_cells + [s for rung in rungs_among(keys, settings) for s in rung.spaces.values()]
