"""What the benchmarks share: scratch indexes, seeded queries, timing and tables."""

import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import arbordex

from tests import datasets

Result = TypeVar("Result")


@contextmanager
def scratch() -> Iterator[Path]:
    datasets.CACHE.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=datasets.CACHE) as folder:
        yield Path(folder)


@contextmanager
def empty_index(**options: Any) -> Iterator[arbordex.Index]:
    with scratch() as folder, arbordex.open(folder / "index", create=True, **options) as db:
        yield db


@cache
def _built(collection: Path, scale: float, **options: Any) -> tempfile.TemporaryDirectory[str]:
    """The folder lasts until the process ends."""
    datasets.CACHE.mkdir(exist_ok=True)
    folder = tempfile.TemporaryDirectory(dir=datasets.CACHE, ignore_cleanup_errors=True)
    metadata = collection / "metadata.csv"
    with arbordex.open(folder.name, create=True, **options) as db:
        report = db.add(
            collection / "swc", scale=scale, metadata=metadata if metadata.exists() else None
        )
    assert not report.failed, report.messages
    return folder


@contextmanager
def indexed(name: str, **options: Any) -> Iterator[arbordex.Index]:
    """Yield a fresh copy of an index of a whole collection."""
    built = _built(datasets.folder(name).resolve(), datasets.scale(name), **options)
    with scratch() as folder, arbordex.open(shutil.copytree(built.name, folder / "index")) as db:
        yield db


@contextmanager
def tuned(tuning: object, **changes: object) -> Iterator[None]:
    """Change some of a search's frozen constants for a while."""
    before = vars(tuning).copy()
    assert changes.keys() <= before.keys()
    vars(tuning).update(changes)
    try:
        yield
    finally:
        vars(tuning).update(before)


def rung_size(db: arbordex.Index) -> int:
    """Return the number of working nodes."""
    info = db.info()
    return info.candidate_count // len(info.radii)


def timed(action: Callable[[], Result]) -> tuple[Result, float]:
    """Return an action's result, and its seconds."""
    started = time.perf_counter()
    result = action()
    return result, time.perf_counter() - started


def seconds(action: Callable[[], object]) -> float:
    return timed(action)[1]


def row(*cells: object) -> None:
    """Print one line of a Markdown table."""
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


def heading(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def compare(title: str, ours: float, baseline: float) -> None:
    """Print two times and their ratio."""
    times = (f"{1e3 * t:,.1f} ms" if t < 1 else f"{t:.1f} s" for t in (ours, baseline))
    row(title, *times, f"{ours / baseline:.2f}")


def mean(values: Iterable[float]) -> float:
    return float(np.mean(list(values)))


def run_parts(*parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or else all."""
    known = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or known:
        known[name]()
