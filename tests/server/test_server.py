import subprocess
import sys
import threading

import grpc
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import arbordex
from arbordex_morph.synthetic import grow
from arbordex_server.rpc.server import Listening, Server
from arbordex_server.service.startup import open_service

from tests.support import served


def test_a_client_that_knows_only_reflection_can_search(built):
    with (
        served(built, allow_anyone=True) as server,
        grpc.insecure_channel(server.address) as channel,
    ):
        health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
        pool = DescriptorPool(ProtoReflectionDescriptorDatabase(channel))
        method = pool.FindServiceByName("arbordex.v1.Arbordex").methods_by_name[
            "SearchSubstructures"
        ]
        request, response = map(GetMessageClass, (method.input_type, method.output_type))
        call = channel.unary_unary(
            "/arbordex.v1.Arbordex/SearchSubstructures",
            request.SerializeToString,
            response.FromString,
        )
        hits = call(request(query={"name": "basket-000"}, node=100, radius_um=30)).hits
    with arbordex.open(built) as db:
        expected = db.search_substructures("basket-000", node=100, radius=30)
    assert health.status == health.SERVING
    assert [(h.neuron, h.patch.node, h.distance) for h in hits] == [
        (h.neuron, h.node, h.distance) for h in expected
    ]


def test_queries_are_answered_while_a_batch_streams_in(copied):
    halfway, searched = threading.Event(), threading.Event()

    def batch():
        yield grow("basket", 100)
        halfway.set()
        assert searched.wait(120)
        yield grow("basket", 101)

    with served(copied) as server, arbordex.connect(server.address) as db:
        adding = threading.Thread(target=db.add, args=[batch()])
        adding.start()
        assert halfway.wait(120)
        assert (len(db.search_substructures("basket-000", node=100, radius=30)), len(db)) == (
            10,
            48,
        )
        searched.set()
        adding.join()
        assert len(db) == 50


def test_a_batch_that_breaks_off_adds_nothing_and_raises_its_own_error(reach, tmp_path):
    def batch():
        yield grow("basket", 100)
        raise KeyError("from the caller")

    db = reach(tmp_path / "index", step=3)
    with pytest.raises(KeyError, match="from the caller"):
        db.add(batch())
    db.add(grow("basket", 101))
    assert db.names() == ["basket-101"]


def test_a_taken_port_and_an_absent_server_are_named(built):
    with served(built) as server:
        service = open_service(built)
        with pytest.raises(arbordex.UnavailableError, match="port is free"):
            Server(service, Listening(port=int(server.address.split(":")[1])))
        service.close()
    with pytest.raises(
        arbordex.UnavailableError, match=f"No arbordex server answers at {server.address}"
    ):
        arbordex.connect(server.address)


def test_a_remote_client_loads_nothing_heavy(built):
    script = """
import sys, arbordex
arbordex.connect(sys.argv[1]).search_substructures("basket-000", node=100, radius=30)
print(*sorted({"numba", "faiss", "lmdb", "scipy", "matplotlib"} & set(sys.modules)))
"""
    with served(built) as server:
        loaded = subprocess.check_output([sys.executable, "-c", script, server.address], text=True)
    assert loaded.strip() == ""
