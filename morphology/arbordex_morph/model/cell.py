"""A neuron together with its working tree: what is indexed, and what a query is cut from."""

from dataclasses import dataclass

import numpy as np

from arbordex_morph.errors import NotFoundError
from arbordex_morph.model.forest import Forest, join, pack
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.tree import working_tree

_LEAST_WHOLE_SHARE = 0.8


@dataclass(frozen=True)
class Cell:
    neuron: Neuron
    bridge: float
    """The longest gap between fragments that the working tree closes."""
    links: np.ndarray
    """The neuron's parent rows, with those gaps closed."""
    forest: Forest
    """The working tree alone."""
    origin: np.ndarray
    """Where its first node lies."""
    owner: np.ndarray
    """For each row of the neuron, the working node that stands for it."""

    @classmethod
    def of(
        cls, neuron: Neuron, step: float, bridge: float = 0.0, links: np.ndarray | None = None
    ) -> "Cell":
        """`links` are given where the gaps have been bridged before."""
        if links is None:
            links = _bridge_links(neuron, bridge)
        tree = working_tree(neuron, step, links)
        return cls(neuron, bridge, links, join([pack(tree)]), tree.xyz[0].copy(), tree.owner)

    @property
    def is_broken(self) -> bool:
        """Whether much of the working tree lies outside its largest fragment."""
        sizes = self.forest.nodes["size"]
        return bool(sizes.max() < _LEAST_WHOLE_SHARE * len(sizes))

    def row_for(self, node_id: int) -> int:
        """Return the working node that stands for one of the file's."""
        ids = self.neuron.ids
        rows = np.flatnonzero(ids == node_id)
        if not len(rows):
            raise NotFoundError(
                f"Neuron {self.neuron.name!r} has no node {node_id}. Its ids run from "
                f"{ids.min()} to {ids.max()}."
            )
        return int(self.owner[rows[0]])


def _bridge_links(neuron: Neuron, bridge: float) -> np.ndarray:
    if bridge <= 0:
        return neuron.parent
    from arbordex_morph.model.gaps import bridge_gaps  # SciPy takes long to load.

    return bridge_gaps(neuron, bridge)
