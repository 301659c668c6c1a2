"""Commands about whole neurons."""

import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arbordex._cli import options as opt
from arbordex._cli.flags import flags_of
from arbordex._cli.output import deliver, hit_json, print_json, print_rows, say, warn
from arbordex._cli.reader import Reader
from arbordex._cli.target import Target
from arbordex_server.options import LIKENESS, CellOptions

if TYPE_CHECKING:
    from arbordex import Hits

Field = Annotated[str, typer.Argument(metavar="FIELD", help="A metadata column.")]


@flags_of(CellOptions)
def similar(
    reader: Reader,
    target: Target,
    neurons: Annotated[
        list[str] | None,
        typer.Argument(metavar="NEURON...", help="Names in the index, else files or folders."),
    ] = None,
    every: Annotated[
        bool, typer.Option("--all", help="Query with every neuron of the index.")
    ] = False,
    within: opt.Within = None,
    where: opt.Conditions = None,
    mirror: Annotated[
        str | None,
        typer.Option(
            metavar="AXIS=UM",
            help="By position: reflect the query in a plane, such as x=250.",
            rich_help_panel=LIKENESS,
        ),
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
        "mirror": opt.pairs([mirror], "--mirror")[0] if mirror else None,
    }
    with target.open() as db:
        asked = neurons or []
        if len(asked) == 1 and (not opt.is_collection(asked[0]) or asked[0] in db):
            query = reader.query(db, asked[0])
            hits = db.search_neurons(query, **search, register=register, explain=explain)
            deliver(hits, as_json, as_csv, export, plot)
            return
        if register or explain or export or plot:
            raise typer.BadParameter("--register, --explain, --plot and --export take one query.")

        def results() -> Iterator[tuple[str, "Hits"]]:
            known = set(db.names())
            names = [name for name in asked if name in known]
            yield from db.batch_search_neurons(None if every else names, **search)
            for cell in reader.neurons([Path(path) for path in asked if path not in known]):
                yield cell.name, db.search_neurons(cell, **search)

        _stream(results(), db.info().metadata_columns, as_json)
    reader.finish()


def _stream(
    results: Iterator[tuple[str, "Hits"]], metadata: tuple[str, ...], as_json: bool
) -> None:
    import json

    from arbordex._hit import with_metadata
    from arbordex._text import write_csv

    ranked = (
        (query, rank, hit) for query, hits in results for rank, hit in enumerate(hits, start=1)
    )
    if as_json:
        print("[", end="")
        for at, (query, _, hit) in enumerate(ranked):
            print("," * (at > 0), json.dumps({"query": query, **hit_json(hit)}), sep="\n", end="")
        print("\n]")
        return
    own = dict.fromkeys(("query", "rank", "neuron", "distance"))
    columns = list(with_metadata(own, dict.fromkeys(metadata, "")))
    rows = (
        with_metadata(
            {"query": query, "rank": rank, "neuron": hit.neuron, "distance": hit.distance},
            hit.metadata,
        )
        for query, rank, hit in ranked
    )
    write_csv(sys.stdout, columns, rows)


def learn(target: Target, field: Field, as_json: opt.Json = False) -> None:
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


@flags_of(CellOptions, only=["by"])
def predict(
    reader: Reader,
    target: Target,
    neuron: opt.QueryName,
    field: Field,
    as_json: opt.Json = False,
    as_csv: opt.Csv = False,
    **options: Any,
) -> None:
    """Name a neuron's likely type, by the votes of its ten nearest labelled neurons."""
    with target.open() as db:
        votes = db.predict(reader.query(db, neuron), field, **options)
    print_rows([{"value": value, "confidence": share} for value, share in votes], as_json, as_csv)
