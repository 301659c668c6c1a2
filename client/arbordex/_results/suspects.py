"""Lists of suspects for the tools that people edit in, and the verdicts that come back.

Positions in these files are in the units of the tracing's own file.
"""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from arbordex._hit import Hit
from arbordex._text import write_csv
from arbordex_morph.errors import ReadError
from arbordex_morph.formats.columns import plain
from arbordex_morph.formats.marks import MARKER_ORIGIN
from arbordex_morph.formats.names import safe_name
from arbordex_morph.formats.table import cell_text, parse_table
from arbordex_morph.formats.text import decode, parse_integer, parse_number, read_bytes, split_lines
from arbordex_morph.formats.vaa3d import list_text, marker_text
from arbordex_morph.model.neuron import Neuron, original_text
from arbordex_morph.runtime.files import whole_file, write_text

_WORDS = {
    "wrong": True,
    "bad": True,
    "error": True,
    "fine": False,
    "ok": False,
    "right": False,
    "good": False,
}
_COLUMNS = ("rank", "node", "x", "y", "z", "risk", "reason", "verdict")
Verdicts = dict[int, bool]
"""Whether each node, by its id, is wrong."""


class _Line(NamedTuple):
    rank: int | None
    node: int
    xyz: np.ndarray
    risk: float | None
    reason: str
    verdict: str

    @property
    def comment(self) -> str:
        return self.verdict or f"risk {self.risk:.2f}: {self.reason.replace(',', '')}"


def table_path(folder: Path, neuron: Neuron) -> Path:
    return folder / f"{safe_name(neuron.name)}.suspects.csv"


def write_suspects(folder: Path, neuron: Neuron, hits: Sequence[Hit], verdicts: Verdicts) -> Path:
    """Earlier verdicts follow the new suspects, so that none is lost. Return the .ano file."""
    lines = [
        _Line(
            rank,
            hit.node or 0,
            np.divide(hit.center or 0, neuron.scale),
            hit.risk,
            hit.reason or "",
            "",
        )
        for rank, hit in enumerate(hits, start=1)
    ]
    for node, is_wrong in verdicts.items():
        xyz = neuron.xyz[neuron.ids == node][0] / neuron.scale
        lines.append(_Line(None, node, xyz, None, "", "wrong" if is_wrong else "fine"))
    folder.mkdir(parents=True, exist_ok=True)
    with whole_file(table_path(folder, neuron)) as file:
        rows = (
            (e.rank, e.node, *e.xyz.round(3).tolist(), e.risk and round(e.risk, 3), *e[4:])
            for e in lines
        )
        write_csv(file, _COLUMNS, (dict(zip(_COLUMNS, row, strict=True)) for row in rows))
    stem = f"{safe_name(neuron.name)}.suspects"
    files = {
        "swc": original_text(neuron),
        "marker": marker_text((e.xyz, f"{e.rank or 0}_node{e.node}", e.comment) for e in lines),
        "json": json.dumps(_annotation_layer(neuron, lines), indent=1),
        "ano": list_text([f"{stem}.swc"], [f"{stem}.marker"]),
    }
    for suffix, text in files.items():
        write_text(folder / f"{stem}.{suffix}", text)
    return folder / f"{stem}.ano"


def _annotation_layer(neuron: Neuron, lines: list[_Line]) -> dict[str, Any]:
    """Return a layer as Neuroglancer's state has it."""
    sides = {axis: [side * 1e-6, "m"] for axis, side in zip("xyz", neuron.scale, strict=True)}
    return {
        "type": "annotation",
        "name": "suspects",
        "source": {"url": "local://annotations", "transform": {"outputDimensions": sides}},
        "annotations": [
            {
                "type": "point",
                "id": f"node{each.node}",
                "point": each.xyz.tolist(),
                "description": each.comment,
            }
            for each in lines
        ],
    }


def read_verdicts(path: Path, neuron: Neuron) -> Verdicts:
    """Read the table's column `verdict`, or comments that begin with one in the other two files."""
    reader = {".marker": _in_markers, ".json": _in_layer}.get(path.suffix.lower(), _in_table)
    verdicts: Verdicts = {}
    for line, place, is_wrong in reader(read_bytes(path), str(path)):
        if not isinstance(place, int):
            gaps = np.linalg.norm(neuron.xyz - np.multiply(place, neuron.scale), axis=1)
            is_near = gaps.min() <= 0.05 * np.ptp(neuron.xyz, axis=0).max()
            place = int(neuron.ids[gaps.argmin()]) if is_near else -1
        if place not in neuron.ids:
            cause = f"this site is not on {neuron.name!r}"
            raise ReadError(str(path), cause, "Give the list that was written for it.", line)
        verdicts[place] = is_wrong
    return verdicts


Found = Iterator[tuple[int | None, int | list[float], bool]]
"""A line, a node or a position, and whether it is wrong."""


def _verdict(text: str) -> bool | None:
    return _WORDS.get("".join(re.findall(r"^\W*([a-z]+)", text.lower())))


def _in_table(data: bytes, label: str) -> Found:
    table = parse_table(data, label, lambda cells: {"node", "verdict"} <= set(map(plain, cells)))
    headings = list(map(plain, table.headings)) if table else []
    if table is None or not {"node", "verdict"} <= set(headings):
        raise ReadError(
            label, "it has no columns `node` and `verdict`", "Fill in a list of suspects."
        )
    nodes, words = (map(cell_text, table.columns[headings.index(n)]) for n in ("node", "verdict"))
    for line, node, word in zip(table.lines.tolist(), nodes, words, strict=True):
        if not word:
            continue
        if (verdict := _verdict(word)) is None:
            raise ReadError(
                label, f"the verdict is {word[:40]!r}", "Write wrong or fine, or nothing.", line
            )
        if (number := parse_integer(node)) is None or (number >= 2**53 and not node.isdecimal()):
            raise ReadError(label, f"the node is {node[:40]!r}", "Keep that column as text.", line)
        yield line, number, verdict


def _in_markers(data: bytes, label: str) -> Found:
    for line, text in enumerate(split_lines(decode(data, label)[0]), start=1):
        cells = [cell.strip() for cell in text.split(",")]
        if not text.startswith("#") and (said := {*map(_verdict, cells[5:7])} - {None}):
            xyz = [n - MARKER_ORIGIN for n in map(parse_number, cells[:3]) if n is not None]
            if len(xyz) < 3:
                raise ReadError(label, "x, y and z must be numbers", "Mend the row.", line)
            yield line, xyz, True in said


def _in_layer(data: bytes, label: str) -> Found:
    """Take one layer, or a whole state."""
    try:
        state = json.loads(decode(data, label)[0])
        for layer in state.get("layers", [state]):
            for each in layer.get("annotations", ()):
                if (verdict := _verdict(each.get("description") or "")) is not None:
                    x, y, z = map(float, each["point"])
                    yield None, [x, y, z], verdict
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise ReadError(
            label, "this is not a layer of points", "Copy it from Neuroglancer again."
        ) from None
