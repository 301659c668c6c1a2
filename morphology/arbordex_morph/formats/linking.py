"""Neurons from formats that give each node an id and its parent's."""

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import ReadError
from arbordex_morph.formats.registry import File
from arbordex_morph.model.neuron import Neuron, rows_in_cycles

_REPAIR = "or let arbordex mend it with `repair=True`."


class Linker:
    """Turns parent ids into row numbers, refusing or mending what is not a forest."""

    def __init__(
        self, file: File, ids: np.ndarray, parent_ids: np.ndarray, lines: np.ndarray | None
    ) -> None:
        """`lines` says where each node is in the file, if that is known."""
        self.ids = ids
        self._parent_ids = parent_ids
        self._lines = lines
        self._label = file.label
        self._repair = file.repair
        self.warnings: list[str] = []

    def neuron(self, name: str, types: np.ndarray, points: np.ndarray) -> Neuron:
        """`points` are x, y, z and radius, of which the last may be NaN.

        Each warning is "kind: detail", so that a batch can sum them by kind.
        """
        beyond = np.flatnonzero((np.abs(points) > limits.COORDINATE).any(axis=1))
        if len(beyond):
            raise self._error(
                beyond[0], f"a value is beyond ±{limits.COORDINATE:g}", "Mend the row."
            )
        parent = self._parent_rows()
        radius = points[:, 3]
        self._warn("missing radius, read as 0", np.isnan(radius))
        self._warn("negative radius, measured as 0", radius < 0)
        radius = np.where(np.isnan(radius), 0.0, radius)
        return Neuron(name, self.ids, types, points[:, :3], radius, parent, self.warnings)

    def _warn(self, kind: str, where: np.ndarray) -> None:
        if where.any():
            more = f" and {where.sum() - 1:,} more" if where.sum() > 1 else ""
            self.warnings.append(f"{kind}: {self._place(int(where.argmax()))}{more}")

    def _place(self, row: int) -> str:
        return f"node {self.ids[row]}" if self._lines is None else f"line {self._lines[row]}"

    def _error(self, row: int, cause: str, remedy: str) -> ReadError:
        line = None if self._lines is None else int(self._lines[row])
        return ReadError(self._label, cause, remedy, line)

    def _parent_rows(self) -> np.ndarray:
        rows = np.arange(len(self.ids))
        if (self.ids == -1).any():
            row = int(np.argmax(self.ids == -1))
            raise self._error(row, "the id is -1, which means no parent", "Give it another id.")
        if np.array_equal(self.ids, rows + 1):
            known = (self._parent_ids >= 1) & (self._parent_ids <= len(rows))
            parent = np.where(known, self._parent_ids - 1, -1)
        else:
            parent = self._look_up_parents()
        absent = (parent < 0) & (self._parent_ids != -1) & (self._parent_ids != 0)
        self._warn("absent parent, so the node is a root", absent)
        if len(parent) and parent[0] == 0 and (parent >= 0).all():
            parent[0] = -1
        self._cut_cycles(parent)
        return parent

    def _look_up_parents(self) -> np.ndarray:
        unique_ids, first_row, rank = np.unique(self.ids, return_index=True, return_inverse=True)
        place = np.searchsorted(unique_ids, self._parent_ids).clip(max=len(unique_ids) - 1)
        parent = np.where(unique_ids[place] == self._parent_ids, first_row[place], -1)
        repeated = first_row[rank] != np.arange(len(rank))
        if repeated.any():
            row = int(np.argmax(repeated))
            if not self._repair:
                first = "" if self._lines is None else f" on {self._place(first_row[rank[row]])}"
                cause = f"id {self.ids[row]} was already used{first}"
                raise self._error(row, cause, f"Give each node its own id, {_REPAIR}")
            self._renumber(repeated, parent)
        return parent

    def _renumber(self, repeated: np.ndarray, parent: np.ndarray) -> None:
        """A child takes the latest row with its parent's id, as in files joined end to end."""
        latest: dict[int, int] = {}
        for row, (node_id, parent_id) in enumerate(
            zip(self.ids.tolist(), self._parent_ids.tolist(), strict=True)
        ):
            parent[row] = latest.get(parent_id, parent[row])
            latest[node_id] = row
        count = int(repeated.sum())
        highest = max(0, *latest)
        if highest + count >= 2**63:
            highest = 0
        candidates = highest + 1 + np.arange(count if highest else count + len(latest))
        self.ids = self.ids.copy()
        self.ids[repeated] = np.setdiff1d(candidates, self.ids)[:count]
        self._warn("repeated id, replaced by a new one", repeated)

    def _cut_cycles(self, parent: np.ndarray) -> None:
        looped = rows_in_cycles(parent)
        if not len(looped):
            return
        if not self._repair:
            row = int(looped[0])
            kin = "parent" if parent[row] == row else "ancestor, so its parents form a loop"
            cause = f"node {self.ids[row]} is its own {kin}"
            raise self._error(row, cause, f"Give it another parent, {_REPAIR}")
        cut = np.zeros(len(parent), bool)
        seen = np.zeros(len(parent), bool)
        for row in looped.tolist():
            cut[row] = not seen[row]
            while not seen[row]:
                seen[row] = True
                row = parent[row]
        parent[cut] = -1
        self._warn("parent loop, cut at its first node", cut)
