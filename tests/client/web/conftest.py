"""Real Chromium, on `arbordex web` and a real gRPC server."""

import shutil

import pytest

import arbordex

from tests import browser
from tests.support import served


@pytest.fixture(scope="session")
def chromium():
    if not browser.PATH:
        pytest.skip("needs Chromium on the PATH, or named by ARBORDEX_BROWSER")
    with browser.chromium() as running:
        yield running


@pytest.fixture
def visit(chromium):
    """Open an address as a new person would. An error in any page's script fails the test."""
    errors, contexts = [], []

    def opened(url, **options):
        allowed = ["clipboard-read", "clipboard-write"]
        contexts.append(
            chromium.new_context(permissions=allowed, reduced_motion="reduce", **options)
        )
        browser.log_in(contexts[-1], url)
        page = contexts[-1].new_page()
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda said: "Security Policy" in said.text and errors.append(said.text))
        page.goto(url)
        return page

    yield opened
    for context in contexts:
        context.close()
    assert errors == []


@pytest.fixture(scope="session")
def lab(built, tmp_path_factory):
    """The page's address, and the index behind it."""
    folder = shutil.copytree(
        built, tmp_path_factory.mktemp("lab") / "index", ignore=shutil.ignore_patterns("sessions")
    )
    with (
        served(folder) as server,
        browser.site(f"grpc://{server.address}") as url,
        arbordex.open(folder) as db,
    ):
        yield url, db
