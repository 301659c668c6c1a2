"""Whole-neuron search and learning, embedded and against a real server."""

from dataclasses import replace

import numpy as np
import pytest

import arbordex
from arbordex_morph.model.neuron import subset
from arbordex_morph.model.tree import working_tree
from arbordex_server.search.cells import cell_step

from tests.support import chain, collection, moved, shuffled

CELL = collection()[0]
KINDS = pytest.mark.parametrize("by", ["shape", "morphometrics", "position"])


def test_morphometrics_ranks_as_the_formula_does(db):
    values = np.array([[*arbordex.morphometrics(cell).values()] for cell in collection()])
    logs = np.sign(values) * np.log1p(abs(values))
    gaps = (logs - logs[0]) / np.where(logs.std(axis=0) > 1e-4, logs.std(axis=0), 1)
    whole, branch, fork = (
        np.sqrt((part**2).mean(axis=1)) for part in np.split(gaps, [15, 25], axis=1)
    )
    expected = (whole + 2 * branch + fork) / 4
    hits = db.search_neurons(CELL.name, by="morphometrics")
    assert [hit.neuron for hit in hits] == [
        collection()[at].name for at in np.argsort(expected)[1:11]
    ]
    assert [hit.distance for hit in hits] == pytest.approx(np.sort(expected)[1:11], rel=1e-3)


def test_shape_ignores_pose_numbering_spacing_and_placeholder_radii(db):
    tree = working_tree(CELL, 1.1)
    copy = arbordex.Neuron(
        "copy", np.arange(len(tree)), tree.types, tree.xyz, np.ones(len(tree)), tree.parent
    )
    best, second = db.search_neurons(shuffled(moved(copy, 2), 2)[0], k=2)
    assert best.neuron == CELL.name
    assert best.distance < 0.2 * second.distance


@pytest.mark.parametrize("lost_type", [1, 2])
def test_shape_copes_without_a_soma_or_an_axon(db, lost_type):
    cell = subset(CELL, CELL.types != lost_type)
    assert CELL.name in [hit.neuron for hit in db.search_neurons(cell, k=5)]


@KINDS
def test_a_stored_query_equals_the_same_neuron_from_outside(db, by):
    itself, *others = db.search_neurons(CELL, by=by, k=6)
    assert (itself.neuron, itself.distance) == (CELL.name, pytest.approx(0, abs=1e-5))
    assert others == db.search_neurons(CELL.name, by=by, k=5)


@KINDS
def test_a_part_is_compared_alone(db, by):
    xyz = np.where(CELL.types[:, None] == 2, CELL.xyz * 0.8, CELL.xyz)
    dendrite, axon = (
        db.search_neurons(replace(CELL, xyz=xyz), by=by, part=p, within=CELL.name)[0]
        for p in ("dendrite", "axon")
    )
    assert dendrite.distance < 0.2 * axon.distance


@KINDS
def test_the_codes_keep_the_exact_hits(built, monkeypatch, by):
    monkeypatch.setitem(vars(cell_step.TUNING), "shortlist", 20)
    with arbordex.open(built) as db:
        same = [
            db.search_neurons(n, by=by, k=2) == db.search_neurons(n, by=by, k=2, exact=True)
            for n in db.names()
        ]
    assert np.mean(same) >= 0.9


@KINDS
def test_a_narrow_filter_returns_its_true_best(db, by):
    wanted = [
        h
        for h in db.search_neurons(CELL.name, by=by, k=99, exact=True)
        if h.metadata == {"family": "basket", "lot": "1"}
    ]
    assert db.search_neurons(CELL.name, by=by, where={"family": "basket", "lot": 1}) == wanted != []


def test_position_matches_a_hand_calculation(empty):
    line = np.arange(0, 401, 2.0)[:, None] * [1, 0, 0]
    empty.add([chain(line + np.array([0, gap, 0]), f"gap-{gap}") for gap in (0, 5, 20)])
    # The kernel is 20 wide. Along long parallel lines, 1 / (1 + d²)² sums to (1 + gap²) ** -1.5.
    expected = [1 - (1 + (gap / 20) ** 2) ** -1.5 for gap in (5, 20)]
    assert [hit.distance for hit in empty.search_neurons("gap-0", by="position")] == pytest.approx(
        expected, abs=0.02
    )


def test_mirroring_finds_the_partner_on_the_other_side(db):
    partner = replace(CELL, xyz=CELL.xyz * [-1, 1, 1] + [2000, 0, 0])
    for plane in (("x", 1000), ((2, 0, 0), 2000)):
        best = db.search_neurons(partner, by="position", mirror=plane)[0]
        assert (best.neuron, best.distance) == (CELL.name, pytest.approx(0, abs=1e-4))


def test_the_one_sided_score_finds_the_cell_of_a_fragment(db):
    best = db.search_neurons(
        subset(CELL, (CELL.ids > 150) & (CELL.ids < 180)), by="position", one_sided=True
    )[0]
    assert (best.neuron, best.distance) == (CELL.name, pytest.approx(0, abs=0.02))


def test_a_batch_gives_what_single_searches_give(db):
    batch = dict(db.batch_search_neurons(k=3, where={"lot": 0}))
    assert list(batch) == db.names()
    assert batch[CELL.name] == db.search_neurons(CELL.name, k=3, where={"lot": 0})
    with pytest.raises(arbordex.NotFoundError, match="nobody"):
        list(db.batch_search_neurons([CELL.name, "nobody"]))


def test_an_explanation_names_what_was_changed(db):
    thick = replace(CELL, radius=3 * CELL.radius)
    (hit,) = db.search_neurons(thick, within=CELL.name, explain=True)
    assert "thickness" in hit.explanation[0].feature
    assert hit.explanation[0].query == pytest.approx(3 * hit.explanation[0].hit, rel=0.05)
    assert sum(each.share for each in hit.explanation) == pytest.approx(1)


def test_metadata_changes_without_indexing_again(reach, copied):
    db, segments = reach(copied), sorted((copied / "segments").iterdir())
    db.update_metadata({f"{CELL.name}.swc": {"layer": "L4", "lot": ""}})
    assert db.metadata(where={"layer": "L4"}) == {CELL.name: {"family": "pyramidal", "layer": "L4"}}
    assert sorted((copied / "segments").iterdir()) == segments
    with pytest.raises(arbordex.NotFoundError, match="'nobody'"):
        db.update_metadata({CELL.name: {"layer": "L5"}, "nobody": {"layer": "L5"}})
    assert db.names(where={"layer": "L4"}) == [CELL.name]
    assert "'nobody'" in db.add([], metadata={"nobody": {"layer": 1}}).warnings[0]


def test_learning_finds_a_label_that_shape_hardly_sees_and_gains_nothing_from_noise(
    reach, tmp_path
):
    db = reach(tmp_path / "index", step=6, radii=[30])
    cells = [
        replace(c, radius=c.radius * (1.8 if at // 4 % 2 else 1))
        for at, c in enumerate(collection())
    ]
    noise = np.random.default_rng(0).integers(2, size=48)
    db.add(
        cells,
        metadata={c.name: {"thick": at // 4 % 2, "noise": noise[at]} for at, c in enumerate(cells)},
    )

    assert db.learn("noise").precision_after < 0.7
    report = db.learn("thick", replace=True)
    assert report.precision_after > report.precision_before + 0.15
    assert db.info().learned_field == "thick"
    assert {hit.metadata["thick"] for hit in db.search_neurons(cells[4].name, by="learned")} == {
        "1"
    }


def test_a_neuron_does_not_vote_for_itself(reach, copied):
    db = reach(copied)
    db.update_metadata({CELL.name: {"family": "unique"}})
    votes = db.predict(CELL.name, "family")
    assert votes[0][0] == "pyramidal"
    assert "unique" not in dict(votes)
    assert sum(dict(votes).values()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda db: db.search_neurons(CELL.name, by="learned"), "learn"),
        (lambda db: db.search_neurons(CELL.name, by="colour"), "'morphometrics'"),
        (lambda db: db.search_neurons(CELL.name, one_sided=True), "by='position'"),
        (lambda db: db.search_neurons(CELL.name, by="position", mirror="w"), "plane"),
        (lambda db: db.search_neurons(CELL.name, by="position", both_sides=True), "needs a plane"),
        (lambda db: db.search_neurons(CELL.name, by="position", upright="y"), "by='shape'"),
        (lambda db: db.search_neurons(CELL.name, upright="up"), "'x', 'y', 'z'"),
        (lambda db: db.search_neurons(CELL.name, part="twigs"), "'backbone'"),
        (lambda db: db.search_neurons(CELL.name, part=7), "no cable typed as 7"),
        (lambda db: db.search_neurons(chain(np.eye(3)), part="axon"), "no cable typed as axon"),
        (lambda db: db.predict(CELL.name, "layer"), "known ones: 'family', 'lot'"),
        (lambda db: db.learn("layer"), "known ones"),
    ],
)
def test_bad_calls_name_their_cause(db, call, cause):
    with pytest.raises(arbordex.InvalidArgumentError, match=cause):
        call(db)


def test_too_few_labels_are_refused(empty):
    empty.add(
        collection()[:4], metadata={cell.name: {"kind": cell.name} for cell in collection()[:4]}
    )
    with pytest.raises(arbordex.InvalidArgumentError, match="Too few labels"):
        empty.learn("kind")
