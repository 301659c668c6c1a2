"""Which segments are written again."""

from collections.abc import Mapping

SEGMENT_NODES = 4_000_000
"""A segment is closed at this size, which bounds the memory and the time to write one."""
NODES_PER_NEURON = 200
"""A neuron's own descriptors take as much memory as this many nodes."""
_LEAST_LIVE_SHARE = 0.7


def regroup(live: Mapping[str, int], stored: Mapping[str, int], added: int) -> list[list[str]]:
    """Return groups of segments, each to become one. The first also takes the `added` nodes.

    `live` gives the size of each segment, and `stored` counts its removed neurons too. New neurons
    absorb each segment up to twice their size. So there are only a few segments, yet a neuron is
    rewritten only a logarithmic number of times.
    """
    groups: list[list[str]] = [[]]
    for name in sorted(live, key=live.__getitem__):
        if live[name] <= min(2 * added, SEGMENT_NODES // 2, max(SEGMENT_NODES - added, 0)):
            groups[0].append(name)
            added += live[name]
        elif live[name] < _LEAST_LIVE_SHARE * stored[name]:
            groups.append([name])
    return groups
