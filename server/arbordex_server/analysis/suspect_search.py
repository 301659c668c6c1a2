"""The likely errors of one tracing, as hits in it."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from arbordex_indexer.storage.records import digest_of
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.errors import InvalidArgumentError, NotFoundError
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.proofreading.edit import Edit
from arbordex_morph.proofreading.seals import is_about
from arbordex_proto.options import SuspectOptions
from arbordex_proto.results import Hit

_UNFAMILIAR = (
    "This tracing is unlike those that the model has learned from, in its size, sampling or "
    "branching. Trust the order of its sites more than their risks or its share of errors."
)
_REPEATED_CUT = 0.4  # A cut is left out once earlier rows cover this share of its nodes.
_REPEATED_BRANCH = 0.34  # A branch is left out once judged ones cover more than this share.


def _neuron_of(snapshot: Snapshot, query: str | Neuron) -> Neuron:
    return snapshot.cell(snapshot.number_of(query)).neuron if isinstance(query, str) else query


def _check_verdicts(neuron: Neuron, options: SuspectOptions) -> list[int]:
    """Return the wrong nodes that come without an edit."""
    for edit in (*options.confirmed, *options.declined):
        if not is_about(edit, neuron):
            raise InvalidArgumentError(
                f"A verdict is on an edit that does not fit {neuron.name!r} as it is now. It was "
                "given on another tracing, or before this one was edited or renumbered. List the "
                "suspects again, and judge those."
            )
    wrong = set(options.wrong or ())
    fine = set(options.fine or ())
    if both := wrong & fine:
        raise InvalidArgumentError(f"Node {min(both)} is both wrong and fine. Choose one.")
    if absent := (wrong | fine).difference(neuron.ids.tolist()):
        raise NotFoundError(f"Neuron {neuron.name!r} has no node {min(absent)}.")
    explained = (edit.node_ids for edit in options.confirmed if edit.action != "add")
    return sorted(wrong.difference(*explained))


def mend(snapshot: Snapshot, options: SuspectOptions) -> tuple[Neuron, list[Edit]]:
    """The model is asked only about wrong nodes that come without an edit."""
    from arbordex_morph.proofreading.applying import apply_edits, spare_nodes  # SciPy is slow.

    neuron = _neuron_of(snapshot, options.query)
    if _check_verdicts(neuron, options):
        return apply_edits(neuron, Suspects(snapshot, options).confirmed)
    wrong = set(options.wrong or ())
    fine = set(options.fine or ())
    edits = [spare_nodes(edit, neuron, wrong, fine) for edit in options.confirmed]
    return apply_edits(neuron, edits)


class Suspects:
    """A site is a row of the tree that proofreading measures, whatever the index's step is.

    Branches to add are numbered after those.
    """

    def __init__(self, snapshot: Snapshot, options: SuspectOptions) -> None:
        from arbordex_morph.proofreading import editor, model, risks  # SciPy takes long to load.
        from arbordex_morph.proofreading.applying import spare_nodes

        self._neuron = neuron = _neuron_of(snapshot, options.query)
        self.page = options.k
        number = snapshot.number_of(options.query) if isinstance(options.query, str) else None
        self._number = number
        self._metadata = {} if number is None else snapshot.entries[number].metadata
        bare_nodes = _check_verdicts(neuron, options)

        # A tracing is no witness for itself, and no witness counts twice.
        query_digest = digest_of(neuron, 0)
        given = (_neuron_of(snapshot, reference) for reference in options.references or ())
        others = {digest_of(reference, 0): reference for reference in given}
        references = [others[key] for key in sorted(others.keys() - {query_digest})]
        self._risks = snapshot.lasting.get(
            (Suspects, id(model.shipped()), query_digest, neuron.scale, frozenset(others)),
            lambda: risks.Risks(neuron, model.shipped(), references),
        )
        self._editor = editor.Editor(self._risks)
        self._first_branch = len(self._risks.odds)
        self.error_share = self._risks.error_share
        self.missing_share = self._risks.missing_share
        self.warnings = [_UNFAMILIAR] if self._risks.is_unfamiliar else []

        wrong = set(options.wrong or ())
        self._fine = set(options.fine or ())
        self.confirmed = [
            spare_nodes(edit, neuron, wrong, self._fine) for edit in options.confirmed
        ]
        self.confirmed += [self._editor.edit_at(node, self._fine) for node in bare_nodes]
        self._declined = options.declined
        is_judged = np.isin(neuron.ids, [*wrong, *self._fine])
        self._judged_sites = self._risks.evidence.even.owner[is_judged].tolist()

    def _center_of(self, site: int) -> np.ndarray:
        if site < self._first_branch:
            return np.asarray(self._risks.xyz[site])
        return np.asarray(
            self._neuron.xyz[self._risks.branches[site - self._first_branch][0].anchor]
        )

    def has(self, number: int, site: int, center: Sequence[float] | None) -> bool:
        """Tell whether a site is still there: a stored neuron may have been replaced."""
        if not 0 <= site < self._first_branch + len(self._risks.branches):
            return False
        is_in_place = center is not None and np.allclose(self._center_of(site), center)
        return is_in_place or self._number in (None, number)

    def first_page(self) -> list[Hit]:
        return self.ranked({}, (), self.page)

    def ranked(self, marks: dict[int, bool], passed: Sequence[int], count: int) -> list[Hit]:
        """Sites that have been judged or `passed` leave the list, and change nothing else."""
        fine = self._fine_nodes(marks)
        lists = self._tree_sites(marks, passed, fine), self._branches(passed)
        return list(islice(heapq.merge(*lists, key=lambda hit: hit.distance), count))

    def best(self, marks: dict[int, bool], count: int) -> list[Hit]:
        """Return those marked wrong, then the unmarked by their risk."""
        wrong = [site for site, is_wrong in marks.items() if is_wrong][:count]
        certain = [self._hit(site, self._fine_nodes(marks), risk=1.0) for site in wrong]
        return certain + self.ranked(marks, list(marks), count - len(wrong))

    def _fine_nodes(self, marks: dict[int, bool]) -> set[int]:
        sites = (site for site in marks if not marks[site] and site < self._first_branch)
        return self._fine | {int(self._neuron.ids[self._risks.nodes_at(site)[0]]) for site in sites}

    def _tree_sites(
        self, marks: dict[int, bool], passed: Sequence[int], fine: set[int]
    ) -> Iterator[Hit]:
        passed = [site for site in passed if site < self._first_branch]
        standing = [self._hit(site, fine).edit for site in passed if marks.get(site, True)]
        earlier = [edit for edit in (*self.confirmed, *standing) if edit]
        cut = {node for edit in earlier if edit.action == "cut" for node in edit.node_ids}
        for site in self._risks.sites(self._risks.odds, [*self._judged_sites, *passed]):
            if int(self._neuron.ids[self._risks.nodes_at(site)[0]]) in cut:
                continue
            hit = self._hit(site, fine)
            assert hit.edit
            nodes = hit.edit.node_ids
            if len(cut.intersection(nodes)) < _REPEATED_CUT * len(nodes):
                cut.update(nodes if hit.edit.action == "cut" else ())
                yield hit

    def _branches(self, passed: Sequence[int]) -> Iterator[Hit]:
        from arbordex_morph.proofreading.applying import share_near

        judged_edits = [*self.confirmed, *self._declined]
        judged = np.vstack([np.zeros((0, 3)), *(edit.xyz for edit in judged_edits)])
        for site in range(self._first_branch, self._first_branch + len(self._risks.branches)):
            hit = self._hit(site, set())
            assert hit.edit
            is_repeat = len(judged) and share_near(hit.edit, judged, 1.4) > _REPEATED_BRANCH
            if site not in passed and not is_repeat:
                yield hit

    def _hit(self, site: int, fine: set[int], risk: float | None = None) -> Hit:
        from arbordex_morph.proofreading.reasons import MISSING_BRANCH, reason_at

        ids = self._neuron.ids
        if site < self._first_branch:
            nearest, around = self._risks.nodes_at(site)
            chance = float(1 / (1 + np.exp(-self._risks.odds[site])))
            reason = reason_at(self._risks, site)
            edit = self._editor.edit_at(int(ids[nearest]), fine)
        else:
            branch, chance = self._risks.branches[site - self._first_branch]
            nearest = branch.anchor
            around = self._risks.nodes_around(self._center_of(site), nearest)
            reason = MISSING_BRANCH
            edit = self._editor.addition_of(branch)
        return Hit(
            neuron=self._neuron.name,
            distance=1 - (risk or chance),
            metadata=dict(self._metadata),
            node=int(ids[nearest]),
            center=tuple(self._center_of(site).tolist()),
            node_ids=tuple(ids[around].tolist()),
            _site=int(site),
            risk=risk or chance,
            reason=reason,
            edit=edit,
        )
