"""Headers, units, somata, tables and folders as users bring them."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas
import pytest

import arbordex
from arbordex_morph.synthetic import grow

from tests.support import CASES, INPUTS, cable, collection, invoke, same_neuron

BASE = arbordex.read(CASES / "base.swc")
LONG_ID = 720575940600000000


def frame(**changes):
    parents = np.where(BASE.parent < 0, -1, BASE.ids[BASE.parent])
    columns = {"node_id": BASE.ids, "parent_id": parents, "radius": BASE.radius}
    return pandas.DataFrame(columns | dict(zip("xyz", BASE.xyz.T, strict=True))).assign(**changes)


@pytest.mark.parametrize(
    ("name", "shift"),
    [
        ("offset_header.swc", [70000.5, 15000.25, 30000]),
        ("navis_units_8nm.swc", 0),
        *((path.name, 0) for path in sorted(INPUTS.glob("table_*.csv"))),
    ],
)
def test_each_gives_the_tree(empty, name, shift):
    empty.add(BASE)
    for neuron in (arbordex.read(INPUTS / name), empty.get(*empty.add(INPUTS / name).added)):
        assert neuron.xyz == pytest.approx(BASE.xyz + shift)
        assert neuron.radius == pytest.approx(BASE.radius)
        assert neuron.parent.tolist() == BASE.parent.tolist()


def test_totals_are_no_node_and_doubtful_commas_and_headings_are_refused(tmp_path):
    path, text = tmp_path / "cell.csv", (INPUTS / "table_neuprint.csv").read_text()
    path.write_text(f"```csv\n{text}Total,1,2,3,4,5\n```\n")
    assert len(arbordex.read(path)) == len(arbordex.read_marks(path)) == 12
    path.write_text(text.replace("10.5", '"10,500"'))
    for read in (arbordex.read, arbordex.read_marks):
        with pytest.raises(arbordex.ReadError, match="could group thousands"):
            read(path)
    path.write_text(text.replace("link", "above,confidence"))
    with pytest.raises(arbordex.ReadError, match="no column for 'parent'"):
        arbordex.read(path)


def test_headings_count_in_an_swc_file_too(tmp_path):
    text = (INPUTS / "table_no_type_seven_columns.csv").read_text()
    (tmp_path / "cell.swc").write_text(text.replace(",", " "))
    assert cable(arbordex.read(tmp_path / "cell.swc")) == pytest.approx(109.4327)


@pytest.mark.parametrize(
    "name", [*(path.name for path in sorted(INPUTS.glob("*.asc"))), "cell_builder.hoc"]
)
def test_each_gives_the_small_cell(empty, name):
    neuron = empty.get(*empty.add(INPUTS / name).added)
    assert (cable(neuron), (neuron.types == 1).sum()) == (pytest.approx(60), 1)


@pytest.mark.parametrize(
    ("header", "factors"),
    [
        ('# Meta: {"units": "[4 4 40] nanometer"}', (0.004, 0.004, 0.04)),
        ("# Units: mm", (1000, 1000, 1000)),
        ('# Meta: {"units": "1 dimensionless"}', (1, 1, 1)),
        ("# SCALE 2.0 2.0 2.0\n# Units were checked\n# Offset by hand", (1, 1, 1)),
    ],
)
def test_declared_units_are_used_and_said_unless_a_scale_is_given(tmp_path, header, factors):
    (path := tmp_path / "cell.swc").write_text(f"{header}\n{(CASES / 'base.swc').read_text()}")
    neuron = arbordex.read(path)
    assert neuron.xyz == pytest.approx(BASE.xyz * factors)
    assert len(neuron.warnings) == (factors[0] != 1)
    assert same_neuron(arbordex.read(path, scale=1.0), BASE)


def test_an_export_declares_the_units_that_its_source_did(tmp_path):
    assert "declares" in invoke("add", tmp_path / "index", INPUTS / "navis_units_8nm.swc").stderr
    invoke("export", tmp_path / "index", "--out", path := tmp_path / "out.swc")
    for scale in (None, 1.0):
        original = arbordex.read(INPUTS / "navis_units_8nm.swc", scale=scale)
        assert same_neuron(arbordex.read(path, scale=scale), original)


@pytest.mark.parametrize(
    ("factor", "remedy"),
    [(1000, "`scale=0.001`"), (125, "`scale=0.008`"), (1e-3, "`scale=1000.0`")],
)
def test_other_units_are_refused_in_a_cell_and_in_a_query_with_the_right_remedy(
    reach, copied, factor, remedy
):
    db, cell = reach(copied), grow("stellate", 99, "odd")
    odd = replace(cell, xyz=cell.xyz * factor, radius=cell.radius * factor)
    assert remedy in db.add(odd).messages["odd"]
    for ask in (
        lambda: db.search_neurons(odd),
        lambda: db.predict(odd, "family"),
        lambda: db.search_substructures(odd, node=50, radius=30),
    ):
        with pytest.raises(arbordex.InvalidArgumentError, match=remedy):
            ask()
    assert db.add(odd, scale=1 / factor).added == ["odd"]


def test_a_query_that_may_be_honest_gets_a_warning_and_a_fragment_none(db):
    cell = grow("stellate", 99)
    assert "other units" in db.search_neurons(replace(cell, xyz=cell.xyz * 90)).warnings[0]
    rows = np.arange(3)
    fragment = arbordex.Neuron("bit", rows + 1, 0 * rows, cell.xyz[5:8], rows + 1.0, rows - 1)
    assert db.search_neurons(fragment, fragment=True).warnings == []


def test_one_odd_cell_does_not_move_the_rest_by_shape(reach, copied):
    db, cell = reach(copied), grow("basket", 99, "odd")
    before = db.search_neurons("stellate-000", k=20)
    db.add(cell, scale=1e-3, force=True)
    after = db.search_neurons("stellate-000", k=20)
    assert [h.distance for h in after] == pytest.approx([h.distance for h in before], rel=0.02)


@pytest.mark.parametrize("name", ["soma_mid_tree", "soma_unlabelled", "soma_outlines_apart"])
def test_measuring_starts_at_the_soma_however_the_file_shows_it(empty, name):
    for measure in (arbordex.features, arbordex.morphometrics):
        assert measure(INPUTS / f"{name}.swc") == pytest.approx(measure(BASE))
    empty.add([BASE, CASES / "trifurcation.swc", CASES / "several_roots.swc", *collection()[:2]])
    for by in ("shape", "morphometrics"):
        best = empty.search_neurons(INPUTS / f"{name}.swc", by=by)[0]
        assert best.neuron == "base"
        assert best.distance < 1e-3 or (name, by) == (
            "soma_unlabelled",
            "shape",
        )  # It has no parts.


def test_a_thick_node_that_is_typed_as_dendrite_gets_a_word(empty):
    cell = arbordex.read(INPUTS / "soma_unlabelled.swc")
    assert (
        "give node 5 type 1" in empty.add(replace(cell, types=cell.types + 3)).messages[cell.name]
    )


def test_outlines_are_the_soma_where_there_is_no_other():
    cell = arbordex.read(INPUTS / "soma_outlines_apart.swc")
    features = arbordex.features(replace(cell, types=np.r_[3, cell.types[1:]]))
    assert (features["length"], features["tips"]) == (pytest.approx(109.4327), 4)


def test_type_1_as_a_colour_takes_no_cable_away():
    cell = collection()[0]
    types = np.where(np.arange(len(cell)) > len(cell) // 2, 1, 3)
    broken = replace(
        cell,
        types=types,
        radius=0 * cell.radius + 0.5,
        parent=np.where(np.arange(len(cell)) % 40 == 0, -1, cell.parent),
    )
    assert arbordex.features(broken)["length"] == pytest.approx(cable(broken), rel=0.02)


@pytest.mark.parametrize(
    "table",
    [
        frame(
            node_id=LONG_ID + 1000 * BASE.ids,
            parent_id=[np.nan, *(LONG_ID + 1000.0 * BASE.ids[BASE.parent[1:]])],
        ),
        frame().astype({"node_id": str}),
        frame().astype({"parent_id": str}),
        frame(
            node_id=[f"n{i}" for i in BASE.ids],
            parent_id=[None, *(f"n{p + 1}" for p in BASE.parent[1:])],
        ),
        frame().set_index("node_id"),
    ],
    ids=["long ids and float parents", "text ids", "text parents", "words", "ids as the index"],
)
def test_a_pandas_table_keeps_its_edges(empty, table):
    assert empty.get(*empty.add(table).added).parent.tolist() == BASE.parent.tolist()


def test_a_pandas_table_says_when_it_cannot(empty):
    rounded = frame(
        node_id=LONG_ID + BASE.ids, parent_id=[np.nan, *(LONG_ID + 1.0 + BASE.parent[1:])]
    )
    with pytest.raises(arbordex.InvalidArgumentError, match=r"rounded .*dtype='Int64'"):
        empty.add(rounded)
    assert "absent parent" in empty.add(frame().drop(index=2)).warnings[-1]


@pytest.mark.parametrize("name", [path.name for path in sorted(INPUTS.glob("marks_*"))])
def test_marks_follow_their_headings(name):
    expected = [[15.25, 9.5, 5], [11, 15.75, 6.25], [8.5, 23, 4.75]]
    assert arbordex.read_marks(INPUTS / name).tolist() == expected


@pytest.mark.parametrize(
    "headings",
    [
        "Z_um;Y_um;X_um",
        "Position Z;Position Y;Position X",
        "# zPos;yPos;xPos",
        "centroid-0;centroid-1;centroid-2",
    ],
)
def test_so_do_others_of_that_kind(tmp_path, headings):
    (tmp_path / "marks.csv").write_text(f"Sites\n{headings}\n3;2;1,5\n")
    assert arbordex.read_marks(tmp_path / "marks.csv").tolist() == [[1.5, 2, 3]]


def test_marks_under_two_sets_of_headings_are_not_guessed(tmp_path):
    (tmp_path / "marks.csv").write_text("pre_x,pre_y,pre_z,post_x,post_y,post_z\n1,2,3,4,5,6\n")
    with pytest.raises(arbordex.ReadError, match="both 'pre_x' and 'post_x'"):
        arbordex.read_marks(tmp_path / "marks.csv")


def test_a_folder_gives_every_tracing_and_a_word_on_the_rest(empty, tmp_path):
    folder = shutil.copytree(INPUTS / "mixed_folder", tmp_path / "in")
    shutil.copy(INPUTS / "meta_bodyid.csv", folder)
    (folder / "settings.json").write_text("{")
    (folder / "notes.xml").write_text("<notes/>")
    (folder / "numbers.csv").write_text("1,2,3\n")
    report = empty.add(folder)
    assert (len(report.added), report.failed) == (3, [])
    assert all(
        name in report.notes[-1] for name in ("meta_bodyid.csv", "settings.json", "notes.xml")
    )


def test_files_that_differ_only_in_their_suffix_are_both_added(empty):
    assert empty.add(INPUTS / "same_stem").added == ["cell", "cell.swc"]
    assert empty.add(INPUTS / "same_stem", names="path").skipped == ["cell", "cell.swc"]


def test_a_curator_is_told_of_duplicates_flat_tracings_and_two_somata(reach, copied):
    db, cell = reach(copied), grow("basket", 99)
    far = cell.xyz[:, 0].argmax() == np.arange(len(cell))
    report = db.add(
        [
            replace(collection()[0], name="twin"),
            replace(cell, name="flat", xyz=cell.xyz * [1, 1, 0]),
            replace(
                cell,
                name="two",
                types=np.where(far, 1, cell.types),
                radius=np.where(far, 6, cell.radius),
            ),
            replace(cell, name="sound"),
        ]
    )
    assert (len(report.added), len(report.notes), list(report.messages).count("sound")) == (
        4,
        3,
        0,
    )
    assert f"duplicate of another neuron: {collection()[0].name!r}" in report.messages["twin"]
    assert "flat (2D)" in report.messages["flat"] and "two somata" in report.messages["two"]


def test_a_neuron_may_be_named_by_an_integer(empty):
    name = LONG_ID + 1
    empty.add([replace(collection()[0], name=name), collection()[1]], metadata={name: {"a": 1}})
    assert name in empty and empty.get(np.int64(name)).name == str(name)
    assert empty.search_neurons(name) == empty.search_neurons(str(name))
    assert empty.search_substructures(name, node=50, radius=30, within=name)[0].neuron == str(name)
    assert empty.predict(collection()[1].name, "a") == [("1", 1.0)]
    empty.remove(name)
    assert len(empty) == 1


def test_json_has_long_ids_as_text_too(tmp_path):
    replace(collection()[0], ids=collection()[0].ids + LONG_ID).write(tmp_path / "cell.swc")
    printed = invoke(
        "search", tmp_path / "cell.swc", "--node", LONG_ID + 50, "--radius", 30, "--json"
    )
    hit = json.loads(printed.stdout)[0]
    assert hit["node"] > LONG_ID and hit["node_text"] == str(hit["node"])
    assert hit["node_ids_text"] == list(map(str, hit["node_ids"]))
