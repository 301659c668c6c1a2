"""Files that could be misread without a word, and inputs that could end or stall a process."""

import errno
import inspect
import json
import os
import re
import subprocess
from dataclasses import replace

import h5py
import numpy as np
import pytest

import arbordex
from arbordex_morph import limits
from arbordex_morph.synthetic import grow

from tests.client.test_formats import require_the_small_cell
from tests.support import (
    CASES,
    FORMATS,
    INPUTS,
    TRAPS,
    cable,
    collection,
    command,
    graph_of,
    invoke,
)

SMALL = (TRAPS / "fork_and_end_types.swc").read_text().partition("\n")[2]
AMIRA = (TRAPS / "amira_labels.am").read_text()
RADII = [4, 1, 1, 0.5, 0.5, 0.5, 0.5]


def read(tmp_path, name, text, **options):
    (tmp_path / name).write_text(text)
    return arbordex.read(tmp_path / name, **options)


@pytest.mark.parametrize(
    ("name", "scale", "soma_radius"),
    [
        ("units_in_words_nm.swc", None, 4),
        ("soma_named_soma.asc", None, 4),
        ("table_width.csv", None, 4),
        ("soma_cloud.nmx", None, 4),
        ("amira_labels.am", None, None),
        ("imaris_filament.hoc", None, None),
        ("scale_in_um.nml", None, None),
        ("vertices_edges.h5", 1e-3, None),
    ],
)
def test_each_is_the_small_cell(name, scale, soma_radius):
    (neuron,) = arbordex.read_all(TRAPS / name, scale=scale)
    require_the_small_cell(neuron)
    if soma_radius:
        assert neuron.radius[neuron.types == 1] == pytest.approx([soma_radius])


@pytest.mark.parametrize(
    ("name", "length", "roots", "radius", "said"),
    [
        ("lineset.am", 20, 1, 2, ""),
        ("lineset-data0.am", 20, 1, 2, ""),
        ("end1.hoc", 110, 1, 0.5, ""),
        ("half.hoc", 110, 1, 0.5, ""),
        ("fraction.nml", 110, 1, 0.5, ""),
        ("branchpoint.traces", 34 + np.hypot(9, 5), 1, 0, ""),
        ("dangling.traces", 13, 2, 0, "not in the file"),
        ("precomputed-bare/1", 9, 1, 0, "lacks what its info file lists"),
    ],
)
def test_each_is_read_as_its_own_program_reads_it(name, length, roots, radius, said):
    neuron = arbordex.read(TRAPS / name)
    assert (cable(neuron), (neuron.parent < 0).sum()) == (pytest.approx(length), roots)
    assert set(neuron.radius) == {radius}
    assert said in " ".join(neuron.warnings)


def test_hoc_branches_leave_one_segment_at_their_own_places_also_if_it_is_reversed(tmp_path):
    text = """create r, a, b, c
    r { pt3dadd(-5,0,0,1) pt3dadd(0,0,0,1) }
    a { pt3dadd(0,0,0,1) pt3dadd(100,0,0,1) }
    b { pt3dadd(80,1,0,1) pt3dadd(80,10,0,1) }
    c { pt3dadd(30,0,0,1) pt3dadd(30,10,0,1) }
    connect a(1), r(1)
    connect b(0), a(0.2)
    connect c(0), a(0.7)
    """
    neuron = read(tmp_path, "cell.hoc", text)
    forks = [node for node, degree in graph_of(neuron).degree if degree == 3]
    assert sorted(neuron.xyz[np.isin(neuron.ids, forks), 0]) == pytest.approx([30, 80])
    assert cable(neuron) == pytest.approx(125)


def test_forks_and_ends_typed_5_and_6_belong_to_the_part_that_they_lie_in():
    dendrite = arbordex.features(TRAPS / "fork_and_end_types.swc", part="dendrite")
    assert (dendrite["length"], dendrite["bifurcations"], dendrite["tips"]) == (35, 1, 2)
    cell = grow("pyramidal", 1)
    children = np.bincount(cell.parent + 1, minlength=len(cell) + 1)[1:]
    types = np.select([cell.types == 1, children > 1, children == 0], [1, 5, 6], cell.types)
    for part in ("axon", "apical", "basal"):
        marked = arbordex.features(replace(cell, types=types), part=part)
        assert marked == pytest.approx(arbordex.features(cell, part=part))
    stretches = replace(cell, types=np.where(cell.types == 4, 5, cell.types))
    assert arbordex.features(stretches, part=5) == arbordex.features(cell, part="apical")


def test_a_soma_outline_without_radii_has_the_surface_of_its_size():
    surface = arbordex.features(CASES / "soma_contour.swc")["soma_surface"]
    assert 4 * np.pi * 2**2 < surface < 4 * np.pi * 3**2


def test_amira_labels_say_what_is_cable_and_a_width_may_be_no_number(tmp_path):
    assert arbordex.features(TRAPS / "amira_labels.am", part="axon")["length"] == 25
    pia = AMIRA.replace("        Id 0\n", "        Pia { Id 9 }\n Id 0\n").replace(
        "3\n6\n\n@5", "3\n9\n\n@5"
    )
    neuron = read(tmp_path, "pia.am", pia)
    assert (cable(neuron), len(neuron), "'pia'" in neuron.warnings[0]) == (35, 5, True)
    for word in ("-1.#IND", "ERR", "inf", "-nan(ind)"):
        neuron = read(tmp_path, "odd.am", f"{AMIRA.rstrip()[:-3]}{word}\n")
        require_the_small_cell(neuron)
        assert (neuron.radius.min(), neuron.warnings) == (0, ["missing radius, read as 0: 1"])


@pytest.mark.parametrize(
    ("header", "factor", "said"),
    [
        ("Coordinates are in nanometres.", 1e-3, "converted"),
        ("id type x(nm) y(nm) z(nm) radius parent", 1e-3, "converted"),
        ("Lengths: mm", 1e3, "converted"),
        ("All positions and radii in µm", 1, ""),
        ("Coordinates were converted from nm to um", 1, ""),
        ("Voxel size in nm: 4 4 40", 1, "mentions nm"),
    ],
)
def test_units_in_a_header_are_applied_or_named(tmp_path, header, factor, said):
    neuron = read(tmp_path, "cell.swc", f"# {header}\n{SMALL}")
    assert cable(neuron) == pytest.approx(60 * factor)
    assert said in neuron.warnings[0] if said else not neuron.warnings


@pytest.mark.parametrize(
    ("name", "heading", "line"),
    [
        ("a.csv", "id,x,y,z,r,parent,compartment", "{0},{2},{3},{4},{5},{6},{part}"),
        ("a.csv", "id,label,x,y,z,r,parent,Neurite", "{0},0,{2},{3},{4},{5},{6},{part}"),
        ("a.csv", "id,t,x,y,z,r,p\n,,nm,nm,nm,µm,", "{0},{1},{2}000,{3}000,{4},{5},{6}"),
        ("a.txt", '"id" "t" "x" "y" "z" "r" "p"', '"{0}" {0} {1} {2} {3} {4} {5} {6}'),
        ("a.swc", "id t x y z r p", "1{0} {0} {1} {2} {3} {4} {5} {6}"),
    ],
)
def test_node_tables_keep_their_parts_radii_and_units(tmp_path, name, heading, line):
    parts = ["Soma", *["basal dendrite"] * 4, "axon", "axon"]
    rows = (
        line.format(*row.split(), part=p) for row, p in zip(SMALL.splitlines(), parts, strict=True)
    )
    require_the_small_cell(neuron := read(tmp_path, name, "\n".join([heading, *rows, ""])))
    assert neuron.radius == pytest.approx(RADII)
    assert arbordex.features(neuron, part="axon")["length"] == pytest.approx(25)


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ((TRAPS / "marks_nm_headings.csv").read_text(), [15.25, 9.5, 5]),
        ((TRAPS / "marks_xy_slice.csv").read_text(), [15.25, 9.5, 4]),
        ((TRAPS / "marks_one_cell.csv").read_text(), [15, 9, 5]),
        ('Coordinate 1,Coordinate 2,Ellipsoid Dimensions,Type\n"(15, 9, 5)",,,Point\n', [15, 9, 5]),
        ('id,where,size,count\n1,"15, 9, 5",2,3\n', [15, 9, 5]),
        ("position (nm)\tnote\n[15000, 9000, 5000]\ta\n", [15, 9, 5]),
        ("position\n[15 9 5]\n", [15, 9, 5]),
        ('"x" "y" "z"\n"1" 15 9 5\n', [15, 9, 5]),
        ("x,y,z\nnm,nm,nm\n15000,9000,5000\n", [15, 9, 5]),
    ],
)
def test_marks_as_viewers_export_them(tmp_path, text, first):
    (tmp_path / "marks.csv").write_text(text)
    assert arbordex.read_marks(tmp_path / "marks.csv")[0] == pytest.approx(first)


def test_marks_without_depth_are_refused_and_a_scale_overrides_their_units():
    with pytest.raises(arbordex.ReadError, match="z is missing"):
        arbordex.read_marks(TRAPS / "marks_row_number_xy.csv")
    assert arbordex.read_marks(TRAPS / "marks_nm_headings.csv", scale=0.002)[0, 0] == 30.5


def test_a_query_in_another_space_is_told_so(empty):
    empty.add(INPUTS / "cells")
    far = empty.search_neurons(TRAPS / "far_away.swc", by="position")
    assert "overlaps no cell" in far.warnings[0]
    assert not empty.search_neurons("cell-b", by="position").warnings


def test_the_advice_on_units_names_each_that_would_fit(tmp_path):
    cell = grow("basket", 60)
    with arbordex.open(tmp_path / "index", create=True) as db:
        db.add(collection()[:4])
        said = db.add(replace(cell, xyz=cell.xyz * 200)).messages[cell.name]
        assert re.findall(r"`scale=([\d.]+)`", said) == ["0.008", "0.001"]
        cell.write(path := tmp_path / "voxels.swc")
        path.write_text("# units: [1 1 2] nm\n" + path.read_text())
        assert "`scale=(1, 1, 2)`" in db.add(path).messages["voxels"]


def nested(depth):
    forks = (f"( ({at} 1 0 1) | ({at} 0 0 1) " for at in range(depth))
    return f"((Dendrite) (0 0 0 1) (0 0 1 1) {''.join(forks)}{')' * depth})"


def test_an_asc_file_nested_too_deep_fails_alone(empty, tmp_path):
    (folder := tmp_path / "in").mkdir()
    (folder / "deep.asc").write_text(nested(20_000))
    (folder / "deepest.asc").write_text(nested(limits.NESTING - 2))
    report = empty.add(folder)
    assert (report.added, report.failed) == (["deepest"], ["deep"])
    assert re.search(r"deep\.asc:1: .* limit of 2,000", report.messages["deep"])


def test_hdf5_is_checked_before_it_is_unpacked_or_trusted(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("points", (10**9, 4), "f4", chunks=True)
    with pytest.raises(arbordex.LimitError, match=r"huge\.h5"):
        arbordex.read(tmp_path / "huge.h5")
    with h5py.File(tmp_path / "loop.h5", "w") as file:
        file["points"], file["structure"] = np.ones((4, 4)), [[0, 3, 1], [2, 3, 0]]
    with pytest.raises(arbordex.ReadError, match="structure"):
        arbordex.read(tmp_path / "loop.h5")
    whole = json.loads((FORMATS / "vertices.json").read_text())
    with h5py.File(tmp_path / "cell.h5", "w") as file:
        file["vertices"], file["edges"], file["root"] = whole["vertices"], whole["edges"], 1
        file["vertex_properties/radius"] = json.dumps(whole["vertex_properties"]["radius"])
    require_the_small_cell(neuron := arbordex.read(tmp_path / "cell.h5"))
    assert neuron.radius.max() == 4


@pytest.mark.parametrize("is_joined", [True, False])
def test_a_crowd_of_branches_or_fragments_is_refused(empty, is_joined):
    rng, rows = np.random.default_rng(0), np.arange(60_001)
    parent = np.where(rows % 3 == 1, 0 if is_joined else -1, rows - 1)
    xyz = rng.normal(scale=3, size=(len(rows), 3))
    report = empty.add(
        [arbordex.Neuron("crowd", rows + 1, 0 * rows, xyz, 0.0 * rows, parent), collection()[0]]
    )
    assert (len(report.added), report.failed) == (1, ["crowd"])
    assert "the limit is 4,000" in report.messages["crowd"]


@pytest.mark.linux
@pytest.mark.parametrize("call", ["export {} basket-003 --force", "distances {} --force"])
def test_a_write_that_fails_leaves_the_earlier_file_and_names_it(built, tmp_path, call):
    import resource

    out = tmp_path / ("a.swc" if "export" in call else "a.csv")
    invoke(*call.format(built).split(), "--out", out)  # Kernels are compiled while there is room.
    out.write_text("earlier")
    result = subprocess.run(
        command(*call.format(built).split(), "--out", out),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9_000, 9_000)),
        capture_output=True,
        text=True,
    )
    assert f"{out}: {os.strerror(errno.EFBIG)}" in result.stderr
    assert (list(tmp_path.iterdir()), out.read_text()) == ([out], "earlier")


def test_text_is_refused_for_every_switch(db):
    cell, name = collection()[0], collection()[0].name
    values = {"query": name, "field": "family", "nodes": [1], "metadata": {}, "examples": "types"}
    values |= {"left": name, "right": "basket-003", "moving": cell, "reference": cell, "name": "x"}
    values |= {"sources": cell, "neurons": [cell, cell], "path": CASES / "base.swc"}
    values |= {"address": "127.0.0.1:1"}
    calls = [
        getattr(o, n)
        for o, names in ((db, dir(db)), (arbordex, arbordex.__all__))
        for n in names
        if n[0] != "_"
    ]
    tried = 0
    for call in filter(inspect.isroutine, calls):
        parameters = inspect.signature(call).parameters.values()
        needed = {p.name: values.get(p.name) for p in parameters if p.default is p.empty}
        for switch in (p.name for p in parameters if p.annotation in (bool, bool | None)):
            with pytest.raises(arbordex.InvalidArgumentError, match=f"{switch}`? must be True or"):
                call(**needed, **{switch: "false"})
            tried += 1
    assert tried > 50
    piece = {"node": 5, "radius": 30.0, "rank": "features"}
    for value in (0, 1, np.False_, np.True_):
        assert db.search_substructures(name, **piece, exact=value).exact == bool(value)


@pytest.mark.parametrize("path", sorted(TRAPS.glob("read_today/*")), ids=lambda path: path.name)
def test_harmless_oddities_stay_readable(path):
    neuron = arbordex.read(path)
    expected = {".asc": 60, ".nml": 109.4327, ".swc": 40 if "axons" in path.name else 109.4327}
    assert cable(neuron) == pytest.approx(expected[path.suffix], rel=1e-4)
