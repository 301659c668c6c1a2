"""Commands that learn from labels, and that name a neuron's label."""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any

import typer

import arbordex
from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.groups import flags_of
from arbordex._cli.shared.output import print_json, print_rows, say, warn
from arbordex._cli.shared.reader import Reader
from arbordex._cli.shared.record import Record
from arbordex._cli.shared.target import Target
from arbordex_server.options import QueryLikeness

if TYPE_CHECKING:
    from arbordex import Index, Prediction

_LEAST_SHOWN = 0.01


def learn(
    target: Target,
    field: opt.Field,
    ignore_position: Annotated[
        bool, typer.Option("--ignore-position", help="Never use where cells lie.")
    ] = False,
    as_json: opt.Json = False,
) -> None:
    """Fit the metric of --by learned to a column of labels, and report what it gains."""
    with target.open() as db:
        report = db.learn(field, ignore_position=ignore_position)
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
        say("If they are not, learn again with --ignore-position.")
    if report.precision_after < report.precision_before + 0.02:
        warn(["These labels teach little that shape does not show. Keep to --by shape."])


@flags_of(QueryLikeness)
def predict(
    reader: Reader,
    target: Target,
    record: Record,
    neurons: Annotated[
        list[str],
        typer.Argument(metavar="NEURON...", help="Names in the index, else files or folders."),
    ],
    field: opt.Field,
    mirror: opt.Mirror = None,
    plot: opt.Plot = None,
    as_json: opt.Json = False,
    as_csv: opt.Csv = False,
    **options: Any,
) -> None:
    """Name a neuron's likely type, or that of each of several.

    Its ten nearest labelled neurons vote. A neuron unlike all labelled ones gets "none of these".
    """
    options["mirror"], is_table = opt.plane(mirror), not (as_json or as_csv)
    with target.open() as db:
        neuron, *more = neurons
        if more or (opt.is_collection(neuron) and neuron not in db):
            if plot:
                raise typer.BadParameter("--plot takes one neuron.")
            every = record.of_each(_predictions(db, neurons, field, options, reader))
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
    db: "Index", asked: list[str], field: str, options: dict[str, Any], reader: Reader
) -> Iterator[tuple[str, "Prediction"]]:
    names, cells = reader.queries(db, asked)
    for name, query in chain(((n, n) for n in names), ((c.name, c) for c in cells)):
        try:
            yield name, db.predict(query, field, **options)
        except arbordex.InvalidArgumentError as error:
            if repr(name) not in str(error):  # The call is at fault, and not this neuron.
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
