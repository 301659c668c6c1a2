import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from arbordex_server.rpc import admission


def test_no_more_searches_run_at_once_than_there_are_cores(monkeypatch):
    monkeypatch.setattr(admission, "core_count", lambda: 3)
    monkeypatch.setattr(admission, "TURN_SECONDS", 600)
    queue, running, counts, together = admission.Admission(), set(), [], threading.Barrier(3)

    def search(number):
        with queue.taken():
            running.add(number)
            together.wait(60)
            counts.append(len(running))
            running.remove(number)

    with ThreadPoolExecutor(12) as pool:
        list(pool.map(search, range(30)))
    assert max(counts) == 3


def test_searches_that_never_end_hold_up_no_other(monkeypatch):
    monkeypatch.setattr(admission, "core_count", lambda: 1)
    monkeypatch.setattr(admission, "TURN_SECONDS", 0.01)
    queue = admission.Admission()
    with ThreadPoolExecutor(1) as pool, ExitStack() as endless:
        started = [pool.submit(endless.enter_context, queue.taken()) for _ in range(4)]
        assert [each.exception(timeout=60) for each in started] == [None] * 4
