"""The errors of arbordex. They are the same for an embedded index and a server."""

import math
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from itertools import islice
from numbers import Integral, Real
from typing import Any

from arbordex_morph.advice import Option, advised_options


class ArbordexError(Exception):
    """The base of every error that arbordex raises on purpose."""

    @property
    def options(self) -> list[Option]:
        """The options that its message names or advises."""
        return advised_options(str(self))


class ReadError(ArbordexError):
    """A file cannot be read. `line` counts from 1, and is None if no one line is at fault."""

    def __init__(self, path: str, cause: str, remedy: str = "", line: int | None = None) -> None:
        super().__init__(path, cause, remedy, line)
        self.path = path
        self.cause = cause
        self.remedy = remedy
        self.line = line

    def __str__(self) -> str:
        place = self.path if self.line is None else f"{self.path}:{self.line}"
        return f"{place}: {self.cause}. {self.remedy}".rstrip()


class NotFoundError(ArbordexError):
    """An index, neuron, node or session does not exist."""


class InvalidArgumentError(ArbordexError, ValueError):
    """An argument is not one of those allowed."""


class LimitError(ArbordexError):
    """A request is beyond a stated limit, or the disk is full."""


class AccessError(ArbordexError):
    """A token is missing or wrong, or the index is read-only."""


class UnavailableError(ArbordexError):
    """A server, segment or optional package cannot be reached, or the index is busy."""


class CutOffError(UnavailableError):
    """A server ends an upload before its end."""


def require_switch(name: str, value: Any) -> bool:
    """Return `value` as a boolean, unless it is text: "false" would count as true."""
    if isinstance(value, str | bytes):
        raise InvalidArgumentError(f"{name} must be True or False, not the text {value!r}.")
    return bool(value)


def require_switches(**values: Any) -> None:
    for name, value in values.items():
        require_switch(name, value)


def require_positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return `value` if it is a finite number above zero."""
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or value < 0 or (value == 0 and not or_zero):
        allowed = "zero or a positive number" if or_zero else "a positive number"
        raise InvalidArgumentError(f"{name} must be {allowed}, not {value!r}.")
    return float(value)


def require_count(name: str, value: Any, *, least: int = 1) -> int:
    """Return `value` if it is a whole number of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InvalidArgumentError(
            f"{name} must be a whole number of at least {least}, not {value!r}."
        )
    return require_integer(name, value)


def require_integer(name: str, value: Any) -> int:
    """Return `value` if it is a whole number that 64 bits hold."""
    if (
        not isinstance(value, Integral)
        or isinstance(value, bool)
        or not -(2**63) <= int(value) < 2**63
    ):
        raise InvalidArgumentError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def require_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InvalidArgumentError(f"{name} must be one of {listing(choices)}, not {value!r}.")
    return value


def listing(items: Iterable[str], most: int = 30) -> str:
    """Quote the first few items for a message, and count the rest."""
    quoted = [repr(item) for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return (", ".join(quoted[:most]) or "none") + rest


def suggestion(wanted: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the closest known name, or nothing."""
    close = get_close_matches(wanted[:200], list(islice(known, 20_000)), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def missing_extra(extra: str, purpose: str) -> UnavailableError:
    """Return the error for an optional part of arbordex that is not installed."""
    return UnavailableError(
        f"{purpose} needs the '{extra}' extra. In a clone of arbordex, run: "
        f'pip install ".[{extra}]"'
    )
