"""The fixed sample that stands for a collection.

It goes by a hash of the names. So it does not depend on how the index came to be, and adding a few
neurons hardly changes it.
"""

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors.base import LARGEST_SAMPLE
from arbordex_server.search.sites import sites_of

_SITES = 63
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # Similar names have checksums with a pattern.


def first_in_sample(snapshot: Snapshot, numbers: np.ndarray, count: int) -> np.ndarray:
    """Return up to `count` of some neurons, in the order in which they enter the sample."""
    keys = snapshot.entries.field("name_hash")[numbers] * _MIXER
    few = np.argpartition(keys, count)[:count] if count < len(keys) else np.arange(len(keys))
    return np.asarray(numbers[few[np.argsort(keys[few], kind="stable")]])


def sample_order(snapshot: Snapshot) -> np.ndarray:
    """Return the numbers of the largest sample. Any first few are a sample too."""
    everyone = np.flatnonzero(snapshot.entries.field("is_live"))
    everyone = everyone[np.isin(everyone, snapshot.unsampled, invert=True)]
    return first_in_sample(snapshot, everyone, LARGEST_SAMPLE)


def sampled_sites(snapshot: Snapshot) -> np.ndarray:
    numbers = np.resize(snapshot.derived(sample_order)[:_SITES], _SITES if snapshot.entries else 0)
    shares = (np.arange(len(numbers)) + 0.5) / _SITES
    rows = (shares * snapshot.entries.field("tree_size")[numbers]).astype(int)
    return sites_of(numbers, rows, np.zeros(len(numbers)), 1.0)
