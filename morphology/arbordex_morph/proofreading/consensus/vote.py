"""Our motifs: the nodes that enough of the other tracings pass close to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.topology import points_along_edges

LEAST_REFERENCES = 2


@dataclass(frozen=True)
class Vote:
    distance: float = 3.0
    agreement: float = 0.45
    """The share of the references that must pass within `distance` of a node."""
    min_votes: int | None = None
    """A number of references, in place of the share."""

    def prepared(self, neuron: Neuron) -> KDTree:
        """Index a tracing's cable, so that its node spacing does not matter."""
        cable = points_along_edges(neuron.xyz, neuron.parent, self.distance / 2)
        return KDTree(cable, balanced_tree=False)

    def run(self, target: Neuron, references: Sequence[KDTree]) -> tuple[np.ndarray, np.ndarray]:
        """Return each node's votes, and whether it lies in a motif."""
        if len(references) < (self.min_votes or LEAST_REFERENCES):
            raise InvalidArgumentError(
                f"Too few references for a vote: there are {len(references)}, and it takes "
                f"{self.min_votes or LEAST_REFERENCES}. Give more, or set min_votes lower."
            )
        reach = self.distance * (1 + 1e-9)
        near = np.array(
            [
                cable.query(target.xyz, distance_upper_bound=reach)[0] < np.inf
                for cable in references
            ]
        )
        # Tracings that fail hint at a hard image, so a few count against every node. Many must
        # not veto the sound ones.
        sound = int(near.any(axis=1).sum())
        voters = min(len(references), sound + sound // 3)
        needed = self.min_votes or max(LEAST_REFERENCES, math.ceil(self.agreement * voters - 1e-9))
        return near.sum(axis=0), near.sum(axis=0) >= needed
