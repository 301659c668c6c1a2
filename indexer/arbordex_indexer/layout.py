"""Which neurons share a segment."""

from collections.abc import Iterable, Mapping, Sequence

SEGMENT_NODES = 4_000_000
"""A segment is closed at this size, which bounds the memory and the time to write one."""
_LEAST_LIVE_SHARE = 0.7


def regroup(
    segments: Mapping[str, list[int]],
    added: Sequence[int],
    size_of: Mapping[int, int],
    stored_size: Mapping[str, int],
) -> tuple[dict[str, list[int]], list[list[int]]]:
    """Return the segments to keep, and the groups of neurons to write as new ones.

    `size_of` lists the live neurons, and `stored_size` counts a segment's removed ones too. New
    neurons absorb each segment up to twice their size. So there are only a few segments, yet a
    neuron is rewritten only a logarithmic number of times.
    """
    live = {name: [n for n in numbers if n in size_of] for name, numbers in segments.items()}
    size = {name: sum(size_of[n] for n in numbers) for name, numbers in live.items()}
    kept, moving = {}, list(added)
    moving_size = sum(size_of[number] for number in added)
    for name in sorted(segments, key=size.__getitem__):
        is_hollow = size[name] < _LEAST_LIVE_SHARE * stored_size[name]
        if is_hollow or size[name] <= min(2 * moving_size, SEGMENT_NODES // 2):
            moving += live[name]
            moving_size += size[name]
        else:
            kept[name] = segments[name]
    return kept, split_evenly(sorted(moving), size_of)


def split_evenly(numbers: Iterable[int], size_of: Mapping[int, int]) -> list[list[int]]:
    """Split neurons into the fewest groups of about equal size that suit a segment."""
    numbers = list(numbers)
    total = sum(size_of[number] for number in numbers)
    count = -(-total // SEGMENT_NODES)
    groups: dict[int, list[int]] = {}
    before = 0
    for number in numbers:
        groups.setdefault(before * count // total, []).append(number)
        before += size_of[number]
    return list(groups.values())
