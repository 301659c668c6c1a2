"""Where the steps of a search run: here, or on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np

from arbordex_server.search.scope import SegmentScope

Plan = TypeVar("Plan")
Step = Callable[[Sequence[SegmentScope], Plan], np.ndarray]
"""Returns the best sites in some segments, and all that tie with the last of them."""


class Runner(Protocol):
    def __call__(
        self, step: Step[Plan], plan: Plan, scopes: Sequence[SegmentScope], *, apart: bool = False
    ) -> Iterator[np.ndarray]:
        """Yield the answer of each process to its segments; or if `apart`, to each in turn."""


def in_this_process(
    step: Step[Plan], plan: Plan, scopes: Sequence[SegmentScope], *, apart: bool = False
) -> Iterator[np.ndarray]:
    tasks = ([scope] for scope in scopes) if apart else filter(None, [scopes])
    return (step(task, plan) for task in tasks)
