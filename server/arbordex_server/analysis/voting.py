"""Naming a label by the nearest labelled neurons, and saying how far to trust it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arbordex_indexer.storage.records import digest_of
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors.subtrees import Subtrees
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.runtime.progress import monitor
from arbordex_server.options import CellOptions
from arbordex_server.search.cells import descriptions
from arbordex_server.search.cells.search import CellSearch
from arbordex_server.search.runner import Runner
from arbordex_server.search.sample import first_in_sample
from arbordex_server.search.scope import values_of

VOTERS = 10
_TRIED = 500  # Labelled neurons whose own labels are predicted, to calibrate the confidence.
_NOVEL_FROM = 0.97
_UNSEEN_SHARE = 0.02  # Stands in for the votes of a value that got none.


class Prediction(NamedTuple):
    confidences: list[tuple[str, float]]
    novelty: float
    is_novel: bool
    warnings: list[str]


class _Record(NamedTuple):
    """How the vote does on the labelled neurons themselves."""

    gaps: np.ndarray
    """From each to its nearest labelled neighbour."""
    weights: np.ndarray
    """Of `_terms`, giving the log odds that the first value is right."""


def predict(snapshot: Snapshot, options: CellOptions, field: str, runner: Runner) -> Prediction:
    options = replace(options, query=_by_name_if_stored(snapshot, options.query))
    members, labelled = values_of(snapshot, field), np.zeros(snapshot.state.next_number, bool)
    labelled[np.concatenate([*members.values()])] = True
    search = CellSearch(snapshot, options, runner)
    search.allowed &= labelled
    if not len(voters := search.nearest(VOTERS)):
        raise InvalidArgumentError(f"No other neuron has a value in {field!r} to go by.")
    key = search.metric.comparison.key, options.mirror, options.both_sides, field
    record = snapshot.cache.get(key, lambda: _record(snapshot, search, field, labelled))
    shares, gap = dict(_votes(snapshot, field, voters)), voters["distance"][0]
    # The margin keeps a labelled neuron from being nearer than itself by a rounding error.
    novelty = float(np.mean(record.gaps < gap * (1 - 1e-6))) if len(record.gaps) else 0.0
    odds = (
        _terms(np.array([max(shares.values())]), np.array([gap]), record.gaps)[0] @ record.weights
    )

    warnings = search.warnings
    if search.is_fragment and options.fragment is None:
        # Any stranger resembles some subtree, so only a person's word excuses it from this test.
        whole = predict(snapshot, replace(options, fragment=False), field, runner)
        novelty = whole.novelty
        if whole.is_novel:
            warnings = [
                *warnings,
                "If it is one, fragment=True (--fragment) judges its novelty as one.",
            ]

    own = snapshot.number_of(options.query) if isinstance(options.query, str) else None
    for value in sorted(members, key=lambda each: (-len(members[each]), each)):
        if len(shares) < VOTERS and (members[value] != own).any():
            shares.setdefault(value, 0.0)
    confidences = _confidences(np.array([*shares.values()]), float(_chance(odds)))
    ranked = list(zip(shares, confidences.tolist(), strict=True))
    return Prediction(ranked, novelty, novelty >= _NOVEL_FROM, warnings)


def _by_name_if_stored(snapshot: Snapshot, query: str | Neuron) -> str | Neuron:
    """A neuron must not vote for itself, even if it comes as the file that it was added from."""
    if isinstance(query, str) or (number := snapshot.entries.number_of(query.name)) is None:
        return query
    digest = digest_of(query, snapshot.cell(number).bridge)
    return query.name if digest == snapshot.entries[number].digest else query


def vote(values: list[str], distances: np.ndarray) -> list[tuple[str, float]]:
    """Share the votes of the nearest labelled neurons, which weigh less as they lie farther."""
    weights = np.exp(-3 * (distances - distances[0]) / max(np.ptp(distances), 1e-9))
    shares: dict[str, float] = {}
    for value, weight in zip(values, (weights / weights.sum()).tolist(), strict=True):
        shares[value] = shares.get(value, 0.0) + weight
    return sorted(shares.items(), key=lambda pair: -pair[1])


def _votes(snapshot: Snapshot, field: str, voters: np.ndarray) -> list[tuple[str, float]]:
    values = [snapshot.entries[number].metadata[field] for number in voters["number"].tolist()]
    return vote(values, voters["distance"])


def _confidences(shares: np.ndarray, first: float) -> np.ndarray:
    """The others share what the first leaves, and none of them passes it."""
    if len(shares) == 1:
        return np.ones(1)
    first, even = max(first, 1 / len(shares)), 1 / (len(shares) - 1)
    rest = (shares[1:] + _UNSEEN_SHARE) / (shares[1:] + _UNSEEN_SHARE).sum()
    if (1 - first) * rest[0] > first and rest[0] > even:
        rest = even + (rest - even) * (first / (1 - first) - even) / (rest[0] - even)
    return np.r_[first, ((1 - first) * rest).clip(max=first)]


def _record(snapshot: Snapshot, search: CellSearch, field: str, labelled: np.ndarray) -> _Record:
    tried, outcomes = first_in_sample(snapshot, np.flatnonzero(labelled), _TRIED), []
    for number in tried.tolist():
        monitor().check()
        if len(voters := _voters_for(snapshot, search, number, labelled)):
            value, share = _votes(snapshot, field, voters)[0]
            is_right = value == snapshot.entries[number].metadata[field]
            outcomes.append((share, voters["distance"][0], is_right))
    shares, gaps, are_right = np.array(outcomes).reshape(-1, 3).T
    terms, prior = _terms(shares, gaps, gaps), np.array([0.0, 0.7, -0.5, -2.0])
    weights, stiffness = prior.copy(), np.diag([0.1, 1.0, 1.0, 3.0])
    for _ in range(20):  # Logistic regression by Newton's method; the prior serves few labels.
        chances = _chance(terms @ weights)
        slope = terms.T @ (are_right - chances) - stiffness @ (weights - prior)
        curvature = (terms.T * chances * (1 - chances)) @ terms + stiffness
        weights += np.linalg.solve(curvature, slope).clip(-1, 1)
    return _Record(gaps, weights)


def _voters_for(
    snapshot: Snapshot, search: CellSearch, number: int, labelled: np.ndarray
) -> np.ndarray:
    """Ask with a stored neuron, or with one of its subtrees, as the query asks."""
    cell, others = search.metric.stored(np.array([number])), labelled.copy()
    if not cell["present"][0]:
        return np.zeros(0)
    others[number] = False
    asked = search.asking(Subtrees.fragment_of(cell, number) if search.is_fragment else cell)
    return search.nearest_to(asked, descriptions.stored(snapshot, number, None), others, VOTERS)


def _terms(shares: np.ndarray, gaps: np.ndarray, known_gaps: np.ndarray) -> np.ndarray:
    """The last term is for a neuron beyond nearly all labelled ones, whose votes mean little."""
    usual, far = np.quantile(known_gaps, [0.5, 0.95]) + 1e-9 if len(known_gaps) else (1, 1)
    distance = np.log(gaps / usual + 0.3)
    beyond = 3 * np.log((gaps / far).clip(min=1))
    return np.c_[np.ones(len(shares)), np.log((shares + 0.03) / (1.03 - shares)), distance, beyond]


def _chance(odds: np.ndarray) -> np.ndarray:
    return np.asarray((1 + np.tanh(odds / 2)) / 2)
