"""An embedded index and a server give the same values, and the contract holds for other clients."""

import dataclasses
import subprocess
import sys

import grpc
import numpy as np
import pytest

import arbordex
from arbordex_morph.synthetic import grow
from arbordex_proto import options
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_proto.v1.arbordex_pb2_grpc import ArbordexStub

from tests.support import served

OUTSIDE = dataclasses.replace(grow("basket", 77), ids=np.arange(len(grow("basket", 77))))
CALLS = {
    "info": lambda db: db.info(),
    "get": lambda db: db.get("basket-000"),
    "pieces": lambda db: db.search_substructures(
        OUTSIDE, node=0, radius=30, explain=True, part=(3, 1), where={"lot": [0, 1]}
    ),
    "counts": lambda db: db.search_substructures(
        "basket-000", node=90, radius=30, rank="features", max_distance=0.3
    ).counts(),
    "neurons": lambda db: db.search_neurons(
        OUTSIDE, by="position", mirror=("x", 5), both_sides=True
    ),
    "suspects": lambda db: db.suspects(OUTSIDE, k=3),
    "mend": lambda db: db.mend(OUTSIDE, wrong=300),
    "predict": lambda db: db.predict(OUTSIDE, "family", part="axon"),
    "evaluate": lambda db: db.evaluate("family", by="morphometrics", folds=2),
    "distances": lambda db: db.distances(["basket-000"], db.names()),
    "session": lambda db: db.start_session(db.search_neurons("basket-000")).mark(1, 2),
}


def described(value):
    """Return a result as nested lists, with the type of every value beside it."""
    if isinstance(value, np.ndarray):
        return [str(value.dtype), value.tolist()]
    if isinstance(value, dict):
        return [(key, described(item)) for key, item in value.items()]
    items = [described(item) for item in value] if isinstance(value, list | tuple) else None
    if not hasattr(value, "__dict__"):
        return [type(value), value if items is None else items]
    fields = {name: item for name, item in vars(value).items() if not callable(item)}
    return [type(value), items, described(dict(sorted(fields.items())))]


@pytest.mark.parametrize("call", CALLS)
def test_a_result_has_the_same_values_and_types_both_ways(built, call):
    with served(built) as server, arbordex.connect(server.address) as remote:
        over_the_wire = described(CALLS[call](remote))
    with arbordex.open(built) as embedded:
        assert described(CALLS[call](embedded)) == over_the_wire


def test_an_embedded_search_loads_no_protobuf(built):
    script = (
        f"import sys, arbordex; db = arbordex.open({str(built)!r}); db.search_neurons('basket-000')"
        "; print([name for name in sys.modules if name.startswith('google.protobuf')])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_an_embedded_index_keeps_no_neuron_that_its_caller_can_change(empty):
    cell = grow("basket", 5)

    def one_object_twice():
        for name in ("first", "second"):
            cell.name = name
            cell.xyz += 100
            yield cell

    before = cell.xyz.copy()
    empty.add(one_object_twice())
    hits = empty.search_neurons(cell)
    cell.xyz[:] = 0
    assert np.allclose(empty.get("first").xyz, before + 100)
    assert np.allclose(hits.query_neuron().xyz, before + 200)


@pytest.mark.parametrize(
    ("enum", "choices"),
    [(pb.Rank, options.RANKS), (pb.Similarity, options.SIMILARITIES), (pb.Rule, options.RULES)],
)
def test_the_choices_of_an_option_are_those_of_its_enum(enum, choices):
    assert [name.partition("_")[2].lower() for name in enum.keys()[1:]] == choices


def test_a_client_of_the_stubs_may_leave_out_all_that_has_a_default(built):
    query = {"name": "basket-000"}
    with served(built, allow_anyone=True) as server, grpc.insecure_channel(server.address) as line:
        stub = ArbordexStub(line)
        hits = stub.SearchNeurons(pb.SearchNeuronsRequest(query=query)).hits
        start = pb.StartSessionRequest(search={"neurons": {"query": query}})
        assert stub.StartSession(start).session.hits == hits and len(hits) == 10

        names = []
        request = pb.ListNeuronsRequest(page_size=20)
        for expected in (20, 20, 8):
            page = stub.ListNeurons(request)
            assert len(page.neurons) == expected
            names += [neuron.name for neuron in page.neurons]
            request.page_token = page.next_page_token
        assert not request.page_token and names == sorted(set(names))

        request = pb.PredictRequest(query=query, field="family")
        assert stub.Predict(request).predictions[0].value == "basket"
        request.MergeFromString(bytes([3 << 3, pb.SIMILARITY_POSITION]))  # The retired field `by`.
        for call, message in (
            (stub.Predict, request),
            (stub.StartSession, pb.StartSessionRequest()),
        ):
            with pytest.raises(grpc.RpcError) as refusal:
                call(message)
            assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
