"""Where the segments of an index are searched."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from arbordex_indexer.segment import Segment

Request = TypeVar("Request")
Answer = TypeVar("Answer")


class Shards(Protocol):
    def __call__(
        self,
        search: Callable[[Sequence[Segment], Request], Answer],
        segments: Sequence[Segment],
        request: Request,
    ) -> list[Answer]:
        """Run `search` on groups of segments that together cover all; return each answer."""


def in_this_process(
    search: Callable[[Sequence[Segment], Request], Answer],
    segments: Sequence[Segment],
    request: Request,
) -> list[Answer]:
    return [search(segments, request)]
