import json
from dataclasses import replace

import numpy as np
import pytest

import arbordex
from arbordex_morph.registration.affine import affine, turns
from arbordex_morph.registration.voxels import Target, group_dissimilarity

from tests.protocols import distorted, succeeds
from tests.support import chain, collection, invoke, moved

CELL = collection()[1]


def voxel_set(xyz, size=10):
    return set(map(tuple, np.round(xyz / size).tolist()))


def error(result):
    return np.median(np.linalg.norm(result.neuron.xyz - result.reference.xyz, axis=1))


def test_the_compiled_search_scores_as_python_sets_do():
    rng = np.random.default_rng(0)
    poses = affine(turns(rng.normal(0, 0.1, (300, 3))), np.zeros(3), rng.normal(0, 5, (300, 3)))
    fixed, sets = voxel_set(CELL.xyz), [voxel_set(CELL.xyz @ p[:3, :3].T + p[:3, 3]) for p in poses]
    expected = np.array([1 - len(each & fixed) / len(each | fixed) for each in sets])
    scores = Target(CELL.xyz, 10.0).scores(CELL.xyz.T.copy(), poses[:, :3])
    assert scores[scores <= 1] == pytest.approx(expected[scores <= 1])
    assert scores.argmin() == expected.argmin()


def test_group_dissimilarity_matches_a_hand_calculation():
    cells = [np.outer(xs, [10, 0, 0]) for xs in ([0, 1, 2], [0, 1], [0, 5])]
    # One voxel holds 3 cells, one holds 2, and two hold 1: (0 + 2 + 2 × 2) / (3 + 2 + 2).
    assert group_dissimilarity(cells, 10) == pytest.approx(6 / 7)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("depth", [1, 0])
def test_refined_undoes_a_random_transform_also_of_a_flat_cell(seed, depth):
    cell = replace(CELL, xyz=CELL.xyz * [1, 1, depth])
    copy = distorted(cell, np.random.default_rng(seed))
    result = arbordex.register(copy, cell)
    assert error(result) < 0.5
    assert result.neuron.xyz == pytest.approx(
        copy.xyz @ result.matrix[:3, :3].T + result.matrix[:3, 3]
    )


@pytest.mark.parametrize("depth", [1, 0])
def test_regmaxs_undoes_a_mild_transform(depth):
    cell = replace(CELL, xyz=CELL.xyz * [1, 1, depth])
    copy = replace(cell, xyz=1.2 * cell.xyz @ turns(np.radians([[0, 0, 14]]))[0].T + 50)
    result = arbordex.register(copy, cell, method="regmaxs")
    ours, theirs = voxel_set(result.neuron.xyz), voxel_set(cell.xyz)
    assert succeeds(result)
    assert result.dissimilarity == pytest.approx(1 - len(ours & theirs) / len(ours | theirs))


@pytest.mark.parametrize("seed", range(3))
def test_any_orientation_and_rigid(seed):
    assert (
        error(
            arbordex.register(
                moved(distorted(CELL, np.random.default_rng(seed)), seed),
                CELL,
                any_orientation=True,
            )
        )
        < 0.5
    )
    assert error(arbordex.register(moved(CELL, seed), CELL, any_orientation=True, rigid=True)) < 0.1
    linear = arbordex.register(replace(CELL, xyz=1.3 * CELL.xyz), CELL, rigid=True).matrix[:3, :3]
    assert linear @ linear.T == pytest.approx(np.eye(3))


def test_the_known_transforms_are_recovered(real):
    paths = sorted(real("registration").glob("*Rand*.swc"))
    assert len(paths) > 25
    for path in paths:
        original = path.with_name(path.name.partition("Rand")[0] + ".swc")
        assert succeeds(arbordex.register(path, original)), path.name


@pytest.mark.parametrize("method", ["refined", "regmaxs"])
def test_a_real_group_comes_together_in_its_first_cells_frame(real, method):
    paths = sorted((real("registration") / "HSNL").iterdir())[:3]
    group = arbordex.register_group(paths, method=method)
    assert group.dissimilarity < group.dissimilarity_before
    assert group.neurons[0].xyz == pytest.approx(arbordex.read(paths[0]).xyz)


def test_density_keeps_the_cable_and_opens_in_another_reader(tmp_path):
    import nrrd

    lines = [chain([[0, y, 0], [100, y, 0]]) for y in (0, 0, 40)]
    profile = arbordex.density(lines, voxel=1.0)
    at_50 = profile.values[int(50 - profile.origin[0])].sum(axis=1)
    assert profile.values.sum() == pytest.approx(101, rel=1e-3)
    assert (at_50[:25].sum(), at_50[25:].sum()) == pytest.approx((2 / 3, 1 / 3), rel=1e-3)
    assert profile.origin[1] + at_50.argmax() == 0

    profile.write(tmp_path / "volume.nrrd")
    values, header = nrrd.read(str(tmp_path / "volume.nrrd"))
    assert np.array_equal(values, profile.values)
    assert np.array_equal(header["space origin"], profile.origin)


def test_bad_input_names_its_cause():
    with pytest.raises(arbordex.InvalidArgumentError, match="one node"):
        arbordex.register(chain([[0, 0, 0]]), CELL)
    with pytest.raises(arbordex.LimitError, match="larger voxel"):
        arbordex.density([CELL], voxel=0.01)
    with pytest.raises(arbordex.LimitError, match="units"):
        arbordex.register(huge := replace(CELL, xyz=1000 * CELL.xyz), huge, method="regmaxs")


def test_a_search_can_register_its_hits(db):
    query = moved(replace(CELL, xyz=CELL.xyz * [1.1, 0.95, 1]), 4)
    best, second = db.search_neurons(query, k=2, register=True)
    assert (best.neuron, best.distance < 0.2, second.distance > 0.8) == (CELL.name, True, True)
    assert arbordex.transform(CELL, best.transform).xyz == pytest.approx(query.xyz, abs=1)


def test_a_registered_group_can_be_searched_by_position(empty):
    cells = [
        CELL,
        *(replace(distorted(CELL, np.random.default_rng(n)), name=f"copy-{n}") for n in range(2)),
    ]
    empty.add([*arbordex.register_group(cells).neurons, collection()[5]])
    distances = [hit.distance for hit in empty.search_neurons(CELL.name, by="position")]
    assert distances[1] < 0.05 < distances[2]


def test_the_commands_save_a_transform_apply_it_and_draw(tmp_path):
    CELL.write(tmp_path / "fixed.swc")
    distorted(CELL, np.random.default_rng(0)).write(tmp_path / "moving.swc")
    (row,) = json.loads(
        invoke(
            "register", "moving.swc", "fixed.swc", "--json", "--plot", "pair.svg", cwd=tmp_path
        ).stdout
    )
    invoke(
        "register",
        "moving.swc",
        "--apply",
        "registered/moving.transform.txt",
        "-o",
        "again.swc",
        cwd=tmp_path,
    )
    assert (tmp_path / "again.swc").read_text() == (tmp_path / row["file"]).read_text()
    assert (
        "overwrite a source"
        in invoke("register", "moving.swc", "fixed.swc", "-o", ".", cwd=tmp_path).stderr
    )
    assert invoke("density", "registered", "fixed.swc", cwd=tmp_path).returncode == 0
    assert all(
        (tmp_path / name).stat().st_size > 5_000
        for name in ("pair.svg", "density.nrrd", "density.png")
    )
