"""An inverted file (IVF) of codes, with CSR offsets. A search opens only the nearest lists.

FAISS trains it. Its own IndexBinaryIVF takes no filter, and 8 bytes for each id.
Within a list the rows rise, so only the low 16 bits of each are stored. A *run* is a list's codes
whose rows have the same higher bits.
"""

import math
from typing import NamedTuple

import numpy as np

from arbordex_morph.kernels.compiled import kernel, unsigned
from arbordex_morph.kernels.instructions import set_bits

_TRAINING_CODES_PER_LIST = 40
_LEAST_LISTS = 8
_LOW_BITS = 16
_ALL_ALLOWED = np.zeros(0, bool)


class FlatCodes(NamedTuple):
    """Codes that are few enough to scan whole."""

    codes: np.ndarray
    rows: np.ndarray
    """What each stands for: a node of the segment, or a neuron. They rise."""

    def rows_at(self, places: np.ndarray) -> np.ndarray:
        return np.asarray(self.rows[places], np.int64)


class ListedCodes(NamedTuple):
    codes: np.ndarray
    centroids: np.ndarray
    low_rows: np.ndarray
    run_starts: np.ndarray
    """Each list has as many runs, and the end of the last comes last."""

    @property
    def _runs(self) -> int:
        return (len(self.run_starts) - 1) // len(self.centroids)

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.run_starts[:: self._runs])

    def rows_at(self, places: np.ndarray) -> np.ndarray:
        runs = np.searchsorted(self.run_starts, places.astype(np.int32), side="right") - 1
        return np.asarray(runs % self._runs << _LOW_BITS | self.low_rows[places])

    def scanned(
        self, probes: np.ndarray, is_asked: np.ndarray, allowed: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the places of the allowed codes in some lists, and their Hamming distances.

        `is_asked` tells for each list which probes it is compared with. `allowed` masks the rows.
        """
        word = np.uint8 if probes.shape[1] % 8 else np.uint64
        room = int(self.sizes[is_asked.any(axis=1)].sum())
        places = np.empty(room, np.int32)
        distances = np.empty(room, np.uint16)
        codes = self.codes.view(word)
        probes = probes.view(word)
        allowed = _ALL_ALLOWED if allowed is None else allowed
        words = (0,) * codes.shape[1]
        count = _scan(
            codes,
            probes,
            words,
            is_asked,
            self.low_rows,
            self.run_starts,
            allowed,
            places,
            distances,
        )
        return places[:count], distances[:count]


Codes = FlatCodes | ListedCodes


def in_lists(flat: FlatCodes) -> Codes:
    """Cluster the codes with FAISS, unless they are too few."""
    import faiss  # It takes long to load.

    codes, rows = flat
    if (count := int(math.sqrt(len(codes)) / 4)) <= _LEAST_LISTS:
        return flat
    faiss.omp_set_num_threads(1)  # Parallel work is ours to hand out. This holds per thread.
    bits = 8 * codes.shape[1]
    centroids = faiss.IndexBinaryFlat(bits)
    trainer = faiss.IndexBinaryIVF(centroids, bits, count)
    trainer.cp.niter = 6
    trainer.cp.min_points_per_centroid = 1
    rng = np.random.default_rng(0)
    trainer.train(codes[rng.integers(len(codes), size=count * _TRAINING_CODES_PER_LIST)])
    lists = centroids.search(codes, 1)[1][:, 0]
    runs = (int(rows[-1]) >> _LOW_BITS) + 1
    order = np.argsort(lists.astype(np.uint16), kind="stable")
    sizes = np.bincount(lists * runs + (rows >> _LOW_BITS), minlength=count * runs)
    return ListedCodes(
        codes.take(order, axis=0),
        centroids.reconstruct_n(0, count),
        rows[order].astype(np.uint16),
        np.r_[0, sizes.cumsum()].astype(np.int32),
    )


@kernel
def _scan(
    codes: np.ndarray,
    probes: np.ndarray,
    words: tuple[int, ...],
    is_asked: np.ndarray,
    low_rows: np.ndarray,
    run_starts: np.ndarray,
    allowed: np.ndarray,
    places: np.ndarray,
    distances: np.ndarray,
) -> int:
    """`words` is as long as a code. As a tuple, its length is a constant to the compiler."""
    runs = (len(run_starts) - 1) // len(is_asked)
    count = 0
    for listed in range(len(is_asked)):
        first = count
        is_open = False
        for probe in range(len(probes)):
            is_open |= is_asked[listed, probe]
        for run in range(runs if is_open else 0):
            for place in range(
                run_starts[listed * runs + run], run_starts[listed * runs + run + 1]
            ):
                places[unsigned(count)] = place
                distances[unsigned(count)] = 2**16 - 1
                if len(allowed):
                    count += allowed[unsigned(run << _LOW_BITS | low_rows[unsigned(place)])]
                else:
                    count += 1
        for probe in range(len(probes)):
            for at in range(first, count if is_asked[listed, probe] else first):
                code = unsigned(places[unsigned(at)])
                bits = 0
                for word in range(len(words)):
                    bits += set_bits(codes[code, word] ^ probes[probe, word])
                distances[unsigned(at)] = min(distances[unsigned(at)], bits)
    return count
