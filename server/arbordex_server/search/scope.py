"""Which neurons a search may return."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from arbordex_indexer.storage.catalogue import Column
from arbordex_indexer.storage.segment import Segment
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.errors import InvalidArgumentError, listing
from arbordex_morph.formats.text import parse_number
from arbordex_proto.options import Scope


class SegmentScope(NamedTuple):
    """What is in scope of one segment."""

    segment: Segment
    trees: np.ndarray
    """A mask."""
    node_count: int

    @property
    def is_whole(self) -> bool:
        return self.node_count == len(self.segment.forest.nodes)


def allowed_by(snapshot: Snapshot, scope: Scope) -> np.ndarray:
    """Mask, by number, the neurons that the filters leave."""
    allowed = match_filters(snapshot, scope.where or {})
    if scope.within is not None:
        named = np.zeros_like(allowed)
        named[[snapshot.number_of(name) for name in scope.within]] = True
        return np.asarray(allowed & named)
    return allowed


def scopes_of(snapshot: Snapshot, allowed: np.ndarray) -> list[SegmentScope]:
    """Leave out the segments that have nothing in scope."""
    if allowed is snapshot.entries.field("is_live"):
        return snapshot.derived(_whole_scope)
    return _scopes(snapshot, allowed)


def _whole_scope(snapshot: Snapshot) -> list[SegmentScope]:
    return _scopes(snapshot, snapshot.entries.field("is_live"))


def _scopes(snapshot: Snapshot, allowed: np.ndarray) -> list[SegmentScope]:
    masks = ((segment, allowed[segment.numbers]) for segment in snapshot.segments)
    return [
        SegmentScope(segment, trees, int(segment.tree_sizes @ trees))
        for segment, trees in masks
        if trees.any()
    ]


def _pages_of(snapshot: Snapshot, column: str) -> list[tuple[int, Column]]:
    known = snapshot.entries.headings
    if column not in known:
        raise InvalidArgumentError(
            f"There is no metadata column {column!r}. The known ones: {listing(known)}."
        )
    return snapshot.entries.column(column)


def values_of(snapshot: Snapshot, column: str) -> dict[str, np.ndarray]:
    """Return the numbers of the neurons that have each value."""
    return snapshot.cache.get((values_of, column), lambda: _members(_pages_of(snapshot, column)))


def _members(pages: list[tuple[int, Column]]) -> dict[str, np.ndarray]:
    place_of = dict[str, int]()
    numbers = []
    places = []
    for first, cells in pages:
        known = np.array([place_of.setdefault(value, len(place_of)) for value in cells.values])
        numbers.append(first + np.flatnonzero(cells.codes))
        places.append(known[cells.codes[cells.codes > 0]])
    every = np.concatenate(places)
    order = np.argsort(every, kind="stable")
    sizes = np.bincount(every)
    members = np.split(np.concatenate(numbers)[order], sizes.cumsum()[:-1])
    return {value: numbers for value, numbers in zip(place_of, members, strict=True) if value}


def match_filters(snapshot: Snapshot, where: Mapping[str, list[str]]) -> np.ndarray:
    """Mask, by number, the neurons that have one of the wanted values in every column."""
    allowed = snapshot.entries.field("is_live")
    for column, wanted in where.items():
        pages = _pages_of(snapshot, column)
        matches = np.zeros_like(allowed)
        plain = {value for value in wanted if any(value in cells.code_of for _, cells in pages)}
        ranges = [_range_in(snapshot, column, value) for value in wanted if value not in plain]
        for first, cells in pages:
            is_wanted = np.zeros(len(cells.values), bool)
            is_wanted[[cells.code_of[value] for value in cells.code_of.keys() & plain]] = True
            for least, most in ranges:
                is_wanted |= (least <= cells.numbers) & (cells.numbers <= most)
            matches[first : first + len(cells.codes)] = is_wanted.take(cells.codes)
        allowed = allowed & matches
    return allowed


def _range_in(snapshot: Snapshot, column: str, wanted: str) -> tuple[float, float]:
    """Return the ends of a text such as "100..200", which is no value itself."""
    pages = [cells for _, cells in snapshot.entries.column(column)]

    def known(most: int) -> str:
        return listing(sorted({value for cells in pages for value in cells.code_of}), most)

    low, dots, high = (bound.strip() for bound in wanted.partition(".."))
    least = parse_number(low) if low else -np.inf
    most = parse_number(high) if high else np.inf
    if not dots or least is None or most is None:
        raise InvalidArgumentError(
            f"No neuron has {column} = {wanted!r}. The known values: {known(60)}."
        )
    if least > most:
        raise InvalidArgumentError(f"The range {column} = {wanted} must rise.")
    if value := next(filter(None, (cells.ambiguous for cells in pages)), None):
        raise InvalidArgumentError(
            f"{column} holds {value!r}, whose mark could mean two things. For a range, store "
            "its numbers with a decimal point and no other marks."
        )
    if all(np.isnan(cells.numbers).all() for cells in pages):
        raise InvalidArgumentError(
            f"A range needs numbers, but {column} holds text such as {known(3)}."
        )
    return least, most
