"""Exact search against a plain loop, and the default search against exact search."""

import signal
import subprocess
from dataclasses import replace

import numpy as np
import psutil
import pytest
from hypothesis import given, settings, strategies as st

import arbordex
from arbordex_morph.alignment.matching import align, template_of
from arbordex_morph.model.cell import Cell
from arbordex_morph.pieces.cutting import PATH, SPHERE, Reach, piece_at
from arbordex_morph.synthetic import grow
from arbordex_server.search.pieces import funnel, piece_step, planning
from arbordex_server.search.pieces.tuning import TUNING

from tests.support import (
    a_fork,
    collection,
    command,
    fork_queries,
    invoke,
    moved,
    random_tree,
    shuffled,
    wait_until,
)

CELL = collection()[2]
QUERY = {"query": CELL.name, "node": a_fork(CELL), "radius": 35.0}
SOME = [cell.name for cell in collection()[4:16]]


def by_site(hits):
    return {(hit.neuron, hit.node): hit.distance for hit in hits}


@pytest.mark.parametrize("options", [{}, {"fragments": True}, {"mirror": True}], ids=str)
def test_exact_search_equals_a_plain_loop_over_every_node(reach, tmp_path, options):
    cells = [random_tree(seed, 150, f"cell {seed}") for seed in range(6)]
    db, query = reach(tmp_path / "index", step=0), Cell.of(random_tree(99, 150), 0)
    db.add(cells[:5])
    db.add(cells[5:])  # A second segment.
    extent = Reach(SPHERE if "fragments" in options else PATH, 12.0)
    piece = piece_at(query.forest, query.row_for(40), extent)
    hands = {False, "mirror" in options}
    templates = [template_of(piece, extent.radius, mirrored=each) for each in hands]
    looped = {}
    for cell in cells:
        stored = Cell.of(cell, 0)
        for node in cell.ids.tolist():
            row = [stored.row_for(node)]
            looped[cell.name, node] = min(
                align(t, stored.forest, row, extent)[0] for t in templates
            )

    search = {"query": query.neuron, "node": 40, "radius": 12, "exact": True, **options}
    best = [min((s for s in looped if s[0] == cell.name), key=looped.get) for cell in cells]
    hits = db.search_substructures(**search, per_neuron=1)
    assert by_site(hits) == {site: looped[site] for site in best}

    bar = float(np.quantile(list(looped.values()), 0.1))
    listed = db.search_substructures(**search, max_distance=bar)
    assert by_site(listed).items() <= looped.items() and len(listed) > len(cells)
    for (name, node), distance in looped.items():
        if distance <= bar:  # It is listed, or it overlaps a site that is at least as near.
            own = set(
                db.search_substructures(
                    name, node=node, radius=12, k=1, within=name, rank="features", **options
                ).query_patch.node_ids
            )
            near = (hit for hit in listed if hit.neuron == name and hit.distance <= distance)
            assert any(own & set(hit.node_ids) for hit in near)


@settings(max_examples=10)
@given(
    st.integers(0, 47),
    st.integers(1, 300),
    st.floats(12, 70),
    st.sampled_from([{}, {"fragments": True}, {"mirror": True}, {"part": "dendrite"}]),
)
def test_no_search_within_one_neuron_beats_the_exact_one(built, which, node, radius, options):
    search = {"query": collection()[which].name, "node": node, "radius": radius, **options}
    with arbordex.open(built) as db:
        exact = db.search_substructures(**search, within=SOME, exact=True, per_neuron=1, k=12)
        least = {hit.neuron: hit.distance for hit in exact}
        for name in SOME[::3]:
            assert db.search_substructures(**search, within=name, k=1)[0].distance == least[name]
        for hit in db.search_substructures(**search, within=SOME):
            assert hit.distance >= least[hit.neuron]


def test_a_sites_distance_depends_on_neither_k_nor_filters_nor_effort(db):
    known = by_site(db.search_substructures(**QUERY, k=200))
    for options in ({"k": 1}, {"k": 30, "where": {"lot": 1}}, {"effort": 0.2}, {"per_neuron": 1}):
        found = by_site(db.search_substructures(**QUERY, **options))
        assert found.keys() & known.keys()
        assert all(known.get(site, distance) == distance for site, distance in found.items())


@pytest.fixture(scope="module")
def recall(built):
    """Return a measure of strict recall against exact search, at seeded forks."""
    with arbordex.open(built) as db:
        queries = [each | {"where": {"lot": 1}} for each in fork_queries(db, 24)]
        tenths = [db.search_substructures(**query, exact=True)[9].distance for query in queries]

        def shares(effort):
            pages = (db.search_substructures(**query, effort=effort) for query in queries)
            return np.mean([[h.distance for h in page] for page in pages] <= np.c_[tenths], axis=1)

        yield shares


SCARCE = 0.1
"""So small an index would fit in the usual shortlist. This leaves the codes real work to do."""


def test_the_default_finds_nearly_all_true_hits_and_less_effort_finds_fewer(recall):
    usual = recall(1)
    assert usual.mean() > 0.9 and usual.min() >= 0.6
    assert recall(0.004).mean() < 0.75 and recall(SCARCE).mean() > 0.8


def test_recall_depends_on_the_codes(recall, monkeypatch):
    probes_of = planning.probes_of
    monkeypatch.setattr(planning, "probes_of", lambda *a, **k: probes_of(*a, **k)[:, ::-1])
    assert recall(SCARCE).mean() < 0.6


def test_recall_depends_on_the_climb(recall, monkeypatch):
    monkeypatch.setattr(funnel._Funnel, "climb", lambda self, candidates, *_: candidates)
    assert recall(SCARCE).mean() < 0.7


def test_a_copy_of_plain_cable_is_found_among_much_like_it(tmp_path):
    cells = [grow("bipolar", seed) for seed in range(4000, 4150)]
    with arbordex.open(tmp_path, create=True, step=6, radii=[30]) as db:
        db.add(cells)
        for cell in cells[:40]:
            query = moved(shuffled(cell, 0)[0], 0, "stranger")
            hit = db.search_substructures(query, node=int(query.ids[50]), radius=30, effort=0.01)[0]
            assert (hit.neuron, hit.distance < 0.02) == (cell.name, True)


def test_a_list_within_a_distance_widens_until_it_is_that_of_an_exact_search(db, monkeypatch):
    monkeypatch.setitem(vars(TUNING), "list_effort", 0.1)  # The usual one would align everywhere.
    small, usual, exact = (
        db.search_substructures(**QUERY, max_distance=1.2, **options)
        for options in ({"within": SOME[:2]}, {}, {"exact": True})
    )
    assert (small.exact, usual.exact, exact.exact) == (True, False, True)
    assert len(exact) >= len(usual) >= 0.95 * len(exact) > 10
    assert usual.warnings == []


def test_paging_comes_to_the_hits_that_the_first_page_missed(db):
    query = QUERY | {"effort": 0.02}
    true = by_site(db.search_substructures(**QUERY, exact=True, k=5))
    session = db.start_session(hits := db.search_substructures(**query))
    assert true.keys() - by_site(hits).keys()
    shown = [*hits, *(hit for _ in range(20) for hit in session.mark())]
    for name, node in true:
        assert any(hit.neuron == name and node in hit.node_ids for hit in shown)


def test_a_shortlist_by_features_is_called_approximate(db):
    assert db.search_substructures(**QUERY).warnings == []
    assert "approximate" in db.search_substructures(CELL.name, below=a_fork(CELL, 12)).warnings[0]


@pytest.mark.parametrize("change", [{"weights": {"tips": 3}}, {"thickness": True}])
def test_options_of_features_are_said_not_to_count_by_shape(db, change):
    by_shape, by_features = (
        db.search_substructures(**QUERY | change, rank=rank) for rank in ("shape", "features")
    )
    assert "`rank='features'`" in by_shape.warnings[-1] and not by_features.warnings


def test_broken_tracings_are_compared_across_their_gaps_unless_that_is_turned_off(db):
    broken = replace(CELL, parent=np.where(np.arange(len(CELL)) % 30 == 0, -1, CELL.parent))
    query = {"query": broken, "node": 45, "radius": 35}
    usual, across, within = (
        db.search_substructures(**query, fragments=choice) for choice in (None, True, False)
    )
    assert usual == across != within
    assert "fragments=False" in usual.warnings[0] and across.warnings == within.warnings == []
    assert db.start_session(usual).mark() == db.start_session(across).mark()


def test_the_command_prints_warnings_and_shows_progress(built):
    assert "approximate" in invoke("search", built, CELL.name, "--below", a_fork(CELL, 12)).stderr
    search = "search", built, CELL.name, "--node", QUERY["node"], "--radius", 35
    assert "Comparing" in invoke(*search, "--exact").stderr


def test_progress_is_shown_and_changes_no_answer(db, capfd):
    assert db.search_substructures(**QUERY, exact=True, progress=True) == db.search_substructures(
        **QUERY, exact=True
    )
    assert "Comparing" in capfd.readouterr().err


def test_later_pages_of_feedback_never_align_everywhere(built, monkeypatch):
    plans, search_segments = [], piece_step.search_segments

    def noting(scopes, plan):
        plans.append(plan)
        return search_segments(scopes, plan)

    with arbordex.open(built) as db:
        hits = db.search_substructures(**QUERY, exact=True)
        monkeypatch.setattr(piece_step, "search_segments", noting)
        assert len(db.start_session(hits).mark(hits[:2], hits[8:])) == 10
    assert plans and all(plan.length for plan in plans)


@pytest.mark.linux
def test_an_interrupt_stops_an_exact_search(built):
    """Left alone, this search would take minutes."""
    search = "--node", 1, "--radius", 300, "--exact", "--mirror", "--size-range", 4
    arguments = command("search", built, CELL.name, *search)
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            process = psutil.Process(child.pid)
            wait_until(lambda: any("arrays.bin" in m.path for m in process.memory_maps()))
            at_opening = process.cpu_times().user
            wait_until(lambda: process.cpu_times().user > at_opening + 1)  # It is aligning.
            child.send_signal(signal.SIGINT)
            printed, said = child.communicate(timeout=30)
        finally:
            child.kill()
    assert (child.returncode, printed, b"Traceback" in said) == (130, b"", False)
