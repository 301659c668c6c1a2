"""`arbordex fetch` against a stand-in for NeuroMorpho.Org on loopback."""

import json
import os
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

import pytest

import arbordex
from arbordex._tracings import neuromorpho

from tests.support import CASES, invoke, run

SWC = (CASES / "base.swc").read_bytes()
RECORDS = [
    {
        "neuron_id": at,
        "neuron_name": {3: "../up", 6: "cell-0"}.get(at, f"cell-{at}"),
        "archive": f"Made Up {at // 5}",
        "species": ("rat", "mouse", "fly")[at % 3],
        "brain_region": ["neocortex", "layer 4"],
        "reference_doi": [f"10.0000/made-up.{at}"],
        "reference_pmid": ["-1"],
        "note": None,
        "_links": {"self": {"href": "ignored"}},
    }
    for at in range(1800)
]


class StandIn(BaseHTTPRequestHandler):
    def do_GET(self):
        url, faults = urlsplit(self.path), self.server.faults
        self.server.asked.append(self.path)
        if fault := faults.get(len(self.server.asked)):
            return self.answer(*fault)
        if url.path.startswith("/dableFiles/"):
            archive, folder, name = map(unquote, url.path.split("/")[2:])
            known = {
                (r["archive"].lower(), "CNG version", f"{r['neuron_name']}.CNG.swc")
                for r in RECORDS
            }
            return self.answer(200, SWC) if (archive, folder, name) in known else self.answer(404)
        query = parse_qs(url.query)
        terms = [each.split(":", 1) for each in query["q"] + query.get("fq", [])]
        # Like Solr, it ends a value at a blank unless that is quoted, and matches single words.
        terms = [(f, v.strip('"') if v[0] == '"' else v.split()[0]) for f, v in terms]
        found = [r for r in RECORDS if all(value in str(r[field]) for field, value in terms)]
        page, size = int(query["page"][0]), min(int(query["size"][0]), 500)
        if not (own := found[page * size : (page + 1) * size]):
            return self.answer(404)
        whole = {
            "_embedded": {"neuronResources": own},
            "page": {"totalPages": -(-len(found) // size)},
        }
        return self.answer(200, json.dumps(whole).encode())

    def answer(self, status, body=b"", length=None):
        self.send_response(status)
        self.send_header("Content-Length", length or len(body))
        self.send_header("Retry-After", "2")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def service():
    with ThreadingHTTPServer(("127.0.0.1", 0), StandIn) as server:
        server.asked, server.faults = [], {}
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def fetch(service, out, *options):
    return run("fetch", "neuromorpho", "--url", service.url, "--out", out, *options)


def test_a_download_is_ready_for_add_and_resumes(service, tmp_path):
    out, where = tmp_path / "out", ["--where", "species=rat", "--where", "brain_region=layer 4"]
    service.faults[3] = 404, b""
    first = fetch(service, out, *where, "--limit", 4)
    assert (first.returncode, first.stdout) == (1, "3 downloaded, 0 already there, 1 failed.\n")
    service.asked.clear(), service.faults.clear()
    assert (
        fetch(service, out, *where, "--limit", 5).stdout
        == "2 downloaded, 3 already there, 0 failed.\n"
    )
    assert len(service.asked) == 3
    assert [path.parent for path in tmp_path.rglob("*.swc")] == [out] * 5

    with arbordex.open(tmp_path / "index", create=True) as db:
        report = db.add(out, metadata=out / "metadata.csv")
        assert (len(report.added), report.failed) == (5, [])
        cells = db.metadata()
    assert sorted(int(each["neuron_id"]) for each in cells.values()) == [0, 3, 6, 9, 12]
    own = cells["cell-9.CNG"]
    assert (own["archive"], own["citation"]) == ("Made Up 1", "doi:10.0000/made-up.9")


def test_every_page_is_taken_and_several_values_are_alternatives(service):
    client = neuromorpho.NeuroMorpho(service.url)
    records = client.records({"species": ["rat", "fly"]}, None)
    assert sorted(r["neuron_id"] for r in records) == [at for at in range(1800) if at % 3 != 1]
    assert len(client.records({"species": ["rat"]}, 550)) == 550


def test_nothing_found_is_said(service, tmp_path):
    result = fetch(service, tmp_path / "out", "--where", "species=dodo")
    assert (result.returncode, "No neuron matches" in result.stderr) == (1, True)
    assert not (tmp_path / "out").exists()


def test_it_waits_longer_each_time_and_keeps_no_half_file(service, tmp_path, monkeypatch):
    waits, client = [], neuromorpho.NeuroMorpho(service.url)
    monkeypatch.setattr(time, "sleep", waits.append)
    service.faults |= {1: (429, b""), 2: (200, SWC[:50], len(SWC)), 3: (503, b"")}
    client.download(RECORDS[0], tmp_path / "cell.swc")
    assert ((tmp_path / "cell.swc").read_bytes(), list(filter(None, waits))) == (SWC, [2, 8, 2])
    service.faults |= dict.fromkeys(range(5, 99), (500, b""))
    with pytest.raises(arbordex.UnavailableError, match=r"500.*later"):
        client.download(RECORDS[1], tmp_path / "other.swc")
    assert os.listdir(tmp_path) == ["cell.swc"]  # noqa: PTH208


def test_a_value_with_a_blank_is_quoted_and_replies_are_checked(service, tmp_path):
    def fetched(where):
        return invoke(
            "fetch", "neuromorpho", "--url", service.url, "--out", tmp_path, "--where", where
        )

    result = fetched("archive=Made Up 35")  # The service also lists "Made Up 350" to 359.
    assert result.stdout.startswith("5 downloaded")
    assert "50 neuron(s) in the service's reply do not match" in result.stderr


def test_a_missing_page_fails_and_a_refused_file_stops_no_other(service, tmp_path):
    arguments = "fetch", "neuromorpho", "--url", service.url, "--out", tmp_path
    service.faults[2] = 404, b""
    cut_short = invoke(*arguments, "--where", "species=rat")
    assert (cut_short.returncode, "lacks page 2" in cut_short.stderr) == (1, True)
    service.faults[len(service.asked) + 2] = 403, b""
    result = invoke(*arguments, "--where", "species=rat", "--limit", 3)
    assert (result.returncode, result.stdout) == (1, "2 downloaded, 0 already there, 1 failed.\n")
    assert "status 403" in result.stderr
