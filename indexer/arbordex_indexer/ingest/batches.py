"""Reading a batch of uploads, and building their working trees."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from arbordex_indexer.ingest.interface import AddOptions
from arbordex_indexer.settings import Settings, extent_of
from arbordex_indexer.storage.catalogue import Entry
from arbordex_indexer.storage.groups import NODES_PER_NEURON, Stored
from arbordex_indexer.storage.records import digest_of, pack_record, with_earlier_radii
from arbordex_indexer.unit_checks import (
    GIVE_UNITS,
    READ_UNSCALED,
    fits_better_unscaled,
    foreign_units,
)
from arbordex_morph import limits
from arbordex_morph.errors import ArbordexError, InvalidArgumentError, LimitError
from arbordex_morph.formats.names import require_name
from arbordex_morph.formats.readers.swc import parse_swc
from arbordex_morph.formats.registry import File, Tracing
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.forest import Forest
from arbordex_morph.model.neuron import Neuron, has_real_radii, in_file_units
from arbordex_morph.model.soma import soma_notices
from arbordex_morph.pieces.cutting import PATH, SPHERE, Reach, piece_at

_WITHOUT_OFFSET = "stored without its OFFSET, and left so: `replace=True` moves it"
_WITH_EARLIER_RADII = "stored with radii that z scaled too: `replace=True` mends them"
_BYTES_PER_SWC_ROW = 35
_FIRST_BATCH_NODES = 4_000  # Batches start small, so that even a few files use every core.
_BATCH_NODES = 50_000
_SMALL_CELL_STEPS = 80  # Across. The usual cell has up to 400.
_CROWDING_STEPS = 50  # The largest default radius. Whoever asks for more accepts its cost.


@dataclass(frozen=True)
class Upload:
    """SWC text or a neuron to add. `label` says where it came from, for messages."""

    name: str
    label: str
    content: bytes | Neuron | ArbordexError
    bridge: float | None = None
    """Overrides the option."""
    number: int | None = None
    """The number that it must get, on a worker or when an index is converted."""
    links: np.ndarray | None = None
    """Its parent rows with the gaps bridged, where those must stay as they were."""

    @property
    def rough_node_count(self) -> int:
        if isinstance(self.content, bytes):
            return len(self.content) // _BYTES_PER_SWC_ROW
        return len(self.content) if isinstance(self.content, Neuron) else 0

    def tracing(self, repair: bool) -> Tracing:
        if isinstance(self.content, ArbordexError):
            raise self.content
        require_name(self.name)
        if isinstance(self.content, Neuron):
            return Tracing(self.content)
        return parse_swc(File(self.content, self.name, self.label, repair=repair))


@dataclass
class Outcome:
    """What became of an upload: a failure, an entry, or neither if it is unchanged."""

    name: str
    label: str
    number: int | None
    digest: str = ""
    failure: str | None = None
    entry: Entry | None = None
    stored: Stored | None = None
    """None once a worker has written it."""
    warnings: Sequence[str] = ()
    notices: Sequence[str] = ()


def thread_sizes() -> Iterator[float]:
    size = float(_FIRST_BATCH_NODES)
    while True:
        yield size
        size = min(1.2 * size, _BATCH_NODES)


def in_batches(uploads: Iterable[Upload], sizes: Iterator[float]) -> Iterator[list[Upload]]:
    """Cut a stream into batches of about these sizes."""
    batch: list[Upload] = []
    room = next(sizes)
    for upload in uploads:
        batch.append(upload)
        if (room := room - upload.rough_node_count - NODES_PER_NEURON) <= 0:
            yield batch
            batch = []
            room = next(sizes)
    if batch:
        yield batch


def read_batch(
    uploads: Sequence[Upload], stored: Mapping[str, str], settings: Settings, options: AddOptions
) -> list[Outcome]:
    """`stored` gives the digest of each name that the index has already."""
    outcomes = []
    for upload in uploads:
        outcome = Outcome(upload.name, upload.label, upload.number)
        outcomes.append(outcome)
        bridge = options.bridge if upload.bridge is None else upload.bridge
        try:
            tracing = upload.tracing(options.repair)
            neuron, outcome.warnings = _read(tracing, stored.get(upload.name), settings, options)
            outcome.digest = digest_of(neuron, bridge)
            if stored.get(upload.name) == outcome.digest:
                continue
            if tracing.is_in_voxels and not options.has_units:
                raise InvalidArgumentError(
                    f"{upload.label}: its header says that it is in voxels, and not how large "
                    f"those are. {GIVE_UNITS}"
                )
            if not options.force and (signs := foreign_units(neuron, settings)):
                raise InvalidArgumentError(
                    f"{upload.label}: this cell {signs} To add it as it is, give `force=True`."
                )
            if upload.name in stored and not options.replace:
                raise InvalidArgumentError(
                    f"{upload.label}: the index has a different neuron named {upload.name!r}. "
                    "Rename the file, or overwrite that one with `replace=True`."
                )
            cell = Cell.of(neuron, settings.step, bridge, upload.links)
            _require_sparse_enough(upload.label, cell.forest, settings, options.force)
            outcome.warnings = [*neuron.warnings, *outcome.warnings]
            outcome.notices = soma_notices(neuron) + _step_notices(neuron, settings)
            outcome.entry = entry_for(cell, outcome.digest)
            outcome.stored = Stored(pack_record(cell), cell.forest.nodes)
        except ArbordexError as error:
            outcome.failure = str(error)
    return outcomes


def _read(
    tracing: Tracing, stored_digest: str | None, settings: Settings, options: AddOptions
) -> tuple[Neuron, list[str]]:
    """Return the neuron, and a warning if it had to be read as an earlier release read it."""
    neuron = tracing.in_micrometres(options.scale)
    if stored_digest and not options.replace:
        as_stored = with_earlier_radii(neuron, options.bridge, stored_digest)
        if as_stored is not None:
            return as_stored, [_WITH_EARLIER_RADII]
    is_converted = neuron.scale_is_declared and neuron.scale != (1.0, 1.0, 1.0)
    if not options.from_format_1 or not (is_converted or tracing.offset):
        return neuron, []
    unscaled = tracing._replace(neuron=in_file_units(tracing.neuron), units=None)
    as_before = unscaled._replace(offset=None).in_micrometres(options.scale)
    is_stored = stored_digest == digest_of(as_before, options.bridge)
    if is_stored and not (options.replace and tracing.offset):
        notes = [READ_UNSCALED] if is_converted else []
        if any(tracing.offset or ()):
            notes.append(_WITHOUT_OFFSET)
        return as_before, notes
    if fits_better_unscaled(neuron, settings) and options.scale is None:
        return unscaled.in_micrometres(None), [READ_UNSCALED]
    return neuron, []


def _step_notices(neuron: Neuron, settings: Settings) -> list[str]:
    if np.ptp(neuron.xyz, axis=0).max() >= _SMALL_CELL_STEPS * settings.step:
        return []
    extent = extent_of(neuron)
    if extent.span >= _SMALL_CELL_STEPS * settings.step or not 0 < extent.edge < settings.step / 4:
        return []
    return [
        f"too small for the step of {settings.step:g} µm, which loses their finer branches; "
        "`arbordex rebuild` chooses it again, or takes `step`"
    ]


def entry_for(cell: Cell, digest: str) -> Entry:
    neuron = cell.neuron
    size = len(cell.forest.nodes)
    is_flat = bool((np.ptp(neuron.xyz, axis=0) == 0).any())
    return Entry(
        name=neuron.name,
        digest=digest,
        node_count=len(neuron),
        tree_size=size,
        real_radii=has_real_radii(neuron),
        is_broken=cell.is_broken,
        is_flat=is_flat,
    )


def _require_sparse_enough(label: str, forest: Forest, settings: Settings, force: bool) -> None:
    """Every node's ball is measured, and every fragment's sphere, so crowding costs its square."""
    count = len(forest.nodes)
    roots = np.flatnonzero(forest.nodes["up"] == 0)

    def usual_size(rows: np.ndarray, reach: Reach) -> float:
        sample = rows[np.linspace(0, len(rows) - 1, min(len(rows), 16)).astype(int)]
        return float(np.mean([(piece_at(forest, row, reach).node >= 0).sum() for row in sample]))

    radius = settings.radii[-1]
    every = np.arange(count)
    if count**2 > limits.MEASURED_NODES:
        size = usual_size(every, Reach(SPHERE, radius))
        if count * size > limits.MEASURED_NODES:
            raise LimitError(
                f"{label} has {count:,} nodes with about {size:,.0f} within {radius:g} of each, "
                "which is beyond the limit on work for one neuron. Check its units, or index it "
                "with smaller radii."
            )
    if count > limits.CROWDING and not force:
        radius = min(radius, _CROWDING_STEPS * settings.spacing)
        size = usual_size(every, Reach(PATH, radius))
        size += len(roots) / count * usual_size(roots, Reach(SPHERE, radius))
        if size > limits.CROWDING:
            raise LimitError(
                f"{label} is so crowded with branches or loose fragments that indexing would "
                f"visit about {size:,.0f} nodes for each of its own; the limit is "
                f"{limits.CROWDING:,}. Prune it, or give `force=True` and wait."
            )
