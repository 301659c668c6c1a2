"""The manual's examples run, and its reference is complete."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import arbordex
from arbordex._cli import app

from tests.support import run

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


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
@pytest.mark.linux
def test_the_examples_run(after_the_demo, page):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, code in examples(page):
        shell = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
        result = subprocess.run(
            [*shell, code],
            cwd=after_the_demo,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, code + result.stderr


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
