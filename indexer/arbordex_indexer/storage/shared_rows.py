"""A cell descriptor's arrays on disk, with each distinct row stored once.

Such an array has a row for the whole cell and one for each part. A small cell lacks most parts, or
is all one of them, so most of its rows repeat.
"""

from typing import Any, cast

import numpy as np

from arbordex_morph.descriptors.base import Arrays

WORTH_SHARING_BELOW = 400
"""Nodes a neuron, in the mean of a segment. Above it, sharing would save under a tenth."""
_PLACES = " places"


class _Shared:
    """Reads like the array that it stands for, when indexed by cell."""

    def __init__(self, rows: np.ndarray, places: np.ndarray) -> None:
        self._rows = rows
        self._places = places

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        return np.asarray(self._rows[(self._places[key[:2]], *key[2:])])


def with_rows_shared(arrays: Arrays, names: tuple[str, ...]) -> Arrays:
    shared = dict(arrays)
    for name in names:
        rows = arrays[name].reshape(-1, *arrays[name].shape[2:])
        first = dict[bytes, int]()
        same = [first.setdefault(row.tobytes(), at) for at, row in enumerate(rows)]
        kept, places = np.unique(same, return_inverse=True)
        shared[name] = rows[kept]
        shared[name + _PLACES] = places.astype(np.int32).reshape(arrays[name].shape[:2])
    return shared


def with_rows_restored(stored: Arrays) -> Arrays:
    """Nothing is copied. Arrays without shared rows are returned as they are."""
    restored = dict(stored)
    for name in stored:
        if name + _PLACES in stored:
            restored[name] = cast(np.ndarray, _Shared(stored[name], restored.pop(name + _PLACES)))
    return restored
