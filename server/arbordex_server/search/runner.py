"""Where the steps of a search run: here, or on a cluster."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from arbordex_indexer.storage.segment import Segment

Plan = TypeVar("Plan")
Step = Callable[[Segment, Plan], np.ndarray]


class Runner(Protocol):
    def __call__(
        self, step: Step[Plan], tasks: Iterable[tuple[Segment, Plan]]
    ) -> Iterator[np.ndarray]:
        """Yield the sites that `step` finds for each task, in order."""


def in_this_process(
    step: Step[Plan], tasks: Iterable[tuple[Segment, Plan]]
) -> Iterator[np.ndarray]:
    return (step(segment, plan) for segment, plan in tasks)
