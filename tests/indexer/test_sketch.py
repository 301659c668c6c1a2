from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbordex_indexer import codes, lookup
from arbordex_indexer.coder import fit_coder, is_outdated
from arbordex_indexer.layout import regroup
from arbordex_indexer.lookup import Lookup, look_up
from arbordex_indexer.sketch import Sketch
from arbordex_indexer.spaces import Space

SPACE = Space("test", "test", slice(None), 1)


def drifting(count=600, width=19):
    rng = np.random.default_rng(0)
    return (
        rng.normal(size=(count, width)) * np.geomspace(10, 0.1, width)
        + np.linspace(0, 5, count)[:, None]
    )


def sketched(vectors, cuts, size):
    parts = (Sketch.of(part, size) for part in np.split(vectors, sorted(cuts)))
    return reduce(lambda a, b: a.merged(b, size), parts)


def scatter(vectors):
    return np.cov(vectors.T) * (len(vectors) - 1)


cuts = st.sets(st.integers(1, 599), max_size=40)


@given(cuts)
def test_a_full_sketch_is_the_scatter_matrix_however_rows_are_batched(cuts):
    vectors = drifting()
    sketch = sketched(vectors, cuts, 19)
    assert sketch.rows.T @ sketch.rows == pytest.approx(scatter(vectors), abs=1e-7)
    assert sketch.mean == pytest.approx(vectors.mean(axis=0))


@given(cuts, st.integers(2, 12))
def test_a_short_sketch_keeps_the_frequent_directions_bound(cuts, size):
    vectors = drifting()
    sketch = sketched(vectors, cuts, size)
    error = np.linalg.eigvalsh(scatter(vectors) - sketch.rows.T @ sketch.rows)
    energy = np.linalg.eigvalsh(scatter(vectors))[::-1]
    assert len(sketch.rows) <= size
    assert error.min() >= -1e-7
    assert error.max() <= min(energy[k:].sum() / (size + 1 - k) for k in range(size + 1)) + 1e-7


def test_longer_codes_follow_distance_more_closely():
    vectors = drifting()
    distances, agreement = np.linalg.norm(vectors - vectors[300], axis=1), []
    for bits in (16, 32, 256):
        encoded = fit_coder(Sketch.of(vectors, 19), SPACE, bits).encode(vectors)
        assert encoded.shape == (600, bits // 8)
        agreement.append(
            np.corrcoef(np.bitwise_count(encoded ^ encoded[300]).sum(axis=1), distances)[0, 1]
        )
    assert agreement[0] < agreement[2] > 0.75


def test_a_coder_is_outdated_by_doubling_or_by_drift():
    vectors = np.random.default_rng(0).normal(size=(400, 5))
    frozen = Sketch.of(vectors[:200], 5)
    assert not is_outdated(frozen, Sketch.of(vectors[:300], 5))
    assert is_outdated(frozen, Sketch.of(vectors, 5))
    assert is_outdated(frozen, Sketch.of(np.vstack([vectors[:200], vectors[200:300] + 2]), 5))


@pytest.fixture(scope="module")
def encoded():
    vectors = drifting(40_000)
    return fit_coder(Sketch.of(vectors, 19), SPACE, 256).encode(vectors)


@pytest.mark.parametrize(
    ("inverted_from", "least_recall"), [(10**9, 1), (10_000, 0.9), (1, 0.9)], ids=str
)
def test_a_lookup_over_segments_finds_the_codes_that_brute_force_finds(
    encoded, tmp_path, monkeypatch, inverted_from, least_recall
):
    """The data drifts, so most of the nearest codes lie in one of the segments."""
    monkeypatch.setattr(codes, "INVERTED_FROM", inverted_from)
    monkeypatch.setattr(lookup, "_LARGE", 20)
    starts, indexes = [0, 15_000, 39_970], []
    for start, part in zip(starts, np.split(encoded, starts[1:]), strict=True):
        codes.write_codes(part, tmp_path / str(start))
        indexes.append(codes.Codes(tmp_path / str(start)))

    for query in (777, 30_000, 39_990):
        true = np.bitwise_count(encoded ^ encoded[query]).sum(axis=1)
        close, rough = (
            np.concatenate([rows + start for rows, start in zip(found, starts, strict=True)])
            for wanted, roughly in ((100, False), (10, True))
            for found in look_up([Lookup(indexes, encoded[query], wanted)], roughly=roughly)
        )
        assert (len(set(close)), len(set(rough))) == (100, 10)
        assert (true[close] <= np.sort(true)[99]).mean() >= least_recall
        assert true[rough].max() <= np.sort(true)[400]


def test_segments_stay_few_and_neurons_are_seldom_rewritten():
    segments, sizes, written = {}, {}, 0
    for number in range(1000):
        sizes[number] = 1000
        stored = {name: 1000 * len(numbers) for name, numbers in segments.items()}
        segments, groups = regroup(segments, [number], sizes, stored)
        segments |= {f"{number}-{at}": group for at, group in enumerate(groups)}
        written += sum(map(len, groups))
        assert len(segments) <= 10
    assert sorted(n for numbers in segments.values() for n in numbers) == list(range(1000))
    assert written < 10 * 1000
