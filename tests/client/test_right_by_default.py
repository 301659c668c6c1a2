"""Ordinary inputs that once gave a wrong result without a word. Most are in tests/inputs/round4."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest

import arbordex
from arbordex_morph import limits

from tests.support import INPUTS, chain, collection, invoke

ROUND4 = INPUTS / "round4"


def clicks(*labels):
    return {
        label: [(f"basket-00{cell}", 100 * at + 5) for cell in range(2)]
        for at, label in enumerate(labels)
    }


def test_a_label_may_hold_a_joiner_and_no_control_code(copied):
    persian = "\u0634\u0627\u062e\u0647\u200c\u0647\u0627"
    with arbordex.open(copied) as db:
        assert persian in db.train_detector(persian, clicks(persian, "other")).labels
        for wrong in ("two\nlines", "turned\u202e"):
            with pytest.raises(arbordex.InvalidArgumentError, match="must be a line"):
                db.train_detector("name", clicks(wrong, "other"))


def test_no_two_labels_share_a_column(copied):
    with arbordex.open(copied) as db:
        db.train_detector("odd", clicks("neuron", "cable.neuron", "family"))
        cable = db.detect("odd", "basket-000").cable
    (row,) = csv.DictReader(invoke("detect", copied, "odd", "basket-000", "--csv").stdout.split())
    assert (row["neuron"], row["metadata.family"]) == ("basket-000", "basket")
    assert float(row["cable.neuron"]) == cable["cable.neuron"]
    assert float(row["cable.cable.neuron"]) == cable["neuron"]


def test_precision_does_not_depend_on_how_densely_the_gold_standard_is_sampled():
    tracing = chain([[x, 3.0 if x < 150 else 5.0, 0] for x in range(200)])
    found = arbordex.motifs(tracing, [tracing, tracing])
    sparse = chain([[0, 0, 0], [100, 0, 0], [200, 0, 0]])
    assert found.precision(sparse)[0] == 0.75


@pytest.mark.parametrize("rank", ["shape", "features", "kind"])
def test_a_list_within_a_distance_is_whole_or_refused(db, monkeypatch, rank):
    some = [cell.name for cell in collection()[:3]]
    query = {"query": some[0], "node": 100, "radius": 30, "rank": rank, "within": some}
    count = len(db.search_substructures(**query, max_distance=1e3))
    monkeypatch.setattr(limits, "HITS", count)
    whole = db.search_substructures(**query, max_distance=1e3)
    assert sum(row.sites for row in whole.counts()) == count
    monkeypatch.setattr(limits, "HITS", count - 1)
    with pytest.raises(arbordex.LimitError, match="`max_distance`"):
        db.search_substructures(**query, max_distance=1e3)
    assert len(db.search_substructures(**query, max_distance=1e3, k=5)) == 5


def sized(cell, span_um):
    return replace(cell, xyz=cell.xyz * span_um / np.ptp(cell.xyz, axis=0).max())


@pytest.mark.parametrize("span_um", [30_000, 0.4])
def test_a_first_batch_of_an_unlikely_size_needs_its_units(reach, tmp_path, span_um):
    db, cells = reach(tmp_path / "index"), [sized(cell, span_um) for cell in collection()[:2]]
    with pytest.raises(arbordex.InvalidArgumentError, match=r"µm wide.*`scale=0.008`"):
        db.add(cells)
    assert db.info().step is None
    assert len(db.add(cells, scale=1.0).added) == 2


def test_whole_brain_mouse_cells_need_no_units(tmp_path):
    with arbordex.open(tmp_path, create=True) as db:
        assert len(db.add([sized(cell, 12_000) for cell in collection()[:2]]).added) == 2


@pytest.mark.parametrize("header", ['# Meta: {"units": "voxel"}', "# Units: pixels"])
def test_a_file_in_voxels_is_added_only_with_their_size(empty, tmp_path, header):
    collection()[0].write(path := tmp_path / "cell.swc")
    path.write_text(f"{header}\n{path.read_text()}")
    assert "in voxels" in empty.add(path).messages["cell"]
    assert len(empty) == 0 and "voxels" in arbordex.read(path).warnings[0]
    assert empty.add(path, scale=0.5).added == ["cell"]


@pytest.mark.parametrize("rank", ["shape", "features"])
def test_a_radius_under_two_steps_is_refused(db, rank):
    step = db.info().step
    query = {"query": "basket-000", "node": 100, "rank": rank}
    with pytest.raises(arbordex.InvalidArgumentError, match=r"under two steps.*rebuild"):
        db.search_substructures(**query, radius=1.9 * step)
    assert db.search_substructures(**query, radius=2 * step)


def test_small_cells_are_noted_and_a_rebuild_chooses_again_what_was_never_set(tmp_path):
    small = collection()[1:4]
    with arbordex.open(tmp_path / "mixed", create=True, bits=32) as db:
        db.add(sized(collection()[0], 5_000))
        coarse = db.info().step
        assert "too small for the step" in db.add(small).notes[-1]
        assert invoke("rebuild", tmp_path / "mixed").returncode == 0
        assert (db.info().step < coarse / 4, db.info().bits) == (True, 32)
        invoke("rebuild", tmp_path / "mixed", "--step", 9)
        invoke("rebuild", tmp_path / "mixed")
        assert db.info().step == 9


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    """An index of 24 made-up pyramidal cells, with a detector of their types."""
    folder = tmp_path_factory.mktemp("round4") / "cells.adx"
    with arbordex.open(folder, create=True) as db:
        db.add(ROUND4 / "cells")
        db.train_detector("parts", "types")
    return folder


def test_a_point_among_decimal_commas_is_not_taken_for_one(cells):
    invoke("metadata", cells, ROUND4 / "meta_thousands_point.csv")
    assert "'1.250'" in invoke("list", cells, "--where", "depth=100..2000").stderr


def test_a_cell_without_its_axon_is_compared_by_its_dendrites(reach, cells):
    db, query = reach(cells), ROUND4 / "no_axon.swc"
    hits = db.search_neurons(query)
    assert hits[0].neuron == "c08" and "only dendrite" in hits.warnings[0]
    assert hits == db.search_neurons(query, part="dendrite")
    assert db.search_neurons(query, fragment=False)[0].neuron != "c08"


def test_a_cell_without_its_axon_is_typed_by_its_dendrites(cells, tmp_path):
    with arbordex.open(shutil.copytree(cells, tmp_path / "copy")) as db:
        db.update_metadata({name: {"lot": at % 3} for at, name in enumerate(db.names())})
        found = db.predict(ROUND4 / "no_axon.swc", "lot")
        assert found == db.predict(ROUND4 / "no_axon.swc", "lot", part="dendrite")
        assert found[0][0] == db.metadata()["c08"]["lot"]


def test_two_cells_in_one_file_are_pointed_out(cells):
    for command in (["features"], ["similar", cells]):
        assert "two somata" in invoke(*command, ROUND4 / "two_cells_apart.swc").stderr
        assert "two somata" not in invoke(*command, ROUND4 / "cells" / "c01.swc").stderr


@pytest.mark.parametrize(
    ("name", "cable"),
    [("soma_points_off_root", [842, 688, 292]), ("soma_thick_untyped", [662, 545, 217])],
)
def test_a_soma_counts_wherever_and_however_the_file_has_it(reach, cells, name, cable):
    found = reach(cells).detect("parts", ROUND4 / f"{name}.swc")
    assert [found.cable[part] for part in ("axon", "basal", "apical")] == pytest.approx(
        cable, abs=1
    )
    assert found.warnings == []


def test_a_cell_that_is_rooted_at_a_tip_is_at_no_distance_from_itself(reach, cells):
    hit = reach(cells).search_neurons(ROUND4 / "soma_points_off_root.swc")[0]
    assert (hit.neuron, hit.distance) == ("c01", pytest.approx(0, abs=1e-3))


def test_a_bridge_closes_the_gap_and_passes_the_axon_by(empty):
    path = ROUND4 / "gap_beside_axon.swc"
    empty.add(path, bridge=8)
    for db in (empty, arbordex.open_file(path, bridge=8)):
        piece = db.search_substructures(path.stem, node=14, radius=12.0).query_patch
        assert {14, 63} <= set(piece.node_ids)


def test_radii_are_measured_in_the_plane_of_x_and_y():
    plain, stretched, widened = (
        arbordex.read(ROUND4 / "z_shrunk.swc", scale=scale) for scale in (1, (1, 1, 2), (2, 8, 1))
    )
    assert np.array_equal(stretched.radius, plain.radius)
    assert np.array_equal(widened.radius, 4 * plain.radius)
