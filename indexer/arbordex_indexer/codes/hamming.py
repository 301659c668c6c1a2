"""Hamming pre-ranking: the rows whose codes are nearest to any of a query's."""

from collections.abc import Sequence

import numpy as np

from arbordex_indexer.codes.lists import Codes, FlatCodes, ListedCodes
from arbordex_morph.kernels.compiled import inner_kernel, kernel
from arbordex_morph.kernels.lanes import LANES, Lanes, least, load, minimum, spread, store
from arbordex_morph.runtime.parallel import in_parallel, slices
from arbordex_morph.runtime.resources import on_a_core

_COMPARED_PER_WANTED = 70  # Codes in the lists that are opened, for one probe.
_PROBES_GROWTH = 0.75  # The power of the probes with which that grows: few lie near any one match.
_WEIGHED_PER_WANTED = 7  # Nearest by Hamming distance, of which the weighted bits keep the best.
_WEIGHED_TOGETHER = 8_000
_ENOUGH_COUNTED = 500  # Of the wanted codes. Beyond that, a sample shows where to cut.
_SUREST_BIT = 2.0  # Deviations from its threshold, beyond which a bit weighs no more.
_BLOCK_DISTANCES = 100_000  # They stay in the processor's cache.
_COST_STEPS = 16  # In a deviation, when lists are ranked.
Scan = tuple[np.ndarray | None, np.ndarray]
"""The places of some codes, or None for all, and their Hamming distances."""


def nearest_rows(
    sets: Sequence[Codes], allowed: Sequence[np.ndarray | None], margins: np.ndarray, wanted: int
) -> list[np.ndarray]:
    """Return the `wanted` nearest rows in some sets of one coder, by set.

    `allowed` masks each set's rows. `margins` has a row for each of the query's probes, from
    `Coder.margins`. A bit that the query only just sets says little, so the nearest codes are
    ranked again by weighted bits.
    """
    costs = _mismatch_costs(np.clip(margins, -_SUREST_BIT, _SUREST_BIT))
    scans = _scans(sets, allowed, np.packbits(margins > 0, axis=1), costs, wanted)
    stride = 1 + wanted // _ENOUGH_COUNTED
    counts = stride * sum(_counts(distances, stride, margins.shape[1]) for _, distances in scans)
    bar = int(np.searchsorted(np.cumsum(counts), wanted * _WEIGHED_PER_WANTED))

    def weighed(at: int) -> tuple[np.ndarray, np.ndarray]:
        places = scans[at][0]
        near = np.flatnonzero(scans[at][1] <= bar)
        near = near if places is None else places[near]
        codes = sets[at].codes.take(near, axis=0)
        parts = slices(len(codes), _WEIGHED_TOGETHER)
        distances = in_parallel(lambda part: _weighted_distances(costs, codes[part]), parts)
        return near, np.concatenate([np.zeros(0, np.float32), *distances])

    places, distances = zip(*in_parallel(weighed, range(len(sets))), strict=True)
    best = least_of(distances, wanted)
    return [codes.rows_at(near[kept]) for codes, near, kept in zip(sets, places, best, strict=True)]


def least_of(values: Sequence[np.ndarray], count: int) -> list[np.ndarray]:
    """Mask, in each of some arrays, those that are among the `count` least of all."""
    every = np.concatenate(values)
    is_kept = np.full(len(every), len(every) <= count)
    if len(every) > count:
        is_kept[np.argpartition(every, count)[:count]] = True
    return np.split(is_kept, np.cumsum([len(run) for run in values[:-1]], dtype=int))


def _scans(
    sets: Sequence[Codes],
    allowed: Sequence[np.ndarray | None],
    probes: np.ndarray,
    costs: np.ndarray,
    wanted: int,
) -> list[Scan]:
    """Scan flat sets whole. In the others, compare the nearest pairs of a list and a probe."""
    listed = {at: code_set for at, code_set in enumerate(sets) if isinstance(code_set, ListedCodes)}
    steps = {}
    pairs = np.zeros(int(_COST_STEPS * _SUREST_BIT * 8 * len(costs)) + 2)
    for at, listed_codes in listed.items():
        steps[at] = (
            _COST_STEPS * _all_costs(costs, listed_codes.centroids)[:, : len(probes)]
        ).astype(int)
        mask = allowed[at]
        share = 1.0 if mask is None else max(mask[:: len(mask) // 500 + 1].mean(), 0.002)
        pairs += np.bincount(
            steps[at].ravel(), np.repeat(share * listed_codes.sizes, len(probes)), len(pairs)
        )

    def scan(at: int) -> Scan:
        code_set = sets[at]
        if isinstance(code_set, FlatCodes):
            return _flat_scan(code_set, probes, allowed[at])
        return code_set.scanned(probes, steps[at] <= bar, allowed[at])

    budget = wanted * _COMPARED_PER_WANTED * len(probes) ** _PROBES_GROWTH
    bar = int(np.searchsorted(pairs.cumsum(), budget))
    scans = in_parallel(scan, range(len(sets)))
    # A filter may allow next to nothing near the query, and it must never cost hits.
    while bar < len(pairs) and sum(len(scans[at][1]) for at in listed) < 2 * wanted:
        budget = 4 * budget
        bar = int(np.searchsorted(pairs.cumsum(), budget))
        scans = in_parallel(scan, range(len(sets)))
    return scans


def _flat_scan(flat: FlatCodes, probes: np.ndarray, allowed: np.ndarray | None) -> Scan:
    """FAISS's `range_search` takes three times as long as this, and `knn_hamming` ten times."""
    import faiss  # It takes long to load.

    places = None if allowed is None else np.flatnonzero(allowed[flat.rows])
    codes = flat.codes if places is None else flat.codes.take(places, axis=0)
    hamming = np.empty(len(codes), np.uint16)
    size = _BLOCK_DISTANCES // len(probes)

    def scan(part: slice) -> None:
        room = np.empty(len(probes) * size, np.int32)
        for start in range(part.start, part.stop, size):
            block = codes[start : min(start + size, part.stop)]
            with on_a_core():
                faiss.hammings(
                    faiss.swig_ptr(probes),
                    faiss.swig_ptr(block),
                    len(probes),
                    len(block),
                    codes.shape[1],
                    faiss.swig_ptr(room),
                )
            distances = room[: len(probes) * len(block)].reshape(len(probes), -1)
            hamming[start : start + len(block)] = distances.min(axis=0)

    in_parallel(scan, slices(len(codes), 8 * size))
    return places, hamming


@kernel
def _counts(distances: np.ndarray, stride: int, bits: int) -> np.ndarray:
    counts = np.zeros(bits + 1, np.int64)
    for distance in distances[::stride]:
        counts[distance] += 1
    return counts


@kernel
def _mismatch_costs(margins: np.ndarray) -> np.ndarray:
    """Return for each byte of a code, each of its values and each probe, what the bits cost.

    The last probe is repeated to fill its lanes.
    """
    last = len(margins) - 1
    size = margins.shape[1] // 8
    costs = np.zeros((size, 256, (last // LANES + 1) * LANES), np.float32)
    for byte in range(size):
        for probe in range(costs.shape[2]):
            probe_margins = margins[min(probe, last)]
            for bit in range(8):
                costs[byte, 0, probe] += max(probe_margins[8 * byte + bit], 0)
            for bit in range(8):
                for value in range(1 << bit):
                    with_bit = costs[byte, value, probe] - probe_margins[8 * byte + 7 - bit]
                    costs[byte, value + (1 << bit), probe] = with_bit
    return costs


@inner_kernel
def _added_up(costs: np.ndarray, codes: np.ndarray, at: int, group: int) -> Lanes:
    """Return a code's weighted distances from eight probes."""
    groups = costs.shape[2] // LANES
    sums = spread(0)
    for byte in range(len(costs)):
        sums += load(costs, (256 * byte + codes[at, byte]) * groups + group)
    return sums


@kernel
def _all_costs(costs: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return each code's weighted distance from each probe."""
    sums = np.empty((len(codes), costs.shape[2]), np.float32)
    groups = costs.shape[2] // LANES
    for at in range(len(codes)):
        for group in range(groups):
            store(sums, at * groups + group, _added_up(costs, codes, at, group))
    return sums


@kernel
def _weighted_distances(costs: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return each code's weighted distance from the nearest probe."""
    weighted = np.empty(len(codes), np.float32)
    for at in range(len(codes)):
        nearest = spread(1e30)
        for group in range(costs.shape[2] // LANES):
            nearest = minimum(nearest, _added_up(costs, codes, at, group))
        weighted[at] = least(nearest)
    return weighted
