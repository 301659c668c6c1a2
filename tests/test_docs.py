"""The examples of the manual and of the docstrings run, and the reference is complete."""

import doctest
import inspect
import re
import shutil
from pathlib import Path

import pytest
import typer
from filelock import FileLock

import arbordex
from arbordex._cli import app
from arbordex_server.analysis import signatures

from tests.manual import EXAMPLE, PAGES, ROOT, USUAL_ADDRESS, followed
from tests.support import run, served


@pytest.fixture(scope="module")
def after_the_demo(tmp_path_factory, worker_id):
    """The processes of one run share it."""
    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / "manual"
    with FileLock(f"{folder}.lock"):
        if not folder.exists():
            folder.mkdir()
            result = run("demo", cwd=folder)
            assert result.returncode == 0, result.stderr
            assert "web arbordex-demo/demo.adx" in result.stderr.splitlines()[-1]
    for picture in ("hits.png", "tufts.png", "clusters.png"):
        assert (folder / "arbordex-demo" / picture).stat().st_size > 10_000
    return folder


@pytest.fixture
def there(after_the_demo, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(after_the_demo, tmp_path / "reader"))


def words_of(output):
    """Return the words and numbers. The rules of tables vary with the width of those."""
    pieces = re.findall(r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?|[^\s\d─]+", output)
    return [float(piece) if re.search(r"\d\.\d", piece) else piece for piece in pieces]


def as_printed(output):
    """Names, ids and counts must be equal. Last digits differ from one processor to the next."""
    return [
        pytest.approx(word, rel=0.01, abs=0.005) if isinstance(word, float) else word
        for word in words_of(output)
    ]


def test_a_wrong_name_id_or_figure_in_the_manual_would_be_noticed():
    shown = as_printed("1  basket-003  0.2459  363")
    assert words_of("1 basket-003 0.246 363") == shown
    for wrong in ("1 basket-004 0.2459 363", "1 basket-003 0.26 363", "1 basket-003 0.2459 364"):
        assert words_of(wrong) != shown


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
@pytest.mark.linux
def test_the_examples_run_and_print_what_the_page_shows(there, page):
    for example, printed in followed(page.read_text("utf-8")):
        if example["output"] is not None:
            assert words_of(printed) == as_printed(example["output"]), printed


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


def test_every_public_call_has_an_example_that_holds(there, monkeypatch):
    monkeypatch.setattr(signatures, "_TRIED", 12)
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


def test_the_manual_names_every_flag():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    named = set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", text))
    commands = typer.main.get_command(app).commands.values()
    options = [each for command in commands for each in command.params if each.opts[0][0] == "-"]
    assert {
        each.opts[0] for each in options if not named & {*each.opts, *each.secondary_opts}
    } == set()


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere_in_plain_markdown_too(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_citation_has_the_version():
    assert f"\nversion: {arbordex.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
