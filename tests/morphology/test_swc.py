import csv

import numpy as np
import pytest
from hypothesis import given, strategies as st

import arbordex
from arbordex_morph.formats.readers.swc import parse_swc
from arbordex_morph.formats.registry import File
from arbordex_morph.formats.swc_lenient import parse_rows
from arbordex_morph.formats.swc_scan import scan_rows
from arbordex_morph.model.neuron import swc_text

from tests.support import CASES, graph_of, random_tree, same_neuron, shuffled

with (CASES / "expected.csv").open() as file:
    EXPECTED = list(csv.DictReader(file))


def parse(text, **options):
    return parse_swc(File(text.encode(), "cell", "cell.swc", **options)).neuron


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["file"])
def test_each_awkward_file_gives_its_expected_result(case):
    path = CASES / case["file"]
    if case["outcome"] == "refused":
        with pytest.raises(arbordex.ReadError, match=case["file"]) as refusal:
            arbordex.read(path)
        assert not case["line"] or refusal.value.line == int(case["line"])
        return
    neuron = arbordex.read(path)
    is_tip = ~np.isin(np.arange(len(neuron)), neuron.parent) & (neuron.parent >= 0)
    assert (len(neuron), (neuron.parent < 0).sum()) == (int(case["nodes"]), int(case["roots"]))
    assert not case["tips"] or is_tip.sum() == int(case["tips"])
    assert graph_of(neuron).size("weight") == pytest.approx(float(case["length"]), 1e-5, 1e-3)
    assert bool(neuron.warnings) == (case["outcome"] == "warns")


reals = st.floats(-1e9, 1e9)


@given(
    st.lists(st.tuples(reals, reals, reals, reals), min_size=1, max_size=20),
    st.integers(1, 2**63 - 21),
)
def test_writing_and_reading_gives_back_every_bit(rows, first_id):
    values, count = np.array(rows), len(rows)
    ids, parent = first_id + np.arange(count), (np.arange(count) - 1) // 2
    neuron = arbordex.Neuron("cell", ids, np.arange(count), values[:, :3], values[:, 3], parent)
    assert same_neuron(parse(swc_text(neuron)), neuron)


@pytest.mark.parametrize("style", ["{:.2f}", "{!r}", "{:.5e}", "{:.12f}"])
def test_the_fast_path_takes_clean_text_and_agrees_with_python(style):
    values = np.random.default_rng(0).uniform(1, 9000, (5000, 4)) * (1, -1, 1, 1)
    lines = [
        f"{n + 1} 3 {' '.join(map(style.format, row))} {n or -1}"
        for n, row in enumerate(values.tolist())
    ]
    data = ("# a comment\r\n" + "\r\n".join(lines) + "\n").encode()
    integers, floats = np.empty((5001, 4), np.int64), np.empty((5001, 4))

    assert scan_rows(np.frombuffer(data, np.uint8), integers, floats) == 5000
    slow_integers, slow_floats = parse_rows(data, "cell.swc")
    assert np.array_equal(integers[:5000], slow_integers)
    assert np.array_equal(floats[:5000], slow_floats)


def test_a_written_file_has_parents_first_and_the_same_tree():
    neuron, _ = shuffled(random_tree(1), 1)
    again = parse(swc_text(neuron))
    assert (again.parent < np.arange(len(again))).all()
    assert set(map(frozenset, graph_of(again).edges)) == set(map(frozenset, graph_of(neuron).edges))


def test_repair_cuts_a_loop_at_its_earliest_node():
    neuron = parse("5 3 0 0 0 1 7\n6 3 1 0 0 1 5\n7 3 2 0 0 1 6\n8 3 3 0 0 1 7\n", repair=True)
    assert neuron.parent.tolist() == [-1, 0, 1, 2]
    assert "loop" in neuron.warnings[0]


def test_repair_keeps_both_of_two_files_joined_end_to_end():
    neuron = parse("1 1 0 0 0 1 -1\n2 3 1 0 0 1 1\n1 1 9 0 0 1 -1\n2 3 8 0 0 1 1\n", repair=True)
    assert neuron.ids.tolist() == [1, 2, 3, 4]
    assert neuron.parent.tolist() == [-1, 0, -1, 2]


def test_column_names_in_another_order_are_followed():
    neuron = parse("node_id,parent_id,x,y,z,radius,label\n1,-1,0,0,0,2,1\n2,1,5,6,7,0.5,3\n")
    assert neuron.parent.tolist() == [-1, 0]
    assert (neuron.xyz[1].tolist(), neuron.radius[1], neuron.types[1]) == ([5, 6, 7], 0.5, 3)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1 1 0 O.5 0 1 -1", "y is 'O.5'"),
        ("1 1 NA NA NA NA -1", "x is 'NA'"),
        ("1 soma nan -inf nan nan -1", "type is 'soma'"),
        ("1,1,,,,,-1", "x is ''"),
    ],
)
def test_a_damaged_first_row_is_not_taken_for_a_title(row, cause):
    with pytest.raises(arbordex.ReadError, match=f"cell.swc:1: {cause}"):
        parse(f"{row}\n2 3 1 0 0 1 1\n")


def test_a_title_with_numbers_in_it_is_skipped():
    assert parse("2019 tracing of cell 5 in slice 12\n1 1 0 0 0 1 -1\n").ids.tolist() == [1]


def test_scale_applies_per_axis():
    plain, scaled = (arbordex.read(CASES / "base.swc", scale=s) for s in (1, (2, 4, 8)))
    assert scaled.xyz == pytest.approx(plain.xyz * (2, 4, 8))
    assert scaled.radius == pytest.approx(plain.radius * (2 * 4) ** 0.5)


@pytest.mark.parametrize(
    ("column", "values", "cause"),
    [
        ("parent", [1, 0], "loop"),
        ("parent", [-1, 2], "row number"),
        ("ids", [4, 4], "twice"),
        ("radius", [1.0], "for each node"),
        ("radius", [1.0, np.nan], "not a number"),
    ],
)
def test_arrays_that_are_no_tree_are_refused(column, values, cause):
    sound = {
        "ids": [1, 2],
        "types": [1, 3],
        "xyz": np.eye(3)[:2],
        "radius": [1, 1],
        "parent": [-1, 0],
    }
    with pytest.raises(arbordex.InvalidArgumentError, match=cause):
        arbordex.Neuron("cell", **sound | {column: values})
