"""Files as people have them."""

import csv
import gzip
import io
import shutil
from dataclasses import replace

import numpy as np
import pytest

import arbordex
from arbordex_morph import limits

from tests.support import CASES, archive_of, chain, collection, graph_of, invoke

BASE = (CASES / "base.swc").read_bytes()


def test_whatever_can_be_read_can_be_indexed_and_searched(empty):
    report = empty.add([CASES, chain([[1, 2, 3]], "one node"), chain([[0, 0, 0]] * 3, "one point")])
    assert {name for name in report.failed if not name.startswith("bad_")} == {"nanometres"}
    assert len(report.added) == 43
    for name in report.added:
        for by in ("shape", "morphometrics", "position"):
            distances = [hit.distance for hit in empty.search_neurons(name, by=by)]
            assert len(distances) == 10 and np.isfinite(distances).all()
        node = int(empty.get(name).ids[0])
        assert empty.search_substructures(name, node=node, radius=15, rank="features")


def test_other_readers_test_files_are_read_or_refused_for_a_true_reason(real, tmp_path):
    with arbordex.open(tmp_path / "index", create=True) as db:
        report = db.add([real("format-tests"), real("bigneuron-117")], names="path")
        causes = (
            "already used",
            "its own",
            "holds no nodes",
            "would be named",
            "Mend the file",
            "is 'NA'",
        )
        assert len(report.added) > 100
        assert all(
            any(cause in report.messages[name] for cause in causes) for name in report.failed
        ), report.messages
    for path in [*real("format-tests").rglob("*.swc"), *real("bigneuron-117").rglob("*.swc")]:
        try:
            assert len(arbordex.read(path, repair=True))
        except arbordex.ReadError as error:
            assert "holds no nodes" in str(error) or "is 'NA'" in str(error)


@pytest.mark.parametrize("name", ["simple.asc", "h5/v1/Neuron.h5"])
def test_other_formats_keep_the_cable_that_morphio_measures(real, name):
    import morphio

    path = real("format-tests") / "MorphIO" / name
    cell, ours = morphio.Morphology(str(path)), arbordex.read(path)
    graph = graph_of(ours)
    graph.remove_node(1)
    lengths = [
        np.linalg.norm(np.diff(section.points, axis=0), axis=1).sum() for section in cell.iter()
    ]
    assert graph.size("weight") == pytest.approx(sum(lengths), rel=1e-5)


MEMBERS = {
    "lab/a.swc": BASE,
    "lab/b.SWC.gz": gzip.compress(BASE),
    "__MACOSX/lab/._a.swc": b"\0\5",
    "notes.txt": b"hi",
}


@pytest.mark.parametrize("name", ["cells.zip", "cells.tar.gz", "cells.tar.xz", "cells.tar.bz2"])
def test_archives_are_read_without_their_litter(empty, tmp_path, name):
    report = empty.add(archive_of(tmp_path / name, MEMBERS), names="path")
    assert (report.added, report.failed) == (["lab/a", "lab/b"], [])
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:40])
    assert "cannot be unpacked" in str(empty.add(tmp_path / name).messages)


def test_a_file_that_unpacks_past_the_limit_is_refused(empty, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2**21)
    report = empty.add(archive_of(tmp_path / "a.zip", {"big.swc": b" " * 2**23, "small.swc": BASE}))
    assert (report.added, "limit of 2 MiB" in report.messages["big"]) == (["small"], True)


def test_two_files_of_one_name_are_both_reported(empty, tmp_path):
    for folder, case in (("x", "base.swc"), ("y", "trifurcation.swc"), ("z", "tabs.swc")):
        (tmp_path / "in" / folder).mkdir(parents=True)
        shutil.copy(CASES / case, tmp_path / "in" / folder / "cell.swc")
    for _ in range(2):
        message = empty.add(tmp_path / "in", replace=True).messages["cell"]
        assert "x/cell.swc" in message and "y/cell.swc" in message and "z/" not in message
        assert len(empty.get("cell")) == 12


def test_warnings_are_summed_by_kind(empty, tmp_path):
    negative = (CASES / "radius_negative.swc").read_bytes()
    report = empty.add(archive_of(tmp_path / "a.zip", {f"{n}.swc": negative for n in range(30)}))
    assert report.warnings == ["30 neuron(s): negative radius, measured as 0."]


def test_nanometres_are_refused_but_a_large_cell_passes(reach, tmp_path):
    db = reach(tmp_path / "index")
    db.add(CASES / "base.swc")
    large = chain(np.arange(900)[:, None] * [9.0, 0, 0], "large")
    report = db.add([CASES / "nanometres.swc", large])
    assert (report.added, "`scale=0.001`" in report.messages["nanometres"]) == (["large"], True)
    assert db.add(CASES / "nanometres.swc", force=True).added == ["nanometres"]


def test_a_spreadsheet_error_among_marks_is_not_taken_for_a_comment(tmp_path):
    (tmp_path / "marks.csv").write_text("# Sites\n1,2,3\n#VALUE!,5,6\n")
    with pytest.raises(arbordex.ReadError, match=r"marks\.csv:3"):
        arbordex.read_marks(tmp_path / "marks.csv")


@pytest.mark.parametrize("row", ["NA,NA,3", "nan nan nan"])
def test_a_first_mark_without_numbers_is_not_taken_for_a_title(tmp_path, row):
    (tmp_path / "marks.csv").write_text(f"{row}\n1,2,3\n")
    with pytest.raises(arbordex.ReadError, match=r"marks\.csv:1: x, y and z must be numbers"):
        arbordex.read_marks(tmp_path / "marks.csv")


def test_names_and_metadata_stay_text(tmp_path):
    names = ["=SUM(A1)", "../../escape", "[red]\x1b[2J<b>", "..\\..\\Escape"]
    with arbordex.open(tmp_path / "index", create=True) as db:
        db.add(
            [replace(collection()[0], name=name) for name in names],
            metadata={names[0]: {"@note": "+1+1"}},
        )
        assert "<b>" not in db.search_neurons(names[0])._repr_html_()
    table = invoke("list", tmp_path / "index").stdout
    assert "[red]\\x1b[2J<b>" in table and "\x1b" not in table
    cells = [
        cell
        for row in csv.reader(io.StringIO(invoke("list", tmp_path / "index", "--csv").stdout))
        for cell in row
    ]
    assert {"'=SUM(A1)", "'@note", "'+1+1"} <= set(cells)
    invoke("export", tmp_path / "index", "--out", tmp_path / "a" / "b")
    assert [path.parent for path in tmp_path.rglob("*.swc")] == [tmp_path / "a" / "b"] * 4
