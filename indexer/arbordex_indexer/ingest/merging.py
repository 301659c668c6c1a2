"""The merge policy: how large segments are, and which are merged. Sizes are those of `Stored`."""

from collections.abc import Mapping

from arbordex_morph.runtime.resources import working_memory

SEGMENT_NODES = 4_000_000
"""A segment is closed at this size, which bounds the memory and the time to write one."""
LISTED_FROM = 2_000_000
"""The size of an index from which new codes are sorted into lists. Fewer are quick to scan."""
_BYTES_PER_NODE = 330  # At the peak of writing a segment.
_LEAST_LIVE_SHARE = 0.7
_MOST_SMALL = 12


def segment_size() -> int:
    return min(SEGMENT_NODES, working_memory() // _BYTES_PER_NODE)


def regroup(live: Mapping[str, int], stored: Mapping[str, int], added: int) -> list[list[str]]:
    """Return groups of segments, each to become one. The first also takes the `added` nodes.

    `live` gives the size of each segment, and `stored` counts its removed neurons too. New neurons
    absorb each segment up to twice their size. So there are only a few segments, yet a neuron is
    rewritten only a logarithmic number of times. The segments of a cluster absorb nothing as they
    are written, so the smallest are merged once there are many.
    """
    full = segment_size()
    names = sorted(live, key=live.__getitem__)
    small = [name for name in names if live[name] <= full // 2]

    def taken(size: int, least: int) -> list[str]:
        group: list[str] = []
        while small and size + live[small[0]] <= full:
            if live[small[0]] > 2 * size and len(group) >= least:
                break
            group.append(small.pop(0))
            size += live[group[-1]]
        return group

    groups = [taken(added, 0)]
    while len(small) > _MOST_SMALL:
        groups.append(taken(0, _MOST_SMALL // 2))
    grouped = {name for group in groups for name in group}
    sparse = (name for name in names if live[name] < _LEAST_LIVE_SHARE * stored[name])
    return groups + [[name] for name in sparse if name not in grouped]
