"""SWC text to a `Neuron`."""

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import LimitError, ReadError
from arbordex_morph.formats.registry import File, Format
from arbordex_morph.formats.swc_lenient import parse_rows
from arbordex_morph.neuron import Neuron, rows_in_cycles

_REPAIR = "or let arbordex mend it with repair=True (--repair)."
_SHORTEST_ROW_BYTES = 14


def parse_swc(data: bytes, name: str, label: str, *, repair: bool = False) -> Neuron:
    """Read SWC text. `label` names the file in errors.

    Each warning is "kind: detail", so that a batch can sum them by kind.
    """
    integers, reals = _rows(data, label)
    if not len(integers):
        raise ReadError(label, "the file holds no nodes", "Check that it is an SWC file.")
    ids, types, parent_ids, lines = integers.T
    out_of_range = np.abs(reals) > limits.COORDINATE
    if out_of_range.any():
        line = int(lines[out_of_range.any(axis=1)][0])
        raise ReadError(label, f"a value is beyond ±{limits.COORDINATE:g}", "Mend the row.", line)
    linker = _Linker(ids, parent_ids, lines, label, repair)
    parent = linker.parent_rows()
    radius = reals[:, 3]
    linker.warn("missing radius, read as 0", np.isnan(radius))
    linker.warn("negative radius, measured as 0", radius < 0)
    radius = np.where(np.isnan(radius), 0.0, radius)
    return Neuron(name, linker.ids, types, reals[:, :3], radius, parent, linker.warnings)


def _read(file: File) -> list[Neuron]:
    return [parse_swc(file.data, file.name, file.label, repair=file.repair)]


SWC = Format("SWC", (".swc", ".eswc"), _read)
FORMATS = [SWC]


def _rows(data: bytes, label: str) -> tuple[np.ndarray, np.ndarray]:
    from arbordex_morph.formats.swc_scan import scan_rows  # Loads numba.

    capacity = min(len(data) // _SHORTEST_ROW_BYTES, limits.NEURON_NODES) + 1
    integers, reals = np.empty((capacity, 4), np.int64), np.empty((capacity, 4))
    text = data if data.endswith(b"\n") else data + b"\n"
    count = scan_rows(np.frombuffer(text, np.uint8), integers, reals)
    if count < 0 and capacity > limits.NEURON_NODES and text.count(b"\n") > capacity:
        raise LimitError(f"{label} has more rows than the limit of {limits.NEURON_NODES:,} nodes.")
    return (integers[:count], reals[:count]) if count >= 0 else parse_rows(data, label)


class _Linker:
    """Turns parent ids into row numbers, refusing or mending what is not a forest."""

    def __init__(
        self, ids: np.ndarray, parent_ids: np.ndarray, lines: np.ndarray, label: str, repair: bool
    ) -> None:
        self.ids, self._parent_ids, self._lines = ids, parent_ids, lines
        self._label, self._repair = label, repair
        self.warnings: list[str] = []

    def warn(self, kind: str, where: np.ndarray) -> None:
        if where.any():
            lines = self._lines[where]
            more = f" and {len(lines) - 1:,} more" if len(lines) > 1 else ""
            self.warnings.append(f"{kind}: line {lines[0]}{more}")

    def _error(self, row: int, cause: str, remedy: str) -> ReadError:
        return ReadError(self._label, cause, remedy, int(self._lines[row]))

    def parent_rows(self) -> np.ndarray:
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
        self.warn("absent parent, so the node is a root", absent)
        if parent[0] == 0 and (parent >= 0).all():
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
                first_line = self._lines[first_row[rank[row]]]
                cause = f"id {self.ids[row]} was already used on line {first_line}"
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
        count, highest = int(repeated.sum()), max(0, *latest)
        if highest + count >= 2**63:
            highest = 0
        candidates = highest + 1 + np.arange(count if highest else count + len(latest))
        self.ids = self.ids.copy()
        self.ids[repeated] = np.setdiff1d(candidates, self.ids)[:count]
        self.warn("repeated id, replaced by a new one", repeated)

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
        self.warn("parent loop, cut at its first node", cut)
