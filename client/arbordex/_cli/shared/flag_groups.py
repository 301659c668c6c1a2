"""Flags that follow from a class, so that they are declared once for all commands."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import Field, fields
from functools import wraps
from typing import Annotated, Any, Literal, TypeVar, get_args

import typer
from typer.models import ArgumentInfo

from arbordex._cli.shared import flags
from arbordex._spelling import flag_of
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.runtime.resources import capped

Command = TypeVar("Command", bound=Callable[..., None])

_PLAIN_TYPES = bool, int, float, bool | None, int | None, float | None
_PARSED: dict[str, tuple[Any, Callable[[Any], Any]]] = {
    "where": (flags.Conditions, flags.where_from),
    "within": (flags.Within, lambda names: names or None),
    "weights": (flags.Weights, flags.weights_from),
    "mirror": (flags.Mirror, flags.plane),
}
"""Options whose flags take a text to be parsed, unless they are of a plain type."""


class FlagGroup:
    """A command that takes one of these has the arguments of its constructor in its place."""


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spell out the command's groups, and add the caps on its work."""
    declared = inspect.signature(command).parameters
    groups = {
        name: inspect.signature(parameter.annotation).parameters
        for name, parameter in declared.items()
        if FlagGroup in getattr(parameter.annotation, "__mro__", ())
    }

    @wraps(command)
    def call(**given: Any) -> None:
        for name, members in groups.items():
            given[name] = declared[name].annotation(**{key: given.pop(key) for key in members})
        for name in getattr(command, "parsed", ()):
            given[name] = _PARSED[name][1](given[name])
        with capped(given.pop("threads"), given.pop("memory")):
            command(**given)

    # Help lists a command's own flags before those that it shares. Arguments keep their order.
    arguments = []
    options = []
    shared = []
    for name, parameter in declared.items():
        for member in groups.get(name, {name: parameter}).values():
            flag = member.replace(kind=member.KEYWORD_ONLY)
            declarations = get_args(flag.annotation)[1:]
            if declarations and isinstance(declarations[0], ArgumentInfo):
                arguments.append(flag)
            elif name in groups:
                shared.append(flag)
            else:
                options.append(flag)
    caps = [_keyword("threads", flags.Threads), _keyword("memory", flags.Memory)]
    _set_parameters(call, [*arguments, *options, *shared, *caps])
    return call


def flags_of(kind: Any) -> Callable[[Command], Command]:
    """Add a flag for each option that the command lacks. It takes them as `**options`."""

    def decorate(command: Command) -> Command:
        declared = inspect.signature(command).parameters
        added = [
            flag
            for option in fields(kind)
            if option.name not in declared and (flag := _flag_for(option))
        ]
        parsed = command.__dict__.setdefault("parsed", [])
        parsed += (flag.name for flag in added if flag.annotation in _PARSED.get(flag.name, ()))
        kept = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for parameter in declared.values()
            if parameter.kind != parameter.VAR_KEYWORD
        ]
        _set_parameters(command, [*added, *kept])
        return command

    return decorate


def refuse_flags(context: typer.Context, reason: str, names: Collection[str]) -> None:
    """Refuse those of some flags that were given, since they do not apply beside the others."""
    given = []
    for parameter in context.command.params:
        source = context.get_parameter_source(parameter.name or "")
        if parameter.name in names and source and source.name == "COMMANDLINE":
            given.append(parameter.opts[0])
    if given:
        raise typer.BadParameter(f"{reason}, leave out {', '.join(given)}.")


def _set_parameters(command: Callable[..., None], parameters: list[inspect.Parameter]) -> None:
    command.__dict__["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}


def _keyword(name: str, annotation: Any, default: Any = None) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=annotation)


def _flag_for(option: Field[Any]) -> inspect.Parameter | None:
    """Return None for an option that the command has to work out itself, such as the query."""
    name = option.name
    kind: Any = option.type
    if "choices" in option.metadata:
        kind = Literal[tuple(option.metadata["choices"])] | None
    elif name in ("part", "groups"):
        kind = str | None
    elif kind not in _PLAIN_TYPES:
        return _keyword(name, _PARSED[name][0]) if name in _PARSED else None
    flag = flag_of(name)
    if kind == bool | None:
        flag += f"/--no-{flag[2:]}"

    def check_value(value: Any) -> Any:
        check = option.metadata["check"]
        try:
            return check(name, value) if check and value is not None else value
        except InvalidArgumentError as error:
            raise typer.BadParameter(str(error)) from None

    declared = typer.Option(
        flag,
        help=option.metadata["help"],
        callback=check_value,
        rich_help_panel=option.metadata["topic"],
    )
    return _keyword(name, Annotated[kind, declared], option.default)
