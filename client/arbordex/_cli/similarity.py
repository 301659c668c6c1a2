"""Commands about whole neurons."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import arbordex
from arbordex._cli import options as opt
from arbordex._cli.flags import flags_of
from arbordex._cli.output import deliver, print_json, print_rows, say, stream_hits, warn
from arbordex._cli.reader import Reader
from arbordex._cli.record import Record
from arbordex._cli.target import Target
from arbordex._text import write_matched
from arbordex_server.options import CellOptions, QueryLikeness

if TYPE_CHECKING:
    from arbordex import Hits, Index, Prediction

_LEAST_SHOWN = 0.01


@flags_of(CellOptions)
def similar(
    reader: Reader,
    target: Target,
    record: Record,
    neurons: Annotated[
        list[str] | None,
        typer.Argument(metavar="NEURON...", help="Names in the index, else files or folders."),
    ] = None,
    every: Annotated[
        bool, typer.Option("--all", help="Query with every neuron of the index.")
    ] = False,
    within: opt.Within = None,
    where: opt.Conditions = None,
    mirror: opt.Mirror = None,
    matched: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="By position: write how well each hit follows each node."),
    ] = None,
    plot: opt.Plot = None,
    export: opt.Export = None,
    as_json: opt.Json = False,
    as_csv: opt.Csv = False,
    **options: Any,
) -> None:
    """Find the neurons most like NEURON. With several, a folder or --all, stream CSV."""
    if bool(neurons) == every:
        raise typer.BadParameter("Give NEURON, or --all.")
    register, explain = options.pop("register"), options.pop("explain")
    search: dict[str, Any] = options | {
        "within": within or None,
        "where": opt.where_from(where),
        "mirror": opt.plane(mirror),
    }
    with target.open() as db:
        asked = neurons or []
        if len(asked) == 1 and (not opt.is_collection(asked[0]) or asked[0] in db):
            query = reader.query(db, asked[0])
            hits = db.search_neurons(query, **search, register=register, explain=explain)
            if matched:
                with matched.open("w", encoding="utf-8", newline="") as file:
                    write_matched(file, hits)
            deliver(record.of(hits), as_json, as_csv, export, plot)
            return
        if register or explain or export or plot or matched:
            raise typer.BadParameter(
                "--register, --explain, --matched, --plot and --export take one query."
            )

        def results() -> Iterator[tuple[str, "Hits"]]:
            known = {name for name in asked if name in db}
            names = [name for name in asked if name in known]
            yield from db.batch_search_neurons(None if every else names, **search)
            for cell in reader.neurons([Path(path) for path in asked if path not in known]):
                yield cell.name, db.search_neurons(cell, **search)

        stream_hits(record.of_each(results()), db.info().metadata_columns, as_json)
    reader.finish()


def learn(target: Target, field: opt.Field, as_json: opt.Json = False) -> None:
    """Fit the metric of --by learned to a column of labels, and report what it gains."""
    with target.open() as db:
        report = db.learn(field)
    if as_json:
        print_json(asdict(report))
        return
    say(f"Learned from {report.labelled_count:,} neurons in {report.class_count:,} classes.")
    scores = (
        ("precision of the hits", report.precision_before, report.precision_after),
        ("label right", report.accuracy_before, report.accuracy_after),
    )
    print_rows([{"cross-validated": what, "by shape": a, "learned": b} for what, a, b in scores])
    if report.uses_position:
        say("The metric uses where cells lie, so queries must be in the same space.")
    if report.precision_after < report.precision_before + 0.02:
        warn(["These labels teach little that shape does not show. Keep to --by shape."])


@flags_of(QueryLikeness)
def predict(
    reader: Reader,
    target: Target,
    record: Record,
    neuron: Annotated[
        str, typer.Argument(metavar="NEURON", help="A name in the index, else a file or a folder.")
    ],
    field: opt.Field,
    mirror: opt.Mirror = None,
    plot: opt.Plot = None,
    as_json: opt.Json = False,
    as_csv: opt.Csv = False,
    **options: Any,
) -> None:
    """Name a neuron's likely type, or that of each neuron in a folder.

    Its ten nearest labelled neurons vote. A neuron unlike all labelled ones gets "none of these".
    """
    options["mirror"], is_table = opt.plane(mirror), not (as_json or as_csv)
    with target.open() as db:
        if opt.is_collection(neuron) and neuron not in db:
            if plot:
                raise typer.BadParameter("--plot takes one neuron.")
            every = record.of_each(_predictions(db, Path(neuron), field, options, reader))
            print_rows([_row(*each) for each in every], as_json, as_csv)
            reader.finish()
        found = record.of(db.predict(query := reader.query(db, neuron), field, **options))
        if plot:
            labelled = [name for name, row in db.metadata().items() if field in row]
            db.search_neurons(query, within=labelled, **options).plot(plot)
    about = {} if is_table else {"novelty": found.novelty, "is_novel": found.is_novel}
    shown = [each for each in found if not is_table or each[1] >= _LEAST_SHOWN]
    if found.is_novel:
        verdict = f"None of these: it is stranger than {found.novelty:.0%} of the labelled neurons."
        (print if is_table else say)(verdict)
    print_rows([{"value": value, "confidence": c} | about for value, c in shown], as_json, as_csv)
    warn(found.warnings)


def _predictions(
    db: "Index", folder: Path, field: str, options: dict[str, Any], reader: Reader
) -> Iterator[tuple[str, "Prediction"]]:
    for cell in reader.neurons([folder]):
        try:
            yield cell.name, db.predict(cell, field, **options)
        except arbordex.InvalidArgumentError as error:
            if repr(cell.name) not in str(error):  # The call is at fault, and not this neuron.
                raise
            reader.fail(error)


def _row(name: str, found: "Prediction") -> dict[str, Any]:
    value, confidence = found[0]
    return {
        "neuron": name,
        "value": "none of these" if found.is_novel else value,
        "confidence": confidence,
        "nearest": value,
        "novelty": found.novelty,
        "is_novel": found.is_novel,
    }
