"""No call waits for ever, and none is shut out by others that do."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

import arbordex
from arbordex_morph import limits
from arbordex_morph.detection import classifier
from arbordex_morph.runtime.progress import Monitor, monitor, monitored_by
from arbordex_proto.v1.arbordex_pb2_grpc import ArbordexStub
from arbordex_server.analysis import detecting, detectors, prediction
from arbordex_server.rpc import channel, streams
from arbordex_server.service.service import Service

from tests.support import collection, command, served, serving_process, wait_until


def work_until_stopped(*_):
    for _ in range(6_000):
        monitor().check()
        time.sleep(0.01)
    raise AssertionError("nothing stopped the work")


@pytest.mark.parametrize(
    ("owner", "held", "call"),
    [
        (prediction, "evaluate", lambda db: db.evaluate("family")),
        (Service, "search_neurons", lambda db: list(db.batch_search_neurons())),
        (detecting, "detect", lambda db: db.detect("any", "basket-000")),
        (Service, "_writable_index", lambda db: db.add(collection()[0])),
    ],
)
def test_a_timeout_holds_for_streamed_calls(built, monkeypatch, owner, held, call):
    monkeypatch.setattr(owner, held, work_until_stopped)
    with (
        served(built) as server,
        arbordex.connect(server.address, timeout=0.3) as db,
        pytest.raises(arbordex.UnavailableError, match="in time"),
    ):
        call(db)


def test_the_time_that_a_caller_spends_on_a_batch_does_not_count(built, monkeypatch):
    is_taken, similar = threading.Event(), Service.search_neurons

    def held_back(self, options):
        assert options.query == "basket-000" or is_taken.wait(60)
        return similar(self, options)

    with served(built) as server:
        arbordex.connect(server.address).search_neurons("basket-000")
        monkeypatch.setattr(Service, "search_neurons", held_back)
        db = arbordex.connect(server.address, timeout=2)
        batch = db.batch_search_neurons(["basket-000", "basket-001"])
        next(batch)
        time.sleep(2.2)  # The caller dawdles for longer than the timeout.
        is_taken.set()
        assert [name for name, _ in batch] == ["basket-001"]


@pytest.mark.linux
def test_a_client_gives_up_on_a_frozen_server(built, monkeypatch):
    hasty = [(name, value // 50) for name, value in channel._KEEPALIVE]
    monkeypatch.setattr(channel, "_KEEPALIVE", hasty)
    with serving_process(command("serve", built)) as server, arbordex.connect(server.address) as db:
        os.kill(server.process, signal.SIGSTOP)
        with pytest.raises(arbordex.UnavailableError, match="no longer answers"):
            db.names()


def test_idle_uploads_shut_out_neither_searches_nor_other_uploads(copied, monkeypatch):
    monkeypatch.setattr(limits, "CONCURRENT_REQUESTS", 2)
    monkeypatch.setattr(streams, "SPARED_SECONDS", 0)
    is_over, idle_count = threading.Event(), 2

    def nothing():
        is_over.wait(60)
        yield from ()

    with served(copied, allow_anyone=True) as server, arbordex.connect(server.address) as db:
        stub = ArbordexStub(grpc.insecure_channel(server.address))
        idle = [stub.AddNeurons.future(nothing()) for _ in range(idle_count)]
        try:
            wait_until(lambda: len(server._gate._streams._idle_since) == idle_count)
            assert len(db.search_neurons("basket-000")) == 10
            assert db.add(collection()[0]).skipped == [collection()[0].name]
        finally:
            is_over.set()
        assert sorted(call.code().name for call in idle) == ["CANCELLED", "OK"]


def test_a_server_that_stops_ends_a_training_and_says_why(copied, monkeypatch):
    has_begun = threading.Event()
    monkeypatch.setattr(detectors, "fit_models", lambda *_: has_begun.set() or work_until_stopped())
    with served(copied) as server, arbordex.connect(server.address) as db:
        training = ThreadPoolExecutor(1).submit(db.train_detector, "parts", "types")
        assert has_begun.wait(60)
        server.stop(grace=4)
        with pytest.raises(arbordex.UnavailableError, match="being stopped"):
            training.result()


def test_a_fit_reports_its_progress_and_gives_the_same_trees_in_steps(monkeypatch):
    rng, shares = np.random.default_rng(0), []
    examples = rng.integers(-99, 99, (200, 6), np.int8), rng.integers(2, size=200), np.ones(200)
    at_once = classifier.fit(*examples)
    monkeypatch.setattr(classifier, "_EXAMPLES_BETWEEN_CHECKS", 200 * 30)
    with monitored_by(Monitor(advance=shares.append)):
        in_steps = classifier.fit(*examples)
    assert shares == [0.3, 0.3, 0.3, 0.1]
    assert np.array_equal(in_steps.threshold, at_once.threshold)
