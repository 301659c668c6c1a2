"""What every distance between whole neurons has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from arbordex_indexer.arrays import Arrays
from arbordex_indexer.segment import Segment
from arbordex_indexer.snapshot import Snapshot
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.neuron import PART_TYPES
from arbordex_server.search.queries import Difference
from arbordex_server.search.subjects import Subject


def stacked(segment: Segment, source: str) -> Arrays:
    """Return a segment's rows of one source, in the form that one neuron has them."""
    prefix = f"{source}."
    return {
        key.removeprefix(prefix): a for key, a in segment.arrays.items() if key.startswith(prefix)
    }


class Metric(ABC):
    """It is sent to the workers of a cluster, so it holds plain arrays only."""

    source = ""
    probe: np.ndarray | None = None
    """The vector whose code shortlists neurons; None where the codes do not help."""
    rough: Callable[[Segment, np.ndarray], np.ndarray] | None = None
    """A cheap stand-in for costly `distances`, to choose which of them to compute."""

    @abstractmethod
    def distances(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        """Return a distance for each tree: infinite if it lacks the part."""

    def explain(self, other: Subject) -> list[Difference]:
        return []


class LacksPartError(InvalidArgumentError):
    @classmethod
    def of(cls, subject: Subject, part: str | None) -> "LacksPartError":
        return cls(f"{subject.name!r} has no cable typed as {part}. Leave part out.")


def plain_rows(arrays: Arrays, trees: np.ndarray | slice, part: str | None) -> np.ndarray:
    return (
        arrays["parts"][trees, list(PART_TYPES).index(part)] if part else arrays["vectors"][trees]
    )


def locations(snapshot: Snapshot) -> np.ndarray:
    """Return, by number, each neuron's segment and its tree there."""
    found = np.zeros((snapshot.state.next_number, 2), np.int64)
    for at, segment in enumerate(snapshot.segments):
        found[segment.numbers, 0], found[segment.numbers, 1] = at, np.arange(len(segment.numbers))
    return found


def distances_to(snapshot: Snapshot, metric: Metric, numbers: np.ndarray) -> np.ndarray:
    """Return the distances to some stored neurons."""
    which, trees = snapshot.derived(locations)[numbers].T
    found = np.empty(len(numbers))
    for at in np.unique(which):
        found[which == at] = metric.distances(snapshot.segments[at], trees[which == at])
    return found
