"""Detectors, on synthetic cells, whose types say what each node's label should be."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pandas
import pytest
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression

import arbordex
from arbordex_indexer.storage import detector_records
from arbordex_morph.descriptors.kind import STEPS
from arbordex_morph.detection.classifier import fit
from arbordex_morph.model.neuron import APICAL, AXON, SOMA, subset
from arbordex_morph.model.tree import working_tree
from arbordex_morph.synthetic import grow
from arbordex_server.rpc import wire

from tests.support import cable, collection, forks, graph_of, invoke, moved, neuron_from, shuffled

NAMES = np.array(["", "soma", "axon", "basal", "apical"], object)
UNSEEN = grow("pyramidal", 77)


def untyped(cell):
    return replace(cell, types=1 * (cell.types == SOMA))


def clicks(count=10):
    """Random nodes of each type, in the pyramidal cells."""
    rng, cells = np.random.default_rng(0), collection()[::4]
    return {
        NAMES[own]: [(c.name, int(rng.choice(c.ids[c.types == own]))) for c in cells[:count]]
        for own in (2, 3, 4)
    }


def share_right(found, cell):
    return np.mean(found.labels == NAMES[cell.types])


@pytest.fixture
def db(reach, copied):
    return reach(copied)


@pytest.mark.parametrize("count", [2, 4])
def test_the_stored_arrays_give_the_chances_that_scikit_learn_does(count):
    rng = np.random.default_rng(count)
    vectors, unseen = rng.integers(-127, 128, (2, 300, 8)).astype(np.int8)
    labels, weights = (vectors[:, 0] // 64) % count, rng.uniform(1, 3, 300)
    trees = ExtraTreesClassifier(100, max_leaf_nodes=500, max_features=0.3, random_state=0)
    linear = LogisticRegression(C=1 / 3, max_iter=300).fit(vectors / STEPS / 2, labels, weights)
    expected = 2 * trees.fit(vectors, labels, weights).predict_proba(unseen)
    expected = (expected + linear.predict_proba(unseen / STEPS / 2)) / 3
    assert fit(vectors, labels, weights)(unseen) == pytest.approx(expected, abs=1e-3)


def test_types_teach_the_compartments_of_an_untyped_cell(db, tmp_path, monkeypatch):
    report = db.train_detector("parts", "types")
    assert report.labels == ["apical", "axon", "basal"] and min(report.f1.values()) > 0.9
    assert db.info().detectors == ("parts",)

    monkeypatch.setattr(wire, "PAGE_NODES", 100)
    found = db.detect("parts", untyped(UNSEEN))
    assert found.node_ids.tolist() == UNSEEN.ids.tolist() and found.warnings == []
    assert share_right(found, UNSEEN) > 0.99 and found.labels[0] == "soma"
    assert 0.9 < found.confidence.mean() <= found.confidence.max() <= 1
    assert sum(found.cable.values()) == pytest.approx(cable(UNSEEN))
    axon = graph_of(subset(UNSEEN, UNSEEN.types <= AXON)).size("weight")
    assert found.cable["axon"] == pytest.approx(axon, rel=0.02)

    found.write(tmp_path / "typed.swc")
    assert NAMES[arbordex.read(tmp_path / "typed.swc").types].tolist() == found.labels.tolist()
    assert found.to_pandas().label.tolist() == found.labels.tolist()


def test_turning_renumbering_and_resampling_change_few_labels(db):
    db.train_detector("parts", clicks())
    expected = db.detect("parts", cell := untyped(UNSEEN))
    assert share_right(expected, UNSEEN) > 0.9
    other, ids = shuffled(moved(cell, 1), 2)
    found = db.detect("parts", other)
    by_id = dict(zip(found.node_ids.tolist(), found.labels, strict=True))
    assert np.mean([by_id[each] for each in ids] == expected.labels) > 0.995
    tree = working_tree(cell, 1.7)
    found = db.detect("parts", neuron_from(tree, "finer"))
    assert np.mean(found.labels[tree.owner] == expected.labels) > 0.97


def test_a_sessions_marks_label_cells_that_are_added_later(db, tmp_path):
    cells = {cell.name: cell for cell in collection()}
    node = int(forks(cell := cells["pyramidal-000"])[2] + 1)
    assert cell.types[node - 1] == APICAL
    session = db.start_session(
        hits := db.search_substructures(cell.name, node=node, radius=40, k=80)
    )
    good = [hit for hit in hits if cells[hit.neuron].types[hit.node - 1] == APICAL]
    session.mark(good, [hit for hit in hits if hit not in good])
    assert db.train_detector("tuft", session).labels == ["other", "tuft"]

    db.add([untyped(UNSEEN), untyped(grow("basket", 77))], metadata={UNSEEN.name: {"lot": "new"}})
    found = dict(db.batch_detect("tuft"))
    assert list(found) == db.names() and found[UNSEEN.name].metadata == {"lot": "new"}
    assert np.mean((found[UNSEEN.name].labels == "tuft") == (UNSEEN.types == APICAL)) > 0.8
    assert found["basket-077"].cable["tuft"] < 0.05 * found["basket-077"].cable["other"]
    found[UNSEEN.name].write(tmp_path / "tuft.swc")
    assert '# type 11 = "tuft"' in (tmp_path / "tuft.swc").read_text()


def test_a_table_a_frame_and_a_mapping_teach_the_same(db, tmp_path):
    rows = [(f"{n}.swc", node, label) for label, own in clicks().items() for n, node in own]
    frame = pandas.DataFrame(rows, columns=["Neuron", "Node ID", "Label"])
    frame.to_csv(tmp_path / "clicks.csv", sep=";")
    found = []
    for examples in (clicks(), frame, tmp_path / "clicks.csv"):
        assert db.train_detector("parts", examples, replace=True).example_count == 30
        found.append(db.detect("parts", UNSEEN).confidence.tolist())
    assert found[0] == found[1] == found[2]
    assert db.info().detectors == ("parts",)


def test_extending_adds_examples_and_a_click_corrects_its_stretch(db):
    assert db.train_detector("parts", clicks(3)).f1 is None
    node = clicks()["basal"][5]
    assert db.detect("parts", node[0]).labels[node[1] - 1] == "basal"
    assert db.train_detector("parts", {"axon": [node]}, extend=True).example_count == 10
    assert db.detect("parts", node[0]).labels[node[1] - 1] == "axon"
    assert db.train_detector("parts", {"apical": [node]}, extend=True).example_count == 10
    assert db.detect("parts", node[0]).labels[node[1] - 1] == "apical"


def test_a_loose_piece_is_labelled_by_its_looks_with_a_warning(db):
    db.train_detector("parts", "types")
    cell = grow("basket", 77)
    found = db.detect("parts", untyped(subset(cell, cell.types == AXON)))
    assert "looks alone" in found.warnings[0] and np.mean(found.labels == "axon") > 0.5
    assert np.mean(np.isin(found.labels, ["axon", "unknown"])) > 0.95
    alone = db.detect("parts", subset(cell, cell.types == SOMA))
    assert (alone.labels.tolist(), sum(alone.cable.values())) == (["soma"], 0)


def test_a_detector_outlasts_its_neurons_a_backup_a_rebuild_and_a_new_descriptor(
    copied, monkeypatch
):
    def labels(folder):
        with arbordex.open(folder) as db:
            return db.detect("parts", "bipolar-000").labels

    with arbordex.open(copied) as db:
        db.train_detector("parts", clicks())
        db.remove(db.names(where={"family": "pyramidal"}))
    expected = labels(copied)
    invoke("backup", copied, backup := copied.with_name("backup"))
    assert invoke("rebuild", backup, "--step", 5).returncode == 0
    assert labels(backup).tolist() == expected.tolist()

    monkeypatch.setattr(detector_records, "key_of", lambda descriptor: "a later one")
    with arbordex.open(backup) as db:
        assert share_right(db.detect("parts", untyped(UNSEEN)), UNSEEN) > 0.9
        assert db.train_detector("parts", {}, extend=True).example_count == 30
        db.remove_detector("parts")
        assert db.info().detectors == ()


def test_what_cannot_teach_is_refused_and_changes_nothing(db, tmp_path):
    axon, basal = clicks()["axon"], clicks()["basal"]
    (tmp_path / "bad.csv").write_text("neuron,node,label\nbasket-000,5,a\nbasket-000,five,b\n")
    (tmp_path / "other.csv").write_text("neuron,x\nbasket-000,5\n")
    cells = db.search_neurons("basket-000")
    for examples, error, text in (
        ({"basal": []}, arbordex.InvalidArgumentError, "no example with a label"),
        ({"axon": axon, "basal": axon}, arbordex.InvalidArgumentError, "labelled both"),
        ({"axon": axon, "soma": basal}, arbordex.InvalidArgumentError, "'soma' is kept"),
        ({"axon": axon, "a\nb": basal}, arbordex.InvalidArgumentError, "must be a line"),
        ({"axon": axon, "basal": cells}, arbordex.InvalidArgumentError, "substructure search"),
        ({"axon": [("nobody", 1)]}, arbordex.NotFoundError, "no neuron named 'nobody'"),
        ({"axon": [("basket-000", 10**6)]}, arbordex.NotFoundError, "no node 1000000"),
        (db.start_session(cells), arbordex.InvalidArgumentError, "not on pieces"),
        (tmp_path / "bad.csv", arbordex.ReadError, "bad.csv:3: the node 'five'"),
        (tmp_path / "other.csv", arbordex.ReadError, "columns neuron, node and label"),
        (7, arbordex.InvalidArgumentError, "examples must be"),
    ):
        with pytest.raises(error, match=text):
            db.train_detector("parts", examples)
    for call in (
        lambda: db.detect("parts", "basket-000"),
        lambda: list(db.batch_detect("parts")),
        lambda: db.remove_detector("parts"),
        lambda: db.train_detector("parts", clicks(), extend=True),
    ):
        with pytest.raises(arbordex.NotFoundError, match="no detector named 'parts'"):
            call()


def test_types_need_typed_files_and_training_needs_the_right_to_write(empty, built):
    empty.add(untyped(UNSEEN))
    with pytest.raises(arbordex.InvalidArgumentError, match="two of the types"):
        empty.train_detector("parts", "types")
    with arbordex.open(built, read_only=True) as db, pytest.raises(arbordex.AccessError):
        db.train_detector("parts", "types")


def test_the_commands_give_a_table_pictures_and_files(copied, tmp_path):
    def printed(*arguments):
        result = invoke(*arguments, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        return result.stdout

    assert json.loads(printed("train", copied, "parts", "types", "--json"))["neuron_count"] == 48
    chosen = "--where", "lot=0", "--where", "lot=1"
    table = printed("detect", copied, "parts", *chosen, "--csv", "--plot", "cells.png", "-o", "out")
    rows = list(csv.DictReader(io.StringIO(table)))
    assert list(rows[0]) == [
        "neuron",
        "apical",
        "axon",
        "basal",
        "unknown",
        "mean_confidence",
        "family",
        "lot",
    ]
    assert all((float(r["apical"]) > 100) == (r["family"] == "pyramidal") for r in rows)
    assert len(rows) == len(list((tmp_path / "out").iterdir())) == 32
    assert sorted(each.name for each in tmp_path.glob("*.png")) == ["cells-2.png", "cells.png"]
    assert "exists" in invoke("detect", copied, "parts", *chosen, "-o", "out", cwd=tmp_path).stderr
    (outside,) = json.loads(printed("detect", copied, "parts", "out/basket-001.swc", "--json"))
    assert outside["cable"]["axon"] > outside["cable"]["basal"]
    printed("remove", copied, "--detector", "parts")
    assert json.loads(printed("info", copied, "--json"))["detectors"] == []
