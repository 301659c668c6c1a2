"""The fixed sample that stands for a collection.

It goes by a hash of the names. So it does not depend on how the index came to be, and adding a few
neurons hardly changes it.
"""

import zlib

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_server.search.results import sites_of

_SITES = 63


def sample_order(snapshot: Snapshot) -> np.ndarray:
    """Return all neurons' numbers. Any first few are a sample."""
    hashes = np.fromiter((zlib.crc32(name.encode()) for name in snapshot.numbers), np.uint64)
    mixed = hashes * np.uint64(0x9E3779B97F4A7C15)  # Similar names have checksums with a pattern.
    return np.fromiter(snapshot.numbers.values(), np.int64)[np.argsort(mixed, kind="stable")]


def sampled_sites(snapshot: Snapshot) -> np.ndarray:
    numbers = np.resize(snapshot.derived(sample_order)[:_SITES], _SITES * bool(snapshot.entries))
    sizes = [snapshot.entries[number].tree_size for number in numbers.tolist()]
    shares = (np.arange(len(numbers)) + 0.5) / _SITES
    return sites_of(numbers, (shares * sizes).astype(int), np.zeros(len(numbers)), 1.0)
