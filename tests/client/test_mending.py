"""Edits, `mend`, and verdicts that belong to one tracing. Errors here are planted."""

import csv
from dataclasses import replace

import morphio
import networkx
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import arbordex
from arbordex_morph.model.topology import reroot, roots_of, sum_below
from arbordex_morph.synthetic import grow

from tests import datasets
from tests.client.test_proofreading import CELL, LITTERED, with_litter
from tests.support import invoke, random_tree, shuffled


def links(cell):
    rows = np.flatnonzero(cell.parent >= 0)
    return set(map(frozenset, zip(cell.ids[rows], cell.ids[cell.parent[rows]], strict=True)))


def broken(cell):
    """Remove an edge inside a branch that carries a twentieth of the nodes or more."""
    below = sum_below(cell.parent, np.ones(len(cell)))
    is_plain = below[cell.parent] == below + 1
    row = np.flatnonzero(is_plain & (below > len(cell) / 20) & (below < len(cell) / 4))[3]
    return replace(cell, parent=np.where(np.arange(len(cell)) == row, -1, cell.parent)), row


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 120), st.floats(0, 0.3))
def test_any_verdicts_on_any_forest_make_just_the_edits_that_are_listed(seed, count, loose):
    rng, tree = np.random.default_rng(seed), random_tree(seed, count)
    forest = replace(tree, parent=np.where(rng.random(count) < loose, -1, tree.parent))
    cell = shuffled(forest, seed)[0]
    sides = rng.choice(3, count, p=rng.dirichlet(np.ones(3)))
    wrong, fine = (cell.ids[sides == each] for each in (0, 1))
    with arbordex.open_file(cell) as db:
        found = db.mend(cell, wrong=wrong, fine=fine)
        again = db.mend(cell, wrong=rng.permutation(wrong), fine=fine[::-1])
    mended, kept = found.neuron, np.isin(cell.ids, found.neuron.ids)
    assert found.edits == again.edits and np.array_equal(mended.parent, again.neuron.parent)
    for column in ("ids", "xyz", "radius", "types"):
        assert np.array_equal(getattr(mended, column), getattr(cell, column)[kept])
    edits = {
        a: [e.node_ids for e in found.edits if e.action == a] for a in ("cut", "detach", "join")
    }
    gone = {node for nodes in edits["cut"] for node in nodes}
    assert gone == set(cell.ids[~kept]) and not gone & set(fine)
    expected = {each for each in links(cell) if not each & gone} - {
        *map(frozenset, edits["detach"])
    }
    assert links(mended) == expected | set(map(frozenset, edits["join"]))
    assert networkx.cycle_basis(networkx.Graph(map(tuple, links(mended)))) == []


def test_a_suspect_shows_the_edit_that_mend_makes_and_no_verdicts_change_nothing(db):
    hits, before = db.suspects(LITTERED, k=8), db.info().generation
    for hit in hits:
        assert db.mend(LITTERED, wrong=hit).edits == [hit.edit]
        assert db.mend(LITTERED, wrong=hit.node).edits == [hit.edit]
    untouched = db.mend(CELL.name, wrong=[], fine=CELL.ids[:9])
    assert (untouched.edits, untouched.neuron.parent.tolist()) == ([], CELL.parent.tolist())
    assert db.info().generation == before


def test_a_fine_node_shortens_a_cut_and_what_lies_beyond_stays(db):
    hit = next(h for h in db.suspects(LITTERED) if h.node >= 100_000 and len(h.edit.node_ids) == 4)
    spared = hit.node + (1 if hit.node % 4 < 2 else -1)
    (edit,) = db.mend(LITTERED, wrong=hit, fine=spared).edits
    assert hit.node in edit.node_ids and all(
        (n - spared) * (hit.node - spared) > 0 for n in edit.node_ids
    )

    _, row = broken(CELL)
    around = np.delete(CELL.ids, row)
    mended = db.mend(CELL, wrong=CELL.ids[row], fine=around).neuron
    assert mended.ids.tolist() == around.tolist() and (mended.parent < 0).sum() == 2


def test_a_break_is_found_and_joined_even_if_the_fragment_is_rooted_elsewhere(db):
    cell, row = broken(CELL)
    for each in (cell, replace(cell, parent=rerooted(cell, row))):
        (gap,) = (hit for hit in db.suspects(each, k=3) if hit.edit.action == "join")
        assert gap.reason == "a gap"
        assert db.mend(each, wrong=gap).neuron.parent.tolist() == CELL.parent.tolist()


def rerooted(cell, row):
    reroot(parent := cell.parent.copy(), np.flatnonzero(roots_of(parent) == row)[-1])
    return parent


def test_a_tracing_is_no_witness_for_itself_and_none_counts_twice(db):
    once = db.suspects(LITTERED, references=CELL)
    assert db.suspects(LITTERED, references=[CELL, LITTERED, CELL]) == once != db.suspects(LITTERED)


def test_a_tracing_unlike_any_that_was_learned_from_is_called_so(db):
    rng = np.random.default_rng(0)
    ids, xyz = np.arange(600) + 1, rng.normal(size=(600, 3)) * [9, 9, 90]
    dust = arbordex.Neuron("dust", ids, 0 * ids, xyz, 1.0 + 0 * ids, np.where(ids % 50, -1, 0))
    assert "unlike those" in db.suspects(dust).warnings[0]


@pytest.mark.parametrize("name", ["fly-medulla", "mouse-seu", "rat-cortex"])
def test_curated_cells_are_not_told_that_much_of_them_is_wrong(real, name):
    real(name)
    for path in datasets.files(name)[1:12:2]:
        with arbordex.open_file(path) as db:
            hits = db.suspects(path, k=1)
        assert hits.error_share < 0.15


def table(folder, name="cell"):
    with (folder / "proofread" / f"{name}.suspects.csv").open() as file:
        return list(csv.DictReader(file))


def fill_in(folder, verdicts, **notes):
    rows = [row | dict.fromkeys(notes, "") for row in table(folder)]
    for column, cells in ({"verdict": verdicts} | notes).items():
        for at, text in cells.items():
            rows[at][column] = text
    with (folder / "proofread" / "cell.suspects.csv").open("w") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return rows


def test_the_mended_file_has_the_ids_units_and_offset_of_its_input(tmp_path):
    cell = with_litter(broken(CELL)[0], 3)
    replace(cell, xyz=(cell.xyz * 1000).round(), radius=cell.radius * 1000).write(tmp_path / "a")
    header = '# OFFSET 70000 15000.5 30000\n# Meta: {"units": "1 nanometer"}\n'
    (path := tmp_path / "cell.swc").write_text(text := header + (tmp_path / "a").read_text())
    invoke("proofread", path, "-k", 5, cwd=tmp_path)
    rows = fill_in(tmp_path, dict.fromkeys(range(5), "wrong"))
    command = "proofread", path, "--marks", "proofread/cell.suspects.csv", "--mended"
    assert "overwrite" in invoke(*command, "cell.swc", cwd=tmp_path).stderr
    invoke(*command, "out.swc", cwd=tmp_path)

    assert path.read_text() == text
    ours, theirs = (np.loadtxt(tmp_path / name) for name in ("out.swc", "cell.swc"))
    cut = {int(n) for row in rows if row["edit"][:3] == "cut" for n in row["edit_nodes"].split()}
    kept = theirs[~np.isin(theirs[:, 0], list(cut))]
    assert cut and ours[np.argsort(ours[:, 0]), :6] == pytest.approx(kept[:, :6], abs=1e-6)
    mended, original = (arbordex.read(tmp_path / name) for name in ("out.swc", "cell.swc"))
    assert mended.xyz[0] == pytest.approx(original.xyz[0])
    assert all(f"# {action}: " in (tmp_path / "out.swc").read_text() for action in ("cut", "join"))
    assert len(morphio.Morphology(tmp_path / "out.swc").points) > len(CELL) / 2

    # The join is made, so its verdict must not now stand for a cut.
    (tmp_path / "out.swc").replace(path)
    said = invoke("proofread", path, "--mended", "twice.swc", cwd=tmp_path).stderr
    assert "5 earlier verdict(s) no longer apply" in said and "with 0 edit(s)" in said


def test_verdicts_and_notes_follow_their_tracing_and_reach_no_other(tmp_path):
    for folder, cell in (("a", LITTERED), ("b", with_litter(grow("basket", 77), 2))):
        (tmp_path / folder).mkdir()
        cell.write(tmp_path / folder / "cell.swc")
    invoke("proofread", "a/cell.swc", "-k", 6, cwd=tmp_path)
    rows = fill_in(tmp_path, {0: "wrong", 1: "fine, I think"}, notes={1: "=faint", 4: "ask"})
    typed = table(tmp_path)

    assert "leaves out" not in invoke("proofread", "b/cell.swc", cwd=tmp_path).stderr
    assert table(tmp_path) == typed and len(table(tmp_path, "cell-2")) == 20
    foreign = "proofread", "b/cell.swc", "--marks", "proofread/cell.suspects.csv"
    assert "do not lie on" in invoke(*foreign, cwd=tmp_path).stderr

    renumbered, new_ids = shuffled(LITTERED, 0)
    renumbered.write(tmp_path / "a" / "cell.swc")
    new_id = dict(zip(map(str, LITTERED.ids), map(str, new_ids), strict=True))
    assert "1 wrong and 1 fine" in invoke("proofread", "a/cell.swc", cwd=tmp_path).stderr
    now = {row["node"]: row for row in table(tmp_path)}
    wrong, fine, noted = (now[new_id[rows[at]["node"]]] for at in (0, 1, 4))
    assert (wrong["verdict"], wrong["risk"], wrong["reason"]) == (
        "wrong",
        *map(rows[0].get, ("risk", "reason")),
    )
    assert (fine["verdict"], fine["notes"], noted["notes"]) == ("fine, I think", "'=faint", "ask")
