"""What `part` may be. This module loads nothing heavy, so that clients can check it."""

import re
from collections.abc import Iterable
from typing import Any

from arbordex_morph.errors import InvalidArgumentError, listing

PART_TYPES = {"axon": (2,), "dendrite": (3, 4), "apical": (4,), "basal": (3,)}
PartLike = str | int | Iterable[int]
Part = str | tuple[int, ...]
"""A name in `PART_TYPES`, "backbone", or SWC types."""


def checked_part(name: str, value: Any) -> Part:
    """Check a `part` argument. Types that have a name get it."""
    if isinstance(value, str) and value in (*PART_TYPES, "backbone"):
        return value
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    codes = value.split(",") if isinstance(value, str) else list(value) if is_list else [value]
    if not codes or not all(re.fullmatch(r"\s*-?[0-9]{1,9}\s*", str(code)) for code in codes):
        raise InvalidArgumentError(
            f"{name} must be one of {listing([*PART_TYPES, 'backbone'])}, or SWC types such as 5 "
            f"or (5, 6), not {value!r}."
        )
    types = tuple(sorted({int(code) for code in codes}))
    return next((known for known, named_types in PART_TYPES.items() if named_types == types), types)


def types_of(part: Any) -> tuple[int, ...]:
    """Return a checked part's SWC types; none for the backbone."""
    return PART_TYPES.get(part, ()) if isinstance(part, str) else tuple(part)
