"""Teaching a detector by its own questions. The synthetic cells' types give simulated answers."""

import csv
import io
import unicodedata
from dataclasses import replace

import numpy as np
import pandas
import pytest

import arbordex
from arbordex._plots.drawing import hit_panels
from arbordex_morph.model.forest import pack
from arbordex_morph.model.neuron import APICAL, AXON, BASAL, SOMA
from arbordex_morph.model.spines import remove_spines
from arbordex_morph.model.tree import working_tree
from arbordex_morph.synthetic import grow

from tests.support import chain, collection, forks, invoke, moved, random_tree, with_spines

CELLS = {cell.name: cell for cell in collection()}
FIRST = {"apical": [("pyramidal-000", 150)]}
UNSEEN = [grow(family, 77) for family in ("pyramidal", "basket", "bipolar", "stellate")]


def answer(neuron, node):
    return "apical" if CELLS[neuron].types[node - 1] == APICAL else "other"


def answers(hits):
    return {
        label: [hit for hit in hits if answer(hit.neuron, hit.node) == label]
        for label in ("apical", "other")
    }


def apical_f1(db, cells):
    told = np.concatenate([db.detect("apical", cell).labels == "apical" for cell in cells])
    true = np.concatenate([cell.types == APICAL for cell in cells])
    return 2 * (told & true).sum() / (told.sum() + true.sum())


@pytest.fixture
def db(reach, copied):
    return reach(copied)


def test_one_click_and_four_pages_teach_a_detector_that_knows_how_good_it_is(db):
    report = db.train_detector("apical", FIRST)
    assert (report.labels, report.f1, report.unknown_share) == (["apical"], None, 1)
    with pytest.raises(arbordex.InvalidArgumentError, match="second label"):
        db.detect("apical", "basket-000")
    asked, changes = set(FIRST["apical"]), []
    for page in range(4):
        hits = db.suggest_examples("apical")
        sites = {(hit.neuron, hit.node) for hit in hits}
        assert len({hit.neuron for hit in hits}) == 10 and not sites & asked
        assert any(hit.label for hit in hits) == (page > 0)
        asked |= sites
        report = db.train_detector("apical", answers(hits), extend=True)
        changes.append(report.changed_share)
    assert report.example_count == 41 and report.unknown_share < 0.03
    assert changes[0] > 0.5 > 0.1 > changes[-1]
    assert apical_f1(db, UNSEEN) > 0.9
    assert report.f1["apical"] == pytest.approx(apical_f1(db, UNSEEN), abs=0.1)

    stranger = db.detect("apical", random_tree(0, 400))
    assert stranger.cable["unknown"] > 0.9 * sum(stranger.cable.values())
    familiar = db.detect("apical", UNSEEN[0])
    assert familiar.mean_confidence == pytest.approx(familiar.confidence.mean(), abs=0.05)
    with pytest.raises(arbordex.InvalidArgumentError, match="not in a session"):
        db.start_session(hits)


def test_a_compartment_that_was_never_shown_is_unknown_and_there_is_no_score(db):
    rng = np.random.default_rng(0)
    examples = {
        label: [(c.name, rng.choice(c.ids[c.types == kind])) for c in collection()[::4] * 2]
        for label, kind in (("apical", APICAL), ("basal", BASAL))
    }
    report = db.train_detector("apical", examples)
    assert report.f1 is None and report.unknown_share > 0.3
    cell = UNSEEN[0]
    labels = db.detect("apical", cell).labels
    assert np.mean(labels[cell.types == AXON] == "unknown") > 0.8
    assert np.mean(labels[cell.types == APICAL] == "apical") > 0.7


def test_a_small_index_runs_out_of_questions_without_repeating_one(empty):
    empty.add(chain(np.c_[np.arange(12) * 9.0, np.zeros((12, 2))]))
    empty.train_detector("line", {"near": [("chain", 2)]})
    asked = []
    while hits := empty.suggest_examples("line", k=5):
        asked += [hit.node for hit in hits]
        empty.train_detector("line", {"far": hits[:1], None: hits[1:]}, extend=True)
    assert len(asked) == len(set(asked)) > 5 and 2 not in asked
    assert "little left" in hits.warnings[0]


def test_examples_are_listed_changed_and_taken_back_even_of_a_removed_neuron(db):
    tuft = unicodedata.normalize("NFC", "Büschel")
    same = unicodedata.normalize("NFD", "BÜSCHEL ")
    sites = [("pyramidal-000", node) for node in (150, 160, 170, 900)]
    db.train_detector("d", {tuft: sites[:2], "other": sites[3:]})
    assert db.train_detector("d", {same: sites[2:3]}, extend=True).labels == [tuft, "other"]
    db.remove("pyramidal-000")
    table = pandas.DataFrame(db.detector_examples("d")).set_index("node", drop=False)
    assert table.label.to_dict() == {150: tuft, 160: tuft, 170: tuft, 900: "other"}
    table.loc[160, "label"], table.loc[170, "label"] = "Other", None
    assert db.train_detector("d", table, extend=True).example_count == 3
    rows = db.detector_examples("d")
    assert {row["node"]: row["label"] for row in rows} == {150: tuft, 160: "other", 900: "other"}
    with pytest.raises(arbordex.InvalidArgumentError, match="no example"):
        db.train_detector("d", [row | {"label": "unknown"} for row in rows], extend=True)
    assert db.detector_examples("d") == rows


@pytest.mark.parametrize("seed", range(3))
def test_without_its_spines_a_tree_is_the_plain_one(seed):
    line = chain(np.c_[np.arange(30) * 4.0, np.zeros((30, 2))])
    line.types[0] = SOMA
    is_inner = (line.ids > 2) & (line.ids < 28)
    spiny = with_spines(line, is_inner, np.random.default_rng(seed))
    tree = working_tree(spiny, 0.7)
    kept, new_rows = remove_spines(pack(tree), span=1000)
    assert kept["edge"].sum() == pytest.approx(29 * 4) and not kept["y"].any()
    assert kept["size"].tolist() == list(range(len(kept), 0, -1))
    assert np.abs(kept["x"][new_rows] - tree.xyz[:, 0]).max() <= 2


def test_spines_change_few_labels(copied):
    cell = replace(UNSEEN[0], name="plain")
    spiny = with_spines(cell, cell.types > AXON, np.random.default_rng(0))
    with arbordex.open(copied) as db:
        db.train_detector("parts", "types")
        plain, other = (db.detect("parts", each).labels[: len(cell)] for each in (cell, spiny))
    assert np.mean(plain == other) > 0.98


def test_hits_by_kind_are_drawn_growing_upward_however_their_cells_lie(tmp_path):
    cells = [moved(cell, seed) for seed, cell in enumerate(collection()[::4])]
    with arbordex.open(tmp_path / "index", create=True) as db:
        db.add(cells)
        node = int(cells[0].ids[forks(cells[0])[0]])
        hits = db.search_substructures(cells[0].name, node=node, radius=60, rank="kind")
        for panel in hit_panels(cells[0], hits.query_patch, hits, db.get, False):
            across, up = np.diff(panel.layers[-1].segments, axis=1).sum(axis=(0, 1))
            assert up > 0 == pytest.approx(across, abs=1e-6)


def test_a_terminal_alone_teaches_it(copied, tmp_path):
    def train(*arguments):
        result = invoke("train", copied, "apical", *arguments, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        return list(csv.DictReader(io.StringIO(result.stdout))), result.stderr

    (tmp_path / "first.csv").write_text("neuron,node,label\npyramidal-000,150,apical\n")
    rows, told = train("first.csv", "--suggest", 6, "--plot", "ask.png")
    assert "100% of the collection's cable is unknown" in told and (tmp_path / "ask.png").exists()
    assert [row["label"] for row in rows] == [""] * 6
    for row in rows[:5]:
        row["label"] = answer(row["neuron"], int(row["node"]))
    pandas.DataFrame(rows).to_csv(tmp_path / "answers.csv", index=False)
    rows, told = train("answers.csv", "--extend", "--list")
    assert "1 site(s) have no label" in told
    assert len(rows) == 6 and "changed the label of" in told
    assert invoke("train", copied, "apical", "--plot", "ask.png").returncode == 2
