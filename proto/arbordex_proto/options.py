"""The options of each search: their defaults, their help and their checks, all in one place.

A field here, with its namesake in the contract, is an argument in Python and a flag on the
command line. Clients and the server both run the checks. This module loads nothing heavy.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import partial
from numbers import Integral
from typing import Any, TypeVar, cast

from arbordex_morph import limits
from arbordex_morph.errors import (
    InvalidArgumentError,
    LimitError,
    require_choice,
    require_count,
    require_integer,
    require_positive,
    require_switch,
)
from arbordex_morph.model.part_names import PartLike, checked_part, types_of
from arbordex_morph.proofreading.edit import Edit

Check = Callable[[str, Any], Any]
"""Takes an option's name and value, and returns the value in its plain form, or raises."""
Where = Mapping[str, Any]
Options = TypeVar("Options")

REGION = "Other ways to mark a piece"
LIKENESS = "What counts as similar"
SCOPE = "Where to search, and how hard"
OUTPUT = "Output"
SELDOM = "To repeat a paper, or to tune a method"
LARGEST_SIZE_RANGE = 4.0
LARGEST_EFFORT = 100.0
USUAL_HITS = 10
RANKS = ["shape", "features", "kind"]
SIMILARITIES = ["shape", "morphometrics", "position", "learned"]
RULES = ["kernel", "mean"]
AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}


def option(default: Any, text: str, check: Check | None = None, topic: str | None = None) -> Any:
    """`topic` groups the flags in a command's help."""
    return field(default=default, metadata={"help": text, "check": check, "topic": topic})


def switch(text: str, topic: str | None = None, default: bool | None = False) -> Any:
    return option(default, text, require_switch, topic)


def choice(default: Any, text: str, choices: Collection[str], topic: str | None = None) -> Any:
    check = partial(require_choice, choices=choices)
    metadata = {"help": text, "check": check, "topic": topic, "choices": choices}
    return field(default=default, metadata=metadata)


def _at_most(limit: float, check: Check) -> Check:
    def checked(name: str, value: Any) -> Any:
        if (value := check(name, value)) > limit:
            raise LimitError(f"{name} is {value:,}; the limit is {limit:,.0f}.")
        return value

    return checked


def _size_range(name: str, value: Any) -> float:
    if not 1 <= require_positive(name, value) <= LARGEST_SIZE_RANGE:
        raise InvalidArgumentError(
            f"{name} must be a factor from 1 to {LARGEST_SIZE_RANGE:g}, not {value!r}."
        )
    return float(value)


def _weights(name: str, weights: Any) -> dict[str, float]:
    if not isinstance(weights, Mapping):
        raise InvalidArgumentError(f"{name} must map features to factors, not be {weights!r}.")
    for feature, weight in weights.items():
        if require_positive(f"The weight of {feature}", weight, or_zero=True) > 1e6:
            raise InvalidArgumentError(f"The weight of {feature} must be at most a million.")
    return {str(feature): float(weight) for feature, weight in weights.items()}


def _plane(name: str, value: Any) -> tuple[tuple[float, float, float], float] | str:
    if isinstance(value, str) and value in AXES:
        return value
    try:
        normal, offset = value
        x, y, z = map(float, AXES[normal] if isinstance(normal, str) else normal)
        offset = float(offset)
    except (TypeError, ValueError, KeyError):
        raise InvalidArgumentError(
            f"{name} must be a plane, such as 'x', ('x', 250.0) or (normal, offset), not {value!r}."
        ) from None
    if not (1e-9 < abs(x) + abs(y) + abs(z) < 1e9 and abs(offset) <= limits.COORDINATE):
        raise InvalidArgumentError(f"{name} needs a normal that is not zero, and an offset.")
    return (x, y, z), offset


def node_ids(name: str, nodes: Any) -> tuple[int, ...]:
    listed = nodes if isinstance(nodes, Iterable) and not isinstance(nodes, str) else [nodes]
    return tuple(require_integer(f"Each of {name}", getattr(node, "node", node)) for node in listed)


_GO_WITH = {
    "position": ("mirror", "one_sided", "both_sides"),
    "shape": ("upright", "size_free", "fragment"),
}
hit_count = _at_most(limits.HITS, require_count)


def _fold_count(name: str, value: Any) -> int:
    if not 2 <= require_count(name, value) <= limits.FOLDS:
        raise InvalidArgumentError(f"{name} must be from 2 to {limits.FOLDS}, not {value!r}.")
    return int(value)


class Checked:
    def __post_init__(self) -> None:
        for declared in fields(cast(Any, self)):
            value = getattr(self, declared.name)
            check = declared.metadata.get("check")
            if check:
                value = declared.default if value is None else check(f"`{declared.name}`", value)
                object.__setattr__(self, declared.name, value)

    def as_options(self, kind: type[Options], /, **changes: Any) -> Options:
        """Return options of another class, with the values that the two have in common."""
        names = (option.name for option in fields(cast(Any, kind)))
        return kind(**{name: vars(self)[name] for name in names if name in vars(self)} | changes)


@dataclass(frozen=True, kw_only=True)
class Scope(Checked):
    within: str | Iterable[str] | None = option(None, "Search only these neurons.")
    where: Where | None = option(
        None,
        "Search only neurons whose metadata has one of the given values in each column. A value "
        "may be a range, from `between`.",
    )


@dataclass(frozen=True, kw_only=True)
class PieceComparison(Scope):
    """What a search for one piece shares with a search for many."""

    radius: float | None = option(
        None,
        "µm along the tree from the node.",
        _at_most(limits.COORDINATE, require_positive),
    )
    hops: int | None = option(None, "Edges from the node, as in Yang 2020.", require_count, SELDOM)
    fragments: bool | None = switch(
        "Compare all cable in a sphere, joined or not. Default: where the tracings are broken.",
        REGION,
        default=None,
    )
    k: int | None = option(
        None, "How many hits. Default: 10, or all within the distance given.", hit_count
    )
    max_distance: float | None = option(
        None, "Only hits this near or nearer.", partial(require_positive, or_zero=True), SCOPE
    )
    exact: bool = switch(
        "Compare with the piece at every node, and use no codes. By shape this is slow, and is the "
        "default only in a scope of a few thousand nodes.",
        SCOPE,
    )
    effort: float = option(
        1.0,
        "Multiplies the work spent on the shortlist. More takes longer, and misses fewer hits.",
        _at_most(LARGEST_EFFORT, require_positive),
        SCOPE,
    )
    rank: str = choice(
        "shape",
        "Take 'shape' to find where else this very shape occurs, and 'kind' to find the same kind "
        "of structure, such as other tufts, even if they do not overlay. 'features' orders by the "
        "19 features alone.",
        RANKS,
    )
    mirror: bool = switch(
        "Allow mirror images. This changes nothing when ranking by features, which are the same "
        "for a piece and its mirror image. For whole cells, `mirror` names a plane instead.",
        LIKENESS,
    )
    thickness: bool | None = switch(
        "Whether radii count among the features. Default: when ranking by features, if the query "
        "and nine in ten neurons have measured radii.",
        LIKENESS,
        default=None,
    )
    weights: Mapping[str, float] | None = option(
        None,
        "Factors on features, by name, when ranking by them. Every node is then measured.",
        _weights,
    )
    size_range: float = option(
        1.0,
        "Also find the shape up to this many times larger or smaller, at most 4.",
        _size_range,
        LIKENESS,
    )
    per_neuron: int | None = option(None, "The most hits in one neuron.", require_count, SCOPE)
    part: PartLike | None = option(
        None,
        "Only pieces centered on the 'axon', 'dendrite', 'apical' or 'basal' dendrite.",
        checked_part,
        SCOPE,
    )
    explain: bool = switch(
        "Say which features of each hit agree with the query's, and which differ.", OUTPUT
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rank == "kind" and (self.thickness or self.weights or self.size_range > 1):
            raise InvalidArgumentError(
                "`thickness`, `weights` and `size_range` do not apply with `rank='kind'`. Leave "
                "them out; marks in a session teach it which evidence matters."
            )
        if self.part and not set(types_of(self.part) or [0]) <= {1, 2, 3, 4}:
            raise InvalidArgumentError(
                f"For pieces, part is a name other than 'backbone', or SWC types from 1 to 4, not "
                f"{self.part!r}."
            )

    @property
    def count(self) -> int:
        """A list of all within a distance looks for one too many, to know that it is whole."""
        return self.k or (USUAL_HITS if self.max_distance is None else limits.HITS + 1)


@dataclass(frozen=True)
class PieceOptions(PieceComparison):
    query: Any
    """A name in the index, or a neuron."""
    _: KW_ONLY
    node: int | None = option(None, "The id of the region's center.", require_integer)
    marks: Any = option(None, "Points around the region: an (n, 3) array, or a marker file.")
    below: int | None = option(None, "Everything below this node.", require_integer, REGION)

    def __post_init__(self) -> None:
        super().__post_init__()
        starts = [name for name in ("node", "marks", "below") if getattr(self, name) is not None]
        sizes = [name for name in ("radius", "hops") if getattr(self, name) is not None]
        if (len(starts) != 1 and not self.is_whole_file) or len(sizes) != (starts == ["node"]):
            given = " and ".join(starts + sizes) or "none of them"
            raise InvalidArgumentError(
                "Give the region in one way: node with radius, node with hops, marks, or below. "
                f"This query gives {given}."
            )
        if self.fragments and self.below is not None:
            raise InvalidArgumentError("`fragments` takes a sphere, so it cannot go with `below`.")

    @property
    def is_whole_file(self) -> bool:
        is_marked = any(start is not None for start in (self.node, self.marks, self.below))
        return not is_marked and not isinstance(self.query, str | Integral)


@dataclass(frozen=True, kw_only=True)
class Likeness(Checked):
    """How whole neurons are compared, by any call."""

    by: str = choice(
        "shape",
        "'shape' ignores pose and node spacing. 'morphometrics' is Li 2017. 'position' is for "
        "neurons in one template space. 'learned' needs a metric to be learned first.",
        SIMILARITIES,
    )
    part: PartLike | None = option(
        None,
        "Compare only the 'axon', 'dendrite', 'apical' or 'basal' dendrite, some SWC types, or the "
        "'backbone' without its twigs.",
        checked_part,
        LIKENESS,
    )
    mirror: tuple[str | Sequence[float], float] | str | None = option(
        None,
        "By position, reflect the query in a plane first: 'x' is the collection's own midline "
        "across x, ('x', 250.0) is x = 250, and (normal, offset) is any other.",
        _plane,
    )
    both_sides: bool = switch("Take the better of the query and its mirror image.", LIKENESS)
    upright: str | None = choice(
        None,
        "By shape, count depth along this axis, as for cells in layers. Turns about it and shifts "
        "across it do not count.",
        AXES,
        LIKENESS,
    )
    size_free: bool = switch("By shape, compare form whatever the size.", LIKENESS)

    def __post_init__(self) -> None:
        super().__post_init__()
        for by, names in _GO_WITH.items():
            for name in names:
                if self.by != by and getattr(self, name, None):
                    raise InvalidArgumentError(f"`{name}` goes with `by={by!r}`.")
        if self.both_sides and not self.mirror:
            raise InvalidArgumentError("`both_sides` needs a plane, such as `mirror='x'`.")
        if self.by == "learned" and self.part:
            raise InvalidArgumentError("The learned metric is for whole neurons. Leave `part` out.")


@dataclass(frozen=True, kw_only=True)
class QueryLikeness(Likeness):
    """How one neuron, which may be incomplete, is compared with whole ones."""

    fragment: bool | None = switch(
        "By shape, compare the query with each neuron's large subtrees too. Default: for a neuron "
        "from outside that has no soma and resembles subtrees more than whole neurons. For pieces "
        "of broken tracings, there is `fragments`.",
        LIKENESS,
        default=None,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fragment and (self.part or self.upright or self.size_free):
            raise InvalidArgumentError(
                "`fragment` cannot go with `part`, `upright` or `size_free`."
            )


@dataclass(frozen=True, kw_only=True)
class CellComparison(QueryLikeness, Scope):
    """What a search for one neuron shares with a search for many."""

    k: int = option(USUAL_HITS, "How many hits.", hit_count)
    exact: bool = switch("Compare with every neuron, and use no codes.", SCOPE)
    one_sided: bool = switch(
        "By position, ask only how well a hit covers the query, which finds the cell that a "
        "fragment belongs to.",
        LIKENESS,
    )


@dataclass(frozen=True)
class CellOptions(CellComparison):
    query: Any
    """A name in the index, or a neuron."""
    _: KW_ONLY
    register: bool = switch(
        "Register the best hits to the query, and order them by their dissimilarity, which becomes "
        "their distance.",
        LIKENESS,
    )
    explain: bool = switch(
        "Say which features of each hit agree with the query's, and which differ.", OUTPUT
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.register and self.k > limits.REGISTERED_HITS:
            raise LimitError(f"With `register`, the limit of `k` is {limits.REGISTERED_HITS}.")
        if self.register and (self.mirror or self.part):
            raise InvalidArgumentError(
                "`register` lays whole cells over the query, unreflected. Leave out `mirror` and "
                "`part`."
            )


@dataclass(frozen=True, kw_only=True)
class Pairing(Likeness):
    by: str = choice("position", "'position', or any other way to compare neurons.", SIMILARITIES)
    max_distance: float | None = option(
        None,
        "Two cells farther apart stay unpaired. Default: from the distances of the pairs.",
        partial(require_positive, or_zero=True),
    )


@dataclass(frozen=True)
class EvaluateOptions(QueryLikeness):
    field: str
    _: KW_ONLY
    folds: int = option(5, "Into how many parts the neurons are split.", _fold_count)
    groups: Any = option(None, "A column, such as the animal, whose neurons stay in one fold.")


@dataclass(frozen=True)
class SignatureOptions(Scope):
    field: str
    value: Any
    _: KW_ONLY
    radius: float | None = option(
        None,
        "µm along the tree. Default: the three largest indexed radii.",
        _at_most(limits.COORDINATE, require_positive),
    )
    k: int = option(5, "The most signatures.", _at_most(limits.SIGNATURES, require_count))
    rank: str | None = choice(
        None,
        "How pieces are compared. Default: by shape, and by kind if that finds nothing.",
        RANKS,
    )


@dataclass(frozen=True)
class SuspectQuestion(Checked):
    query: Any
    """A name in the index, or a neuron."""
    _: KW_ONLY
    k: int = option(20, "How many sites.", hit_count)
    references: Any = option(
        None, "Other tracings of the same image, as further evidence: names, neurons or a folder."
    )
    wrong: Any = option(None, "Suspects, or nodes, that were judged wrong. They leave the list.")
    fine: Any = option(None, "Those that were judged right, likewise.")


@dataclass(frozen=True, kw_only=True)
class SuspectOptions(SuspectQuestion):
    """The same, with each suspect taken apart into its node and its edit."""

    wrong: Iterable[int] | None = option(None, "", node_ids)
    fine: Iterable[int] | None = option(None, "", node_ids)
    confirmed: Sequence[Edit] = ()
    declined: Sequence[Edit] = ()
    """Branches to add that were judged fine."""


Search = PieceOptions | CellOptions | SuspectOptions


@dataclass(frozen=True)
class Examples:
    """Labelled nodes of one neuron, which is a name in the index or a `Neuron`."""

    neuron: Any
    nodes: list[int]
    labels: list[str]


@dataclass(frozen=True, kw_only=True)
class TrainOptions(Checked):
    """The examples are those of `examples`, `session_id` and `types` together."""

    name: str
    examples: Sequence[Examples] = ()
    session_id: str = ""
    types: bool = False
    extend: bool = switch("Add to the examples of a detector that exists.")
    replace: bool = switch("Discard a detector that exists, with its examples.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.extend and self.replace:
            raise InvalidArgumentError("Give `extend` or `replace`, not both.")


@dataclass(frozen=True)
class SuggestOptions(Checked):
    name: str
    k: int = option(USUAL_HITS, "How many sites.", _at_most(limits.SUGGESTIONS, require_count))
