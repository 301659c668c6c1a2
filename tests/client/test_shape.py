"""Alignment, fragments, thickness, size, and the proofreading round trip."""

import json
from dataclasses import replace

import networkx
import numpy as np
import pytest
from scipy.spatial import KDTree

import arbordex
from arbordex_morph import limits
from arbordex_morph.model.neuron import subset

from tests.support import a_fork, chain, collection, graph_of, invoke, moved, random_tree

CELL = collection()[2]
NODE = a_fork(CELL, 12)
REGION = {"node": NODE, "radius": 35.0}


def apply(matrix, xyz):
    return xyz @ matrix[:3, :3].T + matrix[:3, 3]


def is_the_site(hit, slack=0.01):
    return hit.neuron == CELL.name and np.linalg.norm(hit.center - CELL.xyz[NODE - 1]) <= slack


def dense(neuron, node_ids):
    piece = subset(neuron, np.isin(neuron.ids, node_ids))
    shares, has_parent = np.linspace(0, 1, 30)[:, None, None], piece.parent >= 0
    return (shares * piece.xyz + (1 - shares) * piece.xyz[piece.parent])[:, has_parent].reshape(
        -1, 3
    )


@pytest.mark.parametrize("scale", [1e-15, 1e-6, 1e6])
def test_a_piece_is_found_in_any_units(tmp_path, scale):
    cell = random_tree(0, 200)
    cell = replace(cell, xyz=cell.xyz * scale, radius=cell.radius * scale)
    with arbordex.open(tmp_path, create=True) as db:
        db.add(cell, force=True)
        query = {"node": int(cell.ids[50]), "radius": 8 * scale, "rank": "features"}
        best = db.search_substructures(cell, **query)[0]
    assert best.distance == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("rank", ["features", "shape"])
def test_a_shortlist_that_lies_in_too_few_places_is_lengthened_before_any_scan(db, rank):
    search = {"rank": rank, "per_neuron": 1, "k": 20, "effort": 0.002}
    hits = db.search_substructures("basket-000", node=100, radius=30.0, **search)
    assert (len({hit.neuron for hit in hits}), hits.exact) == (20, False)


def test_the_distance_is_the_mean_gap_under_the_hits_rigid_transform(db):
    hits = db.search_substructures(CELL.name, node=NODE, hops=12)
    own = dense(CELL, hits.query_patch.node_ids)
    for hit in hits:
        theirs = apply(hit.transform, dense(db.get(hit.neuron), hit.node_ids))
        gap = (KDTree(own).query(theirs)[0].mean() + KDTree(theirs).query(own)[0].mean()) / 2
        assert hit.distance == pytest.approx(gap, rel=0.1)
        assert np.linalg.det(hit.transform) == pytest.approx(1)
        assert hit.transform[:3, :3] @ hit.transform[:3, :3].T == pytest.approx(np.eye(3), abs=1e-6)


def test_a_mirror_image_matches_only_on_request(db):
    image = replace(CELL, xyz=CELL.xyz * [1, 1, -1])
    plain, mirrored = (db.search_substructures(image, **REGION, mirror=m)[0] for m in (False, True))
    assert is_the_site(mirrored)
    assert mirrored.distance < 0.01 < 0.5 < plain.distance
    assert np.linalg.det(mirrored.transform) == pytest.approx(-1)


@pytest.mark.parametrize("size", [0.62, 1.5])
def test_a_size_range_finds_the_shape_larger_or_smaller(db, size):
    query = moved(replace(CELL, xyz=CELL.xyz / size), 3)
    best = db.search_substructures(query, node=NODE, radius=35 / size, size_range=2)[0]
    assert is_the_site(best, slack=4)
    assert np.cbrt(np.linalg.det(best.transform)) == pytest.approx(1 / size, rel=0.03)


def broken(cell):
    return replace(cell, parent=np.where(np.arange(len(cell)) % 5 == 0, -1, cell.parent))


def test_fragments_find_a_tracing_that_is_broken_where_the_query_is_whole(reach, copied):
    db = reach(copied)
    db.add(broken(CELL), replace=True)
    joined, loose = (
        db.search_substructures(moved(CELL, 1), **REGION, fragments=f)[0] for f in (False, True)
    )
    assert is_the_site(loose, slack=7)
    assert loose.distance < 0.5 * joined.distance


def test_bridging_joins_the_working_tree_and_leaves_the_original(empty):
    line = chain(np.arange(60.0)[:, None] * [3, 0, 0])
    empty.add(broken(line), bridge=3.5)
    assert len(empty.search_substructures(line, node=30, radius=30)[0].node_ids) == 21
    assert (empty.get("chain").parent < 0).sum() == 12


@pytest.mark.parametrize("rank", ["features", "shape"])
def test_a_mixed_collection_does_not_sort_by_origin(empty, rank):
    flat = replace(CELL, radius=np.ones(len(CELL)))
    empty.add([flat, *collection()[3:7]])
    assert is_the_site(empty.search_substructures(CELL, **REGION, rank=rank)[0])
    assert empty.search_substructures(CELL, **REGION, rank=rank)[0].distance < 0.01


def test_thickness_and_weights_change_what_counts(db):
    thick, search = replace(CELL, radius=4 * CELL.radius), {**REGION, "rank": "features"}
    assert db.search_substructures(thick, **search)[0].distance > 0.1
    assert db.search_substructures(thick, **search, thickness=False)[0].distance == 0
    hits = db.search_substructures(CELL.name, **search, weights={"tips": 100}, explain=True)
    assert all(d.query == d.hit for hit in hits for d in hit.explanation if d.feature == "tips")


def test_everything_below_a_node_is_compared_with_other_subtrees(db):
    best = db.search_substructures(moved(CELL, 5), below=NODE)[0]
    graph = graph_of(CELL)
    graph.remove_node(CELL.ids[CELL.parent[NODE - 1]])
    assert set(best.node_ids) == set(networkx.node_connected_component(graph, NODE))


@pytest.mark.parametrize("rank", ["features", "shape"])
def test_a_threshold_lists_every_site_within_it(db, rank):
    search = {**REGION, "rank": rank, "within": [cell.name for cell in collection()[2:24:4]]}
    ranked = db.search_substructures(CELL.name, **search, k=400, exact=True)
    bar = ranked[29].distance
    listed = db.search_substructures(CELL.name, **search, max_distance=bar)
    assert max(hit.distance for hit in listed) <= bar
    assert len(listed) == pytest.approx(30, abs=0 if rank == "features" else 3)


def test_exported_hits_are_in_their_files_ids_and_units_and_lead_back(empty, tmp_path):
    original = replace(
        CELL,
        name="../=cell",
        ids=3 * CELL.ids,
        xyz=(1000 * CELL.xyz).round(),
        radius=np.full(len(CELL), 300.0),
    )
    empty.add(original, scale=0.001)
    hits = empty.search_substructures("../=cell", node=3 * NODE, radius=35, k=3)
    listing = hits.export(tmp_path / "out")

    *tracings, marker = (
        listing.parent / line.partition("=")[2] for line in listing.read_text().splitlines()
    )
    assert sorted(tmp_path.glob("out/*")) == sorted([*tracings, marker, listing])
    assert arbordex.read_marks(marker, scale=0.001) == pytest.approx(
        np.array([h.center for h in hits])
    )
    for hit, path in zip(hits, tracings, strict=True):
        piece = arbordex.read(path)
        assert set(piece.ids) == set(hit.node_ids)
        assert np.array_equal(piece.xyz, original.xyz[piece.ids // 3 - 1])
    again = empty.search_substructures(arbordex.read(tracings[0], scale=0.001))[0]
    assert np.linalg.norm(np.subtract(again.center, hits[0].center)) < 10


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.marker", "##x,y,z,radius\n11, 21, 31, 0, 1, my mark, , 255,0,0\n-1,-1,-1\n5.5,6,7\n"),
        ("a.apo", "##n,orderinfo,name,comment,z,x,y\n1,,,,30,10,20,9\n2,,a b,,6,4.5,5\n"),
        ("a.csv", "Marked sites\r\nid;Z (µm);X (µm);Y (µm)\r\n1;30;10;20\r\n2;6;4,5;5\r\n"),
        ("a.txt", "10 20 30\n4,5 5,0 6,0\n"),
        ("a.swc", "1 0 10 20 30 1 -1\n2 0 4.5 5 6 1 -1\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_marks_are_read_from_each_format(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert arbordex.read_marks(tmp_path / name).tolist() == [[10, 20, 30], [4.5, 5, 6]]


def test_one_file_is_searched_without_an_index(tmp_path):
    CELL.write(tmp_path / "cell.swc")
    printed = invoke(
        "search",
        tmp_path / "cell.swc",
        "--node",
        NODE,
        "--radius",
        35,
        "--json",
        "--export",
        tmp_path / "out",
    )
    with arbordex.open(tmp_path / "index", create=True) as db:
        db.add(tmp_path / "cell.swc")
        expected = db.search_substructures("cell", **REGION, exact=True)
    assert [hit["node"] for hit in json.loads(printed.stdout)] == [hit.node for hit in expected]
    assert len(list(tmp_path.glob("out/*.swc"))) == 10


def test_a_region_of_too_many_nodes_is_refused(db, monkeypatch):
    monkeypatch.setattr(limits, "REGION_NODES", 500)
    with pytest.raises(arbordex.LimitError, match="limit is 500"):
        db.search_substructures(CELL.name, node=1, radius=1e6)
