"""Reading, measuring and sketching a parcel of uploads: the work of one thread or one worker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from arbordex_indexer.arrays import dump_arrays
from arbordex_indexer.records import Entry, digest_of, measure
from arbordex_indexer.settings import Settings, extent_of
from arbordex_indexer.sketch import Sketch
from arbordex_indexer.spaces import sketch_rows
from arbordex_morph.errors import ArbordexError, InvalidArgumentError
from arbordex_morph.formats.names import require_name
from arbordex_morph.formats.swc import parse_swc
from arbordex_morph.neuron import Neuron, Scale, scaled

_FOREIGN_SPAN, _FOREIGN_EDGE = 40, 25  # Times the usual, at which a cell must be in other units.
_BYTES_PER_SWC_ROW = 35
_SKETCHED_TOGETHER = 50_000


@dataclass(frozen=True)
class AddOptions:
    scale: Scale = 1.0
    replace: bool = False
    repair: bool = False
    bridge: float = 0.0
    force: bool = False


@dataclass(frozen=True)
class Upload:
    """SWC text or a neuron to add. `label` says where it came from, for messages."""

    name: str
    label: str
    content: bytes | Neuron | ArbordexError
    bridge: float | None = None
    """Overrides the batch's option."""

    @property
    def rough_node_count(self) -> int:
        if isinstance(self.content, bytes):
            return len(self.content) // _BYTES_PER_SWC_ROW
        return len(self.content) if isinstance(self.content, Neuron) else 0

    def neuron(self, options: AddOptions) -> Neuron:
        if isinstance(self.content, ArbordexError):
            raise self.content
        require_name(self.name)
        if isinstance(self.content, Neuron):
            return scaled(self.content, options.scale)
        read = parse_swc(self.content, self.name, self.label, repair=options.repair)
        return scaled(read, options.scale)


@dataclass
class Outcome:
    """What became of an upload: a failure, a measured neuron, or neither if it is unchanged."""

    name: str
    label: str
    digest: str = ""
    failure: str | None = None
    measured: tuple[Entry, dict[str, bytes]] | None = None


@dataclass
class Parcel:
    outcomes: list[Outcome] = field(default_factory=list)
    sketches: dict[str, Sketch] = field(default_factory=dict)


def work_on(
    uploads: Sequence[Upload], stored: Mapping[str, str], settings: Settings, options: AddOptions
) -> Parcel:
    """`stored` gives the digest of each name that the index has already."""
    parcel = Parcel()
    vectors: dict[str, list[np.ndarray]] = {}
    for upload in uploads:
        outcome = Outcome(upload.name, upload.label)
        parcel.outcomes.append(outcome)
        bridge = options.bridge if upload.bridge is None else upload.bridge
        try:
            neuron = upload.neuron(options)
            outcome.digest = digest_of(neuron, bridge)
            if stored.get(upload.name) == outcome.digest:
                continue
            if not options.force:
                _require_same_units(neuron, upload.label, settings)
            if upload.name in stored and not options.replace:
                raise InvalidArgumentError(
                    f"{upload.label}: the index has a different neuron named {upload.name!r}. "
                    "Rename the file, or overwrite that one with replace=True (--replace)."
                )
            entry, values = measure(neuron, settings, bridge)
        except ArbordexError as error:
            outcome.failure = str(error)
            continue
        outcome.measured = entry, {name: dump_arrays(arrays) for name, arrays in values.items()}
        for source, arrays in values.items():
            if "vectors" in arrays:
                vectors.setdefault(source, []).append(arrays["vectors"])
    parcel.sketches = {source: _sketch(np.concatenate(rows)) for source, rows in vectors.items()}
    return parcel


def _sketch(vectors: np.ndarray) -> Sketch:
    size = sketch_rows(vectors.shape[1])
    sketch = Sketch.of(vectors[:_SKETCHED_TOGETHER], size)
    for start in range(_SKETCHED_TOGETHER, len(vectors), _SKETCHED_TOGETHER):
        block = Sketch.of(vectors[start : start + _SKETCHED_TOGETHER], size)
        sketch = sketch.merged(block, size)
    return sketch


def _require_same_units(neuron: Neuron, label: str, settings: Settings) -> None:
    if 2 * np.ptp(neuron.xyz, axis=0).max() < _FOREIGN_SPAN * settings.usual_span:
        return
    extent = extent_of(neuron)
    wider, longer = extent.span / settings.usual_span, extent.edge / settings.usual_edge
    if wider >= _FOREIGN_SPAN and longer >= _FOREIGN_EDGE:
        raise InvalidArgumentError(
            f"{label}: this cell spans {wider:,.0f} times as much as is usual in the index, and "
            f"its edges are {longer:,.0f} times as long, so it seems to be in other units. For "
            "nanometres, give --units nm (scale=0.001). To add it as it is, give --force "
            "(force=True)."
        )
