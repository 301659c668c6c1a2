"""Originals are stored small, and come back bit for bit."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

import arbordex
from arbordex_indexer.storage.records import pack_record, pack_rows, unpack_record, unpack_rows
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.neuron import scale_neuron

from tests.support import collection, random_tree

lengths = st.floats(-1e9, 1e9) | st.integers(-(10**7), 10**7).map(lambda whole: whole / 1000)


@given(
    arrays(float, (12, 4), elements=lengths),
    st.lists(st.integers(0, 2**62), min_size=12, max_size=12, unique=True),
    st.sampled_from([1.0, 1e-3, 0.008, (0.004, 0.004, 0.04)]),
)
def test_any_neuron_comes_back_bit_for_bit(columns, ids, scale):
    neuron = replace(random_tree(0, 12), ids=ids, xyz=columns[:, :3], radius=abs(columns[:, 3]))
    neuron = scale_neuron(replace(neuron, warnings=["ünusual"]), scale)
    back = unpack_record(pack_record(Cell.of(neuron, 0)), neuron.name).neuron
    for column in ("ids", "types", "xyz", "radius", "parent"):
        assert getattr(back, column).tobytes() == getattr(neuron, column).tobytes()
    assert (back.scale, back.warnings) == (neuron.scale, neuron.warnings)


@pytest.mark.parametrize("scale", [1.0, 0.008])
def test_a_file_of_few_decimals_takes_few_bytes_a_node(tmp_path, scale):
    cell = collection()[0]
    replace(cell, xyz=cell.xyz.round(2), radius=cell.radius.round(2)).write(tmp_path / "cell.swc")
    neuron = arbordex.read(tmp_path / "cell.swc", scale=scale)
    assert len(pack_record(Cell.of(neuron, 3.0 * scale))) < 8 * len(neuron)


@given(st.lists(st.integers(0, 2**31 - 1)))
def test_rows_come_back_in_their_order(rows):
    assert unpack_rows(pack_rows(np.array(rows, int)), len(rows)).tolist() == rows
