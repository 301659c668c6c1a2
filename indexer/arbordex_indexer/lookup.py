"""Hamming pre-ranking: the nearest codes over several segments."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from operator import call
from typing import NamedTuple

import faiss
import numpy as np

from arbordex_indexer.codes import Codes, Found, InvertedList
from arbordex_indexer.paging import fetch_soon
from arbordex_morph.parallel import in_parallel

_LISTS_PER_INDEX, _PROBED_PER_WANTED = 8, 24


class Lookup(NamedTuple):
    """A search for the `wanted` nearest codes, over indexes that share a coder."""

    indexes: Sequence[Codes]
    code: np.ndarray
    wanted: int


def look_up(lookups: Sequence[Lookup], *, roughly: bool = False) -> list[list[np.ndarray]]:
    """Return, for each lookup, the rows found in each of its indexes, in rising order.

    With `roughly`, any fairly near codes will do, which takes far less time.
    """
    plans = [_scans(lookup, roughly) for lookup in lookups]
    found = iter(in_parallel(call, [scan for plan in plans for scan in plan]))
    return [
        _nearest(list(islice(found, len(plan))), lookup.wanted)
        for lookup, plan in zip(lookups, plans, strict=True)
    ]


def _scans(lookup: Lookup, roughly: bool) -> list[Callable[[], Found]]:
    """Return one task for each index."""
    indexes, code, wanted = lookup
    lists = _lists_to_probe(lookup, roughly)
    return [
        partial(_scan_lists, lists[at], code, wanted)
        if index.is_inverted
        else partial(index.scan, code, wanted, roughly=roughly)
        for at, index in enumerate(indexes)
    ]


def _lists_to_probe(lookup: Lookup, roughly: bool) -> dict[int, list[InvertedList]]:
    """Choose the nearest lists of all indexes together, so that effort goes where matches are."""
    inverted = {at: index for at, index in enumerate(lookup.indexes) if index.is_inverted}
    chosen: dict[int, list[InvertedList]] = {at: [] for at in inverted}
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
        chosen[owners[at]].append(probed)
        codes += len(probed[0])
    return chosen


def _scan_lists(lists: Sequence[InvertedList], code: np.ndarray, wanted: int) -> Found:
    """Measure every code of some lists, and cut at a distance.

    The index's own search is no use here: its heap takes several times as long as the scan
    for thousands of results, and its counting sort finds nothing in FAISS 1.16.
    """
    if not lists:
        return np.zeros(0, np.int32), np.zeros(0, np.int64)
    bits = np.concatenate([_distances(code, codes) for codes, _ in lists])
    near = np.flatnonzero(bits <= _bar(bits, wanted))
    return bits[near], np.concatenate([rows for _, rows in lists])[near]


def _distances(code: np.ndarray, codes: np.ndarray) -> np.ndarray:
    bits = np.empty(len(codes), np.int32)
    pointers = map(faiss.swig_ptr, (code, codes))
    faiss.hammings(*pointers, 1, len(codes), len(code), faiss.swig_ptr(bits))
    return bits


def _bar(bits: np.ndarray, wanted: int) -> int:
    """Return the least distance that takes in `wanted` codes, or all."""
    return int(np.searchsorted(np.bincount(bits).cumsum(), wanted))


def _nearest(found: Sequence[Found], wanted: int) -> list[np.ndarray]:
    """Keep the nearest over all indexes. Of those at the last distance, the first ones stay."""
    every = np.concatenate([bits for bits, _ in found])
    bar = _bar(every, wanted)
    keep = every < bar
    keep[np.flatnonzero(every == bar)[: wanted - keep.sum()]] = True
    masks = np.split(keep, np.cumsum([len(bits) for bits, _ in found[:-1]], dtype=int))
    return [np.sort(rows[mask]) for (_, rows), mask in zip(found, masks, strict=True)]
