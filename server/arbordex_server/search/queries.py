"""What can be asked, and what comes back."""

from dataclasses import dataclass, field

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import (
    InvalidArgumentError,
    LimitError,
    require_choice,
    require_count,
    require_positive,
)
from arbordex_morph.neuron import PART_TYPES, Neuron

LARGEST_SIZE_RANGE = 4.0


@dataclass(frozen=True, kw_only=True)
class Query:
    neuron: str | Neuron
    k: int = 10
    exact: bool = False
    within: tuple[str, ...] | None = None
    where: dict[str, list[str]] = field(default_factory=dict)
    part: str | None = None
    explain: bool = False

    def __post_init__(self) -> None:
        if require_count("k", self.k) > limits.HITS:
            raise LimitError(f"k is {self.k:,}; the limit is {limits.HITS:,}.")
        if self.part is not None:
            require_choice("part", self.part, PART_TYPES)


@dataclass(frozen=True, kw_only=True)
class SubstructureQuery(Query):
    node: int | None = None
    below: int | None = None
    marks: np.ndarray | None = None
    radius: float | None = None
    hops: int | None = None
    rank: str = "shape"
    per_neuron: int | None = None
    fragments: bool = False
    mirror: bool = False
    thickness: bool | None = None
    weights: dict[str, float] = field(default_factory=dict)
    size_range: float = 1.0
    max_distance: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("rank", self.rank, ("shape", "features"))
        if self.radius is not None and require_positive("radius", self.radius) > limits.COORDINATE:
            raise LimitError(f"radius is {self.radius:g}; the limit is {limits.COORDINATE:g}.")
        for name in ("hops", "per_neuron"):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name))
        if self.max_distance is not None:
            require_positive("max_distance", self.max_distance, or_zero=True)
        if not 1 <= self.size_range <= LARGEST_SIZE_RANGE:
            raise InvalidArgumentError(
                f"size_range must be a factor from 1 to {LARGEST_SIZE_RANGE:g}, "
                f"not {self.size_range!r}."
            )
        if self.marks is not None and not (np.abs(self.marks) <= limits.COORDINATE).all():
            raise InvalidArgumentError("marks must be finite coordinates.")
        self._require_one_region()

    def _require_one_region(self) -> None:
        starts = [name for name in ("node", "marks", "below") if getattr(self, name) is not None]
        sizes = [name for name in ("radius", "hops") if getattr(self, name) is not None]
        is_whole_file = not starts and isinstance(self.neuron, Neuron)
        if (len(starts) != 1 and not is_whole_file) or len(sizes) != (starts == ["node"]):
            given = " and ".join(starts + sizes) or "none of them"
            raise InvalidArgumentError(
                "Give the region in one way: node with radius, node with hops, marks, or below. "
                f"This query gives {given}."
            )
        if self.fragments and self.below is not None:
            raise InvalidArgumentError("fragments takes a sphere, so it cannot go with below.")


@dataclass(frozen=True, kw_only=True)
class NeuronQuery(Query):
    by: str = "shape"
    mirror: tuple[np.ndarray, float] | None = None
    """The normal and the offset of a plane."""
    one_sided: bool = False
    register: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.by != "position" and (self.mirror or self.one_sided):
            raise InvalidArgumentError("mirror and one_sided go with by='position'.")
        if self.register and self.k > limits.REGISTERED_HITS:
            raise LimitError(f"k is {self.k}; with register the limit is {limits.REGISTERED_HITS}.")
        if self.register and (self.mirror or self.part):
            raise InvalidArgumentError(
                "register lays whole cells over the query, unreflected. Leave out mirror and part."
            )
        if self.by == "learned" and self.part:
            raise InvalidArgumentError("The learned metric is for whole neurons. Leave part out.")
        if self.mirror:
            normal, offset = self.mirror
            if not (1e-9 < np.abs(normal).max() < 1e9 and abs(offset) <= limits.COORDINATE):
                raise InvalidArgumentError("mirror needs a normal that is not zero, and an offset.")


@dataclass(frozen=True)
class Difference:
    """How one feature of a hit compares with the query's."""

    feature: str
    query: float
    hit: float
    share: float
    """Its share of the difference between the two feature vectors."""


@dataclass(frozen=True, kw_only=True)
class Hit:
    neuron: str
    distance: float
    metadata: dict[str, str]
    transform: np.ndarray | None = None
    explanation: list[Difference] = field(default_factory=list)


@dataclass(frozen=True)
class Patch:
    """A piece of a neuron, in the terms of its file."""

    node: int
    center: np.ndarray
    node_ids: np.ndarray


@dataclass(frozen=True, kw_only=True)
class SubstructureHit(Hit):
    patch: Patch
    site: int
    """The centre's row in the working tree."""
    size: float


def differences(
    names: tuple[str, ...], query: np.ndarray, hit: np.ndarray, squares: np.ndarray
) -> list[Difference]:
    """List the features that count, from the one that differs most. NaN squares do not count."""
    total = np.nansum(squares) or 1.0
    return [
        Difference(names[at], float(query[at]), float(hit[at]), float(squares[at] / total))
        for at in np.argsort(-squares, kind="stable")
        if not np.isnan(squares[at])
    ]
