"""A result knows the version and the state of the index that gave it."""

import json
from dataclasses import asdict

import pytest

import arbordex

from tests.support import invoke

CELL, OTHERS = "basket-000", ["basket-001", "bipolar-000"]


def as_it_stands(db):
    names = "generation", "neuron_count", "step", "radii", "stride", "bits", "content"
    facts = {name: getattr(db.info(), name) for name in names}
    return arbordex.Provenance(version=arbordex.__version__, **facts)


def test_every_kind_of_result_has_it(db):
    hits = db.search_neurons(CELL)
    session = db.start_session(hits)
    results = [
        hits[:2],
        db.search_substructures(CELL, node=100, radius=30.0),
        next(db.batch_search_substructures(CELL, [100], radius=30.0))[1],
        next(db.batch_search_neurons())[1],
        db.suspects(CELL),
        session.mark(hits[:1]),
        session.best(),
        db.predict(CELL, "family"),
        db.distances(OTHERS),
        db.clusters(OTHERS),
        db.embedding(OTHERS),
        db.pairs([CELL], OTHERS),
    ]
    assert {each.provenance for each in results} == {as_it_stands(db)}


def test_it_stays_that_of_the_moment_of_the_search(reach, copied):
    db = reach(copied)
    before, hits = as_it_stands(db), db.search_neurons(CELL)
    session = db.start_session(hits)
    db.remove(OTHERS)
    assert (hits.provenance, session.hits.provenance) == (before, before)
    assert session.mark().provenance == as_it_stands(db) != before


@pytest.mark.parametrize(
    "words",
    [("search", CELL, "--node", "100", "--radius", "30"), ("similar", "--all"), ("clusters",)],
)
def test_a_command_writes_it_down(built, tmp_path, words):
    command = [words[0], str(built), *words[1:], "--record", str(tmp_path / "record.json")]
    assert invoke(*command).returncode == 0
    with arbordex.open(built) as db:
        expected = {"command": ["arbordex", *command], "provenance": [asdict(as_it_stands(db))]}
    assert json.loads((tmp_path / "record.json").read_text()) == json.loads(json.dumps(expected))
