"""Lists of suspects for the tools that people edit in, in the units of the tracing's own file."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from arbordex._results.edit_cells import cells_of
from arbordex._results.verdicts import COLUMNS, Line, merge_verdicts, on_tracing, read_lines
from arbordex._text import write_csv
from arbordex_morph.formats.names import safe_name
from arbordex_morph.formats.vaa3d import list_text, marker_text
from arbordex_morph.model.neuron import Neuron, as_forest, original_text
from arbordex_morph.proofreading.edit import Edit
from arbordex_morph.runtime.files import whole_file, write_text
from arbordex_proto.results import Hit


def line_of(hit: Hit, neuron: Neuron, rank: int | None, verdict: str = "") -> Line:
    cells = {"rank": str(rank or ""), "risk": f"{hit.risk:.3f}", "reason": hit.reason or ""}
    if hit.edit:
        cells |= cells_of(hit.edit, neuron)
    return Line(hit.node, np.divide(hit.center or 0, neuron.scale), cells | {"verdict": verdict})


class SuspectFiles:
    """The files of one tracing in a folder. Another tracing of the same name gets others."""

    def __init__(self, folder: Path, neuron: Neuron) -> None:
        self._folder = folder
        self._neuron = neuron
        for number in count(1):
            copy = f"-{number}" if number > 1 else ""
            self._stem = f"{safe_name(neuron.name)}{copy}.suspects"
            there = [path for s in ("json", "marker", "csv") if (path := self.path(s)).exists()]
            there.sort(key=lambda path: path.stat().st_mtime_ns)
            lines = on_tracing([line for path in there for line in read_lines(path)], neuron)
            if lines is not None:
                self.earlier = merge_verdicts(lines)
                """What the files hold now."""
                return

    def path(self, suffix: str) -> Path:
        return self._folder / f"{self._stem}.{suffix}"

    def has_edited_copy(self) -> bool:
        """Tell whether someone has changed the copy of the tracing that the .ano file opens."""
        if not self.path("swc").exists():
            return False
        stamp, _, text = self.path("swc").read_text("utf-8", "replace").partition("\n")
        return stamp != _stamp(text)

    def write(self, hits: Sequence[Hit], references: Sequence[Neuron] = ()) -> Path:
        """Whatever a person has typed beside a site stays. Return the .ano file."""
        neuron = self._neuron
        lines = []
        earlier = {line.key: line for line in self.earlier if line.typed and line.node is not None}
        for rank, hit in enumerate(hits, start=1):
            line = line_of(hit, neuron, rank)
            before = earlier.get(line.key)
            if before and (before.is_wrong is None or before.seal in ("", line.seal)):
                line = replace(line, cells=line.cells | earlier.pop(line.key).typed)
            lines.append(line)
        for earlier_row in (verdict for verdict in self.earlier if verdict.typed):
            if earlier_row.node is None or earlier_row.key in earlier:
                position = neuron.xyz[neuron.ids == earlier_row.node] / neuron.scale
                xyz = (
                    position[0]
                    if len(position) and (earlier_row.xyz is None or earlier_row.is_free)
                    else earlier_row.xyz
                )
                lines.append(replace(earlier_row, xyz=xyz, cells=earlier_row.cells | {"rank": ""}))
        self._folder.mkdir(parents=True, exist_ok=True)
        on_cable = [line for line in lines if line.node is not None]
        placed = [(line.xyz, line) for line in on_cable if line.xyz is not None]
        named = (
            (xyz, f"{line.cells['rank'] or 0}_{_name(line)}", _comment(line))
            for xyz, line in placed
        )
        copy = original_text(neuron)
        write_text(self.path("swc"), f"{_stamp(copy)}\n{copy}")
        write_text(self.path("marker"), marker_text(named))
        write_text(self.path("json"), json.dumps(_annotation_layer(neuron, placed), indent=1))
        tracings = [self.path("swc").name, *self._write_evidence(hits, references)]
        write_text(self.path("ano"), list_text(tracings, [self.path("marker").name]))
        with whole_file(self.path("csv")) as file:
            added = (name for line in lines for name in line.typed)
            write_csv(file, list(dict.fromkeys([*COLUMNS, *added])), map(_row, lines))
        return self.path("ano")

    def _write_evidence(self, hits: Sequence[Hit], references: Sequence[Neuron]) -> list[str]:
        """Write the references and the branches to add in the tracing's units. Return the names."""
        shown = {f"reference-{n}": other for n, other in enumerate(references, start=1)}
        edits = [hit.edit for hit in hits if hit.edit and hit.edit.action == "add"]
        if edits:
            shown["additions"] = as_forest(list(map(_branch_of, edits)), "additions")
        for name, other in shown.items():
            in_file_units = Neuron(
                other.name,
                other.ids,
                other.types,
                other.xyz / self._neuron.scale,
                other.radius / self._neuron.scale[0],
                other.parent,
            )
            write_text(self.path(f"{name}.swc"), original_text(in_file_units))
        return [self.path(f"{name}.swc").name for name in shown]


def _branch_of(edit: Edit) -> Neuron:
    rows = np.arange(len(edit.parents))
    return Neuron("", rows + 1, 0 * rows, edit.xyz, np.zeros(len(rows)), np.array(edit.parents))


def _stamp(text: str) -> str:
    return f"# A copy for the list of suspects, with the checksum {zlib.crc32(text.encode()):08x}"


def _row(line: Line) -> dict[str, Any]:
    xyz = [] if line.xyz is None else line.xyz.round(3).tolist()
    return line.cells | {"node": line.node, **dict(zip("xyz", xyz, strict=False))}


def _name(line: Line) -> str:
    """A marker's comment gets typed over, so its name has the seal of its edit."""
    return f"node{line.node}_{line.seal}" if line.seal else f"node{line.node}"


def _comment(line: Line) -> str:
    if line.is_wrong is not None:
        return "wrong" if line.is_wrong else "fine"
    if not line.cells.get("rank"):
        return ""
    return "risk {risk}: {reason}; {edit}".format_map({"edit": ""} | line.cells).replace(",", "")


def _annotation_layer(neuron: Neuron, lines: list[tuple[np.ndarray, Line]]) -> dict[str, Any]:
    """Return a layer as Neuroglancer's state has it."""
    sides = {axis: [side * 1e-6, "m"] for axis, side in zip("xyz", neuron.scale, strict=True)}
    if not neuron.has_units:
        sides = {axis: [1, ""] for axis in "xyz"}
    return {
        "type": "annotation",
        "name": "suspects",
        "source": {"url": "local://annotations", "transform": {"outputDimensions": sides}},
        "annotations": [
            {
                "type": "point",
                "id": _name(line),
                "point": xyz.tolist(),
                "description": _comment(line),
            }
            for xyz, line in lines
        ],
    }
