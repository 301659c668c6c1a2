"""A tour of the product on synthetic neurons, or on a person's own."""

import os
import shlex
import shutil
import sys
from collections import Counter
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import arbordex
from arbordex._cli.shared.output import Output, print_table, say, warn
from arbordex._cli.shared.reader import Reader

if TYPE_CHECKING:
    from arbordex import Hits, Index, Neuron

_PER_FAMILY = 30
_PAGES = 4
_MOST_LABELLED = 12
_MOST_CLUSTERED = 2_000
_SIGN = ".arbordex-demo"


def demo(
    reader: Reader,
    data: Annotated[
        Path | None, typer.Option(help="A folder of your own neurons, in place of synthetic ones.")
    ] = None,
    out: Annotated[
        Path, typer.Option(help="The folder to work in. An earlier demo there is replaced.")
    ] = Path("arbordex-demo"),
) -> None:
    """Index some neurons, serve them on loopback, and do each main job over gRPC."""
    from arbordex_morph.formats.folders import paths_in
    from arbordex_server.rpc.server import Listening, Server
    from arbordex_server.service.startup import open_service

    if data and not (data.exists() and paths_in(data)):
        raise arbordex.NotFoundError(f"There are no neuron files at {data}.")
    _clear(out)
    data = data or _grow_collection(out / "swc")
    service = open_service(out / "demo.adx", create=True)
    server = Server(service, Listening(port=0))
    try:
        with arbordex.connect(server.address) as db:
            _heading(f"Serving {out / 'demo.adx'} at grpc://{server.address}, and adding a batch.")
            first, second = _batches(data)
            _add(db, first, data, reader)
            has_detector = _teach_tufts(db)
            _heading("Adding a second batch.")
            _add(db, second, data, reader)
            if not len(db):
                raise arbordex.NotFoundError(f"No file in {data} could be read.")
            if has_detector:
                _count_tufts(db, out)
            _search_a_fork(db).plot(out / "hits.png")
            _search_with_feedback(db)
            _type_a_cell(db)
            _explore(db, out)
            _proofread(db, out)
    finally:
        server.stop()
        service.close()
    program = "arbordex" if shutil.which("arbordex") else os.path.relpath(sys.argv[0])
    _heading(f"The pictures are in {out}. To do all this by eye, open the page with:")
    say(shlex.join([program, "web", str(out / "demo.adx")]))


def _heading(text: str) -> None:
    say(f"\n{text}", "cyan")


def _clear(out: Path) -> None:
    if out.exists() and any(out.iterdir()) and not (out / _SIGN).exists():
        raise arbordex.InvalidArgumentError(f"{out} holds other files. Give another --out.")
    shutil.rmtree(out / "demo.adx", ignore_errors=True)
    out.mkdir(parents=True, exist_ok=True)
    (out / _SIGN).touch()


def _grow_collection(folder: Path) -> Path:
    from arbordex_morph.synthetic import FAMILIES, grow

    _heading(f"Growing {len(FAMILIES) * _PER_FAMILY} synthetic neurons in {folder}.")
    folder.mkdir(exist_ok=True)
    lines = ["name,family"]
    for family in FAMILIES:
        for seed in range(_PER_FAMILY):
            neuron = grow(family, seed)
            neuron.write(folder / f"{neuron.name}.swc")
            lines.append(f"{neuron.name},{family}")
    (folder / "metadata.csv").write_text("\n".join(lines) + "\n")
    return folder


def _batches(data: Path) -> tuple[list[Path], list[Path]]:
    from arbordex_morph.formats.folders import is_archive, paths_in
    from arbordex_morph.formats.names import is_neuron_file

    paths = [p for p in paths_in(data) if is_neuron_file(p.name) or is_archive(p)] or [data]
    return paths[::2], paths[1::2]


def _add(db: "Index", batch: list[Path], data: Path, reader: Reader) -> None:
    if batch:
        report = db.add(batch, scale=reader.scale, repair=reader.repair, progress=True)
        for line in (*report.notes, *(report.messages[name] for name in report.failed)):
            say(line)
        warn(report.warnings)
    if (data / "metadata.csv").is_file() and len(db):
        db.update_metadata(data / "metadata.csv", ignore_unknown=True)
    info = db.info()
    say(f"The index holds {info.neuron_count:,} neurons and {info.candidate_count:,} pieces.")


def _in_tuft(cell: "Neuron") -> set[int]:
    """Stand in for a person: a tuft is the farther half of an apical dendrite."""
    import numpy as np

    from arbordex_morph.model.neuron import APICAL

    reach = np.linalg.norm(cell.xyz - cell.xyz[cell.parent.argmin()], axis=1)
    reach *= cell.types == APICAL
    return set(cell.ids[reach > reach.max() / 2].tolist())


def _teach_tufts(db: "Index") -> bool:
    """Return whether the neurons have tufts to learn from."""
    tuft_of = cache(lambda name: _in_tuft(db.get(name)))
    if (name := next(filter(tuft_of, db.names()[:_MOST_CLUSTERED]), None)) is None:
        return False
    node = sorted(tuft_of(name))[len(tuft_of(name)) // 2]
    radius = round(db.info().radii[2], 1)
    _heading(f"The pieces of the same kind as the tuft at node {node} of {name}:")
    hits = db.search_substructures(name, node=node, radius=radius, rank="kind", per_neuron=1, k=5)
    Output().hits(hits)
    _heading("That click starts the detector 'tuft'. Simulated answers to its questions teach it:")
    db.train_detector("tuft", {"tuft": [(name, node)]})
    rounds = []
    for _ in range(_PAGES):
        answers: dict[str, list[arbordex.Hit]] = {"tuft": [], "other": []}
        for hit in db.suggest_examples("tuft"):
            answers["tuft" if hit.node in tuft_of(hit.neuron) else "other"].append(hit)
        report = db.train_detector("tuft", answers, extend=True)
        shares = {"unknown": report.unknown_share, "changed": report.changed_share}
        f1 = report.f1 and report.f1["tuft"]
        rounds.append({"examples": report.example_count, **shares, "f1": f1})
    print_table(rounds)
    return len(report.labels) > 1


def _count_tufts(db: "Index", out: Path) -> None:
    from arbordex._results.detection import plot_detections

    _heading("The µm of tuft in some cells of both batches:")
    names = db.names()
    sampled = names[:: max(len(names) // _MOST_LABELLED, 1) | 1][:_MOST_LABELLED]
    detections = [detection for _, detection in db.batch_detect("tuft", sampled)]
    print_table([{"neuron": detection.neuron, **detection.cable} for detection in detections])
    plot_detections(detections, out / "tufts.png")


def _search_a_fork(db: "Index") -> "Hits":
    import numpy as np

    names = db.names()
    cell = db.get(names[len(names) // 2])
    forks = np.flatnonzero(np.bincount(cell.parent + 1)[1:] > 1)
    node = int(cell.ids[forks[len(forks) // 2] if len(forks) else len(cell) // 2])
    radius = round(db.info().radii[2], 1)
    _heading(f"The pieces most like the {radius:g} µm around node {node} of {cell.name}:")
    hits = db.search_substructures(cell.name, node=node, radius=radius, k=5)
    Output().hits(hits)
    say("A distance is the mean gap between cables, in µm.")
    return hits


def _search_with_feedback(db: "Index") -> None:
    name, cells = next(iter(db.metadata().items()))
    _heading(f"The neurons most like {name}:")
    hits = db.search_neurons(name, k=5)
    Output().hits(hits)
    column = next(iter(cells), None)
    good = (
        [hit for hit in hits if hit.metadata.get(column) == cells[column]] if column else hits[:2]
    )
    basis = f"those with the query's {column}" if column else "the first two"
    _heading(f"The next page after simulated feedback, which marks {basis} as good:")
    page = db.start_session(hits).mark(good, [hit for hit in hits if hit not in good])
    Output().hits(page, first_rank=len(hits) + 1)


def _classes(metadata: dict[str, dict[str, str]]) -> str | None:
    """Return the column, if any, that sorts the neurons into the fewest classes."""
    pairs = {pair for row in metadata.values() for pair in row.items()}
    counts = Counter(column for column, _ in pairs)
    fitting = sorted((n, column) for column, n in counts.items() if 1 < n <= len(metadata) / 4)
    return fitting[0][1] if fitting else None


def _type_a_cell(db: "Index") -> None:
    metadata = db.metadata()
    if column := _classes(metadata):
        name, cells = [entry for entry in metadata.items() if column in entry[1]][-1]
        _heading(f"The {column} of {name}, which is {cells[column]}, as its neighbours vote:")
        print_table([{column: v, "confidence": c} for v, c in db.predict(name, column)[:3]])


def _explore(db: "Index", out: Path) -> None:
    names = db.names()[:_MOST_CLUSTERED]
    if len(names) < 2:
        return
    _heading("The groups that the neurons fall into, with no labels used:")
    groups = db.clusters(names)
    examples = {number: name for name, number in groups.labels.items()}
    sizes = Counter(groups.labels.values()).most_common(8)
    print_table([{"cluster": n, "neurons": size, "such as": examples[n]} for n, size in sizes])
    groups.plot(out / "clusters.png")


def _proofread(db: "Index", out: Path) -> None:
    from arbordex_morph.synthetic import grow, misjoin

    tracing, node = misjoin(grow("basket", _PER_FAMILY), "tracing")
    tracing.write(out / "tracing.swc")
    _heading(f"The likeliest errors in a synthetic tracing, which has a wrong join at node {node}:")
    Output().hits(db.suspects(tracing, k=3))
