"""Metadata tables as people save them, the column that names the neurons, and ranges."""

import json
import shutil

import pandas
import pytest

import arbordex

from tests.support import INPUTS, archive_of, chain, invoke

KENYON, LONG = "1734350001", "720575940600000001"


@pytest.fixture
def cells(empty):
    empty.add(INPUTS / "cells")
    return empty


def filled(db):
    return {name: each for name, each in db.metadata().items() if each}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("meta_root_id.csv", {LONG: {"cell_type": "PN", "side": "left"}}),
        ("meta_bodyid.csv", {KENYON: {"type": "KC", "instance": "KC_R"}}),
        ("meta_neuron_name.csv", {"cell-a.CNG": {"cell_type": "basket", "neuron_id": "501"}}),
        ("meta_name_without_cng.csv", {"cell-a.CNG": {"cell_type": "basket"}}),
        ("meta_name_with_cng.csv", {"cell-b": {"cell_type": "stellate"}}),
        ("meta_name_is_a_label.csv", {KENYON: {"Neuron ID": "1734350000", "Name": "KC left 12"}}),
        ("meta_sheet.xlsx", {"cell-b": {"cell_type": "stellate"}, KENYON: {"cell_type": "KC"}}),
    ],
)
def test_the_key_is_found_when_updating_and_when_adding(reach, cells, tmp_path, name, expected):
    assert cells.update_metadata(INPUTS / name).warnings == []
    assert filled(cells) == expected
    members = {path.name: path.read_bytes() for path in (INPUTS / "cells").iterdir()}
    for at, source in enumerate([INPUTS / "cells", archive_of(tmp_path / "cells.tar.gz", members)]):
        db = reach(tmp_path / str(at))
        db.add(source, metadata=INPUTS / name)
        assert filled(db) == expected


@pytest.mark.parametrize("listed", [False, True])
def test_a_table_among_the_tracings_is_not_reported_as_a_stray_file(empty, tmp_path, listed):
    folder = shutil.copytree(INPUTS / "cells", tmp_path / "in")
    table = shutil.copy(INPUTS / "meta_bodyid.csv", folder)
    report = empty.add(sorted(folder.iterdir()) if listed else folder, metadata=table)
    assert list(filled(empty)) == [KENYON]
    assert not report.failed and "meta_bodyid" not in " ".join(report.notes)


@pytest.mark.parametrize("as_index", [False, True])
def test_a_data_frame_is_a_table(cells, as_index):
    table = pandas.DataFrame(
        {"depth": [120.0, None], "root_id": [int(LONG), int(KENYON)], "side": ["left", pandas.NA]}
    )
    cells.update_metadata(table.set_index("root_id") if as_index else table)
    assert filled(cells) == {LONG: {"depth": "120", "side": "left"}}


def test_the_caller_may_name_the_key(cells, tmp_path):
    (path := tmp_path / "pairs.csv").write_text(f"name,Partner ID\ncell-b,{KENYON}\n")
    cells.update_metadata(path, key="partner_id")
    assert filled(cells) == {KENYON: {"name": "cell-b"}}
    with pytest.raises(arbordex.InvalidArgumentError, match="columns 'name', 'Partner ID'"):
        cells.update_metadata(path, key="cell")


@pytest.mark.parametrize(
    "data",
    [
        'name,layer,note\ncell-b,L4,"5 µm, or ""so"""\n'.encode(),
        '\ufeffsep=;\r\nName ; layer;note;\r\n\r\n CELL-B;L4 ;"5 µm, or ""so""";\r\n;;;'.encode(),
        'Cells of May\t\t\n\nlayer\tcell\tnote\nL4\tcell-b\t"5 µm, or ""so"""\n'.encode("utf-16"),
        'Exported, in May\nwho,layer,note\rdata\\cell-b.SWC,L4,"5 µm, or ""so"""'.encode("cp1252"),
        ',layer,note\ncell-b,L4,"5 µm, or ""so"""\n'.encode(),
    ],
)
def test_a_table_is_read_as_spreadsheets_save_it(cells, tmp_path, data):
    (tmp_path / "m.csv").write_bytes(data)
    cells.update_metadata(tmp_path / "m.csv")
    assert filled(cells) == {"cell-b": {"layer": "L4", "note": '5 µm, or "so"'}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cell,layer\na,4\n", "no column holds the neurons' names.* 'cell', 'layer'"),
        ("root_id,layer\n7.20576E+17,4\n", "ids under 'root_id' were rounded"),
        ("name,layer\na,4\na,5\n", "m.csv:3: 'a' has other values on line 2"),
        ("name,layer\na,2,3\n", "m.csv:2: the row has 3 cells"),
        ('name,layer\na,"4\nb,5\n', "m.csv:2: a quote is never closed"),
        ("name,layer,layer\n", "appears twice"),
        ('"name\nlayer",x\n', "no column holds"),
        ("PK\x03\x04 torn", "not a sound .xlsx workbook"),
    ],
)
def test_an_ambiguous_table_names_its_cause(cells, tmp_path, text, cause):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(arbordex.ReadError, match=cause):
        cells.update_metadata(tmp_path / "m.csv")


def test_a_loose_match_is_never_a_guess_between_two(empty):
    empty.add([chain([[0, 0, 0], [5, 0, at]], name) for at, name in enumerate(["ab", "AB"])])
    empty.update_metadata({"AB.swc": {"layer": 4}})
    assert filled(empty) == {"AB": {"layer": "4"}}
    with pytest.raises(arbordex.NotFoundError, match="'Ab'"):
        empty.update_metadata({"Ab": {"layer": 5}})


def test_where_takes_ranges(cells):
    depths = dict(zip(cells.names(), [100, "1.5e2", "200,5", "deep"], strict=True))
    cells.update_metadata({name: {"depth": d, "side": "left"} for name, d in depths.items()})

    def found(*wanted):
        return [depths[name] for name in cells.names(where={"depth": wanted})]

    assert found(arbordex.between(100, 200)) == [100, "1.5e2"]
    assert found(arbordex.between(101), "deep") == ["1.5e2", "200,5", "deep"]
    assert found(arbordex.between(high=-1)) == []
    hits = cells.search_neurons("cell-b", where={"depth": arbordex.between(0, 120)})
    assert [hit.neuron for hit in hits] == [KENYON]
    with pytest.raises(arbordex.InvalidArgumentError, match="needs numbers"):
        cells.names(where={"side": arbordex.between(1, 2)})
    with pytest.raises(arbordex.InvalidArgumentError, match="rising"):
        arbordex.between(2, 1)


def test_the_command_line_takes_a_key_and_a_range(tmp_path):
    (tmp_path / "m.csv").write_text(f"name,body,depth\ncell-a,{KENYON},-50\ncell-b,{LONG},250\n")
    invoke(
        "add",
        tmp_path / "index",
        INPUTS / "cells",
        "--metadata",
        tmp_path / "m.csv",
        "--key",
        "body",
    )
    listed = invoke("list", tmp_path / "index", "--where", "depth=-100..200", "--json")
    assert [each["name"] for each in json.loads(listed.stdout)] == [KENYON]
