"""Commands that change or list a collection."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.flag_groups import refuse_flags
from arbordex._cli.shared.output import (
    Output,
    print_json,
    print_table,
    require_new,
    say,
    swc_paths,
    warn,
)
from arbordex._cli.shared.reader import Reader
from arbordex._cli.shared.target import Target
from arbordex._text import escape_control_codes
from arbordex_morph.errors import suggestion
from arbordex_morph.runtime.files import write_text

_SHOWN_FAILURES = 50


def add(
    reader: Reader,
    target: Target,
    sources: opt.Sources,
    metadata: Annotated[Path | None, typer.Option(help="A table: CSV or .xlsx.")] = None,
    key: opt.Key = None,
    step: opt.Step = None,
    radii: opt.Radii = None,
    stride: opt.Stride = None,
    bits: opt.Bits = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Overwrite neurons of the same name.")
    ] = False,
    names: Annotated[
        Literal["file", "path"],
        typer.Option(
            help="Name a neuron by its file, or by its path below SOURCE.",
            rich_help_panel=opt.READING,
        ),
    ] = "file",
    bridge: opt.Bridge = 0.0,
    force: Annotated[
        bool,
        typer.Option(
            "--force", help="Add even what seems to be in other units.", rich_help_panel=opt.READING
        ),
    ] = False,
    scheduler: opt.Scheduler = None,
    as_json: opt.Json = False,
) -> None:
    """Add neurons to an index, creating it if need be. A bad file never stops the others."""
    settings = {
        "step": step,
        "radii": opt.numbers(radii, "--radii"),
        "stride": stride,
        "bits": bits,
    }
    with target.open(create=True, scheduler=scheduler, **settings) as db:
        try:
            report = db.add(
                sources,
                metadata=metadata,
                key=key,
                scale=reader.scale,
                replace=replace,
                repair=reader.repair,
                names=names,
                bridge=bridge,
                force=force,
                progress=True,
            )
        except KeyboardInterrupt:
            say("Interrupted. The index is intact; run the same command again to finish.", "yellow")
            raise typer.Exit(1) from None
    for note in report.notes:
        say(note)
    warn(report.warnings)
    failed = list(dict.fromkeys(report.failed))
    for name in failed[:_SHOWN_FAILURES]:
        say(f"Failed: {report.messages[name]}", "red")
    if len(failed) > _SHOWN_FAILURES:
        say(f"{len(failed) - _SHOWN_FAILURES:,} more failed; --json lists them all.", "red")
    if as_json:
        print_json(asdict(report))
    else:
        print(f"{report.summary}.")
    raise typer.Exit(1 if report.failed else 0)


def info(output: Output, target: Target) -> None:
    """Show the size and settings of an index. Lengths are µm."""
    with target.open() as db:
        facts = asdict(db.info())
    if output.as_json:
        print_json(facts)
    elif output.as_csv:
        output.rows([facts])
    else:
        print_table([{"property": key, "value": value} for key, value in facts.items()])


def list_neurons(output: Output, target: Target, where: opt.Conditions = None) -> None:
    """List the neurons of an index, with their metadata."""
    from arbordex._results.rows import with_metadata

    with target.open() as db:
        listed = db.metadata(where=opt.where_from(where)).items()
    rows = [
        {"name": name, "metadata": cells}
        if output.as_json
        else with_metadata({"name": name}, cells)
        for name, cells in listed
    ]
    output.rows(rows)


def export(
    context: typer.Context,
    target: Target,
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Default: all.")
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", "-o", help="A folder; or, for one neuron, an .swc file.")
    ] = Path(),
    where: opt.Conditions = None,
    force: opt.Force = False,
) -> None:
    """Write stored neurons as SWC files, in their own ids and original units."""
    from arbordex_morph.model.neuron import original_text

    if names:
        refuse_flags(context, "With names", ["where"])
    with target.open() as db:
        names = list(dict.fromkeys(names or db.names(where=opt.where_from(where))))
        paths = swc_paths(out, names)
        require_new(paths, force)
        for name, path in zip(names, paths, strict=True):
            text = original_text(db.get(name))
            path.parent.mkdir(parents=True, exist_ok=True)
            write_text(path, text)
    print(f"{len(names):,} written to {out}.")


def remove(
    target: Target,
    names: Annotated[
        list[str] | None, typer.Argument(metavar="NAME...", help="Names in the index.")
    ] = None,
    detector: Annotated[
        str | None, typer.Option(metavar="NAME", help="Remove this detector, and no neuron.")
    ] = None,
) -> None:
    """Remove neurons from an index: all of them, or none if one is unknown."""
    if bool(names) == (detector is not None):
        raise typer.BadParameter("Give the names of neurons, or --detector.")
    with target.open() as db:
        if names:
            for keeping in db.remove(names):
                say(
                    f"The detector {keeping!r} keeps a copy among its examples. To erase that too, "
                    "remove the detector with --detector, or train it anew with --replace."
                )
        else:
            db.remove_detector(detector or "")
    print(f"{len(set(names)):,} removed." if names else "The detector is removed.")


def metadata_update(
    target: Target,
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV or .xlsx file.")],
    key: opt.Key = None,
    ignore_unknown: Annotated[
        bool, typer.Option("--ignore-unknown", help="Pass over rows that match no neuron.")
    ] = False,
) -> None:
    """Set metadata without indexing again. An empty cell clears; other columns stay."""
    with target.open() as db:
        known = db.info().metadata_columns
        report = db.update_metadata(table, key=key, ignore_unknown=ignore_unknown)
    warn(report.warnings)
    print(f"{report.changed_count:,} value(s) changed.")
    for column in report.new_columns:
        print(escape_control_codes(f"The column {column!r} is new.{suggestion(column, known)}"))
