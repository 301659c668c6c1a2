import csv
import json
from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np
import pytest

import arbordex
from arbordex_morph.model.tree import measured_tree, resample
from arbordex_morph.proofreading.consensus.blastneuron import best_totals, segments_of, warp

from tests.support import chain, collection, invoke

CELL = collection()[3]
METHODS = pytest.mark.parametrize("method", ["vote", "lamotif"])


def bushy_tree(seed, count):
    rng = np.random.default_rng(seed)
    parent = [-1, *(rng.integers(min(row, 3)) for row in range(1, count))]
    return measured_tree(
        arbordex.Neuron(
            "bush", range(count), [3] * count, rng.normal(size=(count, 3)), [1] * count, parent
        )
    )


@pytest.mark.parametrize("seed", range(15))
def test_the_segment_recurrence_equals_brute_force(seed):
    ours, theirs = segments_of(bushy_tree(seed, 9)), segments_of(bushy_tree(seed + 50, 10))
    weights = np.random.default_rng(seed).random((len(ours.starts) - 1, len(theirs.starts) - 1))

    @cache
    def total(a, b):
        left, right = (
            s.children[s.child_starts[n] : s.child_starts[n + 1]]
            for s, n in ((ours, a), (theirs, b))
        )
        size = min(len(left), len(right))
        pairings = (
            zip(p, q, strict=True)
            for p in permutations(left, size)
            for q in permutations(right, size)
        )
        options = [sum(total(p, q) for p, q in pairing) for pairing in pairings]
        return weights[a, b] + max(
            options + [total(p, b) for p in left] + [total(a, q) for q in right]
        )

    expected = [[total(a, b) for b in range(weights.shape[1])] for a in range(len(weights))]
    assert best_totals(weights.copy(), ours, theirs) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("seed", range(10))
def test_the_node_recurrence_finds_the_cheapest_of_all_paths(seed):
    rng = np.random.default_rng(seed)
    p, q = rng.normal(size=(rng.integers(2, 7), 3)), rng.normal(size=(rng.integers(2, 7), 3))
    distances = np.linalg.norm(p[:, None] - q, axis=2)

    def paths(i, j):
        if (i, j) == (0, 0):
            yield distances[:2, :2].mean(), [[0, 0]]
        for g, h in ((1, 0), (0, 1), (1, 1)):
            for cost, path in paths(i - g, j - h) if i >= g and j >= h else ():
                yield cost + distances[i - g : i + 2, j - h : j + 2].mean(), [[i, j], *path]

    cost, path = min(paths(len(p) - 2, len(q) - 2))
    assert warp(p, q)[0] == pytest.approx(cost)
    assert warp(p, q)[1].tolist() == [[len(p) - 1, len(q) - 1], *path]


def test_lamotif_resamples_from_the_far_end():
    tree = resample(measured_tree(chain([[0, 0, 0], [10, 0, 0]])), 3.0, "line", even=False)
    assert tree.xyz[:, 0] == pytest.approx([0, 1, 4, 7, 10])


def tracings():
    """Six noisy tracings of one synthetic cell, and a target with a false branch of 30 nodes."""
    rng = np.random.default_rng(0)
    others = [
        replace(CELL, name=f"tracer-{n}", xyz=CELL.xyz + rng.normal(0, 0.3, CELL.xyz.shape))
        for n in range(6)
    ]
    extra = np.arange(30)
    return others, arbordex.Neuron(
        "target",
        np.r_[CELL.ids, 9000 + extra],
        np.r_[CELL.types, [3] * 30],
        np.vstack([CELL.xyz, CELL.xyz[20] + np.outer(extra + 3, [3, 0, 0])]),
        np.r_[CELL.radius, [1] * 30],
        np.r_[CELL.parent, 20, len(CELL) + extra[:-1]],
    )


@METHODS
def test_a_false_branch_is_left_out_and_a_failed_tracing_does_no_harm(method):
    others, target = tracings()
    result = arbordex.motifs(target, [*others, chain([[5000, 0, 0]])], method=method)
    assert result.node_ids.max() < 9000
    assert len(result.node_ids) > 0.95 * len(CELL)
    assert (result.votes.max(), result.votes[-25:].max()) == (6, 0)
    assert set(result.neuron.ids) == set(result.node_ids)
    assert set(result.unconfirmed[0].node_ids) == set(range(9000, 9030))


def test_votes_count_cable_and_not_nodes():
    target = chain([[x, 0, 0] for x in range(0, 41, 10)])
    references = [
        chain([[0, gap, 0], [length, gap, 0]]) for gap, length in ((1, 40), (2, 21), (4, 40))
    ]
    result = arbordex.motifs(target, references)
    assert (result.votes.tolist(), result.node_ids.tolist()) == ([2, 2, 2, 1, 1], [1, 2, 3])


@METHODS
def test_bad_input_names_its_cause(method):
    others, target = tracings()
    for arguments, cause in (
        ((target, others[:1]), "Too few references"),
        ((replace(target, xyz=target.xyz + 9000), others), "No reference comes near"),
        ((chain([[0, 0, 0]]), others), "one node"),
    ):
        with pytest.raises(arbordex.InvalidArgumentError, match=cause):
            arbordex.motifs(*arguments, method=method)


def test_the_command_ranks_tracings_and_its_sites_are_queries(tmp_path):
    others, target = tracings()
    (folder := tmp_path / "image").mkdir()
    for cell in (*others, target, replace(CELL, name="gold")):
        cell.write(folder / f"{cell.name}.swc")
    out, picture = tmp_path / "out", tmp_path / "motifs.png"
    ranked = json.loads(
        invoke(
            "motifs", folder, "--gold", folder / "gold.swc", "-o", out, "--json", "--plot", picture
        ).stdout
    )

    assert (len(ranked), ranked[-1]["name"], ranked[-1]["motif_precision"]) == (7, "target", 1)
    assert np.loadtxt(out / "target.motifs.swc")[:, 7].tolist() == [6] * len(CELL)
    assert picture.stat().st_size > 10_000
    site = next(csv.DictReader((out / "target.sites.csv").read_text().splitlines()))
    assert (
        invoke(
            "search", folder / "target.swc", "--node", site["node"], "--radius", site["radius"]
        ).returncode
        == 0
    )
