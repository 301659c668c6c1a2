"""The headings under which tables keep their nodes."""

import re
from collections.abc import Sequence

SWC_COLUMNS = ("id", "type", "x", "y", "z", "radius", "parent")
NEEDED = ("id", "x", "y", "z", "parent")
# Where a table has several, the earlier wins: navis keeps SWC types under "label", and a node's
# place in the tree under "type".
_SYNONYMS = {
    "id": "nodeid treenodeid rowid pointno sampleid samplenumber id n node index",
    "type": "label swctype structureid structureidentifier type t",
    "radius": "radius r radii",
    "parent": "parentid parenttreenodeid parentnodeid parentnumber parentsample parent link pid p",
    "diameter": "diameter diam",
    "neuron": "skeletonid skid bodyid rootid neuronid neuron",
}
_UNIT = re.compile(r"[\s_]*[(\[\uff08](.*?)[)\]\uff09]\s*$|[\s_]+(nm|[uµμ]m|mm)\s*$", re.IGNORECASE)


def unit_in(heading: str) -> str:
    """Return the "nm" of "x_nm" or "X (nm)"."""
    match = _UNIT.search(heading[:200])
    return (match[1] or match[2] or "") if match else ""


def column_places(headings: Sequence[str]) -> dict[str, int]:
    """Return where a row of headings puts each of the known columns that it has."""
    names = [re.sub(r"[^a-z]", "", _UNIT.sub("", each[:200]).lower()) for each in headings]
    places = {}
    for column in (*SWC_COLUMNS, "diameter", "neuron"):
        known = _SYNONYMS.get(column, f"{column} pos{column} position{column}").split()
        if name := next((each for each in known if each in names), None):
            places[column] = names.index(name)
    return places


def is_node_table(headings: Sequence[str]) -> bool:
    return len(headings) >= len(NEEDED) and column_places(headings).keys() >= set(NEEDED)
