"""Another commit, unpacked from git history and run in a process of its own."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tests.datasets import CACHE, ROOT

_SOURCE_ROOTS = ("client", "server", "proto", "indexer", "morphology")
_ANSWER_CALLS = """
import pickle, sys, time, arbordex
names = {"arbordex": arbordex, "time": time}
for_parent, sys.stdout = sys.stdout.buffer, sys.stderr
while sys.stdin.buffer.peek():
    code, given = pickle.load(sys.stdin.buffer)
    names |= given | {"answer": None}
    exec(code, names)
    pickle.dump(names["answer"], for_parent)
    for_parent.flush()
"""


def source(commit: str) -> Path:
    """Raise FileNotFoundError if this checkout has no history."""
    folder = CACHE / f"release-{commit}"
    if not folder.exists():
        archive = subprocess.run(
            ["git", "archive", commit, *_SOURCE_ROOTS], cwd=ROOT, capture_output=True
        )
        if archive.returncode:
            raise FileNotFoundError(f"commit {commit} is not in this checkout's history")
        CACHE.mkdir(exist_ok=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(draft := tempfile.mkdtemp(dir=CACHE), filter="data")
        Path(draft).rename(folder)
    return folder


def environment(commit: str) -> dict[str, str]:
    """With this, Python imports that release in the place of the installed one."""
    roots = (str(source(commit) / root) for root in _SOURCE_ROOTS)
    return os.environ | {"PYTHONPATH": os.pathsep.join(roots)}


class Release:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process = process

    def __call__(self, code: str, **given: Any) -> Any:
        """Run code that may use `arbordex`, `time` and earlier names; return its `answer`."""
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        pickle.dump((code, given), requests)
        requests.flush()
        return pickle.load(answers)

    def seconds(self, statement: str, **given: Any) -> float:
        timed = f"began = time.perf_counter()\n{statement}\nanswer = time.perf_counter() - began"
        return float(self(timed, **given))


@contextmanager
def running(commit: str) -> Iterator[Release]:
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-c", _ANSWER_CALLS]
    with subprocess.Popen(command, env=environment(commit), cwd=source(commit), **pipes) as process:
        release = Release(process)
        assert Path(release("answer = arbordex.__file__")).is_relative_to(source(commit))
        yield release
