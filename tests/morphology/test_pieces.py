"""The candidate kernels against plain, slow references."""

from dataclasses import replace

import networkx
import numpy as np
import pytest

import arbordex
from arbordex_morph.descriptors.features import features_at
from arbordex_morph.model.forest import join, pack
from arbordex_morph.model.gaps import shortest_links
from arbordex_morph.model.tree import working_tree
from arbordex_morph.pieces.cutting import BELOW, HOPS, PATH, SPHERE, Reach, piece_at
from arbordex_morph.pieces.marked import marked_ball

from tests.support import CASES, chain, graph_of, moved, random_tree, shuffled


def as_graph(tree):
    rows = np.arange(len(tree))
    return graph_of(arbordex.Neuron("tree", rows, tree.types, tree.xyz, tree.radius, tree.parent))


def slow_ball(tree, center, reach):
    """Return the ball as a directed graph, with edges cut where they cross the radius."""
    ball = networkx.DiGraph()
    ball.add_node(center, xyz=tree.xyz[center], reach=0)
    for above, node in networkx.bfs_edges(as_graph(tree), center):
        if above not in ball or ball.nodes[above]["reach"] >= reach.radius:
            continue
        if reach.kind == BELOW and tree.parent[node] != above:
            continue
        start, along = ball.nodes[above]["reach"], tree.xyz[node] - tree.xyz[above]
        length = 1 if reach.kind == HOPS else np.linalg.norm(along)
        share = min(1, (reach.radius - start) / length)
        ball.add_node(node, xyz=tree.xyz[above] + share * along, reach=start + length)
        ball.add_edge(above, node, weight=share * np.linalg.norm(along))
    return ball


def slow_features(ball, center, radius):
    xyz = networkx.get_node_attributes(ball, "xyz")
    edges = {node: length for _, node, length in ball.edges(data="weight")}
    forks = [node for node in edges if ball.out_degree(node) > 1]
    tips = [node for node in edges if ball.out_degree(node) == 0]
    branches = []
    for end in forks + tips:
        branch = [end, *ball.pred[end]]
        while branch[-1] != center and branch[-1] not in forks:
            branch += ball.pred[branch[-1]]
        branches.append(branch[::-1])
    chords = [np.linalg.norm(xyz[b[-1]] - xyz[b[0]]) for b in branches]
    points = np.array(list(xyz.values()))
    axes = np.linalg.eigh(np.cov(points.T))[1][:, ::-1]
    return [
        len(ball), 4 * np.pi * radius[center] ** 2, ball.out_degree(center),
        len(forks), len(branches), len(tips),
        *np.ptp(points @ axes, axis=0),
        sum(edges.values()),
        sum(2 * np.pi * radius[node] * length for node, length in edges.items()),
        sum(np.pi * radius[node] ** 2 * length for node, length in edges.items()),
        max(len(networkx.ancestors(ball, node) & set(forks)) for node in ball),
        max(np.linalg.norm(points - xyz[center], axis=1)),
        max(networkx.single_source_dijkstra_path_length(ball, center).values()),
        np.mean(np.divide(chords, [sum(map(edges.get, b[1:])) for b in branches])),
        np.mean([2 * radius[node] for node in edges]),
        len(edges) / len(branches),
        np.mean([radius[b[1]] / radius[b[0]] for b in branches]),
    ]  # fmt: skip


@pytest.mark.parametrize(
    "reach", [Reach(PATH, 4.0), Reach(PATH, 17.0), Reach(HOPS, 4.0), Reach(BELOW, 15.0)]
)
@pytest.mark.parametrize("seed", range(3))
def test_every_candidate_equals_the_slow_reference(seed, reach):
    other, tree = (working_tree(random_tree(each), 0) for each in (seed + 10, seed))
    forest = join([pack(other), pack(tree)])
    for center in range(len(tree)):
        ball = slow_ball(tree, center, reach)
        if len(ball) > 1:
            ours = features_at(forest, [len(other) + center], reach)[0]
            assert ours == pytest.approx(
                slow_features(ball, center, tree.radius), rel=1e-3, abs=1e-3
            )


def test_a_sphere_holds_the_cable_that_dense_sampling_finds():
    cell = random_tree(4, 1500)
    broken = replace(cell, parent=np.where(np.arange(1500) % 50 == 0, -1, cell.parent))
    other, tree = working_tree(random_tree(5, 37), 0), working_tree(broken, 0)
    forest = join([pack(other), pack(tree), pack(other)])
    shares = np.linspace(0.001, 0.999, 500)[:, None, None]
    points = shares * tree.xyz + (1 - shares) * tree.xyz[tree.parent]
    for center in range(0, 1500, 97):
        piece = piece_at(forest, len(other) + center, Reach(SPHERE, 9.0))
        inside = np.linalg.norm(points - tree.xyz[center], axis=2) <= 9
        nodes = np.flatnonzero(np.linalg.norm(tree.xyz - tree.xyz[center], axis=1) <= 9)
        assert piece.edge.sum() == pytest.approx(inside.mean(axis=0) @ tree.edge, rel=5e-3)
        assert set(piece.node) - {-1} == set(nodes + len(other))


@pytest.mark.parametrize("seed", range(20))
def test_marks_give_the_center_and_radius_of_peeling_leaves(seed):
    tree = working_tree(random_tree(seed, 80), 0)
    inside = np.random.default_rng(seed).random(80) < 0.85
    graph = as_graph(tree).subgraph(np.flatnonzero(inside))
    pieces = sorted(
        networkx.connected_components(graph), key=lambda p: np.isin(tree.owner, list(p)).argmax()
    )
    piece, rounds = graph.subgraph(max(pieces, key=len)).copy(), 0
    while len(piece) > 2:
        piece.remove_nodes_from([node for node, degree in piece.degree if degree == 1])
        rounds += 1
    assert marked_ball(tree, inside) == (min(piece), Reach(HOPS, rounds + len(piece) - 1))


def test_resampling_cuts_a_line_into_equal_steps():
    tree = working_tree(chain([[0, 0, 0], [1.2, 0, 0], [1.5, 0, 0], [10, 0, 0]]), 2.0)
    assert tree.xyz[:, 0] == pytest.approx([0, 2, 4, 6, 8, 10])
    assert tree.owner.tolist() == [0, 1, 1, 5]


@pytest.mark.parametrize("seed", range(4))
def test_the_working_tree_follows_from_geometry_alone(seed):
    cell = random_tree(seed, 300)
    tree = working_tree(cell, 1.5)
    assert working_tree(shuffled(cell, seed)[0], 1.5).xyz == pytest.approx(tree.xyz)
    assert np.array_equal(working_tree(moved(cell, seed), 1.5).parent, tree.parent)
    assert (tree.children != 1).sum() == (working_tree(cell, 0).children != 1).sum()


def test_the_working_tree_is_rooted_at_a_soma_in_mid_tree():
    tree, plain = (
        working_tree(arbordex.read(CASES / n), 2.0) for n in ("soma_mid_tree.swc", "base.swc")
    )
    assert tree.xyz == pytest.approx(plain.xyz)


@pytest.mark.parametrize("longest", [1.5, np.inf])
def test_bridges_are_the_minimum_spanning_forest_of_the_fragments(longest):
    cell = random_tree(7, 120)
    broken = replace(cell, parent=np.where(np.arange(120) % 6 == 0, -1, cell.parent))
    graph = networkx.Graph()
    for a, b in zip(*np.triu_indices(120, 1), strict=True):
        gap = np.linalg.norm(cell.xyz[a] - cell.xyz[b])
        if broken.parent[b] == a or gap <= longest:
            graph.add_edge(a, b, weight=0 if broken.parent[b] == a else gap)
    added = networkx.minimum_spanning_tree(graph).size("weight")
    joined = graph_of(replace(broken, parent=shortest_links(broken, longest)))
    assert added > 0
    assert joined.size("weight") == pytest.approx(graph_of(broken).size("weight") + added)
