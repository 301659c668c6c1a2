"""What a curator would want to know about new neurons, given the others."""

from collections.abc import Iterator

import numpy as np

from arbordex_indexer.storage.catalogue import Catalogue


def notices(added: list[int], entries: Catalogue) -> Iterator[tuple[str, str]]:
    """Yield a name and "kind: detail" for some of the numbers that were `added`."""
    digests = entries.field("digest_start")
    is_flat = entries.field("is_flat")
    first_with: dict[int, int] = {}
    # By its other method, NumPy 2.0 overflows on such large numbers.
    for number in np.flatnonzero(np.isin(digests, digests[added], kind="sort")).tolist():
        first_with.setdefault(int(digests[number]), number)
    is_mostly_solid = 2 * np.count_nonzero(is_flat) <= len(entries)
    for number in added:
        name = entries.name(number)
        first = first_with[int(digests[number])]
        if first != number:
            yield name, f"an exact duplicate of another neuron: {entries.name(first)!r}"
        if is_flat[number] and is_mostly_solid:
            yield name, "a flat (2D) tracing among 3D ones: one of its coordinates never changes"
