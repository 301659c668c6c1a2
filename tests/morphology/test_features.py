import csv
from collections import defaultdict

import numpy as np
import pytest

import arbordex
from arbordex_morph.formats.readers.swc import parse_swc
from arbordex_morph.formats.registry import File
from arbordex_morph.kernels.axes import principal_axes

from tests import datasets
from tests.support import CASES, WORKED_EXAMPLE, moved, random_tree, shuffled

# Ours: L-Measure's function and column, and the least share of files that agree within 1%.
L_MEASURE = {
    "nodes": ("Type", "count", 1.0),
    "stems": ("N_stems", "sum", 0.99),
    "bifurcations": ("N_bifs", "sum", 0.99),
    "branches": ("N_branch", "sum", 1.0),
    "tips": ("N_tips", "sum", 1.0),
    "length": ("Length", "sum", 1.0),
    "surface": ("Surface", "sum", 0.997),
    "volume": ("Volume", "sum", 0.997),
    "max_branch_order": ("Branch_Order", "max", 0.99),
    "max_euclidean_distance": ("EucDistance", "max", 1.0),
    "max_path_distance": ("PathDistance", "max", 1.0),
    "contraction": ("Contraction", "mean", 1.0),
    "diameter": ("Diameter", "mean", 0.993),
    "fragmentation": ("Fragmentation", "mean", 0.995),
    "parent_daughter_ratio": ("Parent_Daughter_Ratio", "mean", 1.0),
}
L_MEASURE_MEANS = {
    ours: (function, "mean", share)
    for ours, function, share in [
        ("taper_1", "Taper_1", 0.967),
        ("taper_2", "Taper_2", 0.993),
        ("branch_length", "Branch_pathlength", 1.0),
        ("terminal_degree", "Terminal_degree", 0.993),
        ("mean_euclidean_distance", "EucDistance", 1.0),
        ("mean_path_distance", "PathDistance", 0.997),
        ("daughter_ratio", "Daughter_Ratio", 1.0),
        ("partition_asymmetry", "Partition_asymmetry", 0.997),
        ("rall_power", "Rall_Power", 0.99),
        ("pk_classic", "Pk_classic", 0.993),
        ("pk_2", "Pk_2", 0.988),
        ("amplitude_local", "Bif_ampl_local", 0.99),
        ("amplitude_remote", "Bif_ampl_remote", 0.993),
        ("tilt_local", "Bif_tilt_local", 0.993),
        ("tilt_remote", "Bif_tilt_remote", 1.0),
    ]
}
VAA3D_ON_ALL = {
    "nodes": "num_nodes",
    "stems": "num_stems",
    "length": "total_length",
    "surface": "total_surface",
    "volume": "total_volume",
}
VAA3D_ON_SINGLE_TREES = {
    "soma_surface": "soma_surface",
    "branches": "num_branches",
    "tips": "num_of_tips",
    "max_euclidean_distance": "max_euclidean_distance",
    "max_path_distance": "max_path_distance",
    "contraction": "average_contraction",
    "parent_daughter_ratio": "parent_daughter_ratio",
}


def example():
    return parse_swc(File(WORKED_EXAMPLE.encode(), "example", "example.swc")).neuron


def test_the_19_features_match_the_worked_example():
    expected = [
        7, 50.2655, 2, 1, 4, 3, 13.9943, 5.1247, 4.6891, 23, 91.1062, 33.3794, 1, 10.0995, 14,
        0.8709, 1.25, 1.5, 0.4375,
    ]  # fmt: skip
    assert list(arbordex.features(example()).values()) == pytest.approx(expected, abs=1e-4)


def test_the_38_features_match_the_worked_example():
    branch = [0.3375, 0.625, 5.75, 0.8709, 1.5, 1.3333, 0.0444, 1, 6.7337, 8.8333]
    fork = [1, 0.4375, 0, 1, 1, 0.7071, 0.5, 90, 68.1986, 90, 90, 0, 0]
    values, nineteen = arbordex.morphometrics(example()), arbordex.features(example())
    assert list(values.values())[15:] == pytest.approx(branch + fork, abs=1e-4)
    assert all(values[name] == nineteen[name] for name in list(values)[:15])


def test_torque_is_the_angle_between_the_planes_of_two_forks():
    xyz = [[0, -1, 0], [0, 0, 0], [1, 1, 0], [-1, 1, 0], [0, 2, 3**0.5], [-2, 2, -(3**0.5)]]
    cell = arbordex.Neuron("cell", range(6), [3] * 6, xyz, [1] * 6, [-1, 0, 1, 1, 3, 3])
    assert arbordex.morphometrics(cell)["torque_local"] == pytest.approx(60)


@pytest.mark.parametrize(
    ("measure", "table"), [("features", L_MEASURE), ("morphometrics", L_MEASURE_MEANS)]
)
def test_features_agree_with_l_measure(real, measure, table):
    theirs = defaultdict(dict)
    with (real("rat-cortex") / "lmeasure.csv").open() as file:
        for row in csv.DictReader(file):
            theirs[row["file"].removesuffix(".swc")][row["function"]] = row
    ours = {cell.name: getattr(arbordex, measure)(cell) for cell in datasets.neurons("rat-cortex")}
    for feature, (function, column, share) in table.items():
        pairs = np.array([(ours[n][feature], float(theirs[n][function][column])) for n in ours])
        assert np.isclose(*pairs.T, rtol=0.01, atol=0).mean() >= share, feature


def test_features_agree_with_vaa3d(real):
    folder, single_trees = real("bigneuron-117"), 0
    with (folder / "vaa3d_features.csv").open() as file:
        for row in csv.DictReader(file):
            neuron = arbordex.read(folder / "swc" / row["file"], repair=True)
            is_single = (neuron.parent < 0).sum() == 1 and "loop" not in str(neuron.warnings)
            single_trees += is_single
            ours = arbordex.features(neuron)
            for feature, column in (
                VAA3D_ON_ALL | (VAA3D_ON_SINGLE_TREES if is_single else {})
            ).items():
                assert ours[feature] == pytest.approx(float(row[column]), rel=0.01), (
                    row["file"],
                    feature,
                )
    assert single_trees == 10


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("measure", ["features", "morphometrics"])
def test_features_ignore_pose_row_order_and_numbering(measure, seed):
    neuron, measure = random_tree(seed, 200), getattr(arbordex, measure)
    assert measure(shuffled(moved(neuron, seed), seed)[0]) == pytest.approx(measure(neuron))


def test_a_soma_of_three_points_measures_as_one():
    three, one = (arbordex.features(CASES / name) for name in ("soma_three_point.swc", "base.swc"))
    assert three == pytest.approx(one)


def test_a_lone_node_has_the_empty_values():
    values = arbordex.features(parse_swc(File(b"1 1 5 5 5 2 -1", "dot", "dot.swc")).neuron)
    nonzero = {
        "nodes": 1,
        "soma_surface": 16 * np.pi,
        "contraction": 1,
        "diameter": 4,
        "parent_daughter_ratio": 1,
    }
    assert values == pytest.approx(dict.fromkeys(values, 0) | nonzero)


@pytest.mark.parametrize(
    "spreads", [(5, 2, 1), (5, 4.9, 0), (1, 0, 0), (3, 3, 1), (1e4, 1, 0.9), (2, 2, 2)]
)
def test_principal_axes_diagonalise_like_lapack(spreads):
    for seed in range(20):
        turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
        m = turn @ np.diag(spreads) @ turn.T
        axes = np.array(principal_axes((m[0, 0], m[1, 1], m[2, 2], m[0, 1], m[0, 2], m[1, 2])))
        assert axes @ m @ axes.T == pytest.approx(np.diag(np.linalg.eigvalsh(m)[::-1]), abs=1e-7)
        assert np.linalg.det(axes) == pytest.approx(1)
