"""A whole collection at once: matrices, clusters, maps and signatures, on synthetic cells."""

import csv
import json
from dataclasses import replace

import numpy as np
import pandas
import pytest
from scipy.cluster.hierarchy import is_valid_linkage
from scipy.spatial.distance import cdist
from scipy.stats import fisher_exact
from sklearn.metrics import adjusted_rand_score

import arbordex
from arbordex_morph import limits
from arbordex_server.analysis import all_pairs, signatures

from tests.support import collection, invoke


def family(name):
    return name.split("-")[0]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"by": "morphometrics"},
        {"by": "position"},
        {"by": "position", "mirror": ("x", 20), "both_sides": True},
        {"upright": "y", "size_free": True, "part": "dendrite"},
    ],
    ids=str,
)
def test_a_matrix_holds_the_distances_that_searches_give(db, monkeypatch, options):
    monkeypatch.setattr(all_pairs, "_SIDE", 20)
    found = db.distances(**options)
    assert found.rows == found.columns == db.names()
    assert (found.values == found.values.T).all() and not found.values.diagonal().any()
    for row in (0, 31):
        hits = db.search_neurons(found.rows[row], k=99, exact=True, **options)
        theirs = [found.values[row, found.columns.index(hit.neuron)] for hit in hits]
        assert theirs == pytest.approx([hit.distance for hit in hits], abs=1e-4)
    part = db.distances(found.rows[40:2:-3], found.rows[5:30], **options)
    assert part.values == pytest.approx(found.values[40:2:-3, 5:30], abs=1e-4)


def test_a_matrix_beyond_the_cap_lies_in_a_file_and_is_written_whole(db, monkeypatch, tmp_path):
    whole = db.distances().to_pandas()
    monkeypatch.setattr(limits, "MATRIX_MEMORY", 100)
    found = db.distances()
    assert isinstance(found.values, np.memmap)
    for suffix in ("csv", "npz"):
        found.write(tmp_path / f"all.{suffix}")
    read = pandas.read_csv(tmp_path / "all.csv", index_col=0).astype("f4").rename_axis(None)
    assert read.equals(whole) and np.load(tmp_path / "all.npz")["rows"].tolist() == found.rows


def test_cells_without_the_part_are_left_out_unless_they_were_named(db):
    found = db.distances(part="apical")
    assert {*map(family, found.rows)} == {"pyramidal"} and "36 neuron(s)" in found.warnings[0]
    with pytest.raises(arbordex.InvalidArgumentError, match="'basket-000' has no cable typed"):
        db.distances(["pyramidal-000", "basket-000"], part="apical")
    assert db.distances([]).values.shape == (0, 0)


def test_clusters_find_the_families_and_their_number(db):
    found = db.clusters()
    assert adjusted_rand_score([*map(family, found.labels)], [*found.labels.values()]) == 1
    assert is_valid_linkage(found.linkage) and "silhouette" in found.method
    assert [len({*db.clusters(count=n).labels.values()}) for n in (1, 7, 48)] == [1, 7, 48]
    with pytest.raises(arbordex.InvalidArgumentError, match="too few"):
        db.clusters(db.names()[:3], count=4)


def test_the_map_is_seeded_and_keeps_families_together(db):
    found = db.embedding()
    assert np.array_equal(found.xy, db.embedding().xy)
    nearest = np.argsort(cdist(found.xy, found.xy), axis=1)[:, 1]
    assert [family(found.names[at]) for at in nearest] == [*map(family, found.names)]
    assert len(found.plot(color="family").legends[0].texts) == 4
    for count in (1, 2, 5):
        assert np.isfinite(db.embedding(db.names()[:count]).xy).sum() == 2 * count


@pytest.mark.parametrize("reach", ["embedded"], indirect=True)  # The page's test asks a server.
def test_a_signature_is_what_a_search_then_finds_and_noise_has_none(db, monkeypatch):
    monkeypatch.setattr(signatures, "_TRIED", 24)
    found = db.signatures("family", "basket", radius=40, k=2)
    best = found[0]
    assert family(best.neuron) == "basket" and best.inside > 0.6 > 0.2 > best.outside
    having = round(best.inside * best.inside_count), round(best.outside * best.outside_count)
    table = [
        [n, of - n] for n, of in zip(having, (best.inside_count, best.outside_count), strict=True)
    ]
    assert best.p_value == pytest.approx(2 * 4 * fisher_exact(table, "greater").pvalue)
    region = {"node": best.node, "radius": best.radius, "max_distance": best.max_distance}
    hits = db.search_substructures(best.neuron, **region, rank=best.rank, per_neuron=1)
    assert np.mean([family(hit.neuron) == "basket" for hit in hits]) > 0.7
    assert len(found.plot().axes) == 4 * len(found)
    assert db.signatures("lot", 1, radius=40) == []


def test_the_commands_print_and_draw(built, tmp_path):
    def printed(name, *arguments):
        result = invoke(name, built, *arguments, "--plot", f"{name}.png", cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        assert (tmp_path / f"{name}.png").stat().st_size > 5_000
        return result.stdout

    found = json.loads(
        printed("distances", "--where", "lot=0", "--columns", "basket-000", "--json")
    )
    assert np.shape(found["values"]) == (16, 1)
    groups = csv.DictReader(printed("clusters", "--count", 2, "--csv").splitlines())
    assert {row["cluster"] for row in groups} == {"1", "2"}
    sides = "--left", "lot=0", "--right", "lot=1", "--by", "shape", "--json"
    pairs = [row for row in json.loads(printed("pairs", *sides)) if row["distance"]]
    assert len(pairs) > 12 and all(family(row["left"]) == family(row["right"]) for row in pairs)


def test_the_command_labels_a_folder_and_says_none_of_these(built, tmp_path):
    collection()[1].write(tmp_path / "known.swc")
    rows = (f"{n + 1} {3 - 2 * (n == 0)} {3 * n} 0 0 1 {n or -1}" for n in range(200))
    (tmp_path / "line.swc").write_text("\n".join(rows))
    known, line = json.loads(invoke("predict", built, tmp_path, "family", "--json").stdout)
    assert (known["value"], line["value"]) == (family(collection()[1].name), "none of these")
    assert "None of these" in invoke("predict", built, tmp_path / "line.swc", "family").stdout


def test_a_stored_neuron_does_not_vote_for_itself_when_it_comes_from_outside(db):
    cell = db.get("basket-000")
    assert db.predict(cell, "lot") == db.predict(cell.name, "lot")
    other = replace(db.get("bipolar-000"), name=cell.name)
    assert db.predict(other, "family")[0][0] == "bipolar"
