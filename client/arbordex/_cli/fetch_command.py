"""The one command that goes to the internet."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer

from arbordex import NotFoundError
from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.output import print_json, say
from arbordex._progress import progress_bar


def fetch(
    source: Annotated[Literal["neuromorpho"], typer.Argument(help="The archive.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The files' folder.")],
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=VALUE", help="Such as species=rat. Repeat it for more."),
    ] = None,
    limit: Annotated[int | None, typer.Option(min=1, help="The most neurons to take.")] = None,
    url: Annotated[
        str, typer.Option(envvar="ARBORDEX_NEUROMORPHO_URL", help="The service, or a mirror.")
    ] = "https://neuromorpho.org",
    as_json: opt.Json = False,
) -> None:
    """Download SWC files and their metadata from NeuroMorpho.Org. Run it again to resume."""
    from arbordex._tracings.neuromorpho import METADATA, Folder, NeuroMorpho

    if not where and limit is None:
        raise typer.BadParameter("Give --where or --limit. The whole archive is very large.")
    service = NeuroMorpho(url)
    if not (records := service.records(opt.where_from(where), limit)):
        raise NotFoundError(
            f"No neuron matches. {url}/api/neuron/fields lists the fields, and "
            f"{url}/api/neuron/fields/species the values of one."
        )
    if service.unasked_count:
        say(f"{service.unasked_count:,} neuron(s) in the service's reply do not match. Left out.")
    folder = Folder(out)
    done = {"downloaded": 0, "present": 0, "failed": 0}
    try:
        with progress_bar("Downloading", len(records)) as bar:
            for record in records:
                path = folder.path_for(record)
                outcome = "present" if path.exists() else "downloaded"
                try:
                    if outcome == "downloaded":
                        service.download(record, path)
                    folder.note(record, path)
                except NotFoundError as error:
                    say(f"Failed: {error}", "red")
                    outcome = "failed"
                done[outcome] += 1
                bar.advance(1)
    finally:
        folder.write_table()
    if as_json:
        print_json(done)
    else:
        summary = "{downloaded:,} downloaded, {present:,} already there, {failed:,} failed."
        print(summary.format(**done))
    say(
        "Cite the papers in the column 'citation', NeuroMorpho.Org (RRID:SCR_002145), and Tecuatl, "
        "Ljungquist and Ascoli 2024 (doi:10.1096/fba.2024-00048). To index these cells:"
    )
    command = ["arbordex", "add", "cells.adx", str(out), "--metadata", str(out / METADATA)]
    say(f"  {shlex.join(command)}")
    raise typer.Exit(1 if done["failed"] else 0)
