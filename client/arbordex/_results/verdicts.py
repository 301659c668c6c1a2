"""Reading a list of suspects back, and finding its sites on a tracing that may have been edited."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from arbordex._results.edit_cells import EDIT_COLUMNS
from arbordex_morph.errors import ReadError
from arbordex_morph.formats.columns import normalise_heading
from arbordex_morph.formats.folders import files_at
from arbordex_morph.formats.marks import MARKER_ORIGIN
from arbordex_morph.formats.table import cell_text, parse_table
from arbordex_morph.formats.text import (
    decode,
    parse_integer,
    parse_number,
    read_bytes,
    split_lines,
    unescape_formula,
    written_number,
)
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.proofreading.seals import ADDING_SEAL

COLUMNS = ("rank", "node", "x", "y", "z", "risk", "reason", *EDIT_COLUMNS, "verdict")
_COLUMN_OF = {normalise_heading(name): name for name in COLUMNS}
_WORDS = dict.fromkeys(("wrong", "bad", "error"), True) | dict.fromkeys(
    ("fine", "ok", "right", "good"), False
)
_OUR_COMMENT = re.compile(r"risk [\d.]+: [a-z ]+(; (cut|detach|join|add) [-\w ]+)?")
_ON_CABLE = 0.15  # Usual edges. Resampling moves cable by less.


@dataclass(frozen=True)
class Line:
    """One site of a list."""

    node: int | None
    """None if the site is no longer on the tracing."""
    xyz: np.ndarray | None
    """In the units of the tracing's file."""
    cells: dict[str, str] = field(default_factory=dict)
    """The other columns, those that a person has added included."""
    origin: tuple[str, int | None] = ("", None)
    """The file and the line that it was read from."""
    is_free: bool = False
    """Whether a person has placed it, so that it may lie beside the cable."""

    @property
    def is_wrong(self) -> bool | None:
        return _verdict(self.cells.get("verdict", ""))

    @property
    def seal(self) -> str:
        return self.cells.get("edit_seal", "")

    @property
    def key(self) -> object:
        """What tells one site from another. Several branches may hang from one node."""
        if self.node is None:
            return None if self.xyz is None else (*self.xyz.round(3), self.seal)
        return self.seal if self.seal.startswith(ADDING_SEAL) else self.node

    @property
    def typed(self) -> dict[str, str]:
        return {k: v for k, v in self.cells.items() if v and (k == "verdict" or k not in COLUMNS)}


def _verdict(text: str) -> bool | None:
    return _WORDS.get("".join(re.findall(r"^\W*([a-z]+)", text.lower())))


def read_lines(path: Path) -> list[Line]:
    """Read the table, or the markers or annotations, whose comments may begin with a verdict."""
    suffix = path.suffix.lower()
    data = _table_in_archive(path) if suffix == ".zip" else read_bytes(path)
    reader = {".marker": _in_markers, ".json": _in_layer}.get(suffix, _in_table)
    return list(reader(data, str(path)))


def _table_in_archive(path: Path) -> bytes:
    """The page hands out a list's files as one archive."""
    for member in files_at(path, path, lambda name, head: name.suffix == ".csv"):
        if member.relative.name.endswith(".suspects.csv") and isinstance(member.content, bytes):
            return member.content
    raise ReadError(str(path), "it holds no list of suspects", "Give the .csv itself.")


def on_tracing(lines: list[Line], neuron: Neuron) -> list[Line] | None:
    """Give each line the node that is now at its place. Return None for another tracing's list."""
    xyz = neuron.xyz / neuron.scale
    edges = xyz[neuron.parent] - xyz
    edges[neuron.parent < 0] = 0
    squares = np.einsum("ij,ij->i", edges, edges)
    usual = float(np.sqrt(np.median(squares[squares > 0]))) if squares.any() else 0.0

    def node_of(line: Line) -> int | None:
        is_named = neuron.ids == line.node
        if line.xyz is None:
            return line.node if is_named.any() else None
        offsets = line.xyz - xyz
        gaps = np.linalg.norm(offsets, axis=1)
        along = (np.einsum("ij,ij->i", offsets, edges) / (squares + 1e-30)).clip(0, 1)
        off_cable = np.linalg.norm(offsets - along[:, None] * edges, axis=1).min()
        allowed = 0.05 * np.ptp(xyz, axis=0).max() if line.is_free else _ON_CABLE * usual + 0.002
        is_named &= gaps <= (0.002 if gaps.min() <= 0.002 else gaps.min() + usual / 2)
        if is_named.any() and (off_cable <= allowed or gaps.min() <= usual / 2):
            return line.node
        return int(neuron.ids[gaps.argmin()]) if off_cable <= allowed else None

    placed = [replace(line, node=node_of(line)) for line in lines]
    pairs = list(zip(lines, placed, strict=True))
    # Sites that were judged wrong may be gone for that very reason.
    ours = [(old, new) for old, new in pairs if old.xyz is not None and old.node is not None]
    expected = [new.node is not None for old, new in ours if not old.is_wrong]
    if 2 * sum(expected) < len(expected) or (ours and all(new.node is None for _, new in ours)):
        return None
    for old, new in pairs:
        if new.node is None and (old.is_free or old.xyz is None) and old.is_wrong is not None:
            cause = f"this site is not on {neuron.name!r}"
            label, number = old.origin
            raise ReadError(label, cause, "Mend the row, or take its verdict out.", number)
    return placed


def merge_verdicts(lines: Iterable[Line]) -> list[Line]:
    """Keep one line a site. Later verdicts win, and nothing else that was typed is lost.

    A verdict stays with the edit that it was given on.
    """
    sites: dict[object, Line] = {}
    for line in lines:
        key = line.key
        old = sites.get(key, line)
        new = {k: v for k, v in line.cells.items() if v}
        names_an_edit = bool(new.keys() & set(EDIT_COLUMNS))
        if line.is_wrong is None and old.is_wrong is not None:
            new = {k: v for k, v in new.items() if k not in EDIT_COLUMNS}
        elif names_an_edit and not (line.seal and line.seal == old.seal):
            new = dict.fromkeys(EDIT_COLUMNS, "") | new
        if old.is_wrong == line.is_wrong and new.get("verdict") in ("wrong", "fine"):
            del new["verdict"]  # The earlier one may say more.
        if line.cells.get("rank") == line.cells.get("verdict") == "":  # It was judged, and cleared.
            new["verdict"] = ""
        sites[key] = replace(old, cells=dict.fromkeys(line.cells, "") | old.cells | new)
    return list(sites.values())


def _in_table(data: bytes, label: str) -> Iterator[Line]:
    table = parse_table(
        data, label, lambda cells: {"node", "verdict"} <= set(map(normalise_heading, cells))
    )
    if table is None or not {"node", "verdict"} <= set(map(normalise_heading, table.headings)):
        cause = "it has no columns 'node' and 'verdict'"
        raise ReadError(label, cause, "Fill in a list of suspects.")
    headings: list[str] = []
    for at, text in enumerate(table.headings, start=1):
        name = _COLUMN_OF.get(normalise_heading(text), unescape_formula(text))
        headings.append(name if name and name not in headings else f"{text} {at}".strip())
    for at, number in enumerate(table.lines.tolist()):
        texts = (unescape_formula(cell_text(column[at])) for column in table.columns)
        cells = dict(zip(headings, texts, strict=True))
        if (word := cells["verdict"]) and _verdict(word) is None:
            cause = f"the verdict is {word[:40]!r}"
            raise ReadError(label, cause, "Write wrong or fine, or nothing.", number)
        text = cells.pop("node")
        node = parse_integer(text)
        xyz = [n for axis in "xyz" if (n := written_number(cells.pop(axis, ""))) is not None]
        if node is not None and node >= 2**53 and not text.isdecimal():
            node = None  # A spreadsheet has rounded it.
        if word and node is None and len(xyz) < 3:
            raise ReadError(
                label, f"the node is {text[:40]!r}", "Keep that column as text.", number
            )
        yield Line(node, np.array(xyz) if len(xyz) == 3 else None, cells, (label, number))


def _verdict_from_comment(
    xyz: list[float], name: str, comment: str, origin: tuple[str, int | None]
) -> Line:
    cells = {}
    if verdict_words := [text for text in (comment, name) if _verdict(text) is not None]:
        cells["verdict"] = max(verdict_words, key=lambda text: bool(_verdict(text)))
    elif not _OUR_COMMENT.fullmatch(comment):
        cells["note"] = comment
    node = re.fullmatch(r"(?:\d+_)?node(-?\d+)(?:_([as][0-9a-f]+))?", name)
    if node and node[2]:
        cells["edit_seal"] = node[2]
    return Line(int(node[1]) if node else None, np.array(xyz), cells, origin, is_free=not node)


def _in_markers(data: bytes, label: str) -> Iterator[Line]:
    for number, text in enumerate(split_lines(decode(data, label)[0]), start=1):
        if text.strip() and not text.startswith("#"):
            cells = [cell.strip() for cell in text.split(",")] + [""] * 7
            xyz = [n - MARKER_ORIGIN for n in map(parse_number, cells[:3]) if n is not None]
            if len(xyz) == 3:
                yield _verdict_from_comment(xyz, cells[5], cells[6], (label, number))
            elif any(_verdict(cell) is not None for cell in cells[5:7]):
                raise ReadError(label, "x, y and z must be numbers", "Mend the row.", number)


def _in_layer(data: bytes, label: str) -> Iterator[Line]:
    """Take one layer, or a whole state."""
    try:
        state = json.loads(decode(data, label)[0])
        for layer in state.get("layers", [state]):
            for annotation in layer.get("annotations", ()):
                if (
                    "point" in annotation
                    or _verdict(annotation.get("description") or "") is not None
                ):
                    x, y, z = map(float, annotation["point"])
                    comment = annotation.get("description") or ""
                    yield _verdict_from_comment(
                        [x, y, z], str(annotation.get("id")), comment, (label, None)
                    )
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise ReadError(
            label, "this is not a layer of points", "Copy it from Neuroglancer again."
        ) from None
