"""The unconfirmed parts of a tracing, as places to look at and to search from."""

from collections.abc import Iterator

import numpy as np

from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.topology import edge_vectors, norms, roots_of


def doubtful_pieces(
    neuron: Neuron, confirmed: np.ndarray, shortest: float
) -> Iterator[tuple[int, float, np.ndarray]]:
    """Yield the middle row, the reach and the rows of each unconfirmed piece, longest first."""
    links = np.where(confirmed | confirmed[neuron.parent], -1, neuron.parent)
    piece_of = roots_of(links)
    cable = np.bincount(piece_of, norms(edge_vectors(neuron.xyz, neuron.parent)) * ~confirmed)
    by_piece = np.argsort(piece_of, kind="stable")
    bounds = np.searchsorted(piece_of[by_piece], np.arange(len(cable) + 1))
    for piece in np.argsort(-cable, kind="stable")[: (cable >= shortest).sum()]:
        rows = by_piece[bounds[piece] : bounds[piece + 1]]
        xyz = neuron.xyz[rows]
        middle = norms(xyz - xyz.mean(axis=0)).argmin()
        yield int(rows[middle]), float(norms(xyz - xyz[middle]).max()), rows
