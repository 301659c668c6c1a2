"""Naming a neuron's label, and cross-validating how well that goes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from arbordex_indexer.storage.records import digest_of
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors.base import Arrays
from arbordex_morph.descriptors.cell_tuning import TUNING
from arbordex_morph.descriptors.subtrees import Subtrees
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.runtime.progress import monitor
from arbordex_proto.options import CellOptions, EvaluateOptions
from arbordex_proto.results import CrossValidation, Prediction, Tested
from arbordex_server.analysis.learning import Labelled, learn, learned_votes
from arbordex_server.analysis.voting import NOVEL_FROM, VOTERS, Calibration, Vote, folds_of
from arbordex_server.search.cells import descriptions
from arbordex_server.search.cells.cell_search import CellSearch
from arbordex_server.search.cells.learned import MODEL, learned_field
from arbordex_server.search.cells.metric import metric_of
from arbordex_server.search.contents import provenance
from arbordex_server.search.queries import whole_cell_query
from arbordex_server.search.runner import Runner
from arbordex_server.search.sample import first_in_sample, sample_order
from arbordex_server.search.scope import values_of

_TRIED = 500  # Labelled neurons whose own labels are predicted, to calibrate the confidence.
_UNFITTED_SHARE = 0.25  # Of the collection: so many of them are kept out of the metric at a time.


class _Ballot:
    """Votes among some labelled neurons, for others that are compared as one search compares."""

    def __init__(
        self, snapshot: Snapshot, search: CellSearch, field: str, voters: np.ndarray
    ) -> None:
        self._snapshot = snapshot
        self._search = search
        self._field = field
        self._voters = voters
        self.allowed = np.zeros(snapshot.state.next_number, bool)
        self.allowed[voters] = True

    def _value(self, number: int) -> str:
        return self._snapshot.entries[number].metadata[self._field]

    def among(self, nearest: np.ndarray) -> Vote | None:
        values = map(self._value, nearest["number"].tolist())
        return Vote.of(values, nearest["distance"]) if len(nearest) else None

    def for_stored(self, numbers: np.ndarray, *, as_new: bool = True) -> Iterator[Vote | None]:
        """Ask with stored neurons, by default as if they came from outside.

        If the search is for a fragment, one of each neuron's subtrees asks in its place.
        """
        search = self._search.unfitted_to(numbers) if as_new else self._search
        for number in numbers.tolist():
            monitor().check()
            cell = search.metric.stored(np.array([number]))
            if not cell["present"][0]:
                yield None
                continue
            others = self.allowed.copy()
            others[number] = False
            described = descriptions.describe_stored(self._snapshot, number, None)
            cell = Subtrees.fragment_of(cell, number) if search.is_fragment else cell
            yield self.among(search.nearest_to(search.asking(cell), described, others, VOTERS))

    def calibration(self, *, as_new: bool = True) -> Calibration:
        tried = first_in_sample(self._snapshot, self._voters, _TRIED)
        turns = math.ceil(len(tried) / (_UNFITTED_SHARE * len(self._snapshot.entries)))
        ask = partial(self.for_stored, as_new=as_new)
        votes = chain.from_iterable(map(ask, np.array_split(tried, turns)))
        pairs = zip(tried.tolist(), votes, strict=True)
        return Calibration([vote.outcome(self._value(n)) for n, vote in pairs if vote])


def predict(snapshot: Snapshot, options: CellOptions, field: str, runner: Runner) -> Prediction:
    options, query_warnings = whole_cell_query(snapshot, options)
    options = replace(options, query=_by_name_if_stored(snapshot, options.query))
    members = values_of(snapshot, field)
    search = CellSearch(snapshot, options, runner)
    ballot = _Ballot(snapshot, search, field, np.concatenate([*members.values()]))
    search.allowed &= ballot.allowed
    if not (vote := ballot.among(search.nearest(VOTERS))):
        raise InvalidArgumentError(f"No other neuron has a value in {field!r} to go by.")
    query_number = snapshot.number_of(options.query) if isinstance(options.query, str) else None
    key = (search.metric.comparison.key, options.mirror, options.both_sides, field)
    warnings = search.warnings
    if options.by == MODEL:
        calibration = snapshot.cache.get(
            key, lambda: _out_of_fold(snapshot, field) or ballot.calibration()
        )
        warnings = [*warnings, *_caveats(snapshot, query_number)]
    else:
        # A neuron that the metric was fitted to has nearer neighbours, so it is judged by its like.
        as_new = (
            query_number is None
            or query_number not in snapshot.derived(sample_order)[: TUNING.sample]
        )
        calibration = snapshot.cache.get((*key, as_new), partial(ballot.calibration, as_new=as_new))
    novelty = calibration.novelty(vote)
    if search.is_fragment and options.fragment is None:
        # Any stranger resembles some subtree, so only a person's word excuses it from this test.
        whole = predict(snapshot, replace(options, fragment=False), field, runner)
        novelty = whole.novelty
        if whole.is_novel:
            warnings.append("If it is one, `fragment=True` judges its novelty as one.")
    by_size = sorted(members, key=lambda value: (-len(members[value]), value))
    others = (value for value in by_size if (members[value] != query_number).any())
    return Prediction(
        calibration.confidences(vote, others),
        novelty=novelty,
        is_novel=novelty >= NOVEL_FROM,
        warnings=query_warnings + warnings,
        provenance=provenance(snapshot),
    )


def _by_name_if_stored(snapshot: Snapshot, query: str | Neuron) -> str | Neuron:
    """A neuron must not vote for itself, even if it comes as the file that it was added from."""
    if isinstance(query, str) or (number := snapshot.entries.number_of(query.name)) is None:
        return query
    digest = digest_of(query, snapshot.cell(number).bridge)
    return query.name if digest == snapshot.entries[number].digest else query


def _may_use_position(model: Arrays) -> bool:
    return bool(model.get("may use position", [True])[0])


def _out_of_fold(snapshot: Snapshot, field: str) -> Calibration | None:
    """A learned metric has drawn its own neurons together, so their votes would flatter it."""
    model = snapshot.model(MODEL) or {}
    learned = learned_field(snapshot)
    if "outcomes" in model and field == learned:
        return Calibration(model["outcomes"])
    try:  # It is a metric of an earlier release, or one for another column.
        cells = Labelled.of(snapshot, learned)
        voted = [snapshot.entries[n].metadata.get(field, "") for n in cells.numbers.tolist()]
        again, _ = learn(snapshot, cells, _may_use_position(model), np.array(voted, object))
    except InvalidArgumentError:  # Its labels are gone.
        return None
    return Calibration(again["outcomes"]) if 2 * sum(map(bool, voted)) > len(voted) else None


def _have_labels_changed(snapshot: Snapshot) -> bool:
    model = snapshot.model(MODEL) or {}
    field = learned_field(snapshot)
    if field not in snapshot.entries.headings:
        return True
    return "labels" in model and any(
        model["labels"] != Labelled.of(snapshot, field).digest(snapshot)
    )


def _caveats(snapshot: Snapshot, number: int | None) -> Iterator[str]:
    model = snapshot.model(MODEL) or {}
    field = learned_field(snapshot)
    if number is not None and (
        snapshot.entries.field("name_hash")[number] in model["trained"]
        if "trained" in model
        else field in snapshot.entries[number].metadata
    ):
        yield (
            "The metric was learned from this neuron's own label, so this answer is no test of it. "
            "`arbordex evaluate` says how it does on neurons that it has not seen."
        )
    if snapshot.derived(_have_labels_changed):
        yield f"The labels in {field!r} have changed since the metric was learned. Learn again."


def evaluate(
    snapshot: Snapshot, options: CellOptions, plan: EvaluateOptions, runner: Runner
) -> CrossValidation:
    """Predict each labelled neuron from the other folds."""
    field = plan.field
    count = plan.folds
    groups = plan.groups
    cells = Labelled.of(snapshot, field)
    names = snapshot.entries
    group = None
    warnings = []
    if options.part:
        metric = metric_of(snapshot, options)
        blocks = -(-len(cells.numbers) // _TRIED)
        parts = (metric.stored(block)["present"] for block in np.array_split(cells.numbers, blocks))
        has_part = np.concatenate([*parts])
        if not has_part.all():
            cells = cells.select(has_part)
            warnings.append(f"{(~has_part).sum():,} neuron(s) lack that part, and are left out.")
    if groups:
        value_of = dict(zip(*Labelled.of(snapshot, groups), strict=True))
        group = np.array([value_of.get(number, "") for number in cells.numbers], object)
        is_grouped = group != ""
        if not is_grouped.all():
            cells = cells.select(is_grouped)
            group = group[is_grouped]
            warnings.append(
                f"{(~is_grouped).sum():,} neuron(s) have no {groups}, and are left out."
            )
    folds = list(folds_of(cells.values, count, group))
    if len(folds) < 2:
        what = f"values of {groups!r}" if groups else "neurons"
        raise InvalidArgumentError(f"Folds need two {what} with a value in {field!r}, or more.")
    if len(folds) < count:
        warnings.append(f"There are only enough {groups or 'neurons'} for {len(folds)} folds.")

    tested = []
    unseen = 0
    for fold, is_held in enumerate(folds, start=1):
        held = cells.select(is_held)
        known = cells.select(~is_held)
        votes: Iterator[Vote | None]
        if options.by == MODEL:
            model, _ = learn(snapshot, known, _may_use_position(snapshot.model(MODEL) or {}))
            votes = learned_votes(snapshot, model, held.numbers, known)
            calibration = Calibration(model["outcomes"])
        else:
            search = CellSearch(
                snapshot, replace(options, query=names.name(held.numbers[0])), runner
            )
            ballot = _Ballot(snapshot, search, field, known.numbers)
            votes = ballot.for_stored(held.numbers)
            calibration = ballot.calibration()
        values = sorted(set(known.values))
        unseen += len(held.values) - sum(map(set(values).__contains__, held.values))
        for number, value, vote in zip(*held, votes, strict=True):
            assert vote
            likeliest = calibration.confidences(vote, values)[0]
            novelty = calibration.novelty(vote)
            is_novel = novelty >= NOVEL_FROM
            tested.append(Tested(names.name(number), value, fold, likeliest, novelty, is_novel))
    if unseen:
        warnings.append(
            f"{unseen:,} neuron(s) have a value that no other fold has, and count as wrong."
        )
    tested.sort(key=lambda row: row.neuron)
    return CrossValidation(tested, warnings, provenance(snapshot))
