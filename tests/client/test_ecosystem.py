"""The field's own libraries, and pictures."""

import os
import pickle

import morphio
import navis
import neurom
import numpy as np
import pandas
import pytest

import arbordex

from tests.support import CASES, collection, graph_of, run, same_neuron

CELL = collection()[1]


def test_navis_neurons_come_in_with_their_units_and_ids(reach, tmp_path):
    db, cells = reach(tmp_path / "index"), navis.example_neurons(2, kind="skeleton")
    report = db.add(cells)
    assert report.added == [f"{cell.name}_{cell.id}" for cell in cells]
    ours = db.get(report.added[0])
    assert graph_of(ours).size("weight") == pytest.approx(cells[0].cable_length * 0.008, rel=1e-4)
    assert db.search_neurons(cells[1], by="position")[0].neuron == report.added[1]


def test_a_neuron_goes_to_navis_and_back():
    theirs = arbordex.to_navis(CELL)
    assert theirs.cable_length == pytest.approx(graph_of(CELL).size("weight"), rel=1e-4)
    assert arbordex.features(theirs) == pytest.approx(arbordex.features(CELL), rel=1e-4)


def test_hits_and_lists_go_to_navis(db):
    pieces = db.search_substructures(CELL.name, node=90, radius=30, k=3)
    for theirs, hit in zip(arbordex.to_navis(pieces), pieces, strict=True):
        assert (theirs.name, theirs.distance) == (hit.neuron, hit.distance)
        assert set(theirs.nodes["node_id"]) == set(hit.node_ids)
    best = db.search_neurons(CELL.name)[0]
    assert arbordex.to_navis([best, CELL]).n_nodes.tolist() == [len(db.get(best.neuron)), len(CELL)]
    assert pickle.loads(pickle.dumps(best)) == best


def test_the_skeleton_of_navis_2_is_taken():
    """navis 2 is not released, so a class of that name and package stands in for it."""
    tree = arbordex.to_navis(CELL)
    about = {name: getattr(tree, name) for name in ("nodes", "name", "id", "units_xyz")}
    skeleton = type("Skeleton", (), about | {"__module__": "navis.core.skeleton"})()
    assert arbordex.features(skeleton) == arbordex.features(tree)


@pytest.mark.parametrize(
    "load", [neurom.load_morphology, morphio.Morphology, morphio.mut.Morphology]
)
def test_morphologies_of_neurom_and_morphio_are_queries_and_sources(db, empty, tmp_path, load):
    CELL.write(tmp_path / "cell.swc")
    cell = load(str(tmp_path / "cell.swc"))
    assert arbordex.features(cell) == pytest.approx(arbordex.features(CELL), rel=1e-4)
    assert db.search_neurons(cell)[0].neuron == CELL.name
    assert len(empty.add(cell).added) == 1


def test_a_node_table_comes_in_and_hits_go_out_as_a_table(db, empty):
    names = ["node_id", "type", "x", "y", "z", "radius", "parent_id"]
    table = pandas.read_csv(CASES / "renumbered.swc", sep=" ", comment="#", names=names)
    assert same_neuron(empty.get(*empty.add(table).added), arbordex.read(CASES / "renumbered.swc"))
    with pytest.raises(arbordex.InvalidArgumentError, match="no column for 'parent'"):
        db.search_neurons(table.drop(columns="parent_id"))

    hits = db.search_neurons(CELL.name)
    assert hits.to_pandas()[["neuron", "family"]].to_numpy().tolist() == [
        [h.neuron, h.metadata["family"]] for h in hits
    ]


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_a_plot_has_one_panel_a_hit_and_one_scale(db, tmp_path, suffix, start):
    for hits in (
        db.search_substructures(CELL.name, node=90, radius=30, k=3),
        db.search_neurons(CELL.name, k=3),
        db.search_neurons(CELL.name, k=3, by="position"),
    ):
        panels = hits.plot(tmp_path / f"hits.{suffix}").axes
        assert (tmp_path / f"hits.{suffix}").read_bytes().startswith(start)
        assert all(
            hit.neuron in panel.get_title() for hit, panel in zip(hits, panels[1:], strict=True)
        )
        assert len({np.ptp(panel.get_xlim()) for panel in panels}) == 1


def test_the_shell_completes_commands():
    asked = {"_ARBORDEX_COMPLETE": "complete_bash", "COMP_WORDS": "arbordex sim", "COMP_CWORD": "1"}
    assert run(env=os.environ | asked).stdout.split() == ["similar"]
