"""The aligner and its vector lanes, against NumPy, SciPy and invariance."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from arbordex_morph.alignment.matching import align, template_of
from arbordex_morph.kernels import lanes
from arbordex_morph.kernels.compiled import kernel
from arbordex_morph.model.cell import Cell
from arbordex_morph.pieces.cutting import PATH, SPHERE, Reach, piece_at

from tests.protocols import THOROUGH
from tests.support import a_fork, collection, moved

QUERY, OTHER = (Cell.of(collection()[at], 3.0) for at in (2, 6))
CENTER = QUERY.row_for(a_fork(QUERY.neuron))
ROWS = np.arange(5, len(OTHER.forest.nodes), 11)
KINDS = pytest.mark.parametrize("reach", [Reach(PATH, 35.0), Reach(SPHERE, 25.0)], ids=str)


def template(reach):
    return template_of(piece_at(QUERY.forest, CENTER, reach), reach.radius)


@kernel
def _lane_operations(rows, out):
    a, b = lanes.load(rows, 0), lanes.load(rows, 1)
    lanes.store(out, 0, lanes.sqrt(a * b + 1) - lanes.minimum(a, b) / lanes.maximum(a, 0.5))
    lanes.store(out, 1, lanes.where_less(a, b, lanes.total(a), lanes.least(b)))
    lanes.store(out, 2, lanes.columns_of(rows, 7 - lanes.lane_numbers())[3])
    return lanes.tag_of(lanes.least(lanes.tag_low_bits(a, lanes.lane_numbers())))


def test_lanes_compute_what_numpy_does():
    rows, out = np.random.default_rng(0).random((8, 8), np.float32), np.zeros((3, 8), np.float32)
    a, b = rows[:2]
    assert _lane_operations(rows, out) == a.argmin()
    assert out[0] == pytest.approx(np.sqrt(a * b + 1) - np.minimum(a, b) / a.clip(0.5), abs=1e-5)
    assert out[1] == pytest.approx(np.where(a < b, a.sum(), b.min()))
    assert out[2].tolist() == rows[::-1, 3].tolist()


@KINDS
def test_a_pieces_result_does_not_depend_on_the_others(reach):
    together = align(template(reach), OTHER.forest, ROWS, reach)
    for at in range(0, len(ROWS), 7):
        alone = align(template(reach), OTHER.forest, ROWS[at : at + 1], reach)
        assert (alone[0][0], alone[1][0].tolist()) == (together[0][at], together[1][at].tolist())


@KINDS
@pytest.mark.parametrize("seed", range(3))
def test_a_turned_copy_is_at_no_distance(reach, seed):
    copy = Cell.of(moved(QUERY.neuron, seed), 3.0)
    center = copy.row_for(a_fork(QUERY.neuron))
    assert align(template(reach), copy.forest, [center], reach)[0][0] < 0.01


@KINDS
def test_a_far_more_thorough_search_gains_little(reach):
    usual = align(template(reach), OTHER.forest, ROWS, reach)[0]
    thorough = align(template(reach), OTHER.forest, ROWS, reach, thoroughness=THOROUGH)[0]
    assert 1 < (usual / thorough).mean() < 1.04


def cable(piece):
    """Return points close together along the cable, and the length that each stands for."""
    xyz, has_edge = np.c_[piece.x, piece.y, piece.z], piece.edge > 0
    shares = (np.arange(8)[:, None, None] + 0.5) / 8
    points = shares * xyz[has_edge] + (1 - shares) * xyz[piece.parent[has_edge]]
    return points.reshape(-1, 3), np.tile(piece.edge[has_edge], 8)


def test_scipy_finds_no_much_better_pose_near_those_of_the_best_hits():
    reach = Reach(PATH, 35.0)
    distances, poses = align(template(reach), OTHER.forest, ROWS, reach)
    own, own_lengths = cable(piece_at(QUERY.forest, CENTER, reach))

    def gap(change, points, lengths):
        points = Rotation.from_rotvec(change[:3] / reach.radius).apply(points) + change[3:]
        there = np.average(KDTree(own).query(points)[0], weights=lengths)
        return (there + np.average(KDTree(points).query(own)[0], weights=own_lengths)) / 2

    for at in np.argsort(distances)[:3]:
        points, lengths = cable(piece_at(OTHER.forest, ROWS[at], reach))
        laid = points @ poses[at, :, :3].T + poses[at, :, 3], lengths
        assert gap(np.zeros(6), *laid) == pytest.approx(distances[at], rel=0.04)
        assert minimize(gap, np.zeros(6), laid, tol=1e-2).fun > 0.95 * distances[at]
