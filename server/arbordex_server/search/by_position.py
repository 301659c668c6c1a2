"""The distance between neurons in one template space."""

from collections.abc import Callable

import numpy as np

from arbordex_indexer.segment import Segment
from arbordex_indexer.snapshot import Snapshot
from arbordex_morph import position
from arbordex_morph.neuron import PART_TYPES
from arbordex_morph.parallel import in_parallel, slices
from arbordex_server.search.metrics import LacksPartError, Metric, plain_rows, stacked
from arbordex_server.search.subjects import Subject

_ROUGH_POINTS = 16


class Position(Metric):
    """1 minus the score of `arbordex_morph.position`."""

    source = "position"

    def __init__(
        self, snapshot: Snapshot, subject: Subject, part: str | None, one_sided: bool
    ) -> None:
        arrays = subject.arrays(self.source)
        self._types = position.type_mask(PART_TYPES[part] if part else None)
        self._points = position.sample_points(subject.forest, 0, self._types, (0.0, 0.0, 0.0))
        if not self._points.shape[1]:
            raise LacksPartError.of(subject, part)
        self._part, self._one_sided = part, one_sided
        self._slot = 1 + list(PART_TYPES).index(part) if part else 0
        self._origin, self._norms = arrays["origin"][0], arrays["norms"][0, self._slot]
        self._bandwidth = snapshot.settings.bandwidth
        self._embedding = plain_rows(arrays, slice(None), part)[0]
        self.probe = None if part or one_sided else self._embedding
        self.rough = self._roughly_uncovered if one_sided else self._embedding_distances

    def _run(
        self,
        function: Callable[..., np.ndarray],
        points: np.ndarray,
        segment: Segment,
        trees: np.ndarray,
    ) -> np.ndarray:
        shifts = segment.arrays["position.origin"][trees] - self._origin

        def run(part: slice) -> np.ndarray:
            return function(
                points, segment.forest, trees[part], shifts[part], self._types, self._bandwidth
            )

        return np.concatenate(in_parallel(run, slices(len(trees), 12, 2_000)))

    def _embedding_distances(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        rows = plain_rows(stacked(segment, self.source), trees, self._part)
        return np.where(
            self._present(segment, trees), -np.einsum("ij,j->i", rows, self._embedding), np.inf
        )

    def _roughly_uncovered(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        few = self._points[:, :: self._points.shape[1] // _ROUGH_POINTS].copy()
        return self._run(position.uncovered, few, segment, trees)

    def _present(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        return np.asarray(segment.arrays["position.norms"][trees, self._slot, 0] > 0)

    def distances(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        if self._one_sided:
            found = self._run(position.uncovered, self._points, segment, trees)
        else:
            norms = segment.arrays["position.norms"][trees, self._slot] * self._norms
            products = self._run(position.overlaps, self._points, segment, trees)
            found = 1 - (products / np.sqrt(norms.clip(min=1e-30))).mean(axis=1)
        return np.where(self._present(segment, trees), found.clip(min=0), np.inf)
