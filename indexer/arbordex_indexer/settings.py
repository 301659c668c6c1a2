"""What is fixed for the life of an index, and how its first batch chooses it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from arbordex_morph.errors import InvalidArgumentError, require_count, require_positive
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.topology import edge_vectors, norms, span

_LADDER_STEPS = np.geomspace(5, 50, 5)
_MOST_RUNGS = 16
_MOST_BITS = 2048


class Extent(NamedTuple):
    """The size of a cell and of its edges, by which units are told apart."""

    span: float
    edge: float


def extent_of(neuron: Neuron) -> Extent:
    edges = norms(edge_vectors(neuron.xyz, neuron.parent))
    edges = edges[edges > 0]
    return Extent(span(neuron.xyz), float(np.median(edges)) if len(edges) else 0.0)


@dataclass(frozen=True)
class Options:
    """The settings that a person asks for. None leaves the choice to arbordex."""

    step: float | None = None
    radii: tuple[float, ...] | None = None
    stride: int | None = None
    bits: int | None = None

    def checked(self) -> "Options":
        step = self.step
        radii = self.radii
        stride = self.stride
        bits = self.bits
        if step is not None:
            step = require_positive("step", step, or_zero=True)
        if radii is not None:
            radii = tuple(
                sorted({require_positive("Each of radii", r) for r in np.ravel(radii).tolist()})
            )
            if not 1 <= len(radii) <= _MOST_RUNGS:
                raise InvalidArgumentError(f"radii must hold 1 to {_MOST_RUNGS} lengths.")
        if stride is not None:
            stride = require_count("stride", stride)
        if bits is not None:
            bits = require_count("bits", bits)
            if bits % 8 or bits > _MOST_BITS:
                raise InvalidArgumentError(
                    f"bits must be a multiple of 8 up to {_MOST_BITS}, like 64, not {bits}."
                )
        return Options(step, radii, stride, bits)

    def over(self, others: "Options") -> "Options":
        """Return these options, with the gaps filled from `others`."""
        return replace(others, **{key: v for key, v in vars(self).items() if v is not None})


DEFAULTS = Options(stride=1, bits=64)


@dataclass(frozen=True)
class Settings:
    step: float
    radii: tuple[float, ...]
    stride: int
    bits: int
    usual_span: float
    usual_edge: float

    @property
    def spacing(self) -> float:
        """The usual length of a working tree's edge."""
        return self.step or self.usual_edge

    @property
    def options(self) -> Options:
        return Options(self.step, self.radii, self.stride, self.bits)


Chosen = TypeVar("Chosen", Options, Settings)


def from_json(kind: type[Chosen], fields: dict[str, Any]) -> Chosen:
    """JSON has turned the radii into a list."""
    return replace(kind(**fields), radii=fields["radii"] and tuple(fields["radii"]))


def choose_settings(options: Options, extents: Sequence[Extent]) -> Settings:
    """Fill in the options: the step is 1/400 of the median span, within 1 to 4 median edges."""
    options = options.over(DEFAULTS)
    assert options.stride is not None and options.bits is not None
    with_cable = [extent for extent in extents if extent.edge > 0] or [Extent(400.0, 1.0)]
    usual_span, usual_edge = map(_round_length, np.median(with_cable, axis=0))
    step = options.step
    if step is None:
        step = _round_length(np.clip(usual_span / 400, usual_edge, 4 * usual_edge))
    radii = options.radii or tuple(map(_round_length, _LADDER_STEPS * (step or usual_edge)))
    return Settings(step, radii, options.stride, options.bits, usual_span, usual_edge)


def _round_length(length: float) -> float:
    return float(f"{length:.4g}")
