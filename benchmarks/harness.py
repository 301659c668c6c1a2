"""What the benchmarks share: scratch indexes, seeded queries, timing and tables."""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

import arbordex
from arbordex_morph.model.topology import child_counts
from arbordex_morph.model.tree import Tree
from arbordex_server.rpc.server import Listening, Server
from arbordex_server.service.startup import open_service

from benchmarks import datasets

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


@contextmanager
def indexed(name: str, **options: Any) -> Iterator[arbordex.Index]:
    """Yield an index of a whole collection."""
    metadata = datasets.folder(name) / "metadata.csv"
    with empty_index(**options) as db:
        report = db.add(
            datasets.folder(name) / "swc",
            scale=datasets.scale(name),
            metadata=metadata if metadata.exists() else None,
        )
        assert not report.failed, report.messages
        yield db


@contextmanager
def served(folder: Path, read_only: bool = False, **listening: Any) -> Iterator[Server]:
    """Yield a real server on a free port of the loopback address."""
    service = open_service(folder, read_only=read_only)
    server = Server(service, Listening(port=0, **listening))
    server.report_healthy()
    try:
        yield server
    finally:
        server.stop(grace=0)
        service.close()


class Serving(NamedTuple):
    address: str
    process: int


@contextmanager
def serving_process(command: Sequence[str], env: dict[str, str] | None = None) -> Iterator[Serving]:
    """Run a command that serves on a free port of the loopback address."""
    with (
        tempfile.NamedTemporaryFile("w") as log,
        subprocess.Popen([*command, "--port", "0"], stderr=log, env=env) as server,
    ):
        try:
            while "Ready" not in (said := Path(log.name).read_text()):
                assert server.poll() is None, said
                time.sleep(0.1)
            yield Serving(re.findall(r"grpc://([\d.:]+\d)", said)[0], server.pid)
        finally:
            server.kill()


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


def forks(neuron: arbordex.Neuron) -> np.ndarray:
    return np.flatnonzero((child_counts(neuron.parent) > 1) & (neuron.parent >= 0))


def fork_queries(
    db: arbordex.Index,
    count: int,
    radii: Sequence[float] = (),
    *,
    names: Sequence[str] = (),
    seed: int = 0,
) -> list[dict[str, Any]]:
    """Return seeded queries at random forks, with radii log-uniform over a range or the ladder."""
    rng, names, radii = np.random.default_rng(seed), names or db.names(), radii or db.info().radii
    queries: list[dict[str, Any]] = []
    while len(queries) < count:
        neuron = db.get(names[rng.integers(len(names))])
        if len(rows := forks(neuron)):
            radius = float(np.exp(rng.uniform(np.log(radii[0]), np.log(radii[-1]))))
            queries.append(
                {"query": neuron.name, "node": int(neuron.ids[rng.choice(rows)]), "radius": radius}
            )
    return queries


def rung_size(db: arbordex.Index) -> int:
    """Return the number of working nodes."""
    info = db.info()
    return info.candidate_count // len(info.radii)


def files_of(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]


def bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in files_of(folder))


def neuron_from(tree: Tree, name: str) -> arbordex.Neuron:
    return arbordex.Neuron(
        name, np.arange(1, len(tree) + 1), tree.types, tree.xyz, tree.radius, tree.parent
    )


def same_neuron(a: arbordex.Neuron, b: arbordex.Neuron) -> bool:
    columns = ("ids", "types", "xyz", "radius", "parent")
    return all(np.array_equal(getattr(a, column), getattr(b, column)) for column in columns)


def random_turn(rng: np.random.Generator) -> np.ndarray:
    return np.asarray(Rotation.from_quat(rng.normal(size=4)).as_matrix())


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
