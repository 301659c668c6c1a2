"""A neuron as its file holds it."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError, LimitError
from arbordex_morph.runtime.files import write_text

SOMA = 1
AXON = 2
BASAL = 3
APICAL = 4

Scale = float | Sequence[float] | np.ndarray
_ROWS_TOGETHER = 50_000  # A number takes 100 bytes on its way to text.


@dataclass(eq=False, repr=False)
class Neuron:
    """A traced neuron: one row a node, in the file's order, with lengths in micrometres.

    `parent` holds row numbers, -1 for a root. `scale` is what the file's coordinates were
    multiplied by, per axis, and `scale_is_declared` tells that the file itself gave it. `offset`
    is what the file's header had added to them before that. `radius_scale` is what its radii were
    multiplied by, where that does not follow from `scale`.
    """

    name: str
    ids: np.ndarray
    types: np.ndarray
    xyz: np.ndarray
    radius: np.ndarray
    parent: np.ndarray
    warnings: list[str] = field(default_factory=list)
    scale: tuple[float, float, float] = (1.0, 1.0, 1.0)
    scale_is_declared: bool = False
    offset: tuple[float, float, float] = (0.0, 0.0, 0.0)
    radius_scale: float | None = None

    def __post_init__(self) -> None:
        self.name = str(self.name)  # Connectomes name cells by a number.
        try:
            self.ids, self.types, self.parent = (
                np.ascontiguousarray(column, np.int64)
                for column in (self.ids, self.types, self.parent)
            )
            self.xyz = np.ascontiguousarray(self.xyz, np.float64)
            self.radius = np.ascontiguousarray(self.radius, np.float64)
        except (TypeError, ValueError, OverflowError) as error:
            raise InvalidArgumentError(f"Neuron {self.name!r} needs numbers: {error}.") from None
        self._validate()

    def _validate(self) -> None:
        """Raise unless the arrays form a forest. Kernels rely on this and check no bounds."""
        count = len(self.ids)
        if count > limits.NEURON_NODES:
            raise LimitError(
                f"Neuron {self.name!r} has {count:,} nodes; the limit is "
                f"{limits.NEURON_NODES:,}. Resample it, or split it."
            )
        fault = self._fault(count)
        if fault:
            raise InvalidArgumentError(f"Neuron {self.name!r} {fault}.")

    def _fault(self, count: int) -> str | None:
        columns = (self.ids, self.types, self.radius, self.parent)
        if count == 0:
            return "has no nodes"
        if self.xyz.shape != (count, 3) or any(column.shape != (count,) for column in columns):
            return "needs one id, type, radius, parent and (x, y, z) for each node"
        if not all(np.abs(values).max() <= limits.COORDINATE for values in (self.xyz, self.radius)):
            return f"has a coordinate or radius that is not a number within ±{limits.COORDINATE:g}"
        if self.parent.min() < -1 or self.parent.max() >= count:
            return "has a parent that is neither a row number nor -1"
        if (self.ids[1:] <= self.ids[:-1]).any() and len(np.unique(self.ids)) < count:
            return "uses an id twice"
        if (self.ids == -1).any():
            return "uses the id -1, which stands for no parent"
        if len(rows_in_cycles(self.parent)):
            return "has parents that form a loop"
        return None

    @property
    def has_units(self) -> bool:
        """Whether its file or a caller has said how large its unit is."""
        return self.scale_is_declared or self.scale != (1.0, 1.0, 1.0)

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Neuron {self.name!r}, {len(self):,} nodes>"

    def write(self, path: str | PathLike[str]) -> None:
        """Write an SWC file with the same ids, and with every parent before its children.

        >>> db.get("basket-003").write("copy.swc")
        """
        write_text(path, swc_text(self))


def unchecked_neuron(**fields: Any) -> Neuron:
    """Skip the checks, which take longer than reading, for what has passed them before."""
    neuron = object.__new__(Neuron)
    vars(neuron).update(fields)
    return neuron


def swc_text(neuron: Neuron, **extra_columns: np.ndarray) -> str:
    """Return a neuron as SWC, with all the digits needed to read back the same numbers."""
    parent_ids = np.where(neuron.parent < 0, -1, neuron.ids[neuron.parent])
    columns = [neuron.ids, neuron.types, *neuron.xyz.T, neuron.radius, parent_ids]
    columns += extra_columns.values()
    blocks = [" ".join(("# id type x y z radius parent", *extra_columns))]
    for chunk in np.array_split(parents_first(neuron.parent), len(neuron) // _ROWS_TOGETHER + 1):
        rows = zip(*(map(repr, column[chunk].tolist()) for column in columns), strict=True)
        blocks.append("\n".join(map(" ".join, rows)))
    return "\n".join([*blocks, ""])


def parents_first(parent: np.ndarray) -> np.ndarray:
    """Return the rows in an order that has every parent before its children."""
    if _parents_come_first(parent):
        return np.arange(len(parent))
    from arbordex_morph.model.topology import preorder  # Loads numba, which few files need.

    return preorder(parent, np.arange(len(parent)))


def _parents_come_first(parent: np.ndarray) -> bool:
    return bool((parent < np.arange(len(parent))).all())


def rows_in_cycles(parent: np.ndarray) -> np.ndarray:
    """Return the rows that are their own ancestors, in rising order."""
    if _parents_come_first(parent):
        return np.empty(0, np.int64)
    ancestor = np.append(parent, -1)  # The last entry makes -1 its own parent.
    for _ in range(len(parent).bit_length()):
        ancestor = ancestor[ancestor]
    return np.unique(ancestor[ancestor >= 0])


def subset(neuron: Neuron, keep: np.ndarray) -> Neuron:
    """Return the nodes under a boolean mask. A node whose parent is left out becomes a root."""
    new_row = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)
    columns = (neuron.ids, neuron.types, neuron.xyz, neuron.radius, new_row[neuron.parent])
    ids, types, xyz, radius, parent = (column[keep] for column in columns)
    return replace(neuron, ids=ids, types=types, xyz=xyz, radius=radius, parent=parent, warnings=[])


def as_forest(neurons: Sequence[Neuron], name: str) -> Neuron:
    """Return one neuron as it is, or several of one scale as a forest, with a warning."""
    if len(neurons) == 1:
        return neurons[0]
    starts = np.cumsum([0, *map(len, neurons)])
    columns: dict[str, Any] = {
        column: np.concatenate([getattr(neuron, column) for neuron in neurons])
        for column in ("ids", "types", "xyz", "radius", "parent")
    }
    columns["parent"] += np.repeat(starts[:-1], np.diff(starts)) * (columns["parent"] >= 0)
    warnings = [f"several neurons, read as one forest: {len(neurons):,}; read_all gives each"]
    if len(np.unique(columns["ids"])) < starts[-1]:
        columns["ids"] = np.arange(starts[-1]) + 1
        warnings.append("ids that several neurons share, replaced by row numbers: from 1")
    warnings += dict.fromkeys(warning for neuron in neurons for warning in neuron.warnings)
    return replace(neurons[0], name=name, warnings=warnings, **columns)


def axis_scales(scale: Any) -> tuple[float, float, float]:
    """Check a `scale` argument, and return one factor per axis."""
    try:
        factors = np.broadcast_to(np.asarray(scale, float), 3)
    except (TypeError, ValueError):
        factors = np.zeros(3)
    if not (np.isfinite(factors) & (factors > 0)).all():
        raise InvalidArgumentError(
            f"scale must be one positive number, or one per axis, not {scale!r}."
        )
    x, y, z = factors.tolist()
    return x, y, z


def radius_factor(factors: tuple[float, float, float]) -> float:
    """Radii are measured in the plane of x and y, where a microscope resolves them."""
    x, y, _ = factors
    return x if x == y else math.sqrt(x * y)


def scale_neuron(neuron: Neuron, scale: Scale) -> Neuron:
    """Multiply all lengths. Radii take the geometric mean of the factors of x and y."""
    factors = axis_scales(scale)
    if factors == (1.0, 1.0, 1.0):
        return neuron
    return replace(
        neuron,
        xyz=neuron.xyz * factors,
        radius=neuron.radius * radius_factor(factors),
        scale=axis_scales(np.multiply(neuron.scale, factors)),
        radius_scale=neuron.radius_scale and neuron.radius_scale * radius_factor(factors),
    )


def in_file_units(neuron: Neuron) -> Neuron:
    """Undo `scale_neuron`, dropping the last digits that multiplying and dividing leave behind."""
    if neuron.scale == (1.0, 1.0, 1.0):
        return neuron
    tidy = np.vectorize(lambda value: float(f"{value:.14g}"))
    return replace(
        neuron,
        xyz=tidy(neuron.xyz / neuron.scale),
        radius=tidy(neuron.radius / (neuron.radius_scale or radius_factor(neuron.scale))),
        scale=(1.0, 1.0, 1.0),
        scale_is_declared=False,
        radius_scale=None,
    )


def original_text(neuron: Neuron, **extra_columns: np.ndarray) -> str:
    """Return a neuron as SWC in its file's units. If that file declared them, so does this."""
    sides = [f"{side!r} micrometer" for side in neuron.scale]
    units = json.dumps({"units": sides[0] if len(set(sides)) == 1 else sides})  # As navis has it.
    header = f"# Meta: {units}\n" if neuron.scale_is_declared else ""
    return header + swc_text(in_file_units(neuron), **extra_columns)


def has_real_radii(neuron: Neuron) -> bool:
    """Tell measured radii from placeholders, which take one or two values over all neurites."""
    radii = neuron.radius[(neuron.types != SOMA) & (neuron.radius > 0)]
    return len(radii) > 0 and bool(((radii > radii.min()) & (radii < radii.max())).any())
