"""The command line. Commands import what is heavy only when they run, so that --help is instant."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import arbordex
from arbordex._cli import (
    collection_commands,
    demo,
    detector_commands,
    explore_commands,
    features_command,
    feedback_command,
    fetch_command,
    label_commands,
    motifs_command,
    proofread_command,
    register_commands,
    search_command,
    serve_commands,
    similar_command,
    upkeep_commands,
)
from arbordex._cli.shared import flags
from arbordex._cli.shared.flag_groups import with_groups
from arbordex._cli.shared.output import say
from arbordex_morph.runtime.resources import capped


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_switches(super().get_params(ctx))


class _Commands(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_switches(super().get_params(ctx))


def _with_bare_switches(parameters: list[Any]) -> list[Any]:
    """A switch takes no value, so its help shows none. Typer's own switches are among these."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


app = typer.Typer(
    cls=_Commands,
    name="arbordex",
    help="Search traced neurons for similar pieces and similar cells.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_PANELS: dict[str, list[Any]] = {
    "Find similar pieces and cells": [
        search_command.search,
        similar_command.similar,
        feedback_command.feedback,
    ],
    "Count a kind of structure in every cell": [detector_commands.train, detector_commands.detect],
    "Type a cell": [label_commands.predict, label_commands.evaluate, label_commands.learn],
    "Explore a collection": [
        explore_commands.distances,
        explore_commands.clusters,
        explore_commands.embedding,
        explore_commands.pairs,
        explore_commands.signatures,
    ],
    "Proofread a tracing": [proofread_command.proofread, motifs_command.motifs],
    "Measure and register files": [
        features_command.features,
        register_commands.register,
        register_commands.density,
    ],
    "Build and change an index": [
        fetch_command.fetch,
        collection_commands.add,
        collection_commands.metadata_update,
        collection_commands.info,
        collection_commands.list_neurons,
        collection_commands.export,
        collection_commands.remove,
    ],
    "Look after an index": [
        upkeep_commands.check,
        upkeep_commands.backup,
        upkeep_commands.rebuild,
        upkeep_commands.upgrade,
    ],
    "Serve, or take a tour": [serve_commands.serve, serve_commands.web, demo.demo],
}
for panel, commands in _PANELS.items():
    for command in commands:
        name = command.__name__.partition("_")[0]
        app.command(name, cls=_Command, rich_help_panel=panel)(with_groups(command))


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
