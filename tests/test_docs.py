"""The manual's examples run, and its reference is complete."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest
import typer

import arbordex
from arbordex._cli import app

from tests.support import invoke, run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """Blocks marked `console` need a network or a person, and are not run."""
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def after_the_demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    result = run("demo", cwd=folder)
    assert result.returncode == 0, result.stderr
    assert "web arbordex-demo/demo.adx" in result.stderr.splitlines()[-1]
    assert (folder / "arbordex-demo" / "hits.png").stat().st_size > 10_000
    return folder


def follow(line):
    """Run a line of an example as a shell would, with its patterns and its `>`."""
    command, _, output = line.partition(" > ")
    program, *words = shlex.split(command, comments=True)
    if program != "arbordex":
        subprocess.run(line, shell=True, check=True)
        return
    result = invoke(*(each for word in words for each in sorted(Path().glob(word)) or [word]))
    assert result.returncode == 0, line + result.stderr
    if output:
        Path(output).write_text(result.stdout)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
@pytest.mark.linux
def test_the_examples_run(after_the_demo, monkeypatch, page):
    monkeypatch.chdir(after_the_demo)
    for language, code in examples(page):
        if language == "python":
            exec(code, {})
        else:
            for line in code.splitlines():
                follow(line)


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "reference.md").read_text()
    methods = [name for name in vars(arbordex.Index) if not name.startswith("_")]
    names = [*arbordex.__all__, *methods, *typer.main.get_command(app).commands]
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []
    assert all(getattr(arbordex, name).__doc__ for name in arbordex.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
