"""Lists of suspects for the tools that people edit in, in the units of the tracing's own file."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from arbordex._results.verdicts import COLUMNS, Line, merge_verdicts, on_tracing, read_lines
from arbordex._text import write_csv
from arbordex_morph.formats.names import safe_name
from arbordex_morph.formats.vaa3d import list_text, marker_text
from arbordex_morph.model.neuron import Neuron, original_text
from arbordex_morph.runtime.files import whole_file, write_text
from arbordex_proto.results import Hit


def line_of(hit: Hit, neuron: Neuron, rank: int | None, verdict: str = "") -> Line:
    cells = {"rank": str(rank or ""), "risk": f"{hit.risk:.3f}", "reason": hit.reason or ""}
    if hit.edit:
        cells |= {"edit": str(hit.edit), "edit_nodes": " ".join(map(str, hit.edit.node_ids))}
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

    def write(self, hits: Sequence[Hit]) -> Path:
        """Whatever a person has typed beside a site stays. Return the .ano file."""
        neuron = self._neuron
        lines = []
        earlier = {
            verdict.node: verdict
            for verdict in self.earlier
            if verdict.typed and verdict.node is not None
        }
        for rank, hit in enumerate(hits, start=1):
            line = line_of(hit, neuron, rank)
            typed = earlier.pop(hit.node or 0).typed if hit.node in earlier else {}
            lines.append(replace(line, cells=line.cells | typed))
        for earlier_row in (verdict for verdict in self.earlier if verdict.typed):
            if earlier_row.node is None or earlier_row.node in earlier:
                position = neuron.xyz[neuron.ids == earlier_row.node] / neuron.scale
                xyz = (
                    position[0]
                    if len(position) and (earlier_row.xyz is None or earlier_row.is_free)
                    else earlier_row.xyz
                )
                lines.append(replace(earlier_row, xyz=xyz, cells=earlier_row.cells | {"rank": ""}))
        self._folder.mkdir(parents=True, exist_ok=True)
        placed = [(e.xyz, e) for e in lines if e.node is not None and e.xyz is not None]
        named = ((xyz, f"{e.cells['rank'] or 0}_node{e.node}", _comment(e)) for xyz, e in placed)
        copy = original_text(neuron)
        write_text(self.path("swc"), f"{_stamp(copy)}\n{copy}")
        write_text(self.path("marker"), marker_text(named))
        write_text(self.path("json"), json.dumps(_annotation_layer(neuron, placed), indent=1))
        write_text(self.path("ano"), list_text([self.path("swc").name], [self.path("marker").name]))
        with whole_file(self.path("csv")) as file:
            added = (name for line in lines for name in line.typed)
            write_csv(file, list(dict.fromkeys([*COLUMNS, *added])), map(_row, lines))
        return self.path("ano")


def _stamp(text: str) -> str:
    return f"# A copy for the list of suspects, with the checksum {zlib.crc32(text.encode()):08x}"


def _row(line: Line) -> dict[str, Any]:
    xyz = [] if line.xyz is None else line.xyz.round(3).tolist()
    return line.cells | {"node": line.node, **dict(zip("xyz", xyz, strict=False))}


def _comment(line: Line) -> str:
    if line.is_wrong is not None:
        return "wrong" if line.is_wrong else "fine"
    if not line.cells["rank"]:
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
                "id": f"node{line.node}",
                "point": xyz.tolist(),
                "description": _comment(line),
            }
            for xyz, line in lines
        ],
    }
