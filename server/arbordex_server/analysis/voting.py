"""Naming a label by the nearest labelled neurons."""

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.errors import InvalidArgumentError
from arbordex_server.options import CellOptions
from arbordex_server.search.cells.search import CellSearch
from arbordex_server.search.runner import Runner
from arbordex_server.search.scope import values_of

VOTERS = 10


def predict(
    snapshot: Snapshot, options: CellOptions, field: str, runner: Runner
) -> list[tuple[str, float]]:
    labelled = np.zeros(snapshot.state.next_number, bool)
    for numbers in values_of(snapshot, field).values():
        labelled[numbers] = True
    search = CellSearch(snapshot, options, runner)
    search.places[~labelled] = -1
    voters = search.nearest(search.comparison, VOTERS)
    if not len(voters):
        raise InvalidArgumentError(f"No other neuron has a value in {field!r} to go by.")
    values = [snapshot.entries[number].metadata[field] for number in voters["number"].tolist()]
    return vote(values, voters["distance"])


def vote(values: list[str], distances: np.ndarray) -> list[tuple[str, float]]:
    """Share the votes of the nearest labelled neurons, which weigh less as they lie farther."""
    weights = np.exp(-3 * (distances - distances[0]) / max(np.ptp(distances), 1e-9))
    shares: dict[str, float] = {}
    for value, weight in zip(values, (weights / weights.sum()).tolist(), strict=True):
        shares[value] = shares.get(value, 0.0) + weight
    return sorted(
        ((value, min(share, 1.0)) for value, share in shares.items()), key=lambda pair: -pair[1]
    )
