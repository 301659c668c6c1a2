"""Numbers that users report: cross-validation, calibration, counts, provenance and figures."""

import csv
import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import arbordex
from arbordex_morph.model.topology import edge_vectors, norms
from arbordex_morph.synthetic import grow

from tests.support import a_fork, collection, invoke

CELL = collection()[2]
QUERY = {"query": CELL.name, "node": a_fork(CELL), "radius": 35.0}


def shuffled_labels(db):
    values = np.random.default_rng(0).permutation(len(db)) % 3
    db.update_metadata({n: {"noise": v} for n, v in zip(db.names(), values, strict=True)})


def test_evaluate_gives_what_predict_gives_with_a_folds_labels_hidden(reach, copied):
    shuffled_labels(db := reach(copied))
    before, found = db.info().generation, db.evaluate("noise", by="morphometrics", folds=3)
    rows = found.to_pandas()
    assert db.info().generation == before and sorted(rows.neuron) == db.names()
    assert found.accuracy == pytest.approx((rows.value == rows.predicted).mean())
    assert found.recall == pytest.approx(
        (rows.value == rows.predicted).groupby(rows.value).mean().to_dict()
    )
    counted = {(a, b): n for a, own in found.confusion.items() for b, n in own.items() if n}
    assert counted == Counter(zip(rows.value, rows.predicted, strict=True))

    held = rows[rows.fold == 2]
    db.update_metadata({name: {"noise": ""} for name in held.neuron})
    for row in held.itertuples():
        predicted = db.predict(row.neuron, "noise", by="morphometrics")
        assert predicted[0] == (row.predicted, pytest.approx(row.confidence))
        assert predicted.is_novel == row.is_novel


def test_by_shape_evaluate_gives_what_an_index_without_the_fold_predicts(copied):
    with arbordex.open(copied) as db:
        shuffled_labels(db)
        rows = db.evaluate("noise", folds=3).to_pandas().query("fold == 2")
        cells = [db.get(name) for name in rows.neuron]
        db.remove(list(rows.neuron))
        assert [db.predict(cell, "noise")[0][0] for cell in cells] == list(rows.predicted)


def test_a_learned_metric_is_neither_trusted_nor_tested_on_its_own_neurons(copied):
    with arbordex.open(copied) as db:
        shuffled_labels(db)
        assert db.evaluate("noise", by="learned", folds=3).accuracy < 0.55
        db.learn("noise")
        own = dict(db.batch_predict(db.names(), "noise", by="learned"))
        assert np.mean([own[n][0][0] == row["noise"] for n, row in db.metadata().items()]) > 0.8
        assert all("no test of it" in each.warnings[0] for each in own.values())

        new = [grow(family, seed) for family in ("basket", "bipolar") for seed in range(90, 100)]
        outside = [found for _, found in db.batch_predict(new, "noise", by="learned")]
        assert np.mean([each.is_novel for each in outside]) <= 0.15
        assert np.mean([each[0][1] for each in outside]) < 0.55 and not outside[0].warnings
        assert not db.predict(new[0], "family", by="learned").is_novel
        db.update_metadata({CELL.name: {"noise": "other"}})
        assert "have changed" in db.predict(new[0], "noise", by="learned").warnings[0]


def test_groups_stay_in_one_fold(db):
    found, lots = db.evaluate("family", groups="lot"), db.metadata()
    rows = found.to_pandas()
    pairs = {(lots[name]["lot"], fold) for name, fold in zip(rows.neuron, rows.fold, strict=True)}
    assert len(pairs) == len(dict(pairs)) == rows.fold.nunique() and "folds" in found.warnings[0]
    apart = db.evaluate("family", groups="family", folds=4)
    assert apart.accuracy == 0 and apart.novel_share > 0.5 and "no other fold" in apart.warnings[0]
    for options, cause in (
        ({"folds": 1}, "`folds` must"),
        ({"groups": "nope"}, "no metadata column"),
    ):
        with pytest.raises(arbordex.InvalidArgumentError, match=cause):
            db.evaluate("family", **options)


def test_counts_have_a_row_for_every_neuron_in_scope_with_the_cable_searched(db):
    search = QUERY | {"part": "axon", "where": {"lot": 1}}
    search["max_distance"] = db.search_substructures(**search, k=5)[-1].distance
    hits = db.search_substructures(**search)
    counts, sites = hits.counts(), Counter(hit.neuron for hit in hits)
    assert [each.neuron for each in counts] == db.names(where={"lot": 1})
    assert [each.sites for each in counts] == [sites[each.neuron] for each in counts]
    assert 0 < len(sites) < len(counts)
    for each in counts:
        cell = db.get(each.neuron)
        axon = norms(edge_vectors(cell.xyz, cell.parent))[cell.types == 2].sum()
        assert each.cable == pytest.approx(axon, rel=0.05) and each.metadata["lot"] == "1"
        assert each.per_mm == pytest.approx(1000 * each.sites / each.cable)
    for some in (
        hits[:1],
        db.search_substructures(**QUERY),
        db.search_substructures(**search, k=1),
    ):
        with pytest.raises(arbordex.InvalidArgumentError, match="max_distance"):
            some.counts()


def test_provenance_names_the_content_however_it_came_about(tmp_path):
    cells, labels = collection()[:3], {collection()[0].name: {"a": "b"}}
    with arbordex.open(tmp_path / "one", create=True) as db:
        db.add(cells, metadata=labels)
        hits = db.search_neurons(cells[0].name)
        hits.export(tmp_path / "out")
        arbordex.show(hits).write(tmp_path / "scene.html")
    content, seen = hits.provenance.content, set()
    assert content in next((tmp_path / "out").glob("*.swc")).read_text()
    assert content in (tmp_path / "scene.html").read_text()
    with arbordex.open(tmp_path / "other", create=True) as db:
        for change in (
            lambda: db.add([cells[2], cells[0], replace(cells[1], xyz=cells[1].xyz + 1)]),
            lambda: db.add(cells[1], replace=True),
            lambda: db.update_metadata({cells[1].name: {"a": "b"}}),
            lambda: db.update_metadata({cells[1].name: {"a": ""}} | labels),
        ):
            assert content not in seen
            change()
            seen.add(db.info().content)
        assert len(seen) == 4 and db.info().content == content


def test_commands_give_tables_and_figures_whose_text_stays_text(built, tmp_path):
    def run(*words):
        return invoke(words[0], built, *words[1:], cwd=tmp_path).stdout

    found = json.loads(
        run("evaluate", "family", "--json", "--plot", "a.svg", "--confusion", "a.csv")
    )
    rows = list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))
    assert rows[1] == ["basket", *map(str, found["confusion"]["basket"].values())]
    run("clusters", "--plot", "b.svg", "--color", "family")
    run("predict", CELL.name, "family", "--plot", "c.svg")
    run(
        "feedback", CELL.name, "--good", 1, "--plot", "d.svg", "--export", "e", "--record", "r.json"
    )
    for name, text in {
        "a": ">basket<",
        "b": ">stellate<",
        "c": ">Answer: basket",
        "d": ">11. ",
    }.items():
        assert text in (tmp_path / f"{name}.svg").read_text()
    assert next((tmp_path / "e").glob("11_*.swc")) and (tmp_path / "r.json").exists()
    run("distances", "--plot", "f.pdf", "--color", "lot")
    assert b"/Type3" not in (tmp_path / "f.pdf").read_bytes()
    search = CELL.name, "--node", QUERY["node"], "--radius", 35, "--max-distance", 0.8
    assert len(run("search", *search, "--counts", "--csv").splitlines()) == len(collection()) + 1
