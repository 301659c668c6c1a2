"""A verdict is about one edit of one tracing; branches to add; two cells in one. All synthetic."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.spatial import KDTree

import arbordex
from arbordex._api.review import Review
from arbordex._results.suspect_files import SuspectFiles
from arbordex._results.verdicts import on_tracing, read_lines
from arbordex_morph.model.neuron import as_forest, subset
from arbordex_morph.model.topology import reroot, roots_of, sum_above, sum_below
from arbordex_morph.model.tree import working_tree
from arbordex_morph.proofreading.omissions import mark_distinct
from arbordex_morph.synthetic import grow

from tests.client.test_mending import broken, fill_in, links, table
from tests.client.test_proofreading import CELL, with_litter
from tests.support import cable, chain, invoke, shuffled


def without_branches(cell, count=3):
    """Return the cell less some separate side branches, and the ids that those hung from."""
    below = sum_below(cell.parent, np.ones(len(cell)))
    is_side = (below[cell.parent] > 2 * below) & (below > 15) & (below < 40) & (cell.parent > 0)
    rows = np.flatnonzero(is_side)[::2][:count]
    is_gone = sum_above(cell.parent, 1.0 * np.isin(np.arange(len(cell)), rows)) > 0
    return subset(cell, ~is_gone), cell.ids[cell.parent[rows]]


def retraced(cell, seeds=(1, 2, 3)):
    noise = (np.random.default_rng(seed).normal(0, 0.3, cell.xyz.shape) for seed in seeds)
    return [replace(cell, xyz=cell.xyz + each) for each in noise]


LACKING, FORKS = without_branches(CELL)
REFERENCES = retraced(CELL)


def test_missing_branches_head_the_list_and_are_hung_from_their_forks(db):
    hits = db.suspects(LACKING, references=REFERENCES)
    branches = [hit for hit in hits if hit.edit.action == "add"]
    assert branches == hits[:3] and all(hit.risk > 0.7 for hit in branches)
    anchors = CELL.xyz[np.isin(CELL.ids, [hit.edit.node_ids[0] for hit in branches])]
    assert KDTree(anchors).query(CELL.xyz[np.isin(CELL.ids, FORKS)])[0].max() < 4
    assert hits.missing_share == pytest.approx(1 - cable(LACKING) / cable(CELL), rel=0.3)
    assert hits.error_share < 0.01 and db.suspects(LACKING).missing_share is None

    mended = db.mend(LACKING, wrong=branches)
    assert set(mended.edits) == {hit.edit for hit in branches}
    assert cable(mended.neuron) == pytest.approx(cable(CELL), rel=0.01)
    assert (mended.neuron.parent < 0).sum() == 1 and links(LACKING) <= links(mended.neuron)
    assert mended.neuron.ids[len(LACKING) :].min() > LACKING.ids.max()
    assert db.mend(mended.neuron, wrong=branches).edits == []
    assert "add" not in [e.action for e in db.mend(LACKING, wrong=branches[0].node).edits]

    other = db.suspects(LACKING, references=retraced(CELL, (4, 5)))[:3]
    assert len(db.mend(LACKING, wrong=[*branches, *other]).edits) == 3
    rest = db.suspects(LACKING, references=REFERENCES, wrong=other[:1], fine=other[1:2])
    assert [hit.edit.action for hit in rest].count("add") == 1
    assert db.start_session(hits[:2]).mark(hits[:1])[0] == hits[2]


def test_a_branch_that_runs_beside_a_listed_one_is_left_out_and_one_that_crosses_it_is_not():
    line = np.outer(np.arange(20.0), [1, 0, 0])
    across = line[:, ::-1] + [10, 0, -10]
    branches = line, line + np.array([0, 1.4, 0]), line + np.array([0, 1.6, 0]), across
    trees = [working_tree(chain(xyz), 0) for xyz in branches]
    assert list(mark_distinct(trees, 1.0)) == [True, False, True, True]


def test_a_suspect_is_refused_on_another_tracing(db):
    hits = db.suspects(littered := with_litter(CELL))
    for other in (replace(littered, xyz=littered.xyz + 1), shuffled(littered, 0)[0]):
        with pytest.raises(arbordex.InvalidArgumentError, match="List the suspects again"):
            db.mend(other, wrong=hits[:3])


def test_no_row_repeats_the_cuts_of_earlier_ones(db):
    cut = set()
    for hit in db.suspects(CELL, references=retraced(LACKING)):
        assert len(cut.intersection(hit.edit.node_ids)) < len(hit.edit.node_ids) / 2
        cut.update(hit.edit.node_ids)
    assert len(cut - set(LACKING.ids)) > 0.8 * (len(CELL) - len(LACKING))


def changes(edit, neuron):
    """Return what an edit does, by positions alone."""
    places = [tuple(xyz) for xyz in neuron.xyz[np.isin(neuron.ids, edit.node_ids)].round(3)]
    if edit.action == "cut":
        return {("cut", place) for place in places}
    return {(edit.action, frozenset(places), edit.xyz.round(3).tobytes())}


@settings(max_examples=20)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["references", "order", "ids", "mended", "replaced"]),
    st.sampled_from(["csv", "marker"]),
)
def test_every_edit_that_is_made_is_one_that_was_shown(tmp_path_factory, seed, change, kept):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("lists")
    tracing = with_litter(broken(LACKING)[0])
    choices = [REFERENCES, [], retraced(without_branches(CELL, 6)[0])]
    references, later_references = (choices[at] for at in rng.permutation(3)[:2])
    with arbordex.open_file(tracing) as db:
        hits = db.suspects(tracing, k=10, references=references)
        verdicts = rng.choice(["wrong", "wrong", "fine", ""], len(hits))
        wrong = [hit for hit, word in zip(hits, verdicts, strict=True) if word == "wrong"]
        shown = set().union(*(changes(hit.edit, tracing) for hit in wrong))
        hits.export(folder)
        files = SuspectFiles(folder, tracing)
        lines = read_lines(files.path(kept))
        lines = [
            replace(line, cells=line.cells | {"verdict": word})
            for line, word in zip(lines, verdicts, strict=True)
        ]

        now = tracing
        if change == "references":
            references = later_references
        elif change == "order":
            lines.reverse()
        elif change == "ids":
            now = shuffled(tracing, seed)[0]
        elif change == "mended":
            now = db.mend(tracing, wrong=wrong).neuron
        else:
            now = with_litter(grow("stellate", seed % 50 + 20))
            lines = [replace(line, xyz=None) for line in lines]  # As the page keeps them.
        lines = lines if change == "replaced" else on_tracing(lines, now) or []
        made = Review(db, now, references, lines).mend().edits
    assert set().union(*(changes(edit, now) for edit in made)) <= shown
    if change in ("mended", "replaced"):
        assert made == []
    elif change == "order" or (change, kept) == ("references", "csv"):
        assert len(made) >= len(wrong) - 1  # A branch may hang from what is cut.


def test_the_command_adds_branches_in_the_files_units_whatever_the_references_then_are(tmp_path):
    for name, cell in zip(("cell", "a", "b", "c"), (LACKING, *REFERENCES), strict=True):
        replace(cell, xyz=cell.xyz * 1000, radius=cell.radius * 1000).write(
            tmp_path / f"{name}.swc"
        )
    command = "proofread", "cell.swc", "--units", "nm"
    told = invoke(*command, "--with", "a.swc", "b.swc", "c.swc", cwd=tmp_path).stderr
    assert "expected to be missing" in told
    listed = (tmp_path / "proofread" / "cell.suspects.ano").read_text()
    assert listed.count("reference") == 3 and "additions" in listed
    fill_in(tmp_path, dict.fromkeys(range(3), "wrong"))
    told = invoke(*command, "--mended", "mended.swc", cwd=tmp_path).stderr
    assert "are not looked for" in told and "with 3 edit(s)" in told
    assert (tmp_path / "mended.swc").read_text().count("# add: ") == 3
    assert cable(arbordex.read(tmp_path / "mended.swc")) == pytest.approx(
        1000 * cable(CELL), rel=0.01
    )
    assert sum(row["verdict"] == "wrong" for row in table(tmp_path)) == 3
    again = invoke("proofread", "mended.swc", "--with", "a.swc", "b.swc", "--json", cwd=tmp_path)
    assert "add" not in [hit["edit"]["action"] for hit in json.loads(again.stdout)]


@pytest.mark.parametrize("seed", range(3))
def test_two_cells_in_one_are_parted_by_the_first_site(db, seed):
    a, b = grow("pyramidal", seed), grow("stellate", seed)
    both = as_forest([a, replace(b, xyz=b.xyz - b.xyz[-1] + a.xyz[200] + 1)], "both")
    reroot(both.parent, len(both) - 1)
    both.parent[-1] = 200
    first = db.suspects(both)[0]
    assert (first.edit.action, first.reason) == ("detach", "a link between two somata")
    root = roots_of(db.mend(both, wrong=first).neuron.parent)
    assert root[0] != root[len(a)]
