"""The options that an error or a warning advises.

A message names an option as Python does, between backticks: `replace=True`, or just `scale`. In
that form the option stays with its message through summaries, Dask and gRPC. The command line and
the page each show it under their own name for it.
"""

import ast
import re
from collections.abc import Callable
from typing import Any, NamedTuple

_NUMBER = r"-?(?:0|[1-9]\d{0,20})(?:\.\d+)?(?:e[-+]\d+)?"
_ITEM = rf"(?:True|False|'[a-z]+'|{_NUMBER})"
_OPTION = re.compile(rf"`([a-z_]+)(?:=({_ITEM}|\({_ITEM}(?:, {_ITEM})+\)))?`")


class Option(NamedTuple):
    name: str
    value: Any = None
    """None if the message only names it."""


def _option_of(match: re.Match[str]) -> Option:
    return Option(match[1], match[2] and ast.literal_eval(match[2]))


def advised_options(message: str) -> list[Option]:
    return list(map(_option_of, _OPTION.finditer(message)))


def spell_options(message: str, spell: Callable[[Option], str]) -> str:
    return _OPTION.sub(lambda match: spell(_option_of(match)), message)
