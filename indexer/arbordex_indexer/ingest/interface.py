"""What a caller gives to an addition, and gets back. This module loads nothing heavy."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from arbordex_morph.errors import require_positive, require_switches
from arbordex_morph.model.neuron import Scale, axis_scales

Metadata = Mapping[str, Mapping[str, str]]
"""By neuron, then by column."""


@dataclass(frozen=True)
class AddOptions:
    scale: Scale | None = None
    replace: bool = False
    repair: bool = False
    bridge: float = 0.0
    force: bool = False
    from_format_1: bool = False
    """True if the index was migrated from format 1."""

    def __post_init__(self) -> None:
        require_switches(replace=self.replace, repair=self.repair, force=self.force)
        require_positive("bridge", self.bridge, or_zero=True)
        if self.scale is not None:
            axis_scales(self.scale)

    @property
    def has_units(self) -> bool:
        """Whether the caller has said how the files' numbers are to be taken."""
        return self.scale is not None or self.force


@dataclass(frozen=True, repr=False)
class AddReport:
    """What became of each neuron of a batch, by name."""

    added: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """Already in the index, unchanged."""
    failed: list[str] = field(default_factory=list)
    messages: dict[str, str] = field(default_factory=dict)
    """Why a neuron failed, or what was noticed in it."""
    notes: list[str] = field(default_factory=list)
    """Choices that were made, such as the step."""
    warnings: list[str] = field(default_factory=list)
    """Summed by kind."""

    @property
    def summary(self) -> str:
        """The three counts, in words."""
        outcomes = {"added": self.added, "skipped": self.skipped, "failed": self.failed}
        return ", ".join(f"{len(names):,} {outcome}" for outcome, names in outcomes.items())

    def __repr__(self) -> str:
        return "\n".join([f"<AddReport: {self.summary}>", *self.notes, *self.warnings])
