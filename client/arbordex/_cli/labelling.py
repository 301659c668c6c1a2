"""Commands that learn from labels, and that name a neuron's label."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import arbordex
from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.groups import flags_of
from arbordex._cli.shared.output import Output, print_json, print_table, say, warn
from arbordex._cli.shared.reader import Reader
from arbordex._cli.shared.record import Record
from arbordex._cli.shared.target import Target
from arbordex._progress import progress_bar
from arbordex._text import write_lines
from arbordex_morph.runtime.files import whole_file
from arbordex_proto.options import EvaluateOptions, QueryLikeness

if TYPE_CHECKING:
    from arbordex import Evaluation, Index, Prediction

_LEAST_SHOWN = 0.01


def learn(
    target: Target,
    field: opt.Field,
    ignore_position: Annotated[
        bool, typer.Option("--ignore-position", help="Never use where cells lie.")
    ] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Discard a metric of another column.")
    ] = False,
    as_json: opt.Json = False,
) -> None:
    """Fit the metric of --by learned to a column of labels, and report what it gains."""
    with target.open() as db:
        report = db.learn(field, ignore_position=ignore_position, replace=replace)
    if as_json:
        print_json(asdict(report))
        return
    say(f"Learned from {report.labelled_count:,} neurons in {report.class_count:,} classes.")
    scores = (
        ("precision of the hits", report.precision_before, report.precision_after),
        ("label right", report.accuracy_before, report.accuracy_after),
    )
    print_table([{"cross-validated": what, "by shape": a, "learned": b} for what, a, b in scores])
    if report.uses_position:
        say("The metric uses where cells lie, so queries must be in the same space.")
        say("If they are not, learn again with --ignore-position.")
    if report.precision_after < report.precision_before + 0.02:
        warn(["These labels teach little that shape does not show. Keep to --by shape."])


@flags_of(QueryLikeness)
def predict(
    output: Output,
    reader: Reader,
    target: Target,
    record: Record,
    neurons: Annotated[
        list[str],
        typer.Argument(metavar="NEURON...", help="Names in the index, else files or folders."),
    ],
    field: opt.Field,
    plot: opt.Plot = None,
    **options: Any,
) -> None:
    """Name a neuron's likely type, or that of each of several.

    Its ten nearest labelled neurons vote. A neuron unlike all labelled ones gets "none of these".
    """
    is_table = output.is_table
    with target.open() as db:
        neuron, *more = neurons
        if more or (opt.is_collection(neuron) and neuron not in db):
            if plot:
                raise typer.BadParameter("--plot takes one neuron.")
            every = list(record.of_each(_predictions(db, neurons, field, options, reader)))
            output.rows([_row(*each) for each in every])
            said = Counter(warning for _, found in every for warning in found.warnings)
            warn([f"For {count:,} neuron(s): {warning}" for warning, count in said.items()])
            reader.finish()
        found = record.of(db.predict(query := reader.query(db, neuron), field, **options))
        if plot:
            labelled = [name for name, row in db.metadata().items() if field in row]
            voters, (value, confidence) = (
                db.search_neurons(query, within=labelled, **options),
                found[0],
            )
            answer = "none of these" if found.is_novel else f"{value}, confidence {confidence:.2f}"
            voters._figure(plot, notes=[f"Answer: {answer}", *(v.metadata[field] for v in voters)])
    about = {} if is_table else {"novelty": found.novelty, "is_novel": found.is_novel}
    rows = [{"value": v, "confidence": c} | about for v, c in found if about or c >= _LEAST_SHOWN]
    if found.is_novel:
        verdict = f"None of these: it is stranger than {found.novelty:.0%} of the labelled neurons."
        (print if is_table else say)(verdict)
        rows = [{"nearest": row["value"]} for row in rows[:3]] if is_table else rows
    output.rows(rows)
    warn(found.warnings)


@flags_of(EvaluateOptions)
def evaluate(
    output: Output,
    target: Target,
    record: Record,
    field: opt.Field,
    confusion: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV", help="Write the confusion matrix, with a row for each true value."
        ),
    ] = None,
    plot: opt.Plot = None,
    **options: Any,
) -> None:
    """Say how often `predict` is right for neurons that it has not seen.

    --plot draws the confusion matrix, and --csv prints each neuron's prediction.
    """
    with target.open() as db, progress_bar("Cross-validating"):
        found = record.of(db.evaluate(field, **options))
    if output.as_csv:
        output.rows(found._rows)
    elif output.as_json:
        names = "accuracy", "novel_share", "recall", "confusion"
        print_json({name: getattr(found, name) for name in names} | {"neurons": found._rows})
    else:
        print_table([_class_row(found, value) for value in found.recall])
    right = f"{found.accuracy:.1%} of {len(found._rows):,} neurons are named rightly"
    say(f"{right}, and {found.novel_share:.1%} count as novel.")
    warn(found.warnings)
    if confusion:
        with whole_file(confusion) as file:
            lines = ([value, *own.values()] for value, own in found.confusion.items())
            write_lines(file, [["true value", *found.confusion], *lines])
    if plot:
        found.plot(plot)


def _class_row(found: "Evaluation", value: str) -> dict[str, Any]:
    own = found.confusion[value]
    mistakes = Counter({other: count for other, count in own.items() if other != value and count})
    usual = ", ".join(f"{other} ({count})" for other, count in mistakes.most_common(2))
    return {
        "value": value,
        "neurons": sum(own.values()),
        "recall": found.recall[value],
        "taken for": usual,
    }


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
        "confidence": None if found.is_novel else confidence,
        "nearest": value,
        "novelty": found.novelty,
        "is_novel": found.is_novel,
    }
