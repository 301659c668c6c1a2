"""No label changes without a word."""

import re
import shutil

import pytest
from hypothesis import given, settings, strategies as st

import arbordex
from arbordex_morph.formats.text import escape_formula, unescape_formula
from arbordex_morph.synthetic import grow
from arbordex_server.rpc import pacing

from tests.support import INPUTS, TRAPS, a_fork, archive_of, chain, collection, invoke, wait_until

SWC = "1 1 0 0 0 1 -1\n2 3 0 {} 0 1 1\n"


def cell(name, length=9):
    return chain([[0, 0, 0], [0, length, 0]], name)


@pytest.mark.parametrize("reach", ["server"], indirect=True)
def test_a_row_waits_for_its_neuron_across_a_pause(empty, monkeypatch):
    monkeypatch.setattr(pacing, "PAUSE_SECONDS", 0.05)
    empty.add(cell("n1"))

    def slowly():
        yield cell("batch2/n0")
        wait_until(lambda: "batch2/n0" in empty)  # The server has stored what it had.
        yield cell("batch2/n1")

    empty.add(slowly(), metadata={"batch2/n1.swc": {"type": "KC"}, "batch3/n1": {"side": "left"}})
    assert empty.metadata() == {"n1": {}, "batch2/n0": {}, "batch2/n1": {"type": "KC"}}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(("names", "row"), [("path", "batch2/z1"), ("path", "z1"), ("file", "z1")])
@pytest.mark.parametrize("suffix", ["swc", "asc"])
def test_the_row_of_a_file_that_fails_reaches_no_namesake(
    empty, tmp_path, suffix, names, row, packed
):
    empty.add(cell("z1"))
    members = {f"batch2/z1.{suffix}": b"(( 1 2 x\n1 1 0", "batch2/z2.swc": SWC.format(7).encode()}
    source = archive_of(tmp_path / "in.zip", members)
    if not packed:
        shutil.unpack_archive(source, source := tmp_path / "in")
    (table := tmp_path / "m.csv").write_text(f"name,type\n{row},KC\n")
    report = empty.add(source, names=names, metadata=table)
    assert (len(report.added), len(report.failed), empty.metadata()["z1"]) == (1, 1, {})
    assert "match no neuron" in " ".join(report.warnings)


def test_of_two_rows_for_one_name_the_files_own_counts(empty, tmp_path):
    (tmp_path / "b").mkdir()
    (tmp_path / "b" / "n1.swc").write_text(SWC.format(5))
    rows = {"b/n1.swc": {"type": "KC"}, "c/n1.swc": {"type": "PN"}}
    assert "'c/n1.swc'" in empty.add(tmp_path / "b", metadata=rows).warnings[-1]
    with pytest.raises(arbordex.NotFoundError):
        empty.update_metadata(rows)
    assert empty.metadata() == {"n1": {"type": "KC"}}


def test_adding_again_keeps_corrections_and_fills_gaps(empty):
    table = {name: {"type": "KC", "side": "left"} for name in "ab"}
    empty.add([cell("a"), cell("b", 8)], metadata={"a": {"type": "KC"}, "b": {"type": "KC"}})
    changes = empty.update_metadata({"a": {"type": "PN"}, "b": {"type": "KC", "tpye": "x"}})
    assert (changes.warnings, changes.changed_count, changes.new_columns) == ([], 2, ["tpye"])
    for sources in (cell("a"), cell("c", 7)):
        report = empty.add(sources, metadata=table)
        assert re.search("1 neuron.* keep values that differ.*'a'", " ".join(report.warnings))
        assert empty.metadata()["a"] == {"type": "PN", "side": "left"}


def test_our_own_csv_comes_back_unchanged(tmp_path):
    values = ["+/+", "-/-", "=1+1", "'=x", "'quoted'", "@lab", "-5", "two\nlines", "NA", 'a "b", c']
    table = {f"-{at}x": {"+note": v, "name": str(at)} for at, v in enumerate(values)}
    with arbordex.open(tmp_path / "index", create=True, step=3.0) as db:
        db.add([cell(name, 5 + at) for at, name in enumerate(table)], metadata=table)
        listed = invoke("list", tmp_path / "index", "--csv").stdout
        assert "'+/+" in listed
        (tmp_path / "m.csv").write_text(listed)
        assert (
            invoke("metadata", tmp_path / "index", tmp_path / "m.csv").stdout
            == "0 value(s) changed.\n"
        )
        assert db.metadata() == table
        (tmp_path / "m.csv").write_text("name,+notes\n-0x,1\n")
        printed = invoke("metadata", tmp_path / "index", tmp_path / "m.csv").stdout
        assert "'+notes' is new. Did you mean '+note'?" in printed


@settings(max_examples=300)
@given(st.text("'=+-@ 1.a", max_size=5))
def test_guarding_text_from_spreadsheets_can_be_undone(text):
    assert unescape_formula(escape_formula(text)) == text


@pytest.mark.parametrize("rank", ["shape", "kind"])
def test_marks_on_pieces_count_after_a_rebuild_and_say_when_they_cannot(tmp_path, rank):
    cells = collection()[:8]
    with arbordex.open(tmp_path / "index", create=True) as db:
        db.add(cells)
        hits = db.search_substructures(
            cells[0].name, node=a_fork(cells[0]), radius=40.0, rank=rank, per_neuron=1, k=6
        )
        (session := db.start_session(hits)).mark(good := hits[4:], hits[:1])
        assert invoke("rebuild", tmp_path / "index", "--step", 3.5).returncode == 0
        (later := db.start_session(hits)).mark(good, hits[:1])
        for each in (session, later):
            best = {hit.neuron: hit.center for hit in each.best(2)}
            for hit in good:
                assert best[hit.neuron] == pytest.approx(hit.center, abs=2)
        assert not session.mark([2]).warnings
        db.add(grow("bipolar", 77, good[0].neuron), replace=True)
        db.remove(good[1].neuron)
        assert "2 mark(s) no longer count" in session.mark().warnings[0]


def test_verdicts_on_a_stored_tracing_count_after_a_rebuild(tmp_path):
    with arbordex.open(tmp_path / "index", create=True) as db:
        db.add(collection()[:2])
        session = db.start_session(sites := db.suspects(collection()[0].name, k=5))
        session.mark(sites[4])
        invoke("rebuild", tmp_path / "index", "--step", 3.5)
        assert session.best(1)[0].node == sites[4].node


KENYON = "1734350001"
TYPES = {"cell-b": {"cell_type": "stellate"}, "cell-a.CNG": {"cell_type": "basket"}}


@pytest.mark.parametrize(
    ("text", "expected", "said"),
    [
        ((TRAPS / "meta_na_labels.csv").read_text(), TYPES, ""),
        ((TRAPS / "meta_blank_key.csv").read_text(), {KENYON: {"cell_type": "KC"}}, "line 3"),
        ("name,cell_type\ncell-b,NA\n", {"cell-b": {"cell_type": "NA"}}, "'NA' under"),
        ('"cell_type"\n"cell-b" "stellate"\n"cell-a.CNG" "basket"\n', TYPES, ""),
        ('"name" "cell_type"\n"1" "cell-b" "stellate"\n"2" "cell-a" "basket"\n', TYPES, ""),
        ("cell_type\ncell-b,stellate\ncell-a,basket\n", TYPES, "row names"),
        ("name,depth,age\n,µm,days\ncell-b,5,12\n", {"cell-b": {"depth": "5", "age": "12"}}, ""),
        ("name;area\n-;(µm²)\ncell-b;5\n", {"cell-b": {"area": "5"}}, ""),
    ],
)
def test_tables_from_r_and_with_gaps_or_units(empty, tmp_path, text, expected, said):
    empty.add(INPUTS / "cells")
    (tmp_path / "m.csv").write_text(text)
    warnings = " ".join(empty.update_metadata(tmp_path / "m.csv").warnings)
    assert {name: each for name, each in empty.metadata().items() if each} == expected
    assert said in warnings if said else not warnings


def test_row_names_from_r_shift_nothing(empty):
    empty.add(INPUTS / "cells")
    assert empty.update_metadata(TRAPS / "meta_row_names.tsv").changed_count == 6
    assert empty.metadata()["cell-b"] == {"cell_type": "stellate", "side": "left"}


def test_a_range_takes_numbers_with_grouped_thousands_or_says_that_it_cannot(empty):
    written = ["1 200", "1'200", "1\u202f200,5", "1,200.5", "1.200,5", "1_200", "12 000", "1,2"]
    table = {str(at): {"depth": value} for at, value in enumerate(written)}
    empty.add([cell(name, 5 + int(name)) for name in table], metadata=table)
    wanted = {"depth": arbordex.between(1000, 2000)}
    assert empty.names(where=wanted) == list("012345")
    for doubtful in ("1,200", "1.200"):
        empty.update_metadata({"7": {"depth": doubtful}})
        with pytest.raises(arbordex.InvalidArgumentError, match=f"'{doubtful}'.* two things"):
            empty.names(where=wanted)
