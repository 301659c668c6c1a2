"""The learned vectors of shape, and the kernels that compute them."""

import numpy as np
import pytest

from arbordex_morph.descriptors import piece_shape
from arbordex_morph.kernels.projection import apply_affine, in_panels
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.forest import join
from arbordex_morph.pieces.centers import spaced_centers
from arbordex_morph.pieces.cutting import Reach, piece_at

from tests.support import FIXTURES, a_fork, collection, moved

SHAPES = pytest.mark.parametrize("shape", piece_shape.DESCRIPTORS, ids=lambda shape: shape.name)


@pytest.mark.parametrize(("count", "width", "outputs"), [(0, 3, 8), (1, 1, 1), (7, 50, 64)])
def test_the_affine_kernel_equals_a_product_of_matrices(count, width, outputs):
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(count, width)).clip(min=0).astype(np.float32)
    weights, offsets = rng.normal(size=(width, outputs)), rng.normal(size=outputs)
    results = apply_affine(in_panels(weights, offsets), vectors)[:, :outputs]
    assert results == pytest.approx(vectors @ weights + offsets, abs=1e-4)


@SHAPES
def test_the_shipped_network_gives_the_trainers_outputs_in_any_batch(shape):
    network = piece_shape.network_for(shape.kind)
    with np.load(FIXTURES / f"shape_outputs_{shape.name}.npz") as check:
        inputs, outputs = check["inputs"], check["outputs"]
    assert network(inputs) == pytest.approx(outputs, abs=1e-4)
    assert np.array_equal(network(np.tile(inputs, (40, 1)))[-7:], network(inputs))


def test_the_networks_take_under_two_megabytes():
    assert sum(path.stat().st_size for path in piece_shape.NETWORK_FILES.values()) < 2e6


@SHAPES
def test_a_turned_and_resampled_piece_gets_nearly_the_same_shortlist(shape):
    forest = join([Cell.of(cell, 3.0).forest.nodes for cell in collection()[8:]])
    reach = Reach(shape.kind, 40.0)
    stored = shape.measure(forest, spaced_centers(forest.nodes, shape.spacing * 40), reach)

    def shortlist(neuron, step):
        cell = Cell.of(neuron, step)
        piece = piece_at(cell.forest, cell.row_for(a_fork(neuron)), reach)
        probes = piece_shape.probes_of(piece, reach.radius, reach, mirrored=False)
        return set(np.argsort(-(probes @ stored.T).max(axis=0))[:100].tolist())

    cells = collection()[:8]
    usual = [shortlist(cell, 3.0) for cell in cells]
    turned = [shortlist(moved(cell, 1), 3.0) for cell in cells]
    resampled = [shortlist(moved(cell, 2), 2.0) for cell in cells]
    assert min(len(a & b) for a, b in zip(usual, turned, strict=True)) >= 95
    assert np.mean([len(a & b) for a, b in zip(usual, resampled, strict=True)]) >= 80
    assert len(usual[0] & usual[1]) < 30
