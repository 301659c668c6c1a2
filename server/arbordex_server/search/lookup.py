"""The nearest codes in several segments at once."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from arbordex_indexer.codes.hamming import nearest_rows
from arbordex_indexer.codes.spaces import Space
from arbordex_indexer.storage.segment import Segment

_SHARE_POWER = 0.6


def budget_for(share: float) -> float:
    """A part of the scope gets more than its share of the work, since it may hold all the best."""
    return float(share**_SHARE_POWER)


def nearest_codes(
    segments: Sequence[Segment],
    allowed: Sequence[np.ndarray | None],
    sizes: Sequence[int],
    space: Space,
    probes: np.ndarray,
    count: int,
) -> list[np.ndarray]:
    """Return each segment's rows. `allowed` masks them, and `sizes` tells how many that leaves.

    Segments with one coder compete for the places. Codes of different coders are never compared.
    """
    by_coder = defaultdict(list)
    by_place = dict[int, np.ndarray]()
    for at, segment in enumerate(segments):
        by_coder[segment.coder_key(space)].append(at)
    for places in by_coder.values():
        margins = segments[places[0]].coder(space).margins(probes[:, space.columns])
        wanted = int(count * budget_for(sum(sizes[at] for at in places) / sum(sizes))) or 1
        sets = [segments[at].codes(space) for at in places]
        masks = [allowed[at] for at in places]
        by_place |= dict(zip(places, nearest_rows(sets, masks, margins, wanted), strict=True))
    return [by_place[at] for at in range(len(segments))]
