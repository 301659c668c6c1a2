"""Flags that were given, and that do not apply beside the others."""

import typer


def refuse(context: typer.Context, reason: str, *names: str) -> None:
    if flags := _given(context, names):
        raise typer.BadParameter(f"{reason}, leave out {flags}.")


def _given(context: typer.Context, names: tuple[str, ...]) -> str:
    flags = {each.name: each.opts[0] for each in context.command.params}
    sources = ((name, context.get_parameter_source(name)) for name in names)
    return ", ".join(flags[name] for name, s in sources if s and s.name == "COMMANDLINE")
