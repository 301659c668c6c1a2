"""The command line. Commands import what is heavy only when they run, so that --help is instant."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated, Any

import typer

import arbordex
from arbordex._cli import (
    collection,
    confirming,
    demo,
    detecting,
    exploring,
    fetching,
    labelling,
    measuring,
    proofreading,
    registering,
    rounds,
    searching,
    serving,
    similarity,
    upkeep,
)
from arbordex._cli.shared import flags
from arbordex._cli.shared.groups import with_groups
from arbordex._cli.shared.output import say
from arbordex_morph.runtime.resources import capped

app = typer.Typer(
    name="arbordex",
    help="Search traced neurons for similar pieces and similar cells.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_PANELS: dict[str, list[Any]] = {
    "Find similar pieces and cells": [searching.search, similarity.similar, rounds.feedback],
    "Count a kind of structure in every cell": [detecting.train, detecting.detect],
    "Type a cell": [labelling.predict, labelling.evaluate, labelling.learn],
    "Explore a collection": [
        exploring.distances,
        exploring.clusters,
        exploring.embedding,
        exploring.pairs,
        exploring.signatures,
    ],
    "Proofread a tracing": [proofreading.proofread, confirming.motifs],
    "Measure and register files": [measuring.features, registering.register, registering.density],
    "Build and change an index": [
        fetching.fetch,
        collection.add,
        collection.metadata_update,
        collection.info,
        collection.list_neurons,
        collection.export,
        collection.remove,
    ],
    "Look after an index": [upkeep.check, upkeep.backup, upkeep.rebuild, upkeep.upgrade],
    "Serve, or take a tour": [serving.serve, serving.web, demo.demo],
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(command.__name__.partition("_")[0], rich_help_panel=panel)(with_groups(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"arbordex {arbordex.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    threads: flags.Threads = None,
    memory: flags.Memory = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    context.with_resource(capped(threads, memory))


def main() -> None:
    # Imports make many objects and no garbage. Looking for it would slow a command by a fifth.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # Its own log repeats our errors, less clearly.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A locale may lack a name's letters.
    try:
        app(prog_name="arbordex")
    except arbordex.ArbordexError as error:
        say(f"Error: {error}", "red")
        sys.exit(1)
    except OSError as error:
        say(f"Error: {error.filename or 'output'}: {error.strerror or error}.", "red")
        sys.exit(1)
