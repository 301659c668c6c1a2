"""The ways to compare whole cells, and the numbers that come with a hit, on synthetic cells."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import arbordex
from arbordex_morph.model.neuron import subset
from arbordex_morph.model.parts import strahler_orders
from arbordex_morph.model.topology import sum_below
from arbordex_morph.synthetic import grow

from tests.support import WORKED_EXAMPLE, a_fork, chain, collection, moved, random_tree

CELL = collection()[0]
COARSE = {"step": 6, "radii": [30]}


def shifted(cell, by, name=None):
    return replace(cell, xyz=cell.xyz + by, name=name or cell.name)


@pytest.fixture(scope="module")
def two_sides(tmp_path_factory):
    """Twelve cells left of x = 700, eight of which have a jittered partner on the right."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("sides") / "index"
    left = [shifted(c, rng.normal(0, 60, 3), f"L{n}") for n, c in enumerate(collection()[:12])]
    right = [
        replace(
            c, name=f"R{n}", xyz=c.xyz * [-1, 1, 1] + [1400, 0, 0] + rng.normal(0, 1, c.xyz.shape)
        )
        for n, c in enumerate(left[:8])
    ]
    with arbordex.open(folder, create=True, **COARSE) as db:
        db.add([*left, *right, shifted(grow("basket", 77), [1400, 3000, 0], "R-alone")])
    return folder


def test_the_midline_is_found_and_both_sides_are_searched(reach, two_sides):
    db = reach(two_sides)
    partner, *others = hits = db.search_neurons("L3", by="position", mirror="x", both_sides=True)
    assert float(hits.warnings[0].split()[-2]) == pytest.approx(700, abs=2)
    assert (partner.neuron, partner.mirrored) == ("R3", True) and partner.distance < 0.05
    assert arbordex.transform(db.get("R3"), partner.transform).xyz == pytest.approx(
        db.get("L3").xyz, abs=8
    )
    assert all(hit.mirrored == hit.neuron.startswith("R") for hit in others)
    assert {hit.mirrored for hit in others} == {True, False}


def test_cells_on_one_side_have_no_midline(empty):
    empty.add([shifted(cell, [0, 900 * n, 0]) for n, cell in enumerate(collection()[:6])])
    with pytest.raises(arbordex.InvalidArgumentError, match="not symmetric"):
        empty.search_neurons(CELL.name, by="position", mirror="x")


def test_pairs_are_one_to_one_and_name_who_has_none(reach, two_sides, tmp_path):
    db = reach(two_sides)
    left, right = ([name for name in db.names() if name[0] == side] for side in "LR")
    found = db.pairs(left, right, mirror="x")
    assert sorted(pair[:2] for pair in found) == [(f"L{n}", f"R{n}") for n in range(8)]
    assert sorted(found.unpaired) == ["L10", "L11", "L8", "L9", "R-alone"]
    assert len(db.pairs(left, right, mirror="x", max_distance=found[2][2])) == 3
    assert len(found.plot(most=2).axes) == 2
    with pytest.raises(arbordex.InvalidArgumentError, match="both left and right"):
        db.pairs(left, left[:1])


def test_size_free_finds_a_copy_at_another_size(db):
    twice = moved(replace(CELL, xyz=2 * CELL.xyz), 1)
    best = db.search_neurons(twice, size_free=True)[0]
    assert (best.neuron, best.similarity) == (CELL.name, pytest.approx(1, abs=0.03))
    assert db.search_neurons(twice)[0].similarity < 0.6


def test_upright_counts_depth_and_nothing_else_about_the_pose(db):
    def distance(xyz):
        return db.search_neurons(replace(CELL, xyz=xyz), upright="y", within=CELL.name)[0].distance

    turned = CELL.xyz @ Rotation.from_euler("y", 70, degrees=True).as_matrix() + [300, 0, -90]
    assert distance(turned) < 0.02 * distance(CELL.xyz + np.array([0, 100, 0]))
    assert distance(CELL.xyz * [1, -1, 1]) > 0.1


def test_layers_that_shape_cannot_see_are_told_apart_by_upright(reach, tmp_path):
    db, rng = reach(tmp_path / "index", **COARSE), np.random.default_rng(0)
    db.add(
        replace(
            c,
            name=f"{n % 3}-{n}",
            xyz=c.xyz * [1, 1, 0.03] + [*rng.normal(0, 500, 2), 12 * (n % 3)],
        )
        for n, c in enumerate(grow("stellate", seed) for seed in range(30))
    )

    def precision(**options):
        found = db.batch_search_neurons(k=5, **options)
        return np.mean([hit.neuron[0] == name[0] for name, hits in found for hit in hits])

    assert precision() < 0.5 and precision(upright="z") > 0.95


@pytest.mark.parametrize("by", ["shape", "morphometrics", "position"])
def test_a_part_that_is_not_stored_is_compared_alone(db, by):
    changed = replace(CELL, xyz=np.where(CELL.types[:, None] == 3, CELL.xyz * 0.7, CELL.xyz))
    apical = db.search_neurons(changed, by=by, part="apical", k=48)
    assert {hit.neuron for hit in apical} == {c.name for c in collection() if (c.types == 4).any()}
    assert (apical[0].neuron, apical[0].distance) == (CELL.name, pytest.approx(0, abs=1e-4))
    assert apical == db.search_neurons(changed, by=by, part=4, k=48)
    assert db.search_neurons(changed, by=by, part=[2, 3], within=CELL.name)[0].distance > 0.01


def test_the_parts_of_a_cell_share_out_its_cable(tmp_path):
    (path := tmp_path / "cell.swc").write_text(WORKED_EXAMPLE + "8 5 7 7 5 0.2 6\n9 5 4 3 9 1 4\n")
    lengths = {part: arbordex.features(path, part=part)["length"] for part in ("axon", "basal", 5)}
    assert lengths == {"axon": 5, "basal": 18, 5: 8}
    assert arbordex.features(path, part="backbone")["length"] == 7
    with pytest.raises(arbordex.InvalidArgumentError, match="no cable typed as apical"):
        arbordex.features(path, part="apical")


@pytest.mark.parametrize("seed", range(5))
def test_strahler_orders_follow_their_definition(seed):
    parent = random_tree(seed, 200).parent

    def order(row):
        below = sorted(map(order, np.flatnonzero(parent == row)), reverse=True)
        return below[0] + (below[1:2] == below[:1]) if below else 1

    assert strahler_orders(parent).tolist() == list(map(order, range(200)))


def test_a_subtree_is_noticed_and_finds_its_cell_and_family(db):
    cell = grow("pyramidal", 3)
    below = sum_below(cell.parent, np.ones(len(cell))) / len(cell)
    inside = np.arange(len(cell)) == np.abs(below - 0.3).argmin()
    for row in range(1, len(cell)):
        inside[row] |= inside[cell.parent[row]]
    hits = db.search_neurons(subset(cell, inside), k=5)
    assert hits[0].neuron == cell.name and "fragment" in hits.warnings[0]
    assert {hit.metadata["family"] for hit in hits} == {"pyramidal"}
    assert hits[0].distance < db.search_neurons(subset(cell, inside), fragment=False)[0].distance
    assert db.search_neurons(subset(cell, cell.types != 1)).warnings == []


@pytest.mark.parametrize("by", ["shape", "morphometrics", "position"])
def test_a_cells_similarity_is_measured_against_the_median(db, by):
    hits = db.search_neurons(CELL, by=by, k=48, exact=True)
    median = np.median([hit.distance for hit in hits[1:]])
    assert [hit.similarity for hit in hits] == pytest.approx(
        [1 - h.distance / median for h in hits]
    )


@pytest.mark.parametrize("rank", ["shape", "features"])
def test_a_pieces_similarity_is_about_0_for_a_random_piece(db, rank):
    search = {"node": a_fork(CELL), "radius": 30, "rank": rank}
    itself, *others = db.search_substructures(CELL, **search)
    assert itself.similarity == pytest.approx(1, abs=0.05) and 0 < others[-1].similarity < 1
    narrow = db.search_substructures(CELL, **search, within=others[0].neuron)
    assert others[0].similarity in [hit.similarity for hit in narrow]
    usual = others[0].distance / (1 - others[0].similarity)
    every = db.search_substructures(CELL, **search, within=db.names()[:3], k=400, exact=True)
    assert every[0].distance < usual < every[-1].distance


def test_matched_nodes_are_those_that_the_hit_follows(empty):
    line = np.arange(0, 401, 2.0)[:, None] * [1, 0, 0]
    empty.add([chain(line, "whole"), chain(line[:101], "half")])
    hits = empty.search_neurons("whole", by="position")
    assert hits.matched(hits[0]) == pytest.approx(
        1 / (1 + ((line[:, 0] - 200).clip(min=0) / 10) ** 2)
    )


def test_a_stranger_is_novel_and_gets_no_confidence(db):
    own = dict(db.batch_predict(db.names(), "family"))
    assert np.mean([each.is_novel for each in own.values()]) <= 0.05
    gaps = {name: hits[0].distance for name, hits in db.batch_search_neurons(k=1)}
    nearer = np.mean([gap < gaps[CELL.name] - 1e-5 for gap in gaps.values()])
    assert own[CELL.name].novelty == pytest.approx(nearer) and own[CELL.name][0][1] > 0.9
    stranger = db.predict(
        replace(tree := random_tree(0, 900), xyz=tree.xyz * 4), "family", fragment=False
    )
    assert stranger.is_novel and stranger[0][1] < 0.7


def test_confidence_is_low_for_labels_that_mean_nothing(db):
    found = dict(db.batch_predict(db.names(), "lot"))
    right = np.mean([found[name][0][0] == row["lot"] for name, row in db.metadata().items()])
    assert np.mean([each[0][1] for each in found.values()]) == pytest.approx(
        max(right, 1 / 3), abs=0.1
    )
    for each in found.values():
        assert each == sorted(each, key=lambda pair: -pair[1])
        assert sum(dict(each).values()) == pytest.approx(1)
