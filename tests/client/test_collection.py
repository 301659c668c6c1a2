"""Adding, listing and removing. Each test runs embedded and against a real server."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import arbordex

from tests.support import CASES, chain, collection, random_tree, same_neuron


def test_info_counts_what_was_added(reach, tmp_path):
    db = reach(tmp_path / "index", step=0, radii=[5, 10], stride=4, bits=24)
    db.add([random_tree(0, 61, "a"), random_tree(1, 40, "b")])
    info = db.info()
    assert (info.neuron_count, info.node_count, info.candidate_count) == (2, 101, 2 * (16 + 10))
    assert (info.step, info.radii, info.stride, info.bits, info.format_version) == (
        0,
        (5, 10),
        4,
        24,
        3,
    )


def test_the_shortest_codes_find_a_piece(tmp_path):
    with arbordex.open(tmp_path, create=True, bits=16) as db:
        db.add(cells := collection()[:24])
        for rank in ("shape", "features"):
            hits = db.search_substructures(cells[0], node=100, radius=30, rank=rank, effort=0.1)
            assert (hits[0].neuron, hits.exact) == (cells[0].name, False)


def test_the_first_batch_chooses_the_step_and_says_so(reach, tmp_path):
    db = reach(tmp_path / "index")
    assert (len(db), db.info().step) == (0, None)
    report = db.add(chain(np.arange(801)[:, None] * [1.0, 0, 0]))
    assert (db.info().step, db.info().radii[0], db.info().radii[-1]) == (2, 10, 100)
    assert "step is 2 " in report.notes[0]
    assert "Only 1 cell" in report.warnings[0]


def test_a_neuron_comes_back_as_it_was_added(empty):
    empty.add(CASES / "rows_shuffled.swc", scale=2)
    assert same_neuron(
        empty.get("rows_shuffled"), arbordex.read(CASES / "rows_shuffled.swc", scale=2)
    )


def test_a_bad_file_is_reported_and_the_others_are_added(empty):
    report = empty.add(
        [CASES / name for name in ("base.swc", "bad_duplicate_id.swc", "gone.swc", "tabs.swc")]
    )
    assert (report.added, report.failed) == (["base", "tabs"], ["bad_duplicate_id", "gone"])
    assert (
        "bad_duplicate_id.swc:13: id 5 was already used on line 8"
        in report.messages["bad_duplicate_id"]
    )
    assert empty.names() == ["base", "tabs"]


def test_a_repeat_is_skipped_and_a_change_needs_replace(empty):
    first, second = random_tree(0), random_tree(1)
    empty.add(first, metadata={"random": {"layer": 4}})
    assert empty.add(first).skipped == ["random"]
    assert "replace=True" in empty.add(second).messages["random"]
    assert same_neuron(empty.get("random"), first)

    assert empty.add(second, replace=True).added == ["random"]
    assert same_neuron(empty.get("random"), second)
    assert empty.metadata() == {"random": {"layer": "4"}}


def test_names_come_from_the_file_or_from_its_path(empty, tmp_path):
    (tmp_path / "in" / "deep").mkdir(parents=True)
    shutil.copy(CASES / "base.swc", tmp_path / "in" / "deep" / "cell #1.CNG.swc")
    assert empty.add(tmp_path / "in").added == ["cell #1.CNG"]
    assert empty.add(tmp_path / "in", names="path").added == ["deep/cell #1.CNG"]


def test_a_removed_neuron_is_never_found(reach, copied):
    db = reach(copied)
    query = {"query": collection()[5], "node": 100, "radius": 30.0, "rank": "features"}
    assert db.search_substructures(**query)[0].neuron == collection()[5].name
    db.remove(collection()[5].name)
    for exact in (False, True):
        assert collection()[5].name not in [
            h.neuron for h in db.search_substructures(**query, exact=exact)
        ]
    assert len(db) == 47


def test_removing_an_unknown_name_removes_nothing(db):
    with pytest.raises(arbordex.NotFoundError, match="Did you mean 'basket-001'"):
        db.remove(["basket-000", "basket-001x"])
    assert "basket-000" in db


def test_an_index_can_be_emptied_and_filled_again(empty):
    empty.add(random_tree(0))
    empty.remove("random")
    assert empty.search_substructures(random_tree(0), node=5, radius=10) == []
    empty.add(random_tree(0))
    assert empty.search_substructures(random_tree(0), node=5, radius=10)[0].distance < 1e-3


def test_large_neurons_and_long_lists_pass_the_4_mib_limit(reach, tmp_path):
    db = reach(tmp_path / "index", step=20, radii=[100])
    large = chain(np.random.default_rng(0).normal(0.5, 0.3, (160_000, 3)).cumsum(axis=0), "large")
    large.write(tmp_path / "file.swc")
    small = [replace(random_tree(0, 5), name=f"cell-{n:02d}") for n in range(60)]
    notes = {cell.name: {"note": "x" * 90_000} for cell in small}
    assert not db.add([large, tmp_path / "file.swc", *small], metadata=notes).failed

    assert same_neuron(db.get("large"), large)
    assert same_neuron(db.get("file"), large)
    assert len(db.names()) == 62
    assert db.search_substructures(large, node=900, radius=100, rank="features")[0].distance == 0


def test_a_folder_that_is_no_index_is_left_alone(tmp_path):
    (tmp_path / "thesis.txt").touch()
    for create in (False, True):
        with pytest.raises(arbordex.NotFoundError, match="not an arbordex index"):
            arbordex.open(tmp_path, create=create)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.txt"]


@pytest.mark.parametrize(
    "options", [{"bits": 20}, {"stride": 0}, {"step": -1}, {"radii": []}, {"radii": ["a"]}]
)
def test_bad_settings_are_refused_before_anything_is_made(tmp_path, options):
    with pytest.raises(arbordex.InvalidArgumentError, match=next(iter(options))):
        arbordex.open(tmp_path / "index", create=True, **options)
    assert not (tmp_path / "index").exists()


def test_settings_cannot_change_silently(built):
    with pytest.raises(arbordex.InvalidArgumentError, match="has stride=1, not 2"):
        arbordex.open(built, create=True, stride=2)


@pytest.mark.linux
def test_an_index_deleted_while_open_can_be_made_anew(tmp_path):
    old = arbordex.open(tmp_path / "index", create=True)
    old.add(random_tree(0))
    shutil.rmtree(tmp_path / "index")
    with arbordex.open(tmp_path / "index", create=True) as new:
        assert len(new) == 0
    old.close()


@pytest.mark.parametrize("name", ["fly-medulla", "mouse-large"])
@pytest.mark.parametrize("reach", ["server"], indirect=True)
def test_a_real_collection_indexes_whole_and_answers(real, reach, tmp_path, name):
    db = reach(tmp_path / "index")
    report = db.add(paths := sorted((real(name) / "swc").iterdir())[::6])
    assert (len(report.added), report.failed) == (len(paths), [])
    neuron = db.get(report.added[0])
    hits = db.search_substructures(neuron, node=int(neuron.ids[200]), radius=60)
    assert (len(hits), hits[0].neuron) == (10, neuron.name)
