"""Following the manual's examples. `python -m tests.manual` renews their output and pictures.

A `sh` or `python` block is run, and a `text` block right after it is what it prints. Other blocks
need a network or a person.
"""

import io
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, chdir, redirect_stdout
from pathlib import Path
from unittest.mock import patch

from tests.support import command, invoke, run, serving_process

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"^```(?P<language>sh|python)\n(?P<code>.*?)^```\n(\n```text\n(?P<output>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
USUAL_ADDRESS = "127.0.0.1:50051"


def followed(text):
    """Return each example of a page, with what it printed in the current folder."""
    results, names, address = [], {}, USUAL_ADDRESS
    with ExitStack() as servers, patch.dict(os.environ):
        for example in EXAMPLE.finditer(text):
            with redirect_stdout(printed := io.StringIO()):
                if example["language"] == "python":
                    exec(example["code"].replace(USUAL_ADDRESS, address), names)
                for line in example["code"].splitlines() * (example["language"] == "sh"):
                    if line.endswith(" &"):
                        serve = command(*shlex.split(line)[1:-1])
                        address = servers.enter_context(serving_process(serve)).address
                    else:
                        _follow(line.replace(USUAL_ADDRESS, address))
            lines = printed.getvalue().replace(address, USUAL_ADDRESS).splitlines()
            results.append((example, "".join(f"{line.rstrip()}\n" for line in lines)))
    return results


def _follow(line):
    """Run a line as a shell would, with its patterns and its `>`."""
    start, _, output = line.partition(" > ")
    program, *words = shlex.split(start, comments=True)
    if program == "export":
        os.environ.update(word.split("=") for word in words)
    elif program != "arbordex":
        print(subprocess.check_output(line, shell=True, text=True), end="")
    else:
        result = invoke(*(each for word in words for each in sorted(Path().glob(word)) or [word]))
        assert result.returncode == 0, line + result.stderr
        if output:
            Path(output).write_text(result.stdout)
        else:
            print(result.stdout, end="")


def renew(page):
    text = page.read_text(encoding="utf-8")
    for example, printed in reversed(followed(text)):
        if example["output"] is not None:
            text = text[: example.start("output")] + printed + text[example.end("output") :]
    page.write_text(text, encoding="utf-8")
    for picture in re.findall(r"\(pictures/(.+?)\)", text):
        if Path(picture).exists():
            shutil.move(picture, ROOT / "docs" / "pictures" / picture)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        run("demo", check=True)
        for each in PAGES:
            renew(each)
