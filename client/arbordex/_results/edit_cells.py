"""An edit as cells of a table, so that a verdict keeps the edit that it was given on."""

from collections.abc import Mapping

import numpy as np

from arbordex_morph.formats.text import parse_integer
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.proofreading.edit import Edit

EDIT_COLUMNS = ("edit", "edit_nodes", "edit_points", "edit_seal")


def cells_of(edit: Edit, neuron: Neuron) -> dict[str, str]:
    """A point is its x, y and z in the file's units, and the row of its parent."""
    points = np.c_[edit.xyz / neuron.scale, edit.parents].tolist()
    return {
        "edit": str(edit),
        "edit_nodes": " ".join(map(str, edit.node_ids)),
        "edit_points": "|".join("({:.12g} {:.12g} {:.12g} {:.0f})".format(*p) for p in points),
        "edit_seal": edit.seal,
    }


def edit_in(cells: Mapping[str, str], neuron: Neuron) -> Edit | None:
    """Return None if the cells hold none, or a spreadsheet has spoilt them."""
    node_ids = [parse_integer(word) for word in cells.get("edit_nodes", "").split()]
    words = cells.get("edit_points", "").translate(str.maketrans("()|", "   ")).split()
    try:
        points = np.array(words, float).reshape(-1, 4)
    except ValueError:
        return None
    if not node_ids or None in node_ids or not np.isfinite(points).all():
        return None
    return Edit(
        action=cells.get("edit", "").partition(" ")[0],
        node_ids=tuple(node for node in node_ids if node is not None),
        points=tuple((points[:, :3] * neuron.scale).ravel().tolist()),
        parents=tuple(points[:, 3].astype(int).tolist()),
        seal=cells.get("edit_seal", ""),
    )
