"""The examples of the manual and of the docstrings run, and the reference is complete."""

import doctest
import inspect
import re
import shutil
from difflib import SequenceMatcher
from pathlib import Path

import pytest
import typer

import arbordex
from arbordex._cli import app

from tests.manual import EXAMPLE, PAGES, ROOT, USUAL_ADDRESS, followed
from tests.support import run, served


@pytest.fixture(scope="module")
def after_the_demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    result = run("demo", cwd=folder)
    assert result.returncode == 0, result.stderr
    assert "web arbordex-demo/demo.adx" in result.stderr.splitlines()[-1]
    for picture in ("hits.png", "tufts.png", "clusters.png"):
        assert (folder / "arbordex-demo" / picture).stat().st_size > 10_000
    return folder


@pytest.fixture
def there(after_the_demo, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(after_the_demo, tmp_path / "reader"))


def form_of(output):
    """Last digits, and so the order of near ties, differ from one processor to the next."""
    return re.sub(r"-?\d[\d.e+-]*|─+", "#", output).split()


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
@pytest.mark.linux
def test_the_examples_run_and_print_what_the_page_shows(there, page):
    for example, printed in followed(page.read_text("utf-8")):
        if example["output"] is not None:
            forms = form_of(example["output"]), form_of(printed)
            assert SequenceMatcher(None, *forms, autojunk=False).ratio() > 0.8, printed


def members(public):
    """Those of a class and of its bases in the client, whose names are not private."""
    bases = [base for base in public.__mro__[:0:-1] if base.__module__.startswith("arbordex._api")]
    attributes = {name: value for base in (*bases, public) for name, value in vars(base).items()}
    return {name: value for name, value in attributes.items() if not name.startswith("_")}


def public_calls():
    for name in arbordex.__all__:
        if inspect.isfunction(public := getattr(arbordex, name)):
            yield name, public
        else:
            own = members(public).items()
            yield from ((f"{name}.{key}", each) for key, each in own if inspect.isfunction(each))


def test_every_public_call_has_an_example_that_holds(there):
    parser, runner = doctest.DocTestParser(), doctest.DocTestRunner()
    with served(index := Path("arbordex-demo/demo.adx")) as server, arbordex.open(index) as db:
        for name, public in [*public_calls(), ("Provenance", arbordex.Provenance)]:
            text = inspect.getdoc(public).replace(USUAL_ADDRESS, server.address)
            names = {"arbordex": arbordex, "db": db, "Path": Path}
            failed, tried = runner.run(parser.get_doctest(text, names, name, None, None))
            assert (name, failed, tried > 0) == (name, 0, True)


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "reference.md").read_text()
    names = [*arbordex.__all__, *members(arbordex.Index), *typer.main.get_command(app).commands]
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []
    assert all(getattr(arbordex, name).__doc__ for name in arbordex.__all__)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere_in_plain_markdown_too(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_citation_has_the_version():
    assert f"\nversion: {arbordex.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
