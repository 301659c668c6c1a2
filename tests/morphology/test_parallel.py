import threading
import time

import numpy as np
import pytest
from hypothesis import given, strategies as st

from arbordex_morph.runtime.parallel import in_parallel, slices
from arbordex_morph.runtime.resources import core_count


@given(st.integers(0, 500), st.integers(1, 50), st.integers(1, 50))
def test_slices_take_every_item_once_and_results_keep_their_order(count, smallest, largest):
    items = list(range(count))
    parts = in_parallel(items.__getitem__, slices(count, smallest, largest))
    assert [item for part in parts for item in part] == items
    assert all(len(part) <= largest for part in parts)


def test_calls_may_nest():
    table = in_parallel(lambda a: in_parallel(lambda b: a * b, range(9)), range(9))
    assert np.array_equal(table, np.outer(range(9), range(9)))


@pytest.mark.skipif(core_count() < 2, reason="there is no helper on one core")
def test_a_helpers_error_reaches_the_caller():
    caller, both_at_work = threading.current_thread(), threading.Barrier(2, timeout=60)

    def work(item):
        both_at_work.wait()
        if threading.current_thread() is not caller:
            raise KeyError(item)

    with pytest.raises(KeyError):
        in_parallel(work, range(2))


@pytest.mark.skipif(core_count() < 2, reason="there is no helper on one core")
def test_no_helper_outlives_a_caller_that_fails():
    caller, both_at_work = threading.current_thread(), threading.Barrier(2, timeout=60)
    finished = []

    def work(item):
        both_at_work.wait()
        if threading.current_thread() is caller:
            raise KeyError(item)
        time.sleep(0.05)
        finished.append(item)

    with pytest.raises(KeyError):
        in_parallel(work, range(2))
    assert len(finished) == 1
