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
from arbordex._cli.shared.flag_groups import flags_of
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
            output.rows([_row(*named) for named in every])
            warning_counts = Counter(warning for _, result in every for warning in result.warnings)
            warn(
                [f"For {count:,} neuron(s): {warning}" for warning, count in warning_counts.items()]
            )
            reader.finish()
        query = reader.query(db, neuron)
        prediction = record.of(db.predict(query, field, **options))
        if plot:
            labelled = [name for name, row in db.metadata().items() if field in row]
            voters = db.search_neurons(query, within=labelled, **options)
            value, confidence = prediction[0]
            answer = (
                "none of these" if prediction.is_novel else f"{value}, confidence {confidence:.2f}"
            )
            voters._figure(plot, notes=[f"Answer: {answer}", *(v.metadata[field] for v in voters)])
    novelty = {} if is_table else {"novelty": prediction.novelty, "is_novel": prediction.is_novel}
    rows = [
        {"value": value, "confidence": confidence} | novelty
        for value, confidence in prediction
        if novelty or confidence >= _LEAST_SHOWN
    ]
    if prediction.is_novel:
        verdict = (
            f"None of these: it is stranger than {prediction.novelty:.0%} of the labelled neurons."
        )
        (print if is_table else say)(verdict)
        rows = [{"nearest": row["value"]} for row in rows[:3]] if is_table else rows
    output.rows(rows)
    warn(prediction.warnings)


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
        evaluation = record.of(db.evaluate(field, **options))
    if output.as_csv:
        output.rows(evaluation._rows)
    elif output.as_json:
        names = "accuracy", "novel_share", "recall", "confusion"
        print_json(
            {name: getattr(evaluation, name) for name in names} | {"neurons": evaluation._rows}
        )
    else:
        print_table([_class_row(evaluation, value) for value in evaluation.recall])
    right = f"{evaluation.accuracy:.1%} of {len(evaluation._rows):,} neurons are named rightly"
    say(f"{right}, and {evaluation.novel_share:.1%} count as novel.")
    warn(evaluation.warnings)
    if confusion:
        with whole_file(confusion) as file:
            lines = (
                [value, *predicted.values()] for value, predicted in evaluation.confusion.items()
            )
            write_lines(file, [["true value", *evaluation.confusion], *lines])
    if plot:
        evaluation.plot(plot)


def _class_row(evaluation: "Evaluation", value: str) -> dict[str, Any]:
    predicted = evaluation.confusion[value]
    mistakes = Counter(
        {other: count for other, count in predicted.items() if other != value and count}
    )
    usual = ", ".join(f"{other} ({count})" for other, count in mistakes.most_common(2))
    return {
        "value": value,
        "neurons": sum(predicted.values()),
        "recall": evaluation.recall[value],
        "taken for": usual,
    }


def _predictions(
    db: "Index", asked: list[str], field: str, options: dict[str, Any], reader: Reader
) -> Iterator[tuple[str, "Prediction"]]:
    names, cells = reader.queries(db, asked)
    stored = zip(names, names, strict=True)
    for name, query in chain(stored, ((cell.name, cell) for cell in cells)):
        try:
            yield name, db.predict(query, field, **options)
        except arbordex.InvalidArgumentError as error:
            if repr(name) not in str(error):  # The call is at fault, and not this neuron.
                raise
            reader.fail(error)


def _row(name: str, prediction: "Prediction") -> dict[str, Any]:
    value, confidence = prediction[0]
    return {
        "neuron": name,
        "value": "none of these" if prediction.is_novel else value,
        "confidence": None if prediction.is_novel else confidence,
        "nearest": value,
        "novelty": prediction.novelty,
        "is_novel": prediction.is_novel,
    }
