"""Which neurons a search may return."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.errors import InvalidArgumentError, listing
from arbordex_morph.formats.table import GROUPED
from arbordex_morph.formats.text import parse_number
from arbordex_server.options import Scope

Columns = dict[str, dict[str, list[int]]]


def columns_of(snapshot: Snapshot) -> Columns:
    """Return the numbers of the neurons that have each value of each metadata column."""
    columns: Columns = defaultdict(lambda: defaultdict(list))
    for number in snapshot.numbers.values():
        for column, value in snapshot.entries[number].metadata.items():
            columns[column][value].append(number)
    return {column: dict(values) for column, values in columns.items()}


def values_of(snapshot: Snapshot, column: str) -> dict[str, list[int]]:
    columns = snapshot.derived(columns_of)
    if column not in columns:
        raise InvalidArgumentError(
            f"There is no metadata column {column!r}. The known ones: {listing(sorted(columns))}."
        )
    return columns[column]


def name_order(snapshot: Snapshot) -> np.ndarray:
    """Return, by number, each neuron's place among the sorted names; -1 for a removed one."""
    places = np.full(snapshot.state.next_number, -1, np.int32)
    places[list(snapshot.numbers.values())] = np.arange(len(snapshot.numbers))
    places.flags.writeable = False
    return places


def matching(snapshot: Snapshot, where: Mapping[str, list[str]]) -> np.ndarray:
    """Mask, by number, the neurons that have one of the wanted values in every column."""
    allowed = snapshot.derived(name_order) >= 0
    for column, wanted in where.items():
        values = values_of(snapshot, column)
        matches = np.zeros_like(allowed)
        for value in wanted:
            for each in [value] if value in values else _in_range(snapshot, column, value):
                matches[values[each]] = True
        allowed &= matches
    return allowed


def _in_range(snapshot: Snapshot, column: str, wanted: str) -> list[str]:
    """Return the values that a text such as "100..200" takes in. It is no value itself."""
    values = values_of(snapshot, column)
    low, dots, high = (each.strip() for each in wanted.partition(".."))
    least, most = parse_number(low) if low else -np.inf, parse_number(high) if high else np.inf
    if not dots or least is None or most is None:
        raise InvalidArgumentError(
            f"No neuron has {column} = {wanted!r}. The known values: {listing(sorted(values), 60)}."
        )
    if least > most:
        raise InvalidArgumentError(f"The range {column} = {wanted} must rise.")
    if not (numbers := snapshot.derived(_numbers_in, column)):
        raise InvalidArgumentError(
            f"A range needs numbers, but {column} holds text such as {listing(sorted(values), 3)}."
        )
    return [value for value, number in numbers.items() if least <= number <= most]


def _numbers_in(snapshot: Snapshot, column: str) -> dict[str, float]:
    """A comma is a decimal mark, unless three digits follow, where it may group thousands."""
    numbers = {}
    for value in values_of(snapshot, column):
        if GROUPED.fullmatch(value):
            raise InvalidArgumentError(
                f"{column} holds {value!r}, whose comma could mean two things. For a range, store "
                "its numbers with a decimal point and no other marks."
            )
        if (number := parse_number(value.replace(",", ".").replace("−", "-"))) is not None:
            numbers[value] = number
    return numbers


def places_in_scope(snapshot: Snapshot, scope: Scope) -> np.ndarray:
    """Return `name_order`, with -1 also for the neurons that the filters leave out."""
    places = snapshot.derived(name_order)
    if scope.within is None and not scope.where:
        return places
    allowed = matching(snapshot, scope.where or {})
    if scope.within is not None:
        named = np.zeros_like(allowed)
        named[[snapshot.number_of(name) for name in scope.within]] = True
        allowed &= named
    return np.where(allowed, places, -1)
