"""Substructure search. Tests that take `db` or `reach` run embedded and against a real server."""

from dataclasses import replace
from itertools import combinations

import networkx
import pytest

import arbordex
from arbordex_indexer.ingest import merging
from arbordex_server.search.pieces.tuning import TUNING

from tests.protocols import PROTOCOL, exact_bars, recall
from tests.support import a_fork, collection, fork_queries, graph_of, moved, random_tree, shuffled

CELL = collection()[2]
QUERY = {"query": CELL.name, "node": a_fork(CELL), "radius": 35.0}
RANKS = pytest.mark.parametrize("rank", ["features", "shape"])


@RANKS
def test_a_turned_and_renumbered_copy_finds_its_original(db, rank, tmp_path):
    copy, new_ids = shuffled(moved(CELL, 1), 1)
    copy.write(tmp_path / "copy.swc")
    node = new_ids[QUERY["node"] - 1]
    best = db.search_substructures(tmp_path / "copy.swc", node=node, radius=35, rank=rank)[0]
    assert (best.neuron, best.node) == (CELL.name, QUERY["node"])
    assert best.distance < 0.01
    assert best.center == pytest.approx(CELL.xyz[best.node - 1], abs=1e-3)


@RANKS
def test_hits_are_sorted_and_overlap_neither_each_other_nor_the_query(db, rank):
    hits = db.search_substructures(**QUERY, rank=rank, k=25, within=[CELL.name])
    assert [hit.distance for hit in hits] == sorted(hit.distance for hit in hits)
    assert len(hits) == 25
    for a, b in combinations([hits.query_patch, *hits], 2):
        assert len(set(a.node_ids) & set(b.node_ids)) <= min(len(a.node_ids), len(b.node_ids)) / 2


@RANKS
def test_a_distance_is_the_same_indexed_and_exact(db, rank):
    indexed, exact = (
        {
            (h.neuron, h.node): h.distance
            for h in db.search_substructures(**QUERY, rank=rank, exact=e)
        }
        for e in (False, True)
    )
    shared = indexed.keys() & exact.keys()
    assert len(shared) >= 7
    assert all(indexed[site] == exact[site] for site in shared)


@pytest.mark.parametrize(
    ("options", "inverted", "least"),
    [({}, False, 0.97), ({}, True, 0.97), ({"stride": 4}, False, 0.93), ({"bits": 32}, True, 0.9)],
)
def test_the_codes_recall_the_exact_hits_without_scanning(
    tmp_path, monkeypatch, options, least, inverted
):
    monkeypatch.setattr(merging, "LISTED_FROM", 20_000 if inverted else 10**9)
    with arbordex.open(tmp_path / "index", create=True, **options) as db:
        db.add(collection())
        queries = fork_queries(db, 15)
        bars = exact_bars(db, queries)
        monkeypatch.setitem(vars(TUNING), "scanned_below", 0)
        monkeypatch.setitem(vars(TUNING), "vector_shortlist", 5_000)
        assert not any(db.search_substructures(**each, **PROTOCOL).exact for each in queries)
        assert recall(db, queries, bars) >= least


@pytest.mark.parametrize(("size", "weight"), [({"hops": 3}, None), ({"radius": 9.0}, "weight")])
def test_with_step_zero_hits_are_balls_of_the_files_own_nodes(reach, tmp_path, size, weight):
    db, cell = reach(tmp_path / "index", step=0), shuffled(random_tree(3, 300), 3)[0]
    db.add(cell)
    hits = db.search_substructures("random", node=int(cell.ids[7]), rank="features", **size)
    assert len(hits) == 10
    for hit in hits:
        ball = networkx.ego_graph(graph_of(cell), hit.node, *size.values(), distance=weight)
        assert set(hit.node_ids) == set(ball)


def test_marks_ask_for_the_ball_that_holds_their_largest_piece(reach, tmp_path):
    db, cell = reach(tmp_path / "index", step=0), random_tree(3, 300)
    db.add(cell)
    marks = cell.xyz[40] + [[-6, -6, -6], [6, 6, 6]]
    boxed = graph_of(cell).subgraph(cell.ids[(abs(cell.xyz - cell.xyz[40]) <= 6).all(axis=1)])
    piece = boxed.subgraph(max(networkx.connected_components(boxed), key=len))
    center, hops = min(networkx.center(piece)), networkx.radius(piece)
    assert db.search_substructures("random", marks=marks) == db.search_substructures(
        "random", node=center, hops=hops
    )


@RANKS
def test_filters_hold_and_cost_no_hits(db, rank):
    search = {**QUERY, "rank": rank}
    assert len({hit.neuron for hit in db.search_substructures(**search, per_neuron=1, k=60)}) == 48
    hits = db.search_substructures(**search, where={"family": "bipolar", "lot": [0, 1]})
    assert {(hit.metadata["family"], hit.metadata["lot"]) for hit in hits} <= {
        ("bipolar", "0"),
        ("bipolar", "1"),
    }
    assert hits == db.search_substructures(
        **search, within=db.names(where={"family": "bipolar", "lot": [0, 1]}), exact=True
    )
    for hit in db.search_substructures(**search, part="dendrite"):
        assert db.get(hit.neuron).types[hit.node - 1] in (3, 4)


def test_ties_go_by_name(empty):
    empty.add([replace(CELL, name=name) for name in ("c", "a", "d", "b")])
    hits = empty.search_substructures(CELL, node=QUERY["node"], radius=35, k=3)
    assert [hit.neuron for hit in hits] == ["a", "b", "c"]


@pytest.mark.parametrize("radius", [6.0, 400.0])
def test_a_radius_far_off_the_ladder_is_answered_exactly(db, radius):
    search = {**QUERY, "radius": radius, "rank": "features"}
    assert db.search_substructures(**search) == db.search_substructures(**search, exact=True)


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        ({"query": "nobody"}, arbordex.NotFoundError, "no neuron named 'nobody'"),
        ({"node": 10**6}, arbordex.NotFoundError, "no node 1000000"),
        ({"within": ["nobody"]}, arbordex.NotFoundError, "nobody"),
        ({"radius": 0}, arbordex.InvalidArgumentError, "`radius` must be a positive number"),
        ({"radius": float("nan")}, arbordex.InvalidArgumentError, "`radius` must be"),
        ({"radius": "wide"}, arbordex.InvalidArgumentError, "`radius` must be"),
        ({"radius": None}, arbordex.InvalidArgumentError, "node with radius"),
        ({"hops": 3}, arbordex.InvalidArgumentError, "gives node and radius and hops"),
        ({"effort": 0}, arbordex.InvalidArgumentError, "`effort` must be a positive number"),
        ({"effort": 1e9}, arbordex.LimitError, "limit is 100"),
        ({"k": 0}, arbordex.InvalidArgumentError, "`k` must be"),
        ({"k": 10**9}, arbordex.LimitError, "limit is 10,000"),
        ({"rank": "best"}, arbordex.InvalidArgumentError, "'shape', 'features'"),
        ({"radius": 0.1}, arbordex.InvalidArgumentError, "too small to have a shape"),
        ({"where": {"layer": 4}}, arbordex.InvalidArgumentError, "known ones: 'family', 'lot'"),
        ({"where": {"lot": 9}}, arbordex.InvalidArgumentError, "known values: '0', '1', '2'"),
        ({"weights": {"colour": 1}}, arbordex.InvalidArgumentError, "'nodes'"),
        (
            {"node": None, "radius": None, "marks": CELL.xyz[50:60] * 1000},
            arbordex.InvalidArgumentError,
            r"enclose no node .* [\d,.]+ µm from",
        ),
    ],
)
def test_bad_queries_name_their_cause(db, change, error, cause):
    with pytest.raises(error, match=cause):
        db.search_substructures(**QUERY | change)


@pytest.mark.parametrize("rank", ["shape", "features"])
def test_a_hit_says_in_which_part_it_lies_and_how_far_from_the_root(db, rank):
    query = collection()[0]
    hits = db.search_substructures(query.name, node=a_fork(query), radius=30.0, rank=rank)
    for hit, row in zip(hits, hits.to_pandas().itertuples(), strict=True):
        cell = db.get(hit.neuron)
        along = networkx.shortest_path_length(graph_of(cell), cell.ids[0], hit.node, "weight")
        swc_type = cell.types[cell.ids == hit.node][0]
        # The center lies within a step of `node`, and resampling cuts corners.
        assert hit.path_distance == pytest.approx(along, rel=0.05, abs=db.info().step)
        assert hit.part == {1: "soma", 2: "axon", 3: "basal", 4: "apical"}[swc_type]
        assert (row.part, row.path_distance) == (hit.part, hit.path_distance)
    assert db.search_neurons(query.name)[0].part is None
