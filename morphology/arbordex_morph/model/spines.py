"""Taking spines off working trees. Electron microscopy traces them, and light microscopy seldom."""

import numpy as np

from arbordex_morph.model.forest import NODE
from arbordex_morph.model.neuron import SOMA
from arbordex_morph.model.topology import longest_way_down, sum_above, sum_below

_LONGEST_UM = 3.5
_LONGEST_SHARE = 1 / 60  # Of the usual span, since the true twigs of small cells are as short.


def remove_spines(nodes: np.ndarray, span: float) -> tuple[np.ndarray, np.ndarray]:
    """Return `NODE` rows without their short side twigs, and each old row's new one.

    A spine's rows get the row that it stood on. `nodes` holds whole trees.
    """
    rows = np.arange(len(nodes))
    above = rows - nodes["up"]
    parent = np.where(nodes["up"] > 0, above, -1)
    edge = nodes["edge"].astype(float)
    reach, heir = longest_way_down(parent, edge)
    is_short = reach + edge < min(_LONGEST_UM, _LONGEST_SHARE * span)
    starts_spine = is_short & (parent >= 0) & (heir[above] != rows) & (nodes["type"] != SOMA)
    if not starts_spine.any():
        return nodes, rows
    # Counting rows back to the base makes one pass serve spines of several nodes.
    is_kept = sum_above(parent, 1.0 * starts_spine) == 0
    base = rows - sum_above(np.where(is_kept, -1, parent), 1.0 * nodes["up"] * ~is_kept).astype(int)
    new_rows = (np.cumsum(is_kept) - 1)[base]
    kept = nodes[is_kept].astype(NODE)
    kept["up"] = np.arange(len(kept)) - new_rows[above[is_kept]]
    kept["size"] = sum_below(parent, 1.0 * is_kept)[is_kept]
    kept.flags.writeable = nodes.flags.writeable  # Or numba would compile each kernel twice.
    return kept, new_rows
