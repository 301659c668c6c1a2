"""Hamming pre-ranking in FAISS: the rows whose codes are nearest to any of a query's."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import faiss
import numpy as np

from arbordex_morph.kernels.compiled import kernel, unsigned
from arbordex_morph.parallel import in_parallel, slices

_TRAINING_CODES_PER_LIST = 40
_LEAST_LISTS = 8
_SCANNED_PER_WANTED = 48  # Codes in the lists that a lookup opens.
_WEIGHED_PER_WANTED = 5  # Nearest by Hamming distance, of which the weighted bits keep the best.
_SUREST_BIT = 2.0  # Deviations from its threshold, beyond which a bit weighs no more.
_BLOCK_DISTANCES = 100_000  # They stay in the processor's cache.


class Codes(NamedTuple):
    """Codes in lists of similar ones. A set that is quick to scan whole is one list."""

    codes: np.ndarray
    rows: np.ndarray
    """What each code stands for: a node of the segment, or a neuron."""
    list_starts: np.ndarray
    centroids: np.ndarray

    @classmethod
    def of(cls, codes: np.ndarray, rows: np.ndarray, *, inverted: bool) -> "Codes":
        count = int(math.sqrt(len(codes)) / 4) if inverted else 1
        if count <= _LEAST_LISTS:
            return cls(codes, rows, np.array([0, len(codes)]), codes[:1])
        faiss.omp_set_num_threads(1)  # Parallel work is ours to hand out. This holds per thread.
        centroids = faiss.IndexBinaryFlat(bits := 8 * codes.shape[1])
        trainer = faiss.IndexBinaryIVF(centroids, bits, count)
        trainer.cp.niter, trainer.cp.min_points_per_centroid = 6, 1
        rng = np.random.default_rng(0)
        trainer.train(codes[rng.integers(len(codes), size=count * _TRAINING_CODES_PER_LIST)])
        lists = centroids.search(codes, 1)[1][:, 0]
        order = np.argsort(lists.astype(np.uint16), kind="stable")
        starts = np.r_[0, np.bincount(lists, minlength=count).cumsum()]
        return cls(codes[order], rows[order], starts, codes_in(centroids).copy())

    def nearest(
        self,
        margins: np.ndarray,
        wanted: int,
        allowed: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> np.ndarray:
        """Return the `wanted` nearest rows that are `allowed`, in rising order.

        `margins` has a row for each of the query's probes, from `Coder.margins`. A bit that the
        query only just sets says little, so the nearest codes are ranked again by weighted bits.
        """
        costs = _mismatch_costs(np.clip(margins, -_SUREST_BIT, _SUREST_BIT))
        codes, rows = self._opened(costs, wanted * _SCANNED_PER_WANTED, allowed)
        if len(rows) > wanted * _WEIGHED_PER_WANTED:
            bits = _least_distances(np.packbits(margins > 0, axis=1), codes)
            bar = np.searchsorted(np.bincount(bits).cumsum(), wanted * _WEIGHED_PER_WANTED)
            near = np.flatnonzero(bits <= bar)
            codes, rows = codes.take(near, axis=0), rows[near]
        if len(rows) > wanted:
            rows = rows[np.argpartition(_weighted_distances(costs, codes), wanted)[:wanted]]
        return np.sort(rows).astype(np.int64)

    def _opened(
        self, costs: np.ndarray, count: int, allowed: Callable[[np.ndarray], np.ndarray] | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return at least `count` allowed codes from the nearest lists, or all, and their rows."""
        found, starts = [], self.list_starts
        for at in np.argsort(_weighted_distances(costs, self.centroids.copy()), kind="stable"):
            codes, rows = (each[starts[at] : starts[at + 1]] for each in (self.codes, self.rows))
            if allowed:
                kept = np.flatnonzero(allowed(rows))
                codes, rows = codes.take(kept, axis=0), rows[kept]
            found.append((codes, rows))
            if (count := count - len(rows)) <= 0 and len(found) >= _LEAST_LISTS:
                break
        if len(found) == 1:
            return found[0]
        return np.concatenate([c for c, _ in found]), np.concatenate([r for _, r in found])


def codes_in(index: Any) -> np.ndarray:
    """Return a view of a flat index's codes, which is valid only while the index lives."""
    every = faiss.rev_swig_ptr(index.xb.data(), index.ntotal * index.code_size)
    return np.asarray(every.reshape(index.ntotal, -1))


def _least_distances(probes: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return each code's Hamming distance from the nearest probe."""
    least, size = np.empty(len(codes), np.int32), _BLOCK_DISTANCES // len(probes)

    def scan(part: slice) -> None:
        room = np.empty(len(probes) * size, np.int32)
        for start in range(part.start, part.stop, size):
            block = codes[start : min(start + size, part.stop)]
            pointers = map(faiss.swig_ptr, (probes, block))
            faiss.hammings(*pointers, len(probes), len(block), codes.shape[1], faiss.swig_ptr(room))
            distances = room[: len(probes) * len(block)].reshape(len(probes), -1)
            distances.min(axis=0, out=least[start : start + len(block)])

    in_parallel(scan, slices(len(codes), 8 * size))
    return least


@kernel
def _mismatch_costs(margins: np.ndarray) -> np.ndarray:
    """Return for each byte of a code, each of its values and each probe, what the bits cost."""
    probes, size = len(margins), margins.shape[1] // 8
    costs = np.zeros((size, 256, probes), np.float32)
    for byte in range(size):
        for bit in range(8):
            for probe in range(probes):
                costs[byte, 0, probe] += max(margins[probe, 8 * byte + bit], 0)
        for bit in range(8):
            changes = margins[:, 8 * byte + 7 - bit].copy()
            for value in range(1 << bit):
                for probe in range(probes):
                    costs[byte, value + (1 << bit), probe] = (
                        costs[byte, value, probe] - changes[probe]
                    )
    return costs


@kernel
def _weighted_distances(costs: np.ndarray, codes: np.ndarray) -> np.ndarray:
    least, sums = np.empty(len(codes), np.float32), np.empty(costs.shape[2], np.float32)
    for at in range(len(codes)):
        for probe in range(len(sums)):
            sums[probe] = 0
        for byte in range(len(costs)):
            value = unsigned(codes[at, byte])
            for probe in range(len(sums)):
                sums[probe] += costs[byte, value, probe]
        least[at] = sums[0]
        for probe in range(len(sums)):
            least[at] = min(least[at], sums[probe])
    return least
