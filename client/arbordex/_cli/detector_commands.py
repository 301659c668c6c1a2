"""Commands that teach a detector, and that label neurons with it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.output import Output, print_json, require_new, say, swc_paths, warn
from arbordex._cli.shared.reader import Reader
from arbordex._cli.shared.record import Record
from arbordex._cli.shared.target import Target
from arbordex._progress import progress_bar
from arbordex_proto.options import SuggestOptions

if TYPE_CHECKING:
    from arbordex import Detection, DetectorReport, Hit, Index

Name = Annotated[str, typer.Argument(metavar="DETECTOR", help="The detector's name.")]
_PANELS = 24  # In one picture.


def train(
    output: Output,
    target: Target,
    name: Name,
    examples: Annotated[
        str | None,
        typer.Argument(
            metavar="[EXAMPLES]",
            help="A table with the columns neuron, node and label. Or the word types, for the "
            "axon, basal and apical types in the index's own files.",
        ),
    ] = None,
    session: Annotated[
        str | None,
        typer.Option(
            metavar="ID",
            help="Learn from the marks of `arbordex feedback`. Good ones get the detector's name "
            "as their label, and bad ones 'other'.",
        ),
    ] = None,
    extend: Annotated[
        bool, typer.Option("--extend", help="Add to the examples of a detector that exists.")
    ] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Discard a detector that exists, with its examples.")
    ] = False,
    suggest: Annotated[
        int | None,
        typer.Option(
            metavar="COUNT",
            help="Print the sites that would teach it most, as CSV. Fill in their labels, and give "
            "the table back with --extend.",
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", callback=opt.picture, help="Draw each suggestion in its cell."
        ),
    ] = None,
    list_examples: Annotated[
        bool,
        typer.Option(
            "--list",
            help="Print its examples as CSV. To change or take back one, edit or clear its label, "
            "and give the table back with --extend.",
        ),
    ] = False,
) -> None:
    """Teach a detector which kind of structure is which, and store it in the index."""
    is_asking = suggest is not None
    if (examples and session) or not (examples or session or is_asking or list_examples):
        raise typer.BadParameter("Give a table, the word types, --session, --suggest or --list.")
    if (plot and not is_asking) or (is_asking and list_examples):
        raise typer.BadParameter("--plot goes with --suggest, and --list does not.")
    if (extend or replace) and not (examples or session):
        raise typer.BadParameter("--extend and --replace need examples.")
    to_fill_in = Output(as_json=output.as_json, as_csv=not output.as_json)
    options = SuggestOptions(name, suggest) if suggest is not None else None
    with target.open() as db:
        if examples or session:
            with progress_bar("Training"):
                source = examples or db.session(session or "")
                report = db.train_detector(name, source, extend=extend, replace=replace)
            _report(report, None if is_asking or list_examples else output)
        if list_examples:
            to_fill_in.rows(db.detector_examples(name))
        if options:
            hits = db.suggest_examples(name, options.k)
            to_fill_in.rows([_question(rank, hit) for rank, hit in enumerate(hits, start=1)])
            warn(hits.warnings)
            if plot:
                hits.plot(plot, most=len(hits))


def _report(report: "DetectorReport", output: Output | None) -> None:
    """Without `output`, which other rows need, the scores go to standard error."""
    scores = report.f1 or {}
    sentences = [
        f"Trained on {report.example_count:,} example(s) in {report.neuron_count:,} neuron(s).",
        f"{report.unknown_share:.0%} of the collection's cable is unknown.",
    ]
    if report.changed_share is not None:
        sentences.append(f"These answers changed the label of {report.changed_share:.1%}.")
    if scores and not output:
        sentences.append(f"F1: {', '.join(f'{name} {f1:.2f}' for name, f1 in scores.items())}.")
    say(" ".join(sentences))
    if output and output.as_json:
        print_json(asdict(report))
    elif output:
        output.rows([{"label": label, "f1": scores.get(label)} for label in report.labels])
    warn(report.warnings)


def _question(rank: int, hit: "Hit") -> dict[str, Any]:
    """The label is left empty, so that a guess never becomes an answer by itself."""
    row = {"rank": rank, "neuron": hit.neuron, "node": hit.node, "label": None, "guess": hit.label}
    return row | {axis: round(at, 1) for axis, at in zip("xyz", hit.center or (), strict=True)}


def detect(
    output: Output,
    reader: Reader,
    target: Target,
    record: Record,
    name: Name,
    neurons: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NEURON]...",
            help="Names in the index, else files or folders. Default: all that --where leaves.",
        ),
    ] = None,
    where: opt.Conditions = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            callback=opt.picture,
            help=f"Draw them as PNG, SVG or PDF. After the first {_PANELS}, files are numbered.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            help="Write SWC with the labels as types: a folder, or for one neuron an .swc file.",
        ),
    ] = None,
    force: opt.Force = False,
) -> None:
    """Label every node with a detector, and list each neuron's µm of cable by label."""
    if neurons and where:
        raise typer.BadParameter("Give neurons or --where, not both.")
    rows = []
    kept = []
    warnings = Counter[str]()
    with target.open() as db:
        with progress_bar("Labelling", None if neurons or where else len(db)) as bar:
            for _, detection in record.of_each(_detections(db, name, neurons, where, reader)):
                rows.append(_row(detection, output.as_json))
                if plot or out:
                    kept.append(detection)
                warnings.update(detection.warnings)
                bar.advance(1)
        paths = swc_paths(out, [labelled.neuron for labelled in kept]) if out else []
        require_new(paths, force)
        output.rows(rows)
        warn([f"{count:,} neuron(s): {text}" for text, count in warnings.items()])
        for detection, path in zip(kept, paths, strict=False):
            path.parent.mkdir(parents=True, exist_ok=True)
            detection.write(path)
        if plot:
            _plot(kept, plot)
    reader.finish()


def _detections(
    db: "Index", name: str, neurons: list[str] | None, where: list[str] | None, reader: Reader
) -> Iterator[tuple[str, "Detection"]]:
    if neurons:
        stored, files = reader.queries(db, neurons)
        every = (db.detect(name, query) for query in chain[Any](stored, files))
        return ((detection.neuron, detection) for detection in every)
    return db.batch_detect(name, db.names(where=opt.where_from(where)) if where else None)


def _row(detection: "Detection", as_json: bool) -> dict[str, Any]:
    from arbordex._results.rows import with_columns, with_metadata

    if as_json:
        return {
            "neuron": detection.neuron,
            "cable": detection.cable,
            "mean_confidence": detection.mean_confidence,
            "metadata": detection.metadata,
        }
    confidence = {"mean_confidence": detection.mean_confidence}
    row = with_columns({"neuron": detection.neuron}, detection.cable, "cable.", confidence)
    return with_metadata(row, detection.metadata)


def _plot(detections: list["Detection"], path: Path) -> None:
    from arbordex._results.detection import plot_detections

    for page, first in enumerate(range(0, len(detections), _PANELS), start=1):
        numbered = path.with_stem(f"{path.stem}-{page}") if page > 1 else path
        plot_detections(detections[first : first + _PANELS], numbered)
    if len(detections) > _PANELS:
        say(f"The pictures are {path}, and {path.stem}-2 to {numbered.name} beside it.")
