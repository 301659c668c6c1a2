"""An index as version 0.2.0 wrote it. tests/fixtures/README.md says what it holds."""

import json
import shutil
from dataclasses import asdict, replace

import numpy as np
import pytest

from arbordex_indexer.upkeep import Findings

from benchmarks.kills import findings, unpacked
from tests.support import FIXTURES


def rows(hits):
    return [[hit.neuron, hit.node, pytest.approx(hit.distance, rel=2e-3)] for hit in hits]


@pytest.mark.parametrize("has_derived_files", [True, False])
def test_it_opens_whole_answers_as_it_did_and_can_be_added_to(reach, tmp_path, has_derived_files):
    folder = unpacked(FIXTURES / "format-2.tar.xz", tmp_path)
    for derived in [] if has_derived_files else list(folder.glob("segments/*/faiss")):
        shutil.rmtree(derived)
    db, said = reach(folder), json.loads((tmp_path / "answers.json").read_text())

    assert json.loads(json.dumps(asdict(db.info()))).items() >= said["info"].items()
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
