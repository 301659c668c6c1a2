"""Binary codes in FAISS: a flat index, or an inverted one once there are many."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any

import faiss
import numpy as np

from arbordex_indexer.paging import read_ahead

INVERTED_FROM = 2_000_000
"""Below this many codes, a flat scan takes less time than measuring its shortlist."""
SAMPLE_STRIDE = 8
_TRAINING_CODES_PER_LIST = 40

InvertedList = tuple[np.ndarray, np.ndarray]
"""Codes, and their rows."""


def write_codes(codes: np.ndarray, path: Path) -> None:
    """Write a FAISS index whose ids are the rows of `codes`."""
    faiss.omp_set_num_threads(1)  # Parallel work is ours to hand out. This holds per thread.
    bits = 8 * codes.shape[1]
    index = flat = faiss.IndexBinaryFlat(bits)
    if len(codes) >= INVERTED_FROM:
        lists = max(1, int(math.sqrt(len(codes)) / 6))
        index = faiss.IndexBinaryIVF(flat, bits, lists)
        index.cp.niter, index.cp.min_points_per_centroid = 6, 1
        sample = np.random.default_rng(0).integers(
            len(codes), size=lists * _TRAINING_CODES_PER_LIST
        )
        index.train(codes[sample])
    index.add(codes)
    with path.open("wb") as file:  # Through Python, so that a full disk is an OSError.
        failures: list[OSError] = []

        def write(block: bytes) -> int:
            try:
                file.write(block)
            except OSError as error:
                failures.append(error)
            return len(block)

        faiss.write_index_binary(index, faiss.PyCallbackIOWriter(write))
    if failures:
        raise failures[0]


class Codes:
    """A mapped, read-only FAISS index. Its views of the file are valid only while it lives."""

    def __init__(self, path: Path) -> None:
        self._index: Any = faiss.read_index_binary(str(path), faiss.IO_FLAG_MMAP_IFC)
        self.is_inverted = isinstance(self._index, faiss.IndexBinaryIVF)
        if not self.is_inverted:
            read_ahead(self.flat)

    @cached_property
    def flat(self) -> np.ndarray:
        """All codes of a flat index, as a view of the file."""
        return _rows_of(self._index)

    @cached_property
    def sample(self) -> np.ndarray:
        """Those at every `SAMPLE_STRIDE`, packed together."""
        return self.flat[::SAMPLE_STRIDE].copy()

    @cached_property
    def centroids(self) -> np.ndarray:
        """The code in the middle of each list of an inverted index."""
        return _rows_of(faiss.downcast_IndexBinary(self._index.quantizer))

    def inverted_list(self, number: int) -> InvertedList:
        """Return views of the file."""
        lists, width = self._index.invlists, self._index.code_size
        if not (size := lists.list_size(number)):
            return np.zeros((0, width), np.uint8), np.zeros(0, np.int64)
        codes = faiss.rev_swig_ptr(lists.get_codes(number), size * width).reshape(size, width)
        return codes, faiss.rev_swig_ptr(lists.get_ids(number), size)


def _rows_of(flat: Any) -> np.ndarray:
    every = faiss.rev_swig_ptr(flat.xb.data(), flat.ntotal * flat.code_size)
    return np.asarray(every.reshape(flat.ntotal, -1))
