"""Flags that follow from a class, so that they are declared once for all commands."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import Field, fields
from functools import wraps
from typing import Annotated, Any, Literal, TypeVar, get_args

import typer

from arbordex._cli.shared.caps import Caps
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.part_names import PartLike

Command = TypeVar("Command", bound=Callable[..., None])
_PLAIN_TYPES = (
    bool,
    int,
    float,
    str,
    bool | None,
    int | None,
    float | None,
    str | None,
    PartLike | None,
)


class FlagGroup:
    """A command that takes one of these has the arguments of its constructor in its place."""


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spell out the command's groups, and add the caps on its work."""
    declared = inspect.signature(command).parameters
    groups = {
        name: inspect.signature(each.annotation).parameters
        for name, each in declared.items()
        if FlagGroup in getattr(each.annotation, "__mro__", ())
    }

    @wraps(command)
    def call(**given: Any) -> None:
        for name, members in groups.items():
            given[name] = declared[name].annotation(**{each: given.pop(each) for each in members})
        with Caps(given.pop("threads"), given.pop("memory")).held():
            command(**given)

    own = (groups.get(name, {name: declared[name]}) for name in declared)
    flat = [
        each.replace(kind=each.KEYWORD_ONLY)
        for members in (*own, inspect.signature(Caps).parameters)
        for each in members.values()
    ]
    for kind, *declarations in filter(None, (get_args(each.annotation) for each in flat)):
        if kind in (bool, bool | None) and declarations:
            declarations[0].metavar = ""  # A switch takes no value, so its help shows none.
    call.__dict__["__signature__"] = inspect.Signature(flat)
    call.__annotations__ = {each.name: each.annotation for each in flat}
    return call


def flags_of(kind: Any, only: Collection[str] | None = None) -> Callable[[Command], Command]:
    """Add a flag for each plain option. The command takes them as `**options`.

    An option that needs parsing, or that the command names itself, is left to the command.
    """

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        own = [each.replace(kind=each.KEYWORD_ONLY) for each in own]
        added = [
            _parameter(each)
            for each in fields(kind)
            if each.type in _PLAIN_TYPES
            and each.name not in signature.parameters
            and (only is None or each.name in only)
        ]
        command.__dict__["__signature__"] = signature.replace(parameters=[*added, *own])
        command.__annotations__ = {each.name: each.annotation for each in [*added, *own]}
        return command

    return decorate


def _parameter(option: Field[Any]) -> inspect.Parameter:
    name, kind, check = option.name, option.type, option.metadata["check"]
    flag = f"-{name}" if len(name) == 1 else f"--{name.replace('_', '-')}"
    if kind == bool | None:
        flag += f"/--no-{flag[2:]}"
    if kind in (str, str | None):
        kind = Literal[tuple(option.metadata["choices"])] | None
    elif kind == PartLike | None:
        kind = str | None

    def checked(value: Any) -> Any:
        try:
            return check(name, value) if check and value is not None else value
        except InvalidArgumentError as error:
            raise typer.BadParameter(str(error)) from None

    text, topic = option.metadata["help"], option.metadata["topic"]
    declared = typer.Option(flag, help=text, callback=checked, rich_help_panel=topic)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=option.default,
        annotation=Annotated[kind, declared],
    )
