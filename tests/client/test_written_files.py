"""The SWC that arbordex writes, in the real MorphIO, NeuroM, navis and NEURON."""

import json
import subprocess
import sys
from dataclasses import replace

import morphio
import navis
import neurom
import numpy as np
import pytest

import arbordex
from arbordex_morph.model.neuron import original_text

from tests.support import collection, invoke

# NEURON takes over its process, and reports faults only by printing them.
IN_NEURON = """
import sys
from neuron import h
h.load_file("stdlib.hoc")
h.load_file("import3d.hoc")
for path in sys.argv[1:]:
    reader = h.Import3d_SWC_read()
    reader.input(path)
    h.Import3d_GUI(reader, False).instantiate(None)
    print("loaded")
"""


def require_loadable(*paths):
    for path in paths:
        morphio.Morphology(str(path))
        neurom.load_morphology(path)
        assert navis.read_swc(path, errors="raise").n_nodes == len(arbordex.read(path))
    run = subprocess.run([sys.executable, "-c", IN_NEURON, *paths], capture_output=True, text=True)
    assert "error " not in (run.stdout + run.stderr).lower(), run.stdout
    assert run.stdout.count("loaded") == len(paths)


@pytest.mark.linux
def test_labels_change_only_at_forks_and_a_dendrite_has_type_3(copied, tmp_path):
    clicks = {
        label: [(f"pyramidal-00{cell}", first + 15 * cell) for cell in range(5)]
        for label, first in (("dendrite", 10), ("far", 150))
    }
    with arbordex.open(copied) as db:
        db.train_detector("ends", clicks)
        db.detect("ends", "pyramidal-005").write(path := tmp_path / "labelled.swc")
    assert set(arbordex.read(path).types.tolist()) == {0, 1, 3, 10}  # The axon is unknown.
    require_loadable(path)


def broken_and_numbered_backwards():
    """Return a cell whose last branch is loose, and has lower ids than the node it belongs to."""
    cell = collection()[0]
    row = len(cell) - 8
    assert (cell.parent[row:] == np.arange(row - 1, len(cell) - 1)).all()
    ids = np.r_[np.arange(100, 100 + row), np.arange(1, 9)]
    return replace(cell, ids=ids, parent=np.where(np.arange(len(cell)) == row, -1, cell.parent))


@pytest.mark.linux
def test_a_mended_join_is_numbered_anew_and_keeps_the_old_ids(tmp_path):
    cell = broken_and_numbered_backwards()
    with arbordex.open_file(cell) as db:
        sites = db.suspects(cell, k=10)
        joins, cuts = ([s for s in sites if s.edit.action == action] for action in ("join", "cut"))
        db.mend(cell, wrong=joins).write(joined := tmp_path / "joined.swc")
        db.mend(cell, wrong=cuts[:1]).write(cut := tmp_path / "cut.swc")
    rows = np.loadtxt(joined)
    assert (rows[:, 6] < rows[:, 0]).all() and (rows[:, 6] == -1).sum() == 1
    assert dict(zip(rows[:, 7], rows[:, 2], strict=True)) == dict(
        zip(cell.ids, cell.xyz[:, 0], strict=True)
    )
    assert np.loadtxt(cut).shape[1] == 7 and set(arbordex.read(cut).ids) < set(cell.ids)
    require_loadable(joined)


@pytest.mark.linux
def test_a_piece_that_lacks_one_arm_of_a_fork_still_has_one_type_a_section(tmp_path):
    xyz = [[0, 0, 0], *([x, 0, 0] for x in range(1, 31)), *([15, y, 0] for y in range(1, 16))]
    parent = [-1, *range(30), 15, *range(31, 45)]
    types = [1, *[3] * 30, *[2] * 15]
    cell = arbordex.Neuron("cell", np.arange(1, 47), types, xyz, np.ones(46), parent)
    cell.write(tmp_path / "cell.swc")
    without_arm = arbordex.Motifs(cell, np.r_[1:17, 32:47], np.ones(46, int))
    without_arm.write(tmp_path / "part.swc")
    require_loadable(tmp_path / "cell.swc", tmp_path / "part.swc")


def test_navis_reads_the_units_of_each_axis_and_so_do_we(tmp_path):
    cell = replace(collection()[0], scale=(0.004, 0.004, 0.04), scale_is_declared=True)
    (tmp_path / "ours.swc").write_text(original_text(cell))
    theirs = navis.read_swc(tmp_path / "ours.swc")
    assert theirs.units_xyz.to("nm").magnitude.tolist() == pytest.approx([4, 4, 40])
    navis.write_swc(theirs, tmp_path / "theirs.swc")
    assert arbordex.read(tmp_path / "theirs.swc").scale == pytest.approx(cell.scale)


def test_a_name_changes_only_where_no_file_could_have_it(tmp_path):
    names = ["C1+2", "cell #3 (left)", "CON", "a/b"]
    with arbordex.open(tmp_path / "index", create=True, radii=[30]) as db:
        db.add([replace(cell, name=name) for cell, name in zip(collection(), names, strict=False)])
    result = invoke("export", tmp_path / "index", "--out", tmp_path / "out")
    written = {path.stem for path in (tmp_path / "out").iterdir()}
    assert written == {"C1+2", "cell #3 (left)", "_CON", "a_b"}
    assert "CON as _CON" in result.stderr and "C1+2" not in result.stderr


@pytest.mark.parametrize(
    ("flags", "side"),
    [([], [1, ""]), (["--units", "um"], [1e-6, "m"]), (["--scale", 2], [2e-6, "m"])],
)
def test_a_neuroglancer_layer_claims_only_units_that_are_known(tmp_path, flags, side):
    collection()[0].write(tmp_path / "cell.swc")
    invoke("proofread", "cell.swc", "-k", 1, *flags, cwd=tmp_path)
    layer = json.loads((tmp_path / "proofread" / "cell.suspects.json").read_text())
    assert layer["source"]["transform"]["outputDimensions"]["x"] == side
