"""Each format, in a small made-up file and in real ones, embedded and over gRPC."""

import csv
import gzip
import json
import re
import struct
import tarfile

import numpy as np
import pandas
import pytest
from hypothesis import given, settings, strategies as st

import arbordex
from arbordex_morph.formats.marks import parse_marks

from tests import datasets
from tests.mutations import PARSERS, PRECOMPUTED, PRECOMPUTED_INFO, binary_amira, mutated
from tests.support import FORMATS, INPUTS, archive_of, cable, graph_of, same_neuron

SMALL = sorted(path for path in FORMATS.iterdir() if path.name != "README.md")
REAL = datasets.ARCHIVES.parent / "formats"
NML = (FORMATS / "webknossos.nml").read_text()
THING = re.search(r'<thing id="4".*?</thing>', NML, re.DOTALL)[0]


def require_the_small_cell(neuron):
    graph = graph_of(neuron)
    place = dict(zip(neuron.ids, neuron.xyz.round(6).tolist(), strict=True))
    assert sorted(place[node] for node, degree in graph.degree if degree == 1) == [
        [-6, 23, 0], [0, -25, 0], [6, 23, 0]
    ]  # fmt: skip
    assert cable(neuron) == pytest.approx(60)
    assert neuron.xyz[neuron.parent < 0] == pytest.approx(np.zeros((1, 3)))


@pytest.mark.parametrize("path", SMALL, ids=lambda path: path.name)
def test_the_small_cell_is_read_from_each_format_also_gzipped_and_as_utf_16(path, tmp_path):
    require_the_small_cell(neuron := arbordex.read(path))
    (tmp_path / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert same_neuron(arbordex.read(tmp_path / f"{path.name}.gz"), neuron)
    text = path.read_text().replace("\n", "\r\n")
    (tmp_path / path.name).write_bytes(text.encode("utf-16"))
    assert same_neuron(arbordex.read(tmp_path / path.name), neuron)


@pytest.mark.parametrize(
    "name",
    [
        "mouselight.json",
        "neuroml.cell.nml",
        "neurolucida.xml",
        "template.hoc",
        "scanned.hoc",
        "vertices.json",
    ],
)
def test_parts_and_the_somas_size_come_along(name):
    neuron = arbordex.read(FORMATS / name)
    assert neuron.types.tolist() == [{0: 1, 1: 3, -1: 2}[y] for y in np.sign(neuron.xyz[:, 1])]
    assert neuron.radius[neuron.types == 1] == pytest.approx(4, abs=0.15)


def test_a_folder_of_them_is_added_whole(empty):
    report = empty.add(FORMATS, force=True)
    assert (len(report.added), report.failed) == (len(SMALL), [])
    assert "README.md" in report.notes[-1]
    for name in report.added:
        require_the_small_cell(empty.get(name))


def test_a_scale_overrides_declared_units_and_is_applied_once(empty):
    assert empty.add(FORMATS / "webknossos.nml", scale=0.02).added
    assert cable(empty.get("webknossos")) == pytest.approx(120)
    assert cable(arbordex.read(FORMATS / "webknossos.nml", scale=1.0)) == pytest.approx(6000)


def test_a_soma_drawn_as_points_keeps_its_radius_in_tall_voxels(tmp_path):
    ring = [(500, 0), (-500, 0), (0, 500), (0, -500)]
    nodes = "".join(f'<node id="{at}" x="{x}" y="{y}" z="0"/>' for at, (x, y) in enumerate(ring))
    (path := tmp_path / "cell.nml").write_text(
        '<things><parameters><scale x="10" y="10" z="80"/></parameters>'
        f'<thing id="1" name="soma"><nodes>{nodes}</nodes></thing>'
        '<thing id="2"><nodes><node id="7" x="600" y="0" z="0"/><node id="8" x="900" y="0" z="0"/>'
        '</nodes><edges><edge source="7" target="8"/></edges></thing></things>'
    )
    neuron = arbordex.read(path)
    assert neuron.radius[neuron.types == 1].tolist() == pytest.approx([5])


def test_nml_keeps_its_ids_and_radii_in_both_dialects(tmp_path):
    neuron = arbordex.read(FORMATS / "webknossos.nml")
    assert dict(zip(neuron.ids, neuron.radius, strict=True))[11] == pytest.approx(4)
    knossos = NML.replace("<parameters>", '<parameters><createdin version="5"/>')
    archive_of(
        tmp_path / "cell 7.k.zip", {"annotation.xml": knossos.encode(), "mergelist.txt": b""}
    )
    (zipped,) = arbordex.read_all(tmp_path / "cell 7.k.zip")
    assert (zipped.name, zipped.radius.max()) == ("cell 7", pytest.approx(40))
    require_the_small_cell(arbordex.read(tmp_path / "cell 7.k.zip"))


def test_a_file_with_several_neurons_gives_several_or_a_forest(empty, tmp_path):
    (path := tmp_path / "two.nml").write_text(
        NML.replace(THING, THING + THING.replace("cell", "twin"))
    )
    assert [each.name for each in arbordex.read_all(path)] == ["two_cell", "two_twin"]
    assert empty.add(path).added == ["two_cell", "two_twin"]
    forest = arbordex.read(path)
    assert (forest.name, cable(forest), (forest.parent < 0).sum()) == ("two", pytest.approx(120), 2)
    assert "several neurons" in forest.warnings[0]


def test_a_loop_among_edges_is_cut_with_a_warning(tmp_path):
    looped = NML.replace("<edges>", '<edges><edge source="14" target="15"/>')
    (tmp_path / "loop.nml").write_text(looped)
    require_the_small_cell(neuron := arbordex.read(tmp_path / "loop.nml"))
    assert "close a loop, left out: 1" in neuron.warnings[0]


def test_two_somata_in_an_asc_file_are_two_cells(tmp_path):
    text = (INPUTS / "soma_stack.asc").read_text()
    shifted = re.sub(r"\((-?\d+) ", lambda match: f"({int(match[1]) + 100} ", text)
    (tmp_path / "pair.asc").write_text(text + shifted)
    first, second = arbordex.read_all(tmp_path / "pair.asc")
    require_the_small_cell(first)
    assert second.xyz == pytest.approx(first.xyz + np.array([100, 0, 0]))


@pytest.mark.parametrize("order", "<>")
def test_binary_amira_equals_its_text(tmp_path, order):
    (tmp_path / "cell.am").write_bytes(binary_amira(order))
    assert same_neuron(
        arbordex.read(tmp_path / "cell.am"), arbordex.read(FORMATS / "skeleton_graph.am")
    )


def test_a_precomputed_skeleton_takes_its_transform_from_the_info_beside_it(empty, tmp_path):
    members = {"layer/720575940600000001": PRECOMPUTED, "layer/info": PRECOMPUTED_INFO}
    with tarfile.open(archive_of(tmp_path / "layer.tar.gz", members)) as tar:
        tar.extractall(tmp_path, filter="data")
    for source in ("layer.tar.gz", "layer", "layer/720575940600000001"):
        (neuron,) = arbordex.read_all(tmp_path / source)
        require_the_small_cell(neuron)
        assert neuron.radius[0] == pytest.approx(4)
    assert empty.add(tmp_path / "layer").added == ["720575940600000001"]

    turned = json.loads(PRECOMPUTED_INFO) | {"transform": [0, 8, 0, 0, -8, 0, 0, 0, 0, 0, 8, 0]}
    (tmp_path / "layer" / "info").write_text(json.dumps(turned))
    assert arbordex.read_all(tmp_path / "layer")[0].xyz[1] == pytest.approx([15, -1, 0])
    (tmp_path / "layer" / "info").unlink()
    assert "no info file" in arbordex.read_all(tmp_path / "layer")[0].warnings[0]
    (tmp_path / "layer" / "7").write_bytes(struct.pack("<2I", 2**20, 0))
    with pytest.raises(arbordex.ReadError, match="cut short"):
        arbordex.read(tmp_path / "layer" / "7")


@pytest.mark.parametrize("kind", ["csv", "parquet", "feather"])
def test_a_node_table_of_several_neurons_keeps_long_ids(empty, tmp_path, kind):
    table = pandas.read_csv(FORMATS / "catmaid.csv", dtype={"parent_treenode_id": "Int64"})
    table[["treenode_id", "parent_treenode_id"]] += 720575940600000000
    both = pandas.concat([table, table.assign(skeleton_id=17)], ignore_index=True)
    getattr(both, f"to_{kind}")(tmp_path / f"nodes.{kind}")
    assert empty.add(tmp_path / f"nodes.{kind}").added == ["16", "17"]
    assert empty.add(both).skipped == ["16", "17"]
    require_the_small_cell(empty.get(17))
    assert empty.get(17).ids.tolist() == table["treenode_id"].tolist()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("cell.dat", b"\x0aV3 DAT file\0\0\1", "Neurolucida's binary DAT.* as ASC or XML"),
        ("cell.ims", b"\x89HDF\r\n", "Imaris.* hoc"),
        ("cell.obj", b"v 1 2 3\n", "surface mesh.* Skeletonise"),
        ("cell.xml", b"<neuroml><cells><cell/></cells></neuroml>", "NeuroML 1.* Convert"),
        ("cell.swc", b"<!DOCTYPE html><html>Not found", "a web page.* Download"),
        ("cell.json", b'{"layer": 4}', "not a tracing in any format"),
        ("cell.hoc", b"create soma\nsoma L = 20\n", "gives no section any points"),
        ("cell.am", b"# AmiraMesh 3D\nLattice { byte Data } @1\n@1\n0", "not an Amira line set"),
    ],
)
def test_what_is_not_read_is_refused_by_name_and_in_a_folder_only_noted(
    empty, tmp_path, name, content, cause
):
    (folder := tmp_path / "in").mkdir()
    (folder / name).write_bytes(content)
    (folder / "sound.nml").write_text(NML)
    with pytest.raises(arbordex.ReadError, match=cause):
        arbordex.read(folder / name)
    report = empty.add(folder)
    assert (report.added, report.failed) == (["sound"], [])
    assert re.search(f"{name}.*{cause}", report.notes[-1])


@pytest.mark.parametrize("entity", ['"aaaa"', 'SYSTEM "other.txt"'])
def test_xml_entities_are_refused(tmp_path, entity):
    (tmp_path / "cell.nml").write_text(f"<!DOCTYPE things [<!ENTITY a {entity}>]>\n{NML}")
    with pytest.raises(arbordex.ReadError, match=r"cell\.nml: it declares an XML entity"):
        arbordex.read(tmp_path / "cell.nml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("while (1) { x = 1 }\npt3dadd(0, 0, 0, 1)", "beyond the limit"),
        ("proc f() { f() }\nf()\npt3dadd(0, 0, 0, 1)", "nested too deeply"),
        ("pt3dadd(vector.x[0], 0, 0, 1)", r"cell\.hoc:2: the geometry here depends"),
        ("if (flag) pt3dadd(0, 0, 0, 1)", r"cell\.hoc:2: the geometry here depends"),
        ("dend pt3dadd(0, 0, 0, 1)", "never created"),
    ],
)
def test_hoc_that_cannot_be_followed_says_so(tmp_path, text, cause):
    (tmp_path / "cell.hoc").write_text(f"create soma\n{text}\n")
    with pytest.raises(arbordex.ArbordexError, match=cause):
        arbordex.read(tmp_path / "cell.hoc")


def test_hoc_is_never_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arbordex.read(FORMATS / "template.hoc")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(not REAL.exists(), reason="needs real files in other formats")
@pytest.mark.parametrize("reach", ["embedded"], indirect=True)  # Files are read on the client.
def test_real_files_have_the_cable_that_another_parser_found(empty):
    with (REAL / "expected.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 20
    for row in rows:
        report = empty.add(REAL / row["file"], force=True)
        found = sum(cable(empty.get(name)) for name in report.added)
        assert found == pytest.approx(float(row["cable_um"]), rel=float(row["tolerance"])), row


@pytest.mark.parametrize("kind", PARSERS)
@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_parsers_raise_only_their_own_errors(kind, seed):
    parse, samples = PARSERS[kind]
    try:
        assert parse(mutated(samples, seed)) is not None
    except arbordex.ArbordexError as error:
        assert "fuzz" in str(error)


def test_an_hdf5_address_beyond_any_file_is_refused_by_name(tmp_path):
    h5py = pytest.importorskip("h5py")
    h5py.File(path := tmp_path / "cell.h5", "w", libver="earliest").close()
    data = path.read_bytes()
    path.write_bytes(data[:48] + (2**63 + 8).to_bytes(8, "little") + data[56:])  # The driver block.
    with pytest.raises(arbordex.ReadError, match=r"cell\.h5.*cannot be read"):
        arbordex.read(path)


def test_an_asc_branch_without_points_is_refused_by_name(tmp_path):
    pytest.importorskip("morphio")
    fork = "(((0 15 0 2) ((-6 23 0 1) | (6 23 0 1))))"
    (path := tmp_path / "cell.asc").write_text(f"((Dendrite) (0 5 0 2) (0 15 0 2) {fork})")
    with pytest.raises(arbordex.ReadError, match=r"cell\.asc.*has no points"):
        arbordex.read(path)


def test_a_row_of_empty_cells_does_not_head_the_marks():
    with pytest.raises(arbordex.ReadError, match="holds no points"):
        parse_marks(b",,", ".csv", "marks.csv")


def test_a_mouselight_sample_that_is_text_is_refused_by_name(tmp_path):
    (path := tmp_path / "cell.json").write_text('{"idString": "a", "axon": ["b"]}')
    with pytest.raises(arbordex.ReadError, match="a sample lacks a number"):
        arbordex.read(path)
