import csv
import io
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

import arbordex
from arbordex_morph.synthetic import grow

from tests.support import CASES, invoke, same_neuron, served

SEARCH = ("basket-000", "--node", 100, "--radius", 30, "-k", 3)


def test_help_loads_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "arbordex", "--help"],
        capture_output=True,
        text=True,
    )
    assert "search" in result.stdout
    assert not any(name in result.stderr for name in ("numpy", "numba", "grpc"))


@pytest.mark.parametrize("words", [(), ("search",), ("similar",), ("feedback",), ("serve",)])
def test_help_begins_with_a_few_options_and_gives_switches_no_type(words):
    text = invoke(*words, "--help").stdout
    first_panel = text.partition("─ Options ─")[2].partition("╰")[0]
    assert 2 <= len(re.findall(r"^│ +-", first_panel, re.MULTILINE)) <= 8
    assert "<bool>" not in text


def test_add_list_export_and_remove(tmp_path):
    index = tmp_path / "index"
    added = invoke("add", index, CASES / "nanometres.swc", CASES / "bad_cycle.swc", "--units", "nm")
    assert (added.returncode, added.stdout) == (1, "1 added, 0 skipped, 1 failed.\n")
    assert "bad_cycle.swc:" in added.stderr
    assert json.loads(invoke("list", index, "--json").stdout) == [
        {"name": "nanometres", "metadata": {}}
    ]

    assert invoke("export", index, "--out", tmp_path / "out").returncode == 0
    assert same_neuron(*(arbordex.read(at / "nanometres.swc") for at in (CASES, tmp_path / "out")))
    assert invoke("remove", index, "nanometres").returncode == 0
    assert json.loads(invoke("info", index, "--json").stdout)["neuron_count"] == 0


def test_search_prints_the_same_hits_in_every_form(built):
    with arbordex.open(built) as db:
        expected = db.search_substructures("basket-000", node=100, radius=30, k=3)
    with served(built) as server:
        as_json = json.loads(invoke("search", f"grpc://{server.address}", *SEARCH, "--json").stdout)
        table = invoke("search", f"grpc://{server.address}", *SEARCH).stdout
    as_csv = list(csv.DictReader(io.StringIO(invoke("search", built, *SEARCH, "--csv").stdout)))

    for hit, one, other in zip(expected, as_json, as_csv, strict=True):
        assert (one["neuron"], one["node_ids"], one["metadata"]) == (
            hit.neuron,
            list(hit.node_ids),
            hit.metadata,
        )
        assert (float(other["distance"]), int(other["node"])) == (hit.distance, hit.node)
        assert hit.neuron in table


def test_features_prints_the_api_values():
    (printed,) = json.loads(invoke("features", CASES / "base.swc", "--json").stdout)
    assert printed == {"name": "base", **arbordex.features(CASES / "base.swc")}


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (("nobody", "--node", 1, "--radius", 5), 1, "no neuron named 'nobody'"),
        (("basket-000", "--node", 1, "--radius", -5), 2, "positive"),
        (("basket-000", "--node", 1), 2, "--radius"),
        (("gone.swc", "--node", 1, "--radius", 5), 1, "no such file"),
    ],
)
def test_errors_have_a_cause_a_status_and_no_traceback(built, arguments, status, cause):
    result = invoke("search", built, *arguments)
    assert (result.returncode, result.stdout) == (status, "")
    assert cause in result.stderr
    assert "Traceback" not in result.stderr


def test_an_address_without_its_scheme_is_pointed_out(tmp_path):
    assert (
        "A server is grpc://127.0.0.1:50051"
        in invoke("info", "127.0.0.1:50051", cwd=tmp_path).stderr
    )


def test_a_flag_that_does_not_apply_is_refused(copied, tmp_path):
    session = json.loads(invoke("feedback", copied, "basket-000", "--json").stdout)["session"]
    for flag, arguments in {
        "--fragments": ("feedback", copied, "basket-000", "--fragments"),
        "--effort": ("feedback", copied, "basket-000", "--effort", 2),
        "-k": ("feedback", copied, "--session", session, "-k", 3),
        "--where": ("export", copied, "basket-000", "--where", "lot=1", "-o", tmp_path / "out"),
    }.items():
        refused = invoke(*arguments)
        assert (refused.returncode, f"leave out {flag}" in refused.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


def test_a_falling_range_of_ranks_marks_them_too(copied):
    page = invoke("feedback", copied, "basket-000", "--good", "3-1", "--json")
    with arbordex.open(copied) as db:
        assert db.session(json.loads(page.stdout)["session"]).marks == {1: True, 2: True, 3: True}


def test_predict_takes_several_names_and_files(built, tmp_path):
    grow("bipolar", 99).write(file := tmp_path / "new.swc")
    found = invoke("predict", built, "basket-000", file, "absent.swc", "family", "--json")
    named = [(row["neuron"], row["nearest"]) for row in json.loads(found.stdout)]
    assert named == [("basket-000", "basket"), ("new", "bipolar")]
    assert found.returncode == 1 and "absent.swc" in found.stderr


def test_learning_can_be_told_to_ignore_position(tmp_path):
    cells = [grow("bipolar", seed) for seed in range(24)]
    with arbordex.open(tmp_path / "index", create=True, step=6, radii=[30]) as db:
        placed = [replace(cell, xyz=cell.xyz + at % 2 * 2_000) for at, cell in enumerate(cells)]
        db.add(placed, metadata={cell.name: {"side": at % 2} for at, cell in enumerate(cells)})
        assert db.learn("side").uses_position
        learned = invoke("learn", tmp_path / "index", "side", "--ignore-position", "--json")
        assert not json.loads(learned.stdout)["uses_position"]
        here, moved = (
            [hit.distance for hit in db.search_neurons(each[1], by="learned")]
            for each in (placed, cells)
        )
    assert here == pytest.approx(moved, abs=1e-2)


@pytest.mark.parametrize("words", [["info"], ["list"], ["metadata", "labels.csv"]])
def test_commands_on_the_catalogue_load_neither_numba_nor_faiss(built, tmp_path, words):
    shutil.copytree(built, tmp_path / "index", ignore=shutil.ignore_patterns("sessions"))
    (tmp_path / "labels.csv").write_text("name,stain\nbasket-000,Golgi\n")
    program = [sys.executable, "-X", "importtime", "-m", "arbordex", words[0], "index", *words[1:]]
    said = subprocess.run(program, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    assert "lmdb" in said and not re.search(r"\b(numba|faiss)\b", said)


def test_feedback_takes_the_flags_of_both_searches(copied):
    def first_page(*flags):
        page = json.loads(invoke("feedback", copied, "basket-000", *flags, "--json").stdout)
        return [(hit["neuron"], hit["distance"]) for hit in page["hits"]]

    with arbordex.open(copied) as db:
        pieces = db.search_substructures("basket-000", below=90, per_neuron=1, mirror=True)
        cells = db.search_neurons("basket-000", by="position", mirror=("x", 9))
    for hits, flags in (
        (pieces, ("--below", 90, "--per-neuron", 1, "--mirror")),
        (cells, ("--by", "position", "--mirror", "x=9")),
    ):
        assert first_page(*flags) == [(hit.neuron, hit.distance) for hit in hits]
