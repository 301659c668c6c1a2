"""Sessions, embedded and against a real server. The feedback here is simulated."""

import json
import time
from itertools import combinations

import numpy as np
import pytest

import arbordex
from arbordex_morph import limits
from arbordex_morph.synthetic import grow
from arbordex_server.feedback import ranking

from tests.support import a_fork, collection, invoke, run, served

NAME = "stellate-000"


def names(hits):
    return [hit.neuron for hit in hits]


def test_the_mean_rule_is_equation_6(db):
    def distances(name):
        return {h.neuron: h.distance for h in db.search_neurons(name, by="morphometrics", k=99)}

    hits = db.search_neurons(NAME, by="morphometrics")
    to_query, *to_good = map(distances, [NAME, *names(hits[3:5])])
    unseen = to_query.keys() - set(names(hits))
    expected = sorted(
        unseen, key=lambda n: 0.3 * to_query[n] + 0.7 * np.mean([d[n] for d in to_good])
    )
    assert names(db.start_session(hits, rule="mean").mark(hits[3:5], hits[5:])) == expected[:10]


@pytest.mark.parametrize("rule", ["kernel", "mean"])
def test_without_marks_pages_go_down_the_list_to_its_end(db, rule):
    session = db.start_session(db.search_neurons(NAME, k=20), rule=rule)
    seen = [*session.hits, *session.mark(), *session.mark()]
    assert seen == db.search_neurons(NAME, k=99)
    assert session.mark() == []


def test_irrelevant_marks_push_their_kind_down(db):
    hits = db.search_neurons(NAME, k=15)
    family = hits[-1].metadata["family"]
    bad = [hit for hit in hits if hit.metadata["family"] == family]
    plain, taught = (db.start_session(hits).mark(irrelevant=marks) for marks in ([], bad))
    assert family != "stellate"
    assert str(names(taught)).count(family) < str(names(plain)).count(family)


def test_marks_lead_past_the_first_shortlist(built, monkeypatch):
    monkeypatch.setattr(ranking, "_POOL", 4)
    with arbordex.open(built) as db:
        everything = db.search_neurons(NAME, k=99)
        farthest = everything[-2:]
        farthest._search = db.search_neurons(NAME, k=2)._search
        page = db.start_session(farthest, rule="mean").mark(farthest)
    assert set(page) & set(everything[20:])


def test_a_mark_can_be_changed(db):
    hits = db.search_neurons(NAME)
    session = db.start_session(hits)
    session.mark(hits[:2], hits[9])
    assert hits[9] not in session.best(40)
    session.mark(hits[9], hits[0])
    assert session.marks == {1: False, 2: True, 10: True}
    assert session.best(2) == [hits[1], hits[9]]
    assert hits[0] not in session.best(40)


@pytest.mark.parametrize(
    "options", [{}, {"rank": "features"}, {"fragments": True}, {"size_range": 1.3}]
)
def test_pages_of_pieces_never_repeat_or_overlap(db, options):
    cell = collection()[2]
    hits = db.search_substructures(cell.name, node=a_fork(cell), radius=30, k=5, **options)
    session, seen = db.start_session(hits), list(hits)
    for _ in range(2):
        seen += session.mark(session.hits[:2], session.hits[2:])
    assert len(seen) == 15
    for a, b in combinations(seen, 2):
        shared = set(a.node_ids) & set(b.node_ids) if a.neuron == b.neuron else set()
        assert "size_range" in options or len(shared) <= len(a.node_ids) / 2


def test_a_session_survives_a_restart_and_changes_on_a_read_only_server(copied):
    with served(copied, read_only=True) as server, arbordex.connect(server.address) as db:
        session = db.start_session(first := db.search_neurons(NAME))
        second = session.mark(first[:3], first[8:])
    with arbordex.open(copied) as db:
        db.remove(first[1].neuron)
        db.add(grow("stellate", int(first[0].neuron[-3:]), "newcomer"))
    with served(copied, read_only=True) as server, arbordex.connect(server.address) as db:
        resumed = db.session(session.id)
        assert resumed.hits == second
        third = names(resumed.mark())
    assert "newcomer" in third
    assert not set(third) & set(names(first + second))


def test_bad_marks_and_old_sessions_are_refused(reach, copied, monkeypatch):
    db = reach(copied)
    hits = db.search_neurons(NAME, k=12)
    session = db.start_session(hits[:10])
    with pytest.raises(arbordex.InvalidArgumentError, match="never showed"):
        session.mark(hits[11:])
    with pytest.raises(arbordex.InvalidArgumentError, match="both ways"):
        session.mark(hits[:1], hits[:1])
    with pytest.raises(arbordex.NotFoundError, match="unknown"):
        db.session("nonsense")
    session.mark(hits[:1])
    monkeypatch.setattr(limits, "OPEN_SESSIONS", 1)
    with pytest.raises(arbordex.LimitError, match="sessions with marks"):
        db.start_session(hits)

    later = time.time() + 8 * 86_400
    monkeypatch.setattr(
        "arbordex_server.feedback.sessions.time", type("Clock", (), {"time": lambda: later})
    )
    with pytest.raises(arbordex.NotFoundError, match="has expired"):
        session.mark()
    assert db.start_session(hits).hits == hits


def test_the_terminal_and_a_script_get_the_pages_of_the_api(copied):
    with arbordex.open(copied) as db:
        hits = db.search_neurons(NAME, k=5)
        expected = names(db.start_session(hits).mark(hits[:2], hits[3:]))
    session = json.loads(invoke("feedback", copied, NAME, "-k", 5, "--json").stdout)["session"]
    scripted = run(
        "feedback", copied, "--session", session, "--good", "1,2", "--bad", "4-5", "--json"
    )
    assert [hit["neuron"] for hit in json.loads(scripted.stdout)["hits"]] == expected
    typed = run("feedback", copied, NAME, "-k", 5, input="1 2\n4-5\nq\n").stdout.splitlines()
    assert [line.split()[1] for line in typed[9:14]] == expected
