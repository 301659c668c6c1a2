"""Methods whose arguments are the fields of a class of options."""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import fields
from typing import Any, Concatenate, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Owner = TypeVar("Owner")
Options = TypeVar("Options")
Result = TypeVar("Result")


def takes(
    kind: Callable[Arguments, Options],
) -> Callable[
    [Callable[[Owner, Options], Result]], Callable[Concatenate[Owner, Arguments], Result]
]:
    """Give a method the signature of a dataclass, for callers, type checkers and `help` alike."""

    def decorate(
        method: Callable[[Owner, Options], Result],
    ) -> Callable[Concatenate[Owner, Arguments], Result]:
        def call(self: Owner, /, *given: Arguments.args, **named: Arguments.kwargs) -> Result:
            return method(self, kind(*given, **named))

        declared: Any = kind
        helps = (f"{f.name}: {f.metadata['help']}" for f in fields(declared) if f.metadata)
        lines = (textwrap.fill(each, 90, subsequent_indent="    ") for each in helps)
        text = f"{inspect.getdoc(method)}\n\nArgs:\n" + textwrap.indent("\n".join(lines), "    ")
        own = inspect.signature(method)
        parameters = [own.parameters["self"], *inspect.signature(kind).parameters.values()]
        call.__name__, call.__qualname__, call.__doc__ = method.__name__, method.__qualname__, text
        call.__dict__["__signature__"] = own.replace(parameters=parameters)
        return call

    return decorate
