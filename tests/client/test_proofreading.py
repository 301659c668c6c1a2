"""Suspects, embedded and against a real server. Errors here are planted, and marks simulated."""

import csv
import json
from dataclasses import replace
from itertools import combinations

import networkx
import numpy as np
import pytest

import arbordex
from arbordex_morph.model.neuron import subset
from arbordex_morph.model.tree import working_tree
from arbordex_morph.proofreading import walks

from tests import errors
from tests.support import chain, collection, graph_of, invoke, neuron_from, random_tree, shuffled

CELL = collection()[1]


def with_litter(cell, count=8):
    """Add short, crooked fragments in the space around a cell, with ids from 100,000."""
    rng, xyz = np.random.default_rng(0), [cell.xyz]
    for _ in range(count):
        start = cell.xyz.mean(axis=0) + rng.normal(size=3) * np.ptp(cell.xyz, axis=0) / 2
        xyz.append(start + rng.normal(0, 1.5, (4, 3)).cumsum(axis=0))
    rows = np.arange(4 * count)
    return arbordex.Neuron(
        "littered",
        np.r_[cell.ids, 100_000 + rows],
        np.r_[cell.types, 0 * rows + 3],
        np.vstack(xyz),
        np.r_[cell.radius, 0 * rows + 0.3],
        np.r_[cell.parent, np.where(rows % 4, len(cell) + rows - 1, -1)],
    )


LITTERED = with_litter(CELL)


def sites(hits):
    return [(hit.node, hit.reason, pytest.approx(hit.risk, abs=0.02)) for hit in hits]


def test_suspects_are_separate_places_in_the_query_in_the_order_of_their_risk(db):
    hits = db.suspects(CELL.name)
    assert len(hits) == 20 and {hit.neuron for hit in hits} == {CELL.name}
    assert [hit.risk for hit in hits] == sorted((hit.risk for hit in hits), reverse=True)
    assert all(0 < hit.risk < 1 and hit.reason and hit.node in hit.node_ids for hit in hits)
    assert (
        min(np.linalg.norm(np.subtract(a.center, b.center)) for a, b in combinations(hits, 2)) > 7
    )
    assert hits[:5] == db.suspects(CELL.name, k=5)
    with arbordex.open_file(CELL) as single:
        assert sites(hits) == sites(single.suspects(CELL.name)) == sites(db.suspects(CELL))


def test_planted_fragments_head_the_list_and_raise_the_share_of_errors(db):
    hits = db.suspects(LITTERED, k=6)
    assert sum(hit.node >= 100_000 and hit.reason == "a loose fragment" for hit in hits) >= 4
    assert hits.error_share > db.suspects(CELL).error_share


@pytest.mark.parametrize("factor", [1000, 2**-10])
def test_units_ids_and_the_order_of_rows_do_not_matter(db, factor):
    cell, new_ids = shuffled(
        replace(LITTERED, xyz=LITTERED.xyz * factor, radius=LITTERED.radius * factor), 0
    )
    old_ids = dict(zip(new_ids.tolist(), LITTERED.ids.tolist(), strict=True))
    theirs = {old_ids[hit.node]: hit.risk for hit in db.suspects(cell, k=12)}
    ours = db.suspects(LITTERED, k=8)
    assert sum(theirs.get(hit.node) == pytest.approx(hit.risk, abs=0.05) for hit in ours) >= 7


def test_other_tracings_point_at_what_they_lack(db):
    is_tip = ~np.isin(np.arange(len(CELL)), CELL.parent)
    tip = CELL.xyz[is_tip][0]
    others = [
        subset(CELL, np.linalg.norm(CELL.xyz - tip, axis=1) > reach) for reach in (25, 30, 35)
    ]
    best = db.suspects(CELL.name, references=others)[0]
    assert np.linalg.norm(best.center - tip) < 25 and "no other tracing" in best.reason
    with pytest.raises(arbordex.InvalidArgumentError, match="No reference comes near"):
        db.suspects(CELL.name, references=replace(CELL, xyz=CELL.xyz + 1e5))


@pytest.mark.parametrize("query", [LITTERED, CELL.name], ids=["from outside", "stored"])
def test_a_session_never_repeats_a_place_whatever_its_marks(db, query):
    first = db.suspects(query, k=3)
    agreeing, denying, plain = (db.start_session(first) for _ in range(3))
    pages = agreeing.mark(first), plain.mark(), denying.mark(irrelevant=first)
    assert pages[1] == db.suspects(query, k=6)[3:]
    assert pages[0] == pages[1]
    assert not {hit.node for hit in first} & {hit.node for page in pages for hit in page}
    assert [hit.node for hit in db.session(agreeing.id).best(4)[:3]] == [hit.node for hit in first]
    assert sites(db.suspects(query, k=3, wrong=first))[0] == sites(pages[0])[0]


@pytest.mark.parametrize(
    "cell",
    [chain([[1, 2, 3]]), chain([[0, 0, 0]] * 3), chain([[0, 0, 0], [5, 0, 0]]), random_tree(0, 9)],
    ids=len,
)
def test_the_smallest_tracings_get_a_list(db, cell):
    assert all(0 < hit.risk < 1 for hit in db.suspects(cell)) and db.suspects(cell)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"k": 0}, "`k` must be"), ({"wrong": [10**7]}, "no node"), ({"wrong": 5, "fine": 5}, "both")],
)
def test_bad_options_name_their_cause(db, options, cause):
    with pytest.raises(arbordex.ArbordexError, match=cause):
        db.suspects(CELL.name, **options)


def test_the_shipped_model_finds_simulated_joins_in_cells_that_it_has_not_seen(real):
    real("rat-cortex")
    found = 0
    for kind in errors.JOIN_KINDS:
        for neuron, at in errors.wrong_joins("rat-cortex", kind, half=1, count=10, seed=3):
            with arbordex.open_file(neuron) as db:
                centers = [hit.center for hit in db.suspects(neuron.name, k=10)]
            found += np.linalg.norm(centers - neuron.xyz[at], axis=1).min() <= 10
    assert found >= 12


@pytest.mark.parametrize("seed", range(3))
def test_walks_agree_with_shortest_paths(seed):
    tree = working_tree(random_tree(seed), 0)
    lengths = dict(networkx.all_pairs_dijkstra_path_length(graph_of(neuron_from(tree, "tree"))))
    paths = np.array([[lengths[a + 1][b + 1] for b in range(len(tree))] for a in range(len(tree))])
    rows, weights = np.arange(len(tree)), np.exp(-paths / 7)
    assert walks.path_to_nearest(tree.parent, tree.edge, rows % 9 == 4) == pytest.approx(
        paths[:, 4::9].min(axis=1)
    )
    assert walks.smooth_along_tree(tree.parent, tree.edge, tree.radius, 7.0)[:, 0] == pytest.approx(
        weights @ tree.radius / weights.sum(axis=1)
    )
    others, limits = np.tile(rows, (len(rows), 1)), np.full(paths.shape, 15.0)
    assert (walks.path_exceeds(tree.parent, tree.path, rows, others, limits) == (paths > 15)).all()


@pytest.mark.parametrize("suffix", ["csv", "marker", "json"])
def test_the_command_writes_lists_in_the_files_units_and_reads_verdicts_back(tmp_path, suffix):
    in_nm = replace(LITTERED, xyz=LITTERED.xyz * 1000, radius=LITTERED.radius * 1000)
    in_nm.write(tmp_path / "cell.swc")
    command = "proofread", "cell.swc", "--units", "nm", "-k", 4, "--json"
    first = json.loads(invoke(*command, cwd=tmp_path).stdout)
    listed = tmp_path / "proofread" / f"cell.suspects.{suffix}"
    places = 1000 * np.array([hit["center"] for hit in first])
    assert listed.with_suffix(".png").stat().st_size > 10_000
    assert all(
        (listed.parent / line.split("=")[1]).exists()
        for line in listed.with_suffix(".ano").read_text().split()
    )

    words = ("Wrong!", "fine, I think") if suffix == "json" else ("WRONG", "ok")
    if suffix == "json":
        layer = json.loads(listed.read_text())
        assert [each["point"] for each in layer["annotations"]] == pytest.approx(places)
        assert layer["source"]["transform"]["outputDimensions"]["x"] == [pytest.approx(1e-9), "m"]
        for each, word in zip(layer["annotations"], words, strict=False):
            each["description"] = word
        listed.write_text(json.dumps({"layers": [{"type": "image"}, layer]}))
    else:
        assert arbordex.read_marks(listed) == pytest.approx(places, abs=0.01)
        rows = [line.split(",") for line in listed.read_text().splitlines()]
        rows[1][-1 if suffix == "csv" else 6], rows[2][-1 if suffix == "csv" else 6] = words
        listed.write_text("\n".join(map(",".join, rows)))
    second = invoke(*command, "--marks", listed, cwd=tmp_path)
    assert "1 wrong and 1 fine" in second.stderr
    assert not {hit["node"] for hit in first[:2]} & {
        hit["node"] for hit in json.loads(second.stdout)
    }
    with listed.with_suffix(".csv").open() as file:
        kept = {int(row["node"]): row["verdict"] for row in csv.DictReader(file) if row["verdict"]}
    assert kept == {first[0]["node"]: words[0], first[1]["node"]: words[1]}


def test_the_command_ranks_a_folder_and_takes_other_tracings(tmp_path):
    for name, cell in (("clean", CELL), ("again", CELL), ("littered", with_litter(CELL, 40))):
        cell.write(tmp_path / f"{name}.swc")
    assert json.loads(invoke("proofread", tmp_path, "--json").stdout)[0]["name"] == "littered"
    result = invoke(
        "proofread", "littered.swc", "--with", "clean.swc", "again.swc", "--csv", cwd=tmp_path
    )
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert sum(int(row["node"]) >= 100_000 for row in rows[:10]) == 10


def test_a_tiny_tracing_no_longer_wins_among_motifs(tmp_path):
    rng = np.random.default_rng(0)
    for name in "abc":
        noisy = with_litter(replace(CELL, xyz=CELL.xyz + rng.normal(0, 0.3, CELL.xyz.shape)), 3)
        replace(
            noisy, xyz=noisy.xyz + (noisy.ids >= 100_000)[:, None] * rng.normal(0, 50, 3)
        ).write(tmp_path / f"{name}.swc")
    subset(CELL, np.arange(len(CELL)) < len(CELL) // 10).write(tmp_path / "tiny.swc")
    *whole, tiny = json.loads(
        invoke("motifs", tmp_path, "--out", tmp_path / ".out", "--json").stdout
    )
    assert (tiny["name"], tiny["confirmed_share"]) == ("tiny", 1)
    assert tiny["coverage"] == pytest.approx(0.1, abs=0.05) and whole[0]["coverage"] > 0.98
