"""Hamming pre-ranking: the nearest codes over several segments."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from operator import call
from typing import NamedTuple

import faiss
import numpy as np

from arbordex_indexer.codes import SAMPLE_STRIDE, Codes, InvertedList
from arbordex_indexer.paging import fetch_soon
from arbordex_morph.parallel import core_count, in_parallel

_LISTS_PER_INDEX, _PROBED_PER_WANTED = 8, 24
_LARGE = 100_000  # Flat codes that are worth sampling, or sharing with another core.

Found = tuple[np.ndarray, np.ndarray]
"""Hamming distances, and the rows that have them."""
Scan = tuple[int, Callable[[], Found]]
"""Which index a task searches, and the task."""


class Lookup(NamedTuple):
    """A search for the `wanted` nearest codes, over indexes that share a coder."""

    indexes: Sequence[Codes]
    code: np.ndarray
    wanted: int


def look_up(lookups: Sequence[Lookup], *, roughly: bool = False) -> list[list[np.ndarray]]:
    """Return, for each lookup, the rows found in each of its indexes, in rising order.

    With `roughly`, any fairly near codes will do, which takes far less time.
    """
    cores = -(-core_count() // len(lookups))
    plans = [list(_scans(lookup, cores, roughly)) for lookup in lookups]
    found = iter(in_parallel(call, [task for plan in plans for _, task in plan]))
    return [
        _nearest(lookup, [at for at, _ in plan], list(islice(found, len(plan))))
        for lookup, plan in zip(lookups, plans, strict=True)
    ]


def _scans(lookup: Lookup, cores: int, roughly: bool) -> Iterator[Scan]:
    for at, lists in _lists_to_probe(lookup, roughly).items():
        yield at, partial(_scan_lists, lookup, lists)
    for at, index in enumerate(lookup.indexes):
        if index.is_inverted:
            continue
        if roughly and len(index.flat) >= _LARGE:
            yield at, partial(_scan_flat, lookup, index.sample, 0, SAMPLE_STRIDE)
            continue
        size = max(_LARGE, -(-len(index.flat) // cores))
        for start in range(0, len(index.flat), size):
            yield at, partial(_scan_flat, lookup, index.flat[start : start + size], start, 1)


def _scan_flat(lookup: Lookup, codes: np.ndarray, first_row: int, stride: int) -> Found:
    faiss.omp_set_num_threads(1)
    # "mc" sorts by counting, which is twice as fast as a heap for a long shortlist.
    bits, rows = faiss.knn_hamming(lookup.code[None], codes, min(lookup.wanted, len(codes)), "mc")
    return bits[0], first_row + stride * rows[0]


def _lists_to_probe(lookup: Lookup, roughly: bool) -> dict[int, list[InvertedList]]:
    """Choose the nearest lists of all indexes together, so that effort goes where matches are."""
    inverted = {at: index for at, index in enumerate(lookup.indexes) if index.is_inverted}
    chosen: dict[int, list[InvertedList]] = {}
    if not inverted:
        return chosen
    bits = [_distances(lookup.code, index.centroids) for index in inverted.values()]
    owners = np.repeat(list(inverted), list(map(len, bits)))
    numbers = np.concatenate([np.arange(len(each)) for each in bits])
    least_lists, codes = 2 if roughly else _LISTS_PER_INDEX * len(inverted), 0
    for taken, at in enumerate(np.argsort(np.concatenate(bits), kind="stable")):
        if taken >= least_lists and codes >= _PROBED_PER_WANTED * lookup.wanted:
            break
        probed = inverted[owners[at]].inverted_list(int(numbers[at]))
        for array in probed:
            fetch_soon(array)
        chosen.setdefault(int(owners[at]), []).append(probed)
        codes += len(probed[0])
    return chosen


def _scan_lists(lookup: Lookup, lists: Sequence[InvertedList]) -> Found:
    """Measure every code of some lists, and cut at a distance.

    The index's own search is no use here: its heap takes several times as long as the scan
    for thousands of results, and its counting sort finds nothing in FAISS 1.16.
    """
    bits = np.concatenate([_distances(lookup.code, codes) for codes, _ in lists])
    near = np.flatnonzero(bits <= _bar(bits, lookup.wanted))
    return bits[near], np.concatenate([rows for _, rows in lists])[near]


def _distances(code: np.ndarray, codes: np.ndarray) -> np.ndarray:
    bits = np.empty(len(codes), np.int32)
    pointers = map(faiss.swig_ptr, (code, codes))
    faiss.hammings(*pointers, 1, len(codes), len(code), faiss.swig_ptr(bits))
    return bits


def _bar(bits: np.ndarray, wanted: int) -> int:
    """Return the least distance that takes in `wanted` codes, or all."""
    return int(np.searchsorted(np.bincount(bits).cumsum(), wanted))


def _nearest(lookup: Lookup, indexes: Sequence[int], found: Sequence[Found]) -> list[np.ndarray]:
    """Keep the nearest of all scans. Of those at the last distance, the first ones stay."""
    bits, rows = map(np.concatenate, zip(*found, strict=True))
    owners = np.repeat(indexes, [len(each) for each, _ in found])
    bar = _bar(bits, lookup.wanted)
    keep = bits < bar
    keep[np.flatnonzero(bits == bar)[: lookup.wanted - keep.sum()]] = True
    rows, owners = rows[keep], owners[keep]
    return [np.sort(rows[owners == at]) for at in range(len(lookup.indexes))]
