from functools import reduce

import numpy as np
import pytest
from hypothesis import given, strategies as st

from arbordex_indexer.codes.coder import fit_coder
from arbordex_indexer.codes.hamming import nearest_rows
from arbordex_indexer.codes.lists import FlatCodes, ListedCodes, in_lists
from arbordex_indexer.codes.sketch import Sketch
from arbordex_indexer.ingest.merging import regroup
from arbordex_morph.descriptors.base import Coding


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


@pytest.mark.parametrize("bits", [8, 64, 104])
def test_a_code_has_the_signs_of_a_product_of_matrices(bits):
    vectors = drifting() * (np.random.default_rng(1).random((600, 19)) < 0.3)
    coder = fit_coder(Sketch.of(vectors, 19), Coding(), bits)
    margins = vectors @ coder.planes - coder.cuts
    differs = np.unpackbits(coder.encode(vectors), axis=1) != (margins > 0)
    assert (abs(margins[differs]) < 1e-4).all()


def test_longer_codes_follow_distance_more_closely():
    vectors = drifting()
    distances, agreement = np.linalg.norm(vectors - vectors[300], axis=1), []
    for bits in (16, 32, 256):
        encoded = fit_coder(Sketch.of(vectors, 19), Coding(), bits).encode(vectors)
        assert encoded.shape == (600, bits // 8)
        agreement.append(
            np.corrcoef(np.bitwise_count(encoded ^ encoded[300]).sum(axis=1), distances)[0, 1]
        )
    assert agreement[0] < agreement[2] > 0.75


def test_a_coder_is_outdated_by_doubling_or_by_drift():
    vectors = np.random.default_rng(0).normal(size=(400, 5))
    coder = fit_coder(Sketch.of(vectors[:200], 5), Coding(), 16)
    assert not coder.is_outdated(Sketch.of(vectors[:300], 5))
    assert coder.is_outdated(Sketch.of(vectors, 5))
    assert coder.is_outdated(Sketch.of(np.vstack([vectors[:200], vectors[200:300] + 2]), 5))


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("every", [1, 7])
def test_a_lookup_finds_the_codes_that_brute_force_finds(inverted, every):
    """A code's distance is the sum of the margins at which it differs from the nearest probe."""
    vectors = drifting(40_000)
    coder = fit_coder(Sketch.of(vectors, 19), Coding(), 128)
    encoded, rows = coder.encode(vectors), 3 * np.arange(len(vectors))
    margins = coder.margins(vectors[[777, 30_000]])
    differs = np.unpackbits(encoded, axis=1)[:, None] != (margins > 0)
    true = (differs * np.minimum(abs(margins), 2)).sum(axis=2).min(axis=1)

    sets = [FlatCodes(encoded[half::2].copy(), rows[half::2]) for half in (0, 1)]
    sets = [in_lists(each) if inverted else each for each in sets]
    allowed = np.arange(rows[-1] + 1) % every == 0
    found = np.concatenate(nearest_rows(sets, [allowed] * 2, margins, 100))
    assert isinstance(sets[0], ListedCodes) == inverted
    assert len(set(found)) == 100 and (found % every == 0).all()
    bar = np.sort(true[rows % every == 0])[99] + 1e-4
    assert (true[found // 3] <= bar).mean() >= (0.9 if inverted else 0.98)


def test_segments_stay_few_and_neurons_are_seldom_rewritten():
    sizes, written = {}, 0
    for number in range(1000):
        (merged,) = regroup(sizes, sizes, 1000)
        sizes[number] = 1000 + sum(map(sizes.pop, merged))
        written += sizes[number]
        assert len(sizes) <= 10
    assert sum(sizes.values()) == 1000 * 1000
    assert written < 10 * 1000 * 1000


def test_a_segment_is_written_again_once_much_of_it_is_removed():
    assert regroup({"a": 900, "b": 500}, {"a": 1000, "b": 1000}, 0) == [[], ["b"]]
