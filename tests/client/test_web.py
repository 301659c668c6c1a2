"""The page in real Chromium, through `arbordex web`, against a real gRPC server."""

import http.client
import os
import re
import shutil
import subprocess
import sys
import zipfile
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

import arbordex
from arbordex_morph.synthetic import grow

from tests.support import CASES, command, served

BROWSER = (
    os.environ.get("ARBORDEX_BROWSER")
    or shutil.which("chromium")
    or shutil.which("chromium-browser")
)
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
]
MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=60_000)


@contextmanager
def site(index, *options, program=None):
    arguments = [*(program or command()), "web", index, "--port", "0", *options]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as child:
        try:
            yield re.search(r"http://\S+", child.stderr.readline())[0]
        finally:
            child.terminate()


@pytest.fixture
def page():
    if not BROWSER:
        pytest.skip("needs Chromium on the PATH, or named by ARBORDEX_BROWSER")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER, args=FLAGS).new_page(
            viewport={"width": 1366, "height": 768}
        )
        page.set_default_timeout(60_000)
        page.errors = []
        page.on(
            "console", lambda message: message.type == "error" and page.errors.append(message.text)
        )
        page.on("pageerror", lambda error: page.errors.append(error))
        yield page


def test_scripts_have_their_type_whatever_the_registry_says(built):
    """The child starts with the table that some Windows machines give Python."""
    script = "import mimetypes; mimetypes.add_type('text/plain', '.js'); import arbordex.__main__"
    with site(built, program=[sys.executable, "-c", script]) as url:
        connection = http.client.HTTPConnection(url.split("/")[2])
        connection.request("GET", "/main.js")
        assert connection.getresponse().getheader("Content-Type").startswith("text/javascript")


def click_the_neuron(page):
    """Feel outward from the middle of the view until a click lands on cable."""
    box = page.locator("#viewer").bounding_box()
    for step in range(60):
        page.mouse.move(
            box["x"] + box["width"] / 2 + step * (-1) ** step * 3, box["y"] + box["height"] / 2 - 20
        )
        page.wait_for_timeout(150)
        page.mouse.down()
        page.mouse.up()
        if page.input_value("#node"):
            return int(page.input_value("#node"))
    raise AssertionError("no click picked a node")


def shown(page):
    expect(page.locator("#results-state")).to_contain_text("Mark hits")
    return [text.split(" ", 1)[1] for text in page.locator(".card b").all_text_contents()]


def marked_points(page):
    return page.evaluate("document.getElementById('viewer').data[1].x.length")


def test_browse_mark_search_inspect_give_feedback_and_share(page, copied, tmp_path):
    (tmp_path / "token").write_text("sesame")
    with (
        served(copied, token="sesame") as server,
        site(f"grpc://{server.address}", "--token-file", tmp_path / "token") as url,
        arbordex.open(copied) as db,
    ):
        page.goto(url)
        page.select_option("#where", label="family: stellate")
        page.fill("#text", "003")
        expect(page.locator(".neuron")).to_have_count(1)
        expect(page.locator(".neuron img")).not_to_have_js_property("naturalWidth", 0)
        page.click(".neuron")
        expect(page.locator("#viewer-state")).to_be_hidden()
        page.select_option("#where", label="All neurons")

        node = click_the_neuron(page)
        page.wait_for_timeout(500)
        small = marked_points(page)
        page.locator("#radius").fill("4.2")
        expect(page.locator("#radius-text")).to_have_text("66.7 µm")
        assert marked_points(page) > small > 0

        page.click("#search-piece")
        hits = db.search_substructures("stellate-003", node=node, radius=66.7, k=12)
        assert shown(page) == [hit.neuron for hit in hits]

        page.keyboard.press("Enter")
        expect(page.locator("#detail canvas")).to_have_count(2)
        expect(page.locator("#why")).to_contain_text("Differs most")
        page.keyboard.press("Escape")

        page.keyboard.press("g")
        page.keyboard.press("b")
        page.locator(".card button[data-mark=good]").nth(4).click()
        page.keyboard.press("n")
        expect(page.locator("#results-state")).to_contain_text("2 good and 1 bad")
        second = [hit.neuron for hit in db.start_session(hits).mark([hits[0], hits[4]], hits[1])]
        assert shown(page) == second

        page.goto(page.url)
        assert (shown(page), page.input_value("#node")) == (second, str(node))
        with page.expect_download() as table:
            page.click("#csv")
        assert [
            line.split(",")[1] for line in table.value.path().read_text().splitlines()[1:]
        ] == second
        with page.expect_download() as files:
            page.click("#swc")
        assert (
            sum(name.endswith(".swc") for name in zipfile.ZipFile(files.value.path()).namelist())
            == 12
        )

        grow("bipolar", 77).write(path := tmp_path / f"{MARKUP}.swc")
        page.set_input_files("#batch-picker", [path, CASES / "bad_cycle.swc"])
        expect(page.locator("#notice")).to_contain_text(
            re.compile(r"1 added, 0 skipped, 1 failed.\s+bad_cycle.swc:")
        )
        page.set_input_files("#query-picker", path)
        expect(page.locator("#query-name")).to_contain_text(MARKUP)
        page.click("#search-cell")
        assert shown(page)[0] == MARKUP
    assert page.errors == []


def test_empty_read_only_and_error_states(page, tmp_path):
    arbordex.open(tmp_path / "index", create=True).close()
    with (
        served(tmp_path / "index", read_only=True) as server,
        site(f"grpc://{server.address}") as url,
    ):
        page.goto(f"{url}?neuron=nobody")
        expect(page.locator("#count")).to_contain_text("The index is empty")
        expect(page.locator("#notice")).to_contain_text("no neuron named 'nobody'")
        expect(page.locator("#add-files")).to_be_hidden()


def test_other_sites_are_refused(built):
    with site(built) as url:

        def status(method, path, **headers):
            connection = http.client.HTTPConnection(url.split("/")[2])
            connection.request(
                method,
                path,
                "{}" * (method == "POST"),
                {k.replace("_", "-"): v for k, v in headers.items()},
            )
            return connection.getresponse().status

        assert status("GET", "/api/info", Sec_Fetch_Site="same-origin") == 200
        assert status("GET", "/api/info", Host="rebound.example") == 403
        assert status("GET", "/api/info", Origin="http://127.0.0.1:1") == 403
        assert status("GET", "/api/thumbnail?neuron=basket-000", Sec_Fetch_Site="same-site") == 403
        assert status("POST", "/api/add", Content_Type="text/plain") == 403
