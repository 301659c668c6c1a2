"""Routes that change metadata. A change can be seen before it is made, and undone after."""

from collections import Counter

from arbordex._web.browse_routes import Browsing
from arbordex._web.state import AppState, Fields
from arbordex_morph.errors import InvalidArgumentError, listing

Cell = tuple[str, str, str]
"""A neuron, a column and a value."""


def _column(text: object) -> str:
    if not (name := str(text).strip()):
        raise InvalidArgumentError("The column needs a name.")
    return name


class Writing:
    def __init__(self, state: AppState, browsing: Browsing) -> None:
        self._state = state
        self._db = state.db
        self._browsing = browsing

    def preview(self, fields: Fields) -> Fields:
        """Return those of the `cells` that would change something, and words for that.

        They go only to the neurons that the table has `listed`. A column that is to be replaced
        `whole` is erased for all other neurons.
        """
        known = self._state.metadata()
        notes = []
        cells = [
            (str(name), _column(column), str(value).strip())
            for name, column, value in fields["cells"]
        ]
        listed = set(self._browsing.matching(fields["listed"]) if "listed" in fields else known)
        names = {name for name, *_ in cells}
        if gone := names - known.keys():
            notes.append(f"{len(gone):,} cell(s) are no longer in the index.")
        if hidden := names - gone - listed:
            notes.append(f"{len(hidden):,} selected cell(s) that the filter hides are left alone.")
        cells = [cell for cell in cells if cell[0] in listed]
        if "whole" in fields:
            cells += ((name, _column(fields["whole"]), "") for name in known if name not in names)
        cells = [cell for cell in cells if known[cell[0]].get(cell[1], "") != cell[2]]
        changes = [(*cell, known[cell[0]].get(cell[1], "")) for cell in cells]
        return {"cells": changes, "lines": [*self._effects(cells), *notes]}

    def _effects(self, cells: list[Cell]) -> list[str]:
        known = self._state.metadata()
        counts = dict[str, Counter[str]]()
        lines = []
        for name, column, value in cells:
            kind = "erased" if not value else "overwritten" if column in known[name] else "set"
            counts.setdefault(column, Counter())[kind] += 1
        old = self._db.info().metadata_columns
        for column, column_counts in counts.items():
            effects = ", ".join(
                f"{count:,} value(s) {kind}" for kind, count in column_counts.items()
            )
            values = {value for _, heading, value in cells if heading == column and value}
            to = f" The new value is {listing(values)}." if len(values) == 1 else ""
            lines.append(f"{'The' if column in old else 'A new'} column “{column}”: {effects}.{to}")
        return lines or ["Nothing would change."]

    def write(self, fields: Fields) -> Fields:
        """Each of the `cells` ends in the value that it replaces. A newer value is left alone."""
        known = self._state.metadata()
        given = [
            (name, _column(column), str(value), old)
            for name, column, value, old in fields["cells"]
            if name in known
        ]
        changes = [
            (name, column, value, old)
            for name, column, value, old in given
            if known[name].get(column, "") == old
        ]
        lines = self._effects([change[:3] for change in changes])
        rows: dict[str, dict[str, str]] = {}
        for name, column, value, _ in changes:
            rows.setdefault(name, {})[column] = value
        warnings = self._state.update_metadata(rows).warnings
        if len(changes) < len(given):
            warnings.append(f"{len(given) - len(changes):,} value(s) have changed since, and stay.")
        undoing = [(name, column, old, value) for name, column, value, old in changes]
        return {"undoing": undoing, "lines": lines, "warnings": warnings}
