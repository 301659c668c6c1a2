"""Which columns of a table hold what, by their headings. Every reader of tables asks here."""

import re
from collections.abc import Sequence

from arbordex_morph.formats.units import UNIT_IN_HEADING

SWC_COLUMNS = ("id", "type", "x", "y", "z", "radius", "parent")
NEEDED = ("id", "x", "y", "z", "parent")
# Where a table has several, the earlier wins: navis keeps SWC types under "label", and a node's
# place in the tree under "type".
_SYNONYMS = {
    "id": "nodeid treenodeid rowid pointno sampleid samplenumber id n node index",
    "type": "label swctype structureid structureidentifier type t compartment structure",
    "radius": "radius r radii",
    "parent": "parentid parenttreenodeid parentnodeid parentnumber parentsample parent link pid p",
    "diameter": "diameter diam d width w",
    "neuron": "skeletonid skid bodyid rootid neuronid neuron",
}
_KEY = re.compile(r"(neuron|cell|file|swc|body|root|ptroot|skeleton|segment)?(name|id)?|skid")
_NUMBERED_AXIS = re.compile(r"(?:axis|dim|centroid)(\d)")


def normalise_heading(heading: str) -> str:
    """Reduce a column's heading to lower-case letters, without a unit in brackets."""
    return re.sub(r"[(\[].*|[^a-z]", "", heading.lower())


def is_key_heading(heading: str) -> bool:
    """Tell a heading under which neurons' names are usual."""
    return bool(normalise_heading(heading) and _KEY.fullmatch(normalise_heading(heading)))


def _strip_headings(headings: Sequence[str]) -> list[str]:
    return [
        re.sub(r"[\W_]", "", UNIT_IN_HEADING.sub("", heading[:200]).lower()) for heading in headings
    ]


def axis_places(headings: Sequence[str]) -> list[tuple[int, ...]]:
    """Return each way to read some columns as x, y and z; or as x and y, if none has a z.

    They are headings that differ only in that letter, and plain x, y and z rule out any others.
    napari and scikit-image number the axes instead, and their last three are z, y and x.
    """
    names = _strip_headings(headings)
    numbered = {m[1]: at for at, name in enumerate(names) if (m := _NUMBERED_AXIS.fullmatch(name))}
    if len(numbered) > 1:
        return [tuple(numbered[axis] for axis in sorted(numbered, reverse=True)[:3])]
    around_x = [(n[: x.start()], n[x.end() :]) for n in names for x in re.finditer("x", n)]
    for axes in ("xyz", "xy"):
        spelt = dict.fromkeys(tuple(a + axis + b for axis in axes) for a, b in around_x)
        if candidates := [spelling for spelling in spelt if set(spelling) <= set(names)]:
            candidates = [tuple(axes)] if tuple(axes) in candidates else candidates
            return [tuple(map(names.index, spelling)) for spelling in candidates]
    return []


def column_places(headings: Sequence[str]) -> dict[str, int]:
    """Return where a row of headings puts each of the known columns of a node that it has."""
    names = [re.sub(r"\d", "", heading) for heading in _strip_headings(headings)]
    places = {}
    for column, known in _SYNONYMS.items():
        if name := next((spelling for spelling in known.split() if spelling in names), None):
            places[column] = names.index(name)
    axes = axis_places(headings)
    if len(axes) == 1:
        places.update(zip("xyz", axes[0], strict=False))
    return places


def is_node_table(headings: Sequence[str]) -> bool:
    return len(headings) >= len(NEEDED) and column_places(headings).keys() >= set(NEEDED)
