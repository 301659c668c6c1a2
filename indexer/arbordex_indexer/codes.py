"""Binary codes in FAISS: a flat index, or an inverted one once there are many."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any

import faiss
import numpy as np

INVERTED_FROM = 2_000_000
"""Below this many codes, a flat scan takes less time than measuring its shortlist."""
_SAMPLED_FROM, _SAMPLE_STRIDE = 100_000, 8
_TRAINING_CODES_PER_LIST = 40
_LEAST_PROBED_LISTS, _PROBED_PER_WANTED = 8, 24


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
    """A mapped, read-only FAISS index. Any number of threads may search it."""

    def __init__(self, path: Path) -> None:
        self._index: Any = faiss.read_index_binary(str(path), faiss.IO_FLAG_MMAP_IFC)
        self._is_inverted = isinstance(self._index, faiss.IndexBinaryIVF)
        if not self._is_inverted:
            self._index.use_heap = False  # Counting sort: twice as fast for a long shortlist.

    def __len__(self) -> int:
        return int(self._index.ntotal)

    def nearest(self, code: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the Hamming distances and rows of about `count` near codes, in no order."""
        faiss.omp_set_num_threads(1)
        if self._is_inverted:
            return self._nearest_in_lists(np.ascontiguousarray(code), count)
        distances, rows = self._index.search(code[None], min(count, len(self)))
        found = rows[0] >= 0
        return distances[0, found], rows[0, found]

    def some_near(self, code: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Like `nearest`, but it may look at only a sample of the codes, in much less time."""
        if self._is_inverted or len(self) < _SAMPLED_FROM:
            return self.nearest(code, count)
        faiss.omp_set_num_threads(1)
        distances, rows = faiss.knn_hamming(code[None], self._sample, count)
        return distances[0], rows[0] * _SAMPLE_STRIDE

    @cached_property
    def _sample(self) -> np.ndarray:
        every = faiss.rev_swig_ptr(self._index.xb.data(), len(self) * self._index.code_size)
        return np.array(every.reshape(len(self), -1)[::_SAMPLE_STRIDE])

    def _nearest_in_lists(self, code: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Scan the nearest lists and cut at a distance.

        The index's own search is no use here: its heap takes several times as long as the scan
        for thousands of results, and its counting sort finds nothing in FAISS 1.16.
        """
        lists, query = self._index.invlists, faiss.swig_ptr(code)
        scanned: list[tuple[np.ndarray, np.ndarray]] = []
        total = 0
        for number in self._index.quantizer.search(code[None], self._index.nlist)[1][0].tolist():
            if len(scanned) >= _LEAST_PROBED_LISTS and total >= _PROBED_PER_WANTED * count:
                break
            if size := lists.list_size(number):
                bits = np.empty(size, np.int32)
                faiss.hammings(
                    query, lists.get_codes(number), 1, size, len(code), faiss.swig_ptr(bits)
                )
                scanned.append((bits, faiss.rev_swig_ptr(lists.get_ids(number), size)))
                total += size
        every = np.concatenate([bits for bits, _ in scanned])
        bar = int(np.searchsorted(np.bincount(every).cumsum(), count))
        return every[every <= bar], np.concatenate([rows[bits <= bar] for bits, rows in scanned])
