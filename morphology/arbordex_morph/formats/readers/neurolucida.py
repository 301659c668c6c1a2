"""Neurolucida's ASC, through MorphIO, and its XML. Each soma and the trees near it are a neuron."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import LimitError
from arbordex_morph.formats.graphs import Branches, soma_point
from arbordex_morph.formats.names import type_from_name
from arbordex_morph.formats.readers.morphio_files import through_morphio
from arbordex_morph.formats.registry import File, Format, NoTracingError, Tracing
from arbordex_morph.formats.text import decode
from arbordex_morph.formats.xmltree import Element, parse_xml
from arbordex_morph.model.neuron import SOMA, Neuron, subset

_SOMA_NAME = r"cell[ _]?body|soma(?!to)"
_IS_OUTLINE = re.compile(rf'\(\s*CellBody\s*\)|\A\(\s*"(?:{_SOMA_NAME})[^"]*"', re.IGNORECASE)
_ASC_TOKEN = re.compile(r';[^\n]*|"[^"]*"|[()]')
_NUMBER = r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?)"
_ASC_POINT = re.compile(r"\(\s*" + r"[\s,]+".join([_NUMBER] * 4))
_WIDEST_SECTION_UM = 10.0  # The depth between two outlines of one soma.


def _read_asc(file: File) -> list[Tracing]:
    """MorphIO takes one soma outline only, and not under every name. The rest are read here."""
    text = re.sub(r"\r\n?", "\n", decode(file.data, file.label)[0])
    blocks = [block for block in _top_blocks(text, file) if _IS_OUTLINE.search(text[block])]
    if len(blocks) <= 1:
        neuron = through_morphio(replace(file, data=text.encode()), ".asc")
        if not blocks or neuron.types[0] == SOMA:
            return [Tracing(neuron)]
    outlines = []
    kept = []
    start = 0
    for block in blocks:
        if points := _ASC_POINT.findall(re.sub(";.*", "", text[block])):
            outlines.append(np.array(points, float) * [1, 1, 1, 0.5])
        kept += [text[start : block.start], "\n" * text[block].count("\n")]  # Keeps line numbers.
        start = block.stop
    rest = replace(file, data="".join([*kept, text[start:]]).encode())
    return _cells(file, through_morphio(rest, ".asc"), outlines)


def _top_blocks(text: str, file: File) -> Iterator[slice]:
    depth = start = 0
    for token in _ASC_TOKEN.finditer(text):
        if token[0] == "(":
            start = start if depth else token.start()
            depth += 1
            if depth > limits.NESTING:  # MorphIO recurses, and would overflow the stack.
                line = text.count("\n", 0, token.start()) + 1
                raise LimitError(
                    f"{file.label}:{line}: its branches are nested deeper than the limit of "
                    f"{limits.NESTING:,}. Save it as SWC, which has no such limit."
                )
        elif token[0] == ")" and depth and not (depth := depth - 1):
            yield slice(start, token.end())


def _read_xml(file: File) -> list[Tracing]:
    root = parse_xml(file)
    branches = Branches()
    waiting: list[tuple[Element, int, int | None]] = [
        (tree, type_from_name(tree.get("type")), None)
        for tree in list(root.iterdescendants("tree"))[::-1]
    ]
    if not waiting:
        raise NoTracingError(file.label, "this Neurolucida file holds no trees")
    while waiting:
        branch, kind, above = waiting.pop()
        rows = branches.add(_points(branch), kind, above)  # Markers and spines keep theirs inside.
        last = rows[-1] if rows else above
        waiting += ((child, kind, last) for child in reversed(branch.findall("branch")))
    named = (
        contour
        for contour in root.iterdescendants("contour")
        if re.search(_SOMA_NAME, contour.get("name").lower())
    )
    outlines = [np.array(points) for points in map(_points, named) if points]
    return _cells(file, branches.neuron(file.name), outlines)


def _points(element: Element) -> list[tuple[float, ...]]:
    points = element.iterfind("point")
    return [(*map(point.number, "xyz"), point.number("d", 0) / 2) for point in points]


FORMATS = [
    Format("Neurolucida ASC", (".asc",), _read_asc, lambda f: "MicroBrightField" in f.head[:80]),
    Format("Neurolucida XML", (), _read_xml, lambda file: file.xml_root == "mbf"),
]


def _somata(outlines: list[np.ndarray]) -> np.ndarray:
    """Return a point for each stack of outlines that lie over each other."""
    from scipy.sparse.csgraph import connected_components

    middles = np.array([soma_point(outline) for outline in outlines])
    gaps = np.abs(middles[:, None] - middles)
    reach = middles[:, None, 3] + middles[:, 3]
    is_stacked = np.hypot(gaps[..., 0], gaps[..., 1]) <= reach
    is_stacked &= gaps[..., 2] <= np.maximum(reach, _WIDEST_SECTION_UM)
    count, stack = connected_components(is_stacked, directed=False)
    members = ([outlines[at] for at in np.flatnonzero(stack == number)] for number in range(count))
    return np.array([soma_point(np.vstack(slices)) for slices in members])


def _cells(file: File, trees: Neuron, outlines: list[np.ndarray]) -> list[Tracing]:
    """`trees` has no soma, and the rows of each tree follow its root."""
    if not outlines:
        return [Tracing(trees)]
    somata = _somata(outlines)
    is_root = trees.parent < 0
    gaps = np.linalg.norm(trees.xyz[is_root, None] - somata[:, :3], axis=2)
    owner = gaps.argmin(axis=1)[np.cumsum(is_root) - 1]
    used = np.unique(owner).tolist()
    cells = []
    for number, at in enumerate(used, start=1):
        cell_trees = subset(trees, owner == at)
        cell = Neuron(
            file.name_for(number, len(used)),
            np.arange(len(cell_trees) + 1) + 1,
            np.r_[SOMA, cell_trees.types],
            np.vstack([somata[at, :3], cell_trees.xyz]),
            np.r_[somata[at, 3], cell_trees.radius],
            np.r_[-1, cell_trees.parent + 1],
            [f"somata without a tree, left out: {len(somata) - len(used)}"]
            if len(somata) > len(used)
            else [],
        )
        cells.append(Tracing(cell))
    return cells
