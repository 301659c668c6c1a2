"""One change to one tracing. This module loads nothing heavy."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True)
class Edit:
    """A change to a tracing.

    "cut" takes the nodes away, and what lies beyond them stays as a tree of its own. "detach" takes
    away the edge between two nodes, and "join" adds one. "add" hangs a branch from its one node.
    """

    action: str
    node_ids: tuple[int, ...]
    points: tuple[float, ...] = field(default=(), repr=False)
    """`xyz`, row by row."""
    parents: tuple[int, ...] = field(default=(), repr=False)
    """For each point of a branch: the earlier row of its parent, or -1 for the node."""
    seal: str = field(default="", repr=False, compare=False)
    """A digest of the positions that it changes. It ties the edit to its tracing."""

    @property
    def xyz(self) -> "np.ndarray":
        """The points of a branch to add, as (n, 3)."""
        import numpy as np

        return np.reshape(self.points, (-1, 3))

    def __str__(self) -> str:
        count = len(self.parents or self.node_ids)
        nodes = "1 node" if count == 1 else f"{count:,} nodes"
        if self.action == "cut":
            return f"cut {nodes}"
        if self.action == "add":
            return f"add {nodes} to {self.node_ids[0]}"
        word = "to" if self.action == "join" else "from"
        return f"{self.action} {self.node_ids[0]} {word} {self.node_ids[1]}"
