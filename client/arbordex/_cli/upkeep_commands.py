"""Commands that look after an index folder. All work while it is being served."""

from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.output import print_json, say
from arbordex._cli.shared.target import IndexFolder
from arbordex._progress import progress_bar

if TYPE_CHECKING:
    from arbordex_indexer.index import Index


def _open_folder(folder: Path) -> closing["Index"]:
    from arbordex_indexer.index import Index

    return closing(Index(folder, announce=progress_bar))


def upgrade(index: IndexFolder) -> None:
    """Bring an index from an earlier release up to date. Adding to it does too."""
    from arbordex_indexer import upkeep

    with _open_folder(index) as opened:
        before = opened.format_version
        gained = upkeep.upgrade(opened)
        outcome = "now has" if before < opened.format_version else "already has"
        print(f"{index} {outcome} format {opened.format_version}.")
    if gained:
        print(f"It has gained {gained} descriptor(s).")


def check(index: IndexFolder, as_json: opt.Json = False) -> None:
    """Verify every neuron and every FAISS file, and write damaged FAISS files again."""
    from arbordex_indexer import upkeep

    with _open_folder(index) as opened, progress_bar("Checking"):
        findings = upkeep.check(opened)
    for line in findings.mended:
        say(line, "yellow")
    if findings.cleared:
        say(f"Cleared {len(findings.cleared):,} unfinished segment(s) that a killed process left.")
    for line in findings.problems:
        say(f"Damaged: {line}", "red")
    if as_json:
        print_json(asdict(findings))
    else:
        print(f"{findings.neuron_count:,} neurons checked, {len(findings.problems):,} problems.")
    raise typer.Exit(1 if findings.problems else 0)


def backup(
    index: IndexFolder, destination: Annotated[Path, typer.Argument(help="A new or empty folder.")]
) -> None:
    """Copy an index as of one moment. The copy is an index itself; sessions are left out."""
    from arbordex_indexer import upkeep

    with _open_folder(index) as opened:
        upkeep.backup(opened, destination)
    print(f"Copied {index} to {destination}.")


def rebuild(
    index: IndexFolder,
    destination: Annotated[
        Path | None, typer.Argument(help="A new folder. Default: in place.")
    ] = None,
    step: opt.Step = None,
    radii: opt.Radii = None,
    stride: opt.Stride = None,
    bits: opt.Bits = None,
    bridge: Annotated[
        float | None, typer.Option(min=0, help="Join gaps of up to this many µm, in all neurons.")
    ] = None,
) -> None:
    """Index the stored originals again. What you have never set is chosen anew."""
    from arbordex_indexer import upkeep
    from arbordex_indexer.settings import Options

    ladder = opt.numbers(radii, "--radii")
    options = Options(step, None if ladder is None else tuple(ladder), stride, bits).checked()
    with _open_folder(index) as opened, progress_bar("Rebuilding"):
        report = upkeep.rebuild(opened, options, destination, bridge)
    for note in report.notes:
        say(note)
    print(f"Rebuilt {len(report.added):,} neurons in {destination or index}.")
