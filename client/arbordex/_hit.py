"""One hit, as plain data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.neuron import Neuron, subset
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.service import wire


@dataclass(frozen=True)
class Difference:
    """How one feature of a hit compares with the query's."""

    feature: str
    query: float
    hit: float
    share: float
    """Its share of the difference between the two feature vectors."""


@dataclass(frozen=True)
class Patch:
    """A piece of a neuron."""

    node: int
    center: tuple[float, float, float]
    node_ids: tuple[int, ...] = field(repr=False)


@dataclass(frozen=True)
class Edit:
    """A change to a tracing.

    "cut" takes the nodes away, and what lies beyond them stays as a tree of its own. "detach" takes
    away the edge between two nodes, and "join" adds one.
    """

    action: str
    node_ids: tuple[int, ...]

    def __str__(self) -> str:
        if self.action == "cut":
            return f"cut {len(self.node_ids):,} node{'s' * (len(self.node_ids) != 1)}"
        word = "to" if self.action == "join" else "from"
        return f"{self.action} {self.node_ids[0]} {word} {self.node_ids[1]}"


def edit_from(message: pb.Edit) -> Edit:
    return Edit(wire.enum_name(pb.Action.DESCRIPTOR, message.action), tuple(message.node_ids))


@dataclass(frozen=True)
class Hit:
    """A neuron, or a piece of one. `node`, `center`, `node_ids` and `size` describe a piece."""

    neuron: str
    distance: float
    metadata: dict[str, str] = field(hash=False)
    node: int | None = None
    """The file's node nearest to the piece's center."""
    center: tuple[float, float, float] | None = None
    node_ids: tuple[int, ...] = field(default=(), repr=False)
    size: float = field(default=1.0, repr=False)
    """How large the piece is beside the query; 1 unless `size_range` was given."""
    transform: np.ndarray | None = field(default=None, repr=False, compare=False)
    """A 4 by 4 matrix that lays the hit over the query, if it was aligned."""
    explanation: tuple[Difference, ...] = field(default=(), repr=False, compare=False)
    """With `explain=True`: from the feature that differs most to the one that agrees best."""
    _site: int = field(default=0, repr=False)
    risk: float | None = field(default=None, repr=False)
    """For a suspect, the chance that it is wrong. Its `distance` is 1 less that."""
    reason: str | None = field(default=None, repr=False)
    """For a suspect, what is to be seen there, such as "a spur"."""
    similarity: float | None = field(default=None, repr=False, compare=False)
    """1 for identical, 0 for as alike as a random one of the collection, and below 0 for less."""
    mirrored: bool = field(default=False, repr=False)
    """By position: it matches the query's mirror image, and `transform` is that reflection."""
    edit: Edit | None = field(default=None, repr=False)
    """For a suspect, what `Index.mend` does if it is judged wrong."""

    def __repr__(self) -> str:
        shown = ["neuron", "distance", "metadata", "node", "center"]
        shown += ["similarity"] if self.risk is None else ["risk", "reason"]
        return f"Hit({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def __getstate__(self) -> dict[str, Any]:
        """A copy for another process leaves its index behind."""
        return {name: value for name, value in vars(self).items() if name != "_get"}


def neuron_of(hit: Hit, get: Callable[[str], Neuron] | None = None) -> Neuron:
    """Return a hit's neuron, or only its piece."""
    if (get := get or vars(hit).get("_get")) is None:
        raise InvalidArgumentError("This hit is a copy, and has no index. Use db.get(hit.neuron).")
    neuron = get(hit.neuron)
    return neuron if hit.center is None else subset(neuron, np.isin(neuron.ids, hit.node_ids))


def patch_from(message: pb.Patch) -> Patch:
    return Patch(message.node, wire.triple(message.center_um), tuple(message.node_ids))


def hit_from(message: pb.Hit, get: Callable[[str], Neuron]) -> Hit:
    piece = vars(patch_from(message.patch)) if message.HasField("patch") else {}
    hit = Hit(
        message.neuron,
        message.distance,
        dict(sorted(message.metadata.items())),
        size=message.size or 1.0,
        transform=np.array(message.transform).reshape(4, 4) if message.transform else None,
        explanation=tuple(
            Difference(each.feature, each.query_value, each.hit_value, each.share)
            for each in message.explanation
        ),
        _site=message.site,
        risk=message.risk if message.HasField("risk") else None,
        reason=message.reason or None,
        similarity=message.similarity if message.HasField("similarity") else None,
        mirrored=message.mirrored,
        edit=edit_from(message.edit) if message.HasField("edit") else None,
        **piece,
    )
    vars(hit)["_get"] = get  # Not a field, which `asdict` would try to copy.
    return hit


def hit_rows(hits: Sequence[Hit], first_rank: int = 1) -> list[dict[str, Any]]:
    """Flatten hits for a table. A metadata column gives way to ours by taking a prefix."""
    rows, columns = [], dict.fromkeys(key for hit in hits for key in hit.metadata)
    any_mirrored, any_resized = any(h.mirrored for h in hits), any(h.size != 1 for h in hits)
    for rank, hit in enumerate(hits, start=first_rank):
        row: dict[str, Any] = {"rank": rank, "neuron": hit.neuron, "distance": hit.distance}
        if hit.risk is not None:
            row = {"rank": rank, "neuron": hit.neuron, "risk": hit.risk, "reason": hit.reason}
        if hit.center is not None:
            row |= {"node": hit.node, **dict(zip("xyz", hit.center, strict=True))}
            row["nodes"] = len(hit.node_ids)
        if any_resized:
            row["size"] = hit.size
        # Newer columns go last, where they move none that a program counts on.
        later: dict[str, Any] = {} if hit.similarity is None else {"similarity": hit.similarity}
        later |= {"mirrored": hit.mirrored} if any_mirrored else {}
        later |= {"edit": str(hit.edit)} if hit.edit else {}
        rows.append(with_metadata(row, {key: hit.metadata.get(key) for key in columns}, later))
    return rows


def with_metadata(
    row: dict[str, Any], metadata: Mapping[str, Any], later: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    return with_columns(row, metadata, "metadata.", later)


def with_columns(
    row: dict[str, Any],
    cells: Mapping[str, Any],
    prefix: str,
    later: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Add cells that users have named. A name that is ours takes the prefix until it is free."""
    ours, added = {*row, *(later or ())}, dict[str, Any]()
    for name, value in cells.items():
        heading = name
        while heading in ours or heading in added or (heading != name and heading in cells):
            heading = prefix + heading
        added[heading] = value
    return row | added | dict(later or {})
