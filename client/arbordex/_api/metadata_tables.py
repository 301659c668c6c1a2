"""Metadata as rows of text, and conditions on it."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

from arbordex._api.arguments import (
    as_text,
)
from arbordex._neurons import FilePath
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.formats import metadata as tables

Metadata: TypeAlias = FilePath | Mapping[Any, Mapping[str, Any]] | Any
"""A file, a mapping by name, or a pandas `DataFrame`."""
Names = Callable[[], Collection[str]]


def between(low: float | None = None, high: float | None = None) -> str:
    """Return the condition that a column's number lies in a range, both ends included.

    Use it as `where={"depth": arbordex.between(100, 200)}`. None leaves an end open. Cells that
    are not numbers never match.

    >>> _ = db.update_metadata({"basket-000": {"depth": 140}, "basket-001": {"depth": 260}})
    >>> db.names(where={"depth": arbordex.between(100, 200)})
    ['basket-000']
    """
    try:
        least, most = (
            float(open_ if end is None else end)
            for end, open_ in ((low, -math.inf), (high, math.inf))
        )
    except (TypeError, ValueError):
        least = most = math.nan
    if not least <= most or least == math.inf or most == -math.inf:
        raise InvalidArgumentError(f"between takes two rising numbers, not {low!r} and {high!r}.")
    return "..".join(repr(end) if math.isfinite(end) else "" for end in (least, most))


class MetadataRows:
    """A table is read at once, so that a fault in it stops a call before anything is changed."""

    def __init__(self, metadata: Metadata | None, key: str | None) -> None:
        self._table = tables.metadata_table(metadata)
        self._key = None
        self._cells: Any = {} if metadata is None else metadata
        self.warnings: list[str] = []
        if self._table is not None:
            self._key = None if key is None else tables.named_column(self._table, key)
        elif key is not None:
            raise InvalidArgumentError("key names a column, so metadata must be a table.")
        elif not isinstance(self._cells, Mapping) or not all(
            isinstance(row, Mapping) for row in self._cells.values()
        ):
            raise InvalidArgumentError(
                "metadata must be a CSV or .xlsx file, a DataFrame, or {name: {column: value}}."
            )

    def matching(self, *known: Names) -> tables.Cells | None:
        """Return the rows, or None if no column holds any of these names."""
        if self._table is not None:
            for names in known:
                if self._key is None:
                    self._key = tables.matching_column(self._table, names())
            if self._key is None:
                return None
            self._cells, self.warnings = tables.cells_by_name(self._table, self._key)
        return {
            as_text(name): {as_text(column): as_text(value) for column, value in cells.items()}
            for name, cells in self._cells.items()
        }

    def required(self, names: Names) -> tables.Cells:
        """Return the rows, by the column "name" if none holds any of these names."""
        if (rows := self.matching(names)) is None and self._table is not None:
            self._key = tables.fallback_column(self._table, names())
            rows = self.matching()
        return rows or {}
