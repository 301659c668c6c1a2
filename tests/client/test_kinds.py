"""Search by kind, on synthetic cells, whose types say what kind each node is of."""

import math
from dataclasses import replace

import networkx
import numpy as np
import pytest

import arbordex
from arbordex_morph.descriptors import kind
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.neuron import APICAL, AXON, SOMA, subset
from arbordex_morph.model.tree import working_tree
from arbordex_morph.synthetic import grow
from arbordex_server.analysis import signatures
from arbordex_server.search.pieces import kinds

from tests.support import (
    a_fork,
    collection,
    forks,
    graph_of,
    invoke,
    moved,
    neuron_from,
    random_tree,
    shuffled,
)

CELLS = {cell.name: cell for cell in collection()}


def fork_of(name, of_type, which=-1):
    rows = forks(cell := CELLS[name])
    return int(cell.ids[rows[cell.types[rows] == of_type][which]])


def type_of(hit):
    return CELLS[hit.neuron].types[hit.node - 1]


TUFT = {"query": "pyramidal-000", "node": fork_of("pyramidal-000", APICAL), "radius": 40.0}


def test_features_equal_sums_over_all_pairs_of_nodes():
    cell = Cell.of(neuron := random_tree(3), step=0)
    graph, span, row = graph_of(neuron), 100.0, forks(neuron)[4]
    node = int(neuron.ids[row])
    found = kind.values_at(cell.forest, np.array([cell.row_for(node)]), span)[0]
    found = dict(zip(kind.NAMES, found, strict=False))

    paths = networkx.single_source_dijkstra_path_length(graph, node)
    for at, scale in enumerate(span * kind.SCALES, start=1):
        own = [graph.degree(n, "weight") / 2 * math.exp(-paths[n] / scale) for n in neuron.ids]
        spread = np.sqrt(np.trace(np.cov(neuron.xyz.T, aweights=own, bias=True)))
        offset = math.dist(np.average(neuron.xyz, axis=0, weights=own), neuron.xyz[row])
        for name, expected in (("cable", sum(own)), ("spread", spread), ("offset", offset)):
            assert found[f"{name}_at_scale_{at}"] == pytest.approx(expected / scale, rel=1e-3)
    from_root = networkx.single_source_dijkstra_path_length(graph, 1)
    below = networkx.descendants(networkx.bfs_tree(graph, 1), node)
    assert found["path_share"] == pytest.approx(from_root[node] / max(from_root.values()))
    assert found["tips_below"] == sum(graph.degree(each) == 1 for each in below)
    assert found["cell_cable"] == pytest.approx(graph.size("weight"))


def test_a_tuft_finds_other_tufts_where_its_shape_does_not(db):
    others = {"within": CELLS.keys() - {TUFT["query"]}, "per_neuron": 1}
    by_kind, by_shape = (
        db.search_substructures(**TUFT, **others, rank=r) for r in ("kind", "shape")
    )
    assert sum(type_of(hit) == APICAL for hit in by_kind) >= 8
    assert sum(type_of(hit) == APICAL for hit in by_shape) <= 5
    assert by_kind.warnings == [] and by_kind[0].transform is None


@pytest.mark.parametrize("seed", range(3))
def test_turning_renumbering_retyping_and_resampling_change_little(db, seed):
    cell = grow(("pyramidal", "basket", "bipolar")[seed], 40)
    row = forks(cell)[5]

    def found(neuron, node):
        hits = db.search_substructures(neuron, node=int(node), radius=40, rank="kind")
        return {(hit.neuron, hit.node): hit.distance for hit in hits}

    expected = found(cell, cell.ids[row])
    other, ids = shuffled(moved(replace(cell, types=1 * (cell.types == SOMA)), seed), seed)
    assert found(other, ids[row]) == pytest.approx(expected, abs=0.01)
    tree = working_tree(cell, 1.7)
    resampled = found(neuron_from(tree, "finer"), tree.owner[row] + 1)
    assert len(resampled.keys() & expected.keys()) >= 7


@pytest.mark.parametrize("seed", range(4))
def test_the_codes_find_what_a_plain_loop_over_the_forks_does(built, monkeypatch, seed):
    monkeypatch.setitem(vars(kinds.TUNING), "kind_shortlist", 500)
    query = collection()[seed]
    with arbordex.open(built) as db:
        asked = {"node": a_fork(query), "radius": 30.0, "rank": "kind", "per_neuron": 1}
        hits, exact = (db.search_substructures(query, **asked, exact=e) for e in (False, True))
        step = db.info().step
        span = db._service._index.snapshot().settings.usual_span
    assert (hits.exact, exact.exact) == (False, True)
    assert len(set(hits) & set(exact)) >= 9

    def vectors(neuron, nodes):
        cell = Cell.of(neuron, step)
        rows = np.unique([cell.row_for(node) for node in nodes])
        return kind.vectors_at(cell.forest, rows, span)[:, kind.EVERY] / kind.STEPS

    own, weights = vectors(query, [asked["node"]]), kind.scale_weights(30.0, span)

    def least(neuron, nodes):
        squares = (((vectors(neuron, nodes) - own) * weights) ** 2).sum(axis=1)
        return math.sqrt(squares.min() / ((weights * kind.WEIGHTS) ** 2).sum())

    for hit in exact:
        assert hit.distance == pytest.approx(least(CELLS[hit.neuron], [hit.node]), abs=1e-4)
    at_forks = sorted(least(cell, cell.ids[forks(cell)]) for cell in CELLS.values())
    assert all(hit.distance <= each + 1e-4 for hit, each in zip(exact, at_forks, strict=False))


def test_regions_filters_and_explanations_work_as_for_other_ranks(db):
    cell, asked = CELLS["pyramidal-000"], {"query": "pyramidal-000", "rank": "kind"}
    node, at = TUFT["node"], cell.xyz[TUFT["node"] - 1]
    for region in ({"node": node, "hops": 12}, {"below": node}, {"marks": [at - 15, at + 15]}):
        hits = db.search_substructures(**asked, **region, k=5, per_neuron=1)
        assert [type_of(hit) for hit in hits] == [APICAL] * 5
    asked |= TUFT
    hits = db.search_substructures(**asked, part="axon", where={"family": "basket"}, explain=True)
    assert {(type_of(hit), hit.metadata["family"]) for hit in hits} == {(AXON, "basket")}
    told = {each.feature: each for each in hits[0].explanation}
    assert sum(each.share for each in told.values()) == pytest.approx(1)
    assert told["cell_cable"].query == pytest.approx(graph_of(cell).size("weight"), rel=0.03)
    near = db.search_substructures(**asked, max_distance=0.7)
    assert len(near) > 10 and near[-1].distance <= 0.7 and near.exact
    assert db.search_substructures(**asked, k=len(near) + 1)[-1].distance > 0.7


def test_what_cannot_apply_is_refused_or_warned_of(db):
    for options in ({"thickness": True}, {"size_range": 2}, {"weights": {"tips": 2}}):
        with pytest.raises(arbordex.InvalidArgumentError, match="do not apply with `rank='kind'"):
            db.search_substructures(**TUFT, rank="kind", **options)
    for option in ("mirror", "fragments"):
        (said,) = db.search_substructures(**TUFT, rank="kind", **{option: True}).warnings
        assert option in said


def test_a_piece_without_a_root_is_compared_by_its_looks_with_a_warning(reach, copied):
    db, cell = reach(copied), grow("basket", 30)
    piece = replace(subset(cell, cell.types == AXON), name="cut")
    asked = {"node": a_fork(piece, 20), "radius": 30.0, "rank": "kind", "explain": True}
    hits = db.search_substructures(piece, **asked, per_neuron=1)
    assert "looks alone" in hits.warnings[0]
    assert {hit.metadata["family"] for hit in hits[:5]} == {"basket"}
    assert all("_at_scale_" in each.feature for each in hits[0].explanation)

    db.add(piece)
    hits = db.search_substructures(cell, **asked, within="cut", k=1)
    assert hits[0].node == asked["node"] and "1 of the hits" in hits.warnings[0]


def test_whole_cells_without_somata_keep_their_place(empty):
    axons = [subset(cell, cell.types == AXON) for cell in collection()[2::4]]
    empty.add(axons)
    asked = {"node": a_fork(axons[0]), "radius": 30.0, "rank": "kind"}
    assert empty.search_substructures(axons[0].name, **asked).warnings == []
    twig = subset(axons[0], axons[0].ids > axons[0].ids[-25])
    assert "looks alone" in empty.search_substructures(twig, rank="kind").warnings[0]


def test_one_file_is_searched_by_kind_with_nothing_built():
    with arbordex.open_file(CELLS[TUFT["query"]]) as one:
        hits = one.search_substructures(**TUFT, rank="kind", k=3)
    assert [type_of(hit) for hit in hits] == [APICAL] * 3


def test_marks_weigh_the_features_that_tell_good_from_bad():
    rng, telling = np.random.default_rng(0), kind.NAMES.index("path_share")
    good, bad = rng.integers(-20, 20, (2, 10, kind.ROOT + 1)).astype(np.int8)
    good[:, telling], bad[:, telling] = 20, -20
    before = kinds.KindDistance(good[0], np.ones(kind.ROOT, np.float32), np.inf)
    weights = before.taught(good[1:], bad).weights
    assert weights[telling] > 1.8 * np.delete(weights, telling).max()


@pytest.mark.parametrize("rank", ["kind", "shape"])
def test_simulated_marks_lead_to_the_kind_that_they_favour(db, rank):
    """The marks want basal dendrites of bipolar cells, whatever the query is."""
    asked = {"node": fork_of("bipolar-000", 3, 2), "radius": 30.0, "rank": rank, "k": 20}

    def wanted(hits):
        return [h for h in hits if h.metadata["family"] == "bipolar" and type_of(h) == 3]

    first = db.search_substructures("bipolar-000", **asked, part="dendrite")
    good = wanted(first)
    marked = db.start_session(first).mark(good, [hit for hit in first if hit not in good])
    unmarked = db.start_session(first).mark()
    assert len(wanted(marked)) >= min(len(wanted(unmarked)) + 4, 20)


@pytest.mark.parametrize("reach", ["embedded"], indirect=True)  # The page's test asks a server.
def test_signatures_fall_back_on_kind_where_shape_finds_nothing(empty, monkeypatch):
    """The two classes have the same branches, which in one of them hang on longer stems."""
    cells = []
    for seed in range(48):
        cell = grow("stellate", seed)
        if seed % 2:
            stems = np.flatnonzero(cell.parent == 0)
            stem = stems[np.searchsorted(stems, np.arange(1, len(cell)), side="right") - 1]
            cell.xyz[1:] += 30 * cell.xyz[stem]
        cells.append(cell)
    empty.add(cells, metadata={cell.name: {"far": at % 2} for at, cell in enumerate(cells)})
    monkeypatch.setattr(signatures, "_TRIED", 24)
    asked = {"field": "far", "value": 1, "radius": 20.0, "k": 1}
    assert empty.signatures(**asked, rank="shape") == []
    (alone,), (either,) = empty.signatures(**asked, rank="kind"), empty.signatures(**asked)
    assert (either.rank, either.p_value) == ("kind", pytest.approx(2 * alone.p_value))
    assert either.inside > 0.8 > 0.2 > either.outside


def test_the_commands_take_the_rank(built):
    region = "pyramidal-000", "--node", TUFT["node"], "--radius", 40, "--rank", "kind", "--csv"
    searched, paged = (invoke(name, built, *region).stdout for name in ("search", "feedback"))
    assert searched == paged and searched.count("\n") == 11
