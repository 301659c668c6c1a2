"""The page's server, asked directly: its guards."""

import http.client
import json

import pytest

from tests.browser import SECRET_URLS, site


@pytest.fixture(scope="module")
def ask(built):
    """The server starts with the table of media types that some Windows machines give Python."""
    script = "import mimetypes; mimetypes.add_type('text/plain', '.js'); import arbordex.__main__"
    with site(built, "--read-only", program=["-c", script]) as url:

        def response(path, fields=None, **headers):
            connection = http.client.HTTPConnection(url.split("/")[2])
            headers = {name.replace("_", "-"): value for name, value in (cookie | headers).items()}
            if fields is None:
                connection.request("GET", path, headers=headers)
            else:
                headers = {"Content-Type": "application/json"} | headers
                connection.request("POST", path, json.dumps(fields), headers)
            return connection.getresponse()

        cookie = {}
        welcome = response(SECRET_URLS[url].removeprefix(url[:-1]))
        cookie["Cookie"] = welcome.getheader("Set-Cookie").partition(";")[0]
        yield response


def test_scripts_have_their_type_whatever_the_registry_says(ask):
    assert ask("/main.js").getheader("Content-Type").startswith("text/javascript")


def test_without_the_secret_only_the_static_page_answers(ask):
    refusal = ask("/?token=guess", Cookie="")
    assert (refusal.status, refusal.getheader("Set-Cookie")) == (200, None)
    for path in ("/api/info", "/api/no-such-route", "/%61pi/info", "/api/info?token=guess"):
        assert ask(path, Cookie="").status == 401
    assert ask("/api/hits", {}, Cookie="arbordex=guess").status == 401


def test_the_secret_leaves_the_address_and_a_copied_link_lacks_it(lab, chromium):
    url, _ = lab
    with chromium.new_context() as owner, chromium.new_context() as stranger:
        page = owner.new_page()
        page.goto(f"{SECRET_URLS[url]}#neuron=basket-001")
        page.get_by_text("48 neurons").first.wait_for()
        assert page.url.startswith(f"{url}#neuron=basket-001")
        assert page.evaluate("document.cookie") == ""
        other = stranger.new_page()
        other.goto(page.url)
        other.get_by_text("needs its secret").wait_for()


def test_other_sites_are_refused(ask):
    assert ask("/api/info", Sec_Fetch_Site="same-origin").status == 200
    assert ask("/api/info", Host="rebound.example").status == 403
    assert ask("/api/info", Origin="http://127.0.0.1:1").status == 403
    assert ask("/api/thumbnail?neuron=basket-000", Sec_Fetch_Site="same-site").status == 403
    assert ask("/api/send", {}, Content_Type="multipart/form-data").status == 403
    assert "unsafe" not in ask("/").getheader("Content-Security-Policy")


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"marks": __file__}, "Write it as"), ({"progress": True}, "An option must be one of")],
)
def test_options_name_no_files_and_nothing_unknown(ask, options, cause):
    response = ask("/api/hits", {"neuron": "basket-000", "mode": "piece", "options": options})
    assert response.status == 400 and cause in json.load(response)["error"]


def test_a_read_only_index_takes_no_labels(ask):
    assert ask("/api/write", {"cells": [["basket-000", "a", "b", ""]]}).status == 403
