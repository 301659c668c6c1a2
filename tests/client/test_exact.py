"""Exact search against a plain loop, and the default search against exact search."""

import signal
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import arbordex
from arbordex_morph.alignment.matching import align, template_of
from arbordex_morph.model.cell import Cell
from arbordex_morph.pieces.cutting import PATH, SPHERE, Reach, piece_at
from arbordex_morph.synthetic import grow
from arbordex_server.search.pieces import step

from benchmarks.harness import fork_queries
from benchmarks.shape_recall import strict_recall
from tests.support import a_fork, collection, command, invoke, moved, random_tree

CELL = collection()[2]
QUERY = {"query": CELL.name, "node": a_fork(CELL), "radius": 35.0}
SOME = [cell.name for cell in collection()[4:16]]


def by_site(hits):
    return {(hit.neuron, hit.node): hit.distance for hit in hits}


@pytest.mark.parametrize("options", [{}, {"fragments": True}, {"mirror": True}], ids=str)
def test_exact_search_equals_a_plain_loop_over_every_node(reach, tmp_path, options):
    cells = [random_tree(seed, 150, f"cell {seed}") for seed in range(6)]
    db, query = reach(tmp_path / "index", step=0), Cell.of(random_tree(99, 150), 0)
    for cell in cells:
        db.add(cell)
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
                    name, node=node, radius=12, k=1, **options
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


def test_the_codes_find_most_true_hits_and_effort_finds_more(built):
    """So small an index would fit in the default shortlist, and an effort of 0.1 leaves the
    codes as much to do as they have in a real one."""
    with arbordex.open(built) as db:
        queries = [each | {"where": {"lot": 1}} for each in fork_queries(db, 24)]
        exact = (db.search_substructures(**query, exact=True) for query in queries)
        truths = [[(hit.neuron, hit.distance) for hit in hits] for hits in exact]
        hasty, scaled, usual = (
            [strict_recall(db, *pair, effort=effort) for pair in zip(queries, truths, strict=True)]
            for effort in (0.004, 0.1, 1)
        )
    assert np.mean(hasty) < 0.6 and np.mean(scaled) > 0.7
    assert np.mean(usual) > 0.95 and min(usual) >= 0.8


def test_a_copy_of_plain_cable_is_found_among_much_like_it(tmp_path):
    cells = [grow("bipolar", seed) for seed in range(4000, 4150)]
    with arbordex.open(tmp_path, create=True, step=6, radii=[30]) as db:
        db.add(cells)
        best = [
            db.search_substructures(moved(cell, 0), node=50, radius=30)[0] for cell in cells[:40]
        ]
    assert sum(hit.distance < 0.02 for hit in best) >= 37


def test_a_small_scope_is_exact_by_default_and_a_threshold_elsewhere_says_it_is_not(db):
    small, large, asked = (
        db.search_substructures(**QUERY, max_distance=1.0, **options)
        for options in ({"within": SOME[:2]}, {}, {"exact": True})
    )
    assert (small.exact, small.warnings, asked.exact, asked.warnings) == (True, [], True, [])
    assert not large.exact and "may be incomplete" in large.warnings[0]
    assert len(asked) >= len(large) >= 0.95 * len(asked) > 0


def test_a_shortlist_by_features_is_called_approximate(db):
    assert db.search_substructures(**QUERY).warnings == []
    assert "approximate" in db.search_substructures(CELL.name, below=a_fork(CELL, 12)).warnings[0]


@pytest.mark.parametrize("change", [{"weights": {"tips": 3}}, {"thickness": True}])
def test_options_of_features_are_said_not_to_count_by_shape(db, change):
    by_shape, by_features = (
        db.search_substructures(**QUERY | change, rank=rank) for rank in ("shape", "features")
    )
    assert "--rank features" in by_shape.warnings[-1] and not by_features.warnings


def test_fragments_are_suggested_for_a_broken_tracing(db):
    broken = replace(CELL, parent=np.where(np.arange(len(CELL)) % 30 == 0, -1, CELL.parent))
    plain, loose = (
        db.search_substructures(broken, node=45, radius=35, fragments=f) for f in (0, 1)
    )
    assert "fragments=True" in plain.warnings[0] and not loose.warnings


def test_the_command_prints_warnings_and_shows_progress(built):
    search = "search", built, CELL.name, "--node", QUERY["node"], "--radius", 35
    assert "may be incomplete" in invoke(*search, "--max-distance", 1, "--effort", 0.5).stderr
    assert "Comparing" in invoke(*search, "--exact").stderr


def test_progress_is_shown_and_changes_no_answer(db, capfd):
    assert db.search_substructures(**QUERY, exact=True, progress=True) == db.search_substructures(
        **QUERY, exact=True
    )
    assert "Comparing" in capfd.readouterr().err


def test_later_pages_of_feedback_never_align_everywhere(built, monkeypatch):
    plans, search_segments = [], step.search_segments

    def noting(scopes, plan):
        plans.append(plan)
        return search_segments(scopes, plan)

    with arbordex.open(built) as db:
        hits = db.search_substructures(**QUERY, exact=True)
        monkeypatch.setattr(step, "search_segments", noting)
        assert len(db.start_session(hits).mark(hits[:2], hits[8:])) == 10
    assert plans and all(plan.length for plan in plans)


@pytest.mark.linux
def test_an_interrupt_stops_an_exact_search(built):
    """Left alone, this search would take minutes."""
    search = "--node", 1, "--radius", 300, "--exact", "--mirror", "--size-range", 4
    arguments = command("search", built, CELL.name, *search)
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            time.sleep(5)
            child.send_signal(signal.SIGINT)
            printed, said = child.communicate(timeout=30)
        finally:
            child.kill()
    assert (child.returncode, printed, b"Traceback" in said) == (130, b"", False)
