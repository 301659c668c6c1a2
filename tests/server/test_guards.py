"""Tokens, TLS, limits, deadlines and shutdown, on real servers on loopback."""

import logging
import os
import re
import signal
import socket
import subprocess
import threading
import urllib.request
from contextlib import suppress
from pathlib import Path
from unittest.mock import Mock

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import arbordex
from arbordex_morph import limits
from arbordex_morph.runtime.progress import monitor
from arbordex_morph.synthetic import grow
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_proto.v1.arbordex_pb2_grpc import ArbordexStub
from arbordex_server.rpc import tokens
from arbordex_server.rpc.channel import Channel
from arbordex_server.rpc.server import Listening
from arbordex_server.search import contents
from arbordex_server.search.pieces.distances import AlignedDistance

from tests.support import CASES, chain, command, run, served, wait_until


def test_a_token_guards_every_method(built):
    with served(built, token="sesame") as server, grpc.insecure_channel(server.address) as channel:
        for token in (None, "sesam"):
            with pytest.raises(arbordex.AccessError, match="token"):
                arbordex.connect(server.address, token)
        assert len(arbordex.connect(server.address, token="sesame")) == 48
        for method in pb.DESCRIPTOR.services_by_name["Arbordex"].methods:
            request = getattr(pb, method.input_type.name)()
            with pytest.raises(grpc.RpcError) as refusal:
                list(
                    getattr(ArbordexStub(channel), method.name)(
                        iter([request]) if method.client_streaming else request
                    )
                )
            assert refusal.value.code() == grpc.StatusCode.UNAUTHENTICATED


def test_connect_takes_the_token_file_of_the_command_line(built, tmp_path, monkeypatch):
    (tmp_path / "token").write_text("sesame\n")
    monkeypatch.setenv("ARBORDEX_TOKEN_FILE", str(tmp_path / "token"))
    with served(built, token="sesame") as server:
        assert len(arbordex.connect(server.address)) == 48


def test_a_proxy_is_not_used_for_loopback(built):
    with served(built) as server, socket.create_server(("127.0.0.1", 0)) as proxy:
        proxies = {"http_proxy": f"http://127.0.0.1:{proxy.getsockname()[1]}"}
        plain = {key: v for key, v in os.environ.items() if "proxy" not in key.lower()}
        assert run("info", f"grpc://{server.address}", env=plain | proxies).returncode == 0


def test_upkeep_says_that_it_needs_the_folder(tmp_path):
    result = run("backup", "grpc://127.0.0.1:1", tmp_path / "copy")
    assert (result.returncode, "is a server" in result.stderr) == (2, True)


def test_tls_serves_only_clients_that_trust_it(built, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    with served(built, tls=(key.read_bytes(), certificate.read_bytes())) as server:
        assert len(arbordex.connect(server.address, tls=certificate)) == 48
        for tls in (False, True):
            with pytest.raises(arbordex.UnavailableError):
                arbordex.connect(server.address, tls=tls)


def test_a_token_leaves_the_machine_in_the_clear_only_on_request(monkeypatch):
    """Only settings are made here. Nothing listens, and no channel is opened."""
    for token in (None, "sesame"):
        with pytest.raises(arbordex.InvalidArgumentError, match="--allow-cleartext"):
            Listening(host="0.0.0.0", token=token)
    for remedy in ({"allow_cleartext": True}, {"tls": (b"", b"")}, {"allow_anyone": True}):
        assert Listening(host="0.0.0.0", **remedy).host == "0.0.0.0"

    sent = []
    for opener in ("insecure_channel", "secure_channel"):  # So that nothing leaves this process.
        monkeypatch.setattr(grpc, opener, Mock())
    monkeypatch.setattr(Channel, "_send", lambda self, *_: sent.append(self._metadata()))
    tokens.write_own_token(50051, "mine")
    with pytest.raises(arbordex.InvalidArgumentError, match="allow_cleartext"):
        arbordex.connect("lab.example:50051", "sesame")
    arbordex.connect("lab.example:50051", "sesame", allow_cleartext=True)
    arbordex.connect("grpcs://lab.example:50051", "sesame")
    arbordex.connect("grpcs://lab.example:50051")
    arbordex.connect("localhost:50051")
    tokens.remove_own_token(50051)
    assert [dict(metadata).get("authorization") for metadata in sent] == [
        "Bearer sesame",
        "Bearer sesame",
        None,
        "Bearer mine",
    ]


@pytest.mark.linux
def test_a_server_makes_a_token_that_only_its_own_user_finds(built, tmp_path, monkeypatch):
    with served(built) as server:
        assert server.token_file.stat().st_mode & 0o777 == 0o600
        assert len(arbordex.connect(server.address)) == 48
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "another user"))
        with pytest.raises(arbordex.AccessError, match="authorization: Bearer"):
            arbordex.connect(server.address)
        assert len(arbordex.connect(server.address, server.token_file.read_text().strip())) == 48
        monkeypatch.undo()
    assert not server.token_file.exists()
    with served(built, allow_anyone=True) as server:
        assert server.token_file is None and len(arbordex.connect(server.address)) == 48


def test_a_read_only_server_refuses_every_change(built):
    with served(built, read_only=True) as server, arbordex.connect(server.address) as db:
        for change in (
            lambda: db.add(CASES / "base.swc"),
            lambda: db.remove("basket-000"),
            lambda: db.update_metadata({"basket-000": {"lot": 9}}),
            lambda: db.learn("family"),
        ):
            with pytest.raises(arbordex.AccessError, match="read-only"):
                change()


def test_the_server_opens_no_path_and_trusts_no_array(copied):
    path = str(CASES / "base.swc")
    loop = pb.Neuron(
        name="loop",
        nodes={"ids": [1], "types": [1], "xyz_um": [0] * 3, "radius_um": [1], "parent_rows": [7]},
    )
    with (
        served(copied, allow_anyone=True) as server,
        grpc.insecure_channel(server.address) as channel,
    ):
        stub = ArbordexStub(channel)
        stream = [
            pb.AddNeuronsRequest(swc={"name": path, "label": path}),
            pb.AddNeuronsRequest(neuron=loop),
        ]
        assert stub.AddNeurons(iter(stream)).failed == [path, "loop"]
        for query, code in (({"name": path}, "NOT_FOUND"), ({"neuron": loop}, "INVALID_ARGUMENT")):
            with pytest.raises(grpc.RpcError) as refusal:
                stub.SearchNeurons(pb.SearchNeuronsRequest(query=query))
            assert refusal.value.code().name == code


def test_an_unexpected_error_is_logged_and_not_sent(built, monkeypatch, caplog):
    monkeypatch.setattr(contents, "summaries", lambda *_: (built / "secret").read_text())
    with served(built) as server, pytest.raises(arbordex.ArbordexError) as failure:
        arbordex.connect(server.address).names()
    assert "secret" not in str(failure.value) and "secret" in caplog.text


def test_a_deadline_stops_the_work(built, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "arbordex.server")
    measure, calls = AlignedDistance.aligned, []

    def held(self, forest, centers):
        calls.append(len(centers))
        with suppress(Exception):  # Go on once the deadline has passed, as real work would.
            wait_until(monitor().check)
        return measure(self, forest, centers)

    monkeypatch.setattr(AlignedDistance, "aligned", held)
    with served(built) as server, arbordex.connect(server.address, timeout=1) as db:
        with pytest.raises(arbordex.UnavailableError, match="in time"):
            db.search_substructures("basket-000", node=100, radius=30, exact=True)
        wait_until(lambda: "CANCELLED" in caplog.text)
    assert "WatchSubstructureSearch CANCELLED" in caplog.text
    assert 0 < sum(calls) < 10_000


def test_work_beyond_the_limit_is_refused_at_once(built, monkeypatch):
    entered, released = threading.Event(), threading.Event()

    def held(*_):
        entered.set()
        released.wait(60)
        return []

    monkeypatch.setattr(limits, "CONCURRENT_REQUESTS", 1)
    monkeypatch.setattr(contents, "summaries", held)
    with served(built) as server, arbordex.connect(server.address) as db:
        (busy := threading.Thread(target=db.names)).start()
        entered.wait(60)
        with pytest.raises(arbordex.LimitError, match="requests at once"):
            db.info()
        released.set()
        busy.join()
        assert len(db) == 48


def test_requests_are_counted_for_prometheus(built):
    with served(built, metrics_port=0) as server:
        arbordex.connect(server.address).names()
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        page = opener.open(f"http://127.0.0.1:{server.metrics_port}/metrics").read().decode()
    assert 'arbordex_requests_total{code="OK",method="ListNeurons"} 1.0' in page
    assert "arbordex_neurons 48.0" in page


@pytest.mark.linux
def test_limits_hold_under_a_cap_on_memory_and_time(tmp_path):
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (120, 120))

    (tmp_path / "many.swc").write_bytes(b"1 1 0 0 0 1 -1\n" * (limits.NEURON_NODES + 9))
    chain([[0, 0, 0], [1e11, 0, 0]]).write(tmp_path / "long.swc")
    rows = np.arange(240_000)
    xyz = np.random.default_rng(0).normal(0, 0.3, (len(rows), 3))
    arbordex.Neuron("knot", rows, rows * 0 + 3, xyz, rows * 0 + 1, np.minimum(rows - 1, 0)).write(
        tmp_path / "knot.swc"
    )
    result = run(
        "add", tmp_path / "index", *tmp_path.glob("*.swc"), "--step", 1, "--force", preexec_fn=cap
    )
    assert result.stdout == "0 added, 0 skipped, 3 failed.\n"
    assert len(re.findall("Failed: .*limit", result.stderr)) == 3


def writer_locks(index):
    """Return the system's lines on who holds the writer's lock."""
    inode = f":{(index / 'writer.lock').stat().st_ino} "
    return "".join(line for line in Path("/proc/locks").read_text().splitlines() if inode in line)


@pytest.mark.linux
def test_sigterm_lets_a_batch_finish_and_exits_cleanly(copied, tmp_path):
    (tmp_path / "token").write_text("sesame\n")
    arguments = command("serve", copied, "--port", 0, "--token-file", tmp_path / "token")
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as child:
        try:
            address = re.search(r"grpc://(\S+)", child.stderr.readline())[1]
            assert child.stderr.readline() == "Ready.\n"
            with grpc.insecure_channel(address) as channel:
                health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
            assert health.status == health.SERVING

            def batch():
                yield grow("basket", 100)
                wait_until(lambda: f" {child.pid} " in writer_locks(copied))
                child.send_signal(signal.SIGTERM)
                while "Finishing" not in child.stderr.readline():
                    pass
                yield grow("basket", 101)

            assert len(arbordex.connect(address, "sesame").add(batch()).added) == 2
            assert re.search(r"AddNeurons OK [\d.]+ ms", child.stderr.read())
            assert child.wait(60) == 0
        finally:
            child.kill()
