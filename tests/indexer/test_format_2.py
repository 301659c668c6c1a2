"""Indexes as versions 0.2 and 0.3 wrote them. tests/fixtures/README.md says what they hold."""

import json
import math
import shutil
from dataclasses import asdict, replace

import numpy as np
import pytest

import arbordex
from arbordex_indexer.upkeep import Findings

from tests.kills import findings, unpacked
from tests.support import FIXTURES, INPUTS, invoke, same_neuron

ROUND4 = INPUTS / "round4"


def rows(hits):
    return [[hit.neuron, hit.node, pytest.approx(hit.distance, rel=2e-3)] for hit in hits]


@pytest.mark.parametrize("has_derived_files", [True, False])
def test_it_opens_whole_answers_as_it_did_and_can_be_added_to(reach, tmp_path, has_derived_files):
    folder = unpacked(FIXTURES / "format-2.tar.xz", tmp_path)
    for derived in [] if has_derived_files else list(folder.glob("segments/*/faiss")):
        shutil.rmtree(derived)
    db, said = reach(folder), json.loads((tmp_path / "answers.json").read_text())

    # Its bridged neuron is added again, in a converted copy.
    migrated = {"generation": None}
    info = json.loads(json.dumps(asdict(db.info()))) | migrated
    assert info.items() >= (said["info"] | migrated).items()
    assert db.metadata() == said["metadata"]
    for name, columns in said["neurons"].items():
        assert {key: np.asarray(getattr(db.get(name), key)).tolist() for key in columns} == columns
    for search in said["searches"]:
        assert search["hits"] == rows(getattr(db, search["call"])(**search["options"]))
    session = db.session(said["session"]["id"])
    assert said["session"]["page"] == rows(session.hits)
    assert session.marks == dict(said["session"]["marks"])

    for name in ("bipolar-000", "stellate-004"):
        cell = db.get(name)
        hit = db.search_substructures(cell, node=100, radius=30.0)[0]
        assert (hit.neuron, hit.distance < 0.01) == (name, True)
        for by in ("shape", "position", "learned"):
            assert db.search_neurons(cell, by=by)[0].neuron == name
    report = db.add([cell, replace(cell, name="new")])
    assert (report.skipped, report.added) == ([name], ["new"])
    assert findings(folder) == Findings(len(said["neurons"]) + 1)


@pytest.fixture
def released(tmp_path):
    """An index from version 0.3, and what that version said about it."""
    folder = unpacked(FIXTURES / "format-2-with-detectors.tar.xz", tmp_path)
    return folder, json.loads((tmp_path / "answers.json").read_text())


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and "lock" not in path.name)
    return {path: path.read_bytes() for path in files if path.parent.name != "sessions"}


@pytest.mark.parametrize("is_upgraded", [False, True])
def test_trees_are_mended_and_detectors_sessions_gaps_and_radii_stay(reach, released, is_upgraded):
    folder, answers = released
    before = contents(folder)
    if is_upgraded:
        assert "now has format 3" in invoke("upgrade", folder).stdout
    db = reach(folder)

    assert db.metadata() == answers["metadata"]
    for name, cable in answers["cable"].items():
        # It is fitted again from its examples, and may now call some of that cable unknown.
        now, total = db.detect(name, "c03").cable, sum(cable.values())
        assert sum(now.values()) == pytest.approx(total) and now["unknown"] < total / 2
        assert all(now[label] <= length + 0.05 * total for label, length in cable.items())
        assert {row["label"] for row in db.detector_examples(name)} == cable.keys()
    for name in ("soma_points_off_root", "soma_thick_untyped"):
        assert db.detect("parts", name).cable == db.detect("parts", ROUND4 / f"{name}.swc").cable
    bridged = db.search_substructures("gap_beside_axon", node=14, radius=12.0).query_patch
    assert sorted(bridged.node_ids) == answers["bridged"]
    assert db.get("z_shrunk").radius.tolist() == pytest.approx(answers["radii"], rel=1e-15)

    best = db.session(answers["session"]).best(3)
    for name, center in answers["marked"]:
        gaps = [math.dist(hit.center, center) for hit in best if hit.neuron == name]
        assert min(gaps) < db.info().step
    assert best.warnings == [] and findings(folder).problems == []
    assert (contents(folder) == before) == (not is_upgraded)


@pytest.mark.parametrize("root_of_two", [1.259921049894873, 1.2599210498948732, 1.2599210498948734])
def test_a_neuron_with_earlier_radii_exports_as_its_file_and_is_not_added_twice(
    released, tmp_path, monkeypatch, root_of_two
):
    """Processors differ in the last bit of the cube root that scaled them."""
    monkeypatch.setattr(np, "cbrt", lambda _: root_of_two)
    folder, _ = released
    assert findings(folder).problems == []
    invoke("export", folder, "z_shrunk", "--out", tmp_path)
    assert same_neuron(*(arbordex.read(at / "z_shrunk.swc") for at in (tmp_path, ROUND4)))
    with arbordex.open(folder) as db:
        report = db.add(ROUND4 / "z_shrunk.swc", scale=(1, 1, 2))
        assert report.skipped == ["z_shrunk"]
        assert db.add(ROUND4 / "z_shrunk.swc", scale=(1, 1, 2), replace=True).added == ["z_shrunk"]


def test_a_backup_keeps_format_2_and_a_rebuild_bridges_anew(released, tmp_path):
    folder, answers = released
    before = contents(folder)
    for command in ("backup", "rebuild"):
        assert invoke(command, folder, tmp_path / command).returncode == 0
    with arbordex.open(tmp_path / "backup") as copy, arbordex.open(tmp_path / "rebuild") as rebuilt:
        assert (copy.info().format_version, copy.metadata()) == (2, answers["metadata"])
        piece = rebuilt.search_substructures("gap_beside_axon", node=14, radius=12.0).query_patch
        assert 63 in piece.node_ids and 63 not in answers["bridged"]
    assert contents(folder) == before
