"""A neuron as it was added, compressed without loss.

Tracers write few decimals, and each node lies near the one before. So a length is stored as a whole
number of the file's last decimal, less the one before. Whatever bits that does not restore are
stored as well, which makes it exact for any number.
"""

import hashlib
import json
import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arbordex_morph.kernels.compiled import kernel
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.forest import join
from arbordex_morph.model.neuron import Neuron, in_file_units, radius_factor, unchecked_neuron

_MOST_DECIMALS = 9
_SAMPLED_LENGTHS = 100


def digest_of(neuron: Neuron, bridge: float) -> str:
    """Identify a neuron's content, to tell a repeat from another cell of the same name."""
    digest = hashlib.sha256(np.float64(bridge).tobytes())
    for column in (neuron.ids, neuron.types, neuron.xyz, neuron.radius, neuron.parent):
        digest.update(column.data)
    return digest.hexdigest()[:32]


def pack_record(cell: Cell) -> bytes:
    """A line of JSON, then columns of whole numbers. zlib adds a checksum of both."""
    neuron = cell.neuron
    radius_scale = neuron.radius_scale or radius_factor(neuron.scale)
    lengths = np.vstack([neuron.xyz.T, neuron.radius])
    factors = np.array([*neuron.scale, radius_scale])[:, None]
    linked = np.flatnonzero(cell.links != neuron.parent)
    powers = _decimal_powers(lengths, factors)
    units = np.rint(np.clip(lengths / factors * powers, -(2.0**53), 2.0**53)).astype(np.int64)
    rest = lengths.view(np.int64) ^ _lengths(units, powers, factors).view(np.int64)
    columns = [neuron.ids, neuron.types, neuron.parent, cell.owner, *units]
    if rest.any():
        columns += list(rest)
    numbers = np.concatenate(columns)
    header = {
        "shape": [len(numbers) // len(neuron), len(neuron)],
        "powers": powers.tolist(),
        "origin": cell.origin.tolist(),
        "bridge": cell.bridge,
        "links": [linked.tolist(), cell.links[linked].tolist()],
        "scale": neuron.scale,
        "radius_scale": radius_scale,
        "scale_is_declared": neuron.scale_is_declared,
        "warnings": neuron.warnings,
    } | ({"offset": neuron.offset} if any(neuron.offset) else {})
    return zlib.compress(json.dumps(header).encode() + b"\n" + _as_bytes(numbers).tobytes(), 5)


class Original(NamedTuple):
    """A `Cell` without its working tree."""

    neuron: Neuron
    bridge: float
    links: np.ndarray
    origin: np.ndarray
    owner: np.ndarray

    def with_tree(self, nodes: np.ndarray) -> Cell:
        return Cell(forest=join([nodes]), **self._asdict())

    def at_step(self, step: float) -> Cell:
        return Cell.of(self.neuron, step, self.bridge, self.links)


def unpack_record(record: bytes, name: str) -> Original:
    """Raise `zlib.error` if the record is damaged."""
    text, _, body = zlib.decompress(record).partition(b"\n")
    header = json.loads(text)
    columns = np.empty(header["shape"], np.int64)
    _from_bytes(np.frombuffer(body, np.uint8), columns.reshape(-1))
    scale = header["scale"][0], header["scale"][1], header["scale"][2]
    radius_scale = header.get("radius_scale") or radius_scale_before_format_3(scale)
    factors = np.array([*scale, radius_scale])[:, None]
    lengths = _lengths(columns[4:8], np.array(header["powers"]), factors)
    if len(columns) > 8:
        lengths = (lengths.view(np.int64) ^ columns[8:]).view(float)
    ids, types, parent, owner = columns[:4]
    neuron = unchecked_neuron(
        name=name,
        ids=ids,
        types=types,
        xyz=np.column_stack(tuple(lengths[:3])),
        radius=lengths[3],
        parent=parent,
        warnings=header["warnings"],
        scale=scale,
        scale_is_declared=header["scale_is_declared"],
        offset=tuple(header.get("offset", Neuron.offset)),
        radius_scale=None if radius_scale == radius_factor(scale) else radius_scale,
    )
    if "links" in header:
        rows, parents = header["links"]
        links = parent.copy() if rows else parent
        links[rows] = parents
    else:
        links = links_before_format_3(neuron, header["bridge"])
    return Original(neuron, header["bridge"], links, np.array(header["origin"]), owner)


def radius_scale_before_format_3(scale: tuple[float, float, float]) -> float:
    return scale[0] if len(set(scale)) == 1 else float(np.cbrt(np.prod(scale)))


def with_earlier_radii(neuron: Neuron, bridge: float, digest: str) -> Neuron | None:
    """Return a neuron with the radii that those formats gave it, if it then has the digest.

    They did not store their cube root, whose last bit depends on the processor that took it.
    """
    if len(set(neuron.scale)) == 1:
        return None
    radii = in_file_units(neuron).radius
    factor = radius_scale_before_format_3(neuron.scale)
    for last_bits in (0, -1, 1, -2, 2):
        candidate = replace(neuron, radius=radii * (factor + last_bits * np.spacing(factor)))
        if digest_of(candidate, bridge) == digest:
            return candidate
    return None


def links_before_format_3(neuron: Neuron, bridge: float) -> np.ndarray:
    """Those formats did not store where gaps were bridged, and always took the shortest links."""
    if bridge <= 0:
        return neuron.parent
    from arbordex_morph.model.gaps import shortest_links  # SciPy takes long to load.

    return shortest_links(neuron, bridge)


def pack_rows(rows: np.ndarray) -> np.ndarray:
    """Compress numbers that mostly rise in small steps."""
    packer = zlib.compressobj(1, strategy=zlib.Z_HUFFMAN_ONLY)
    return np.frombuffer(
        packer.compress(_as_bytes(rows.astype(np.int64)).data) + packer.flush(), np.uint8
    )


def unpack_rows(packed: np.ndarray, count: int) -> np.ndarray:
    rows = np.empty(count, np.int64)
    _from_bytes(np.frombuffer(zlib.decompress(packed.data), np.uint8), rows)
    return rows.astype(np.int32)


def _lengths(units: np.ndarray, powers: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Repeat the arithmetic of reading a decimal and scaling it."""
    lengths = units / np.maximum(powers, 1)
    lengths *= factors
    return np.asarray(lengths)


def _decimal_powers(lengths: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return for each row the least power of ten that restores most, or 0 if none restores half."""
    sample = lengths[:, :: -(-lengths.shape[1] // _SAMPLED_LENGTHS)]
    powers = np.array([float(10**decimals) for decimals in range(_MOST_DECIMALS + 1)])
    tried = powers[:, None, None]
    shares = (_lengths(np.rint(sample / factors * tried), tried, factors) == sample).mean(axis=2)
    return np.where(shares.max(axis=0) > 0.5, powers[shares.argmax(axis=0)], 0.0)[:, None]


@kernel
def _as_bytes(numbers: np.ndarray) -> np.ndarray:
    """Write each difference seven bits a byte, with its sign lowest. A high bit means more."""
    out = np.empty(10 * len(numbers), np.uint8)
    size = 0
    before = 0
    for number in numbers:
        change = number - before
        before = number
        bits = np.uint64((change << 1) ^ (change >> 63))
        while bits >= 128:
            out[size] = bits | np.uint64(128)
            size += 1
            bits = bits >> np.uint64(7)
        out[size] = bits
        size += 1
    return out[:size]


@kernel
def _from_bytes(data: np.ndarray, out: np.ndarray) -> None:
    count = 0
    number = np.int64(0)
    bits = np.uint64(0)
    shift = np.uint64(0)
    for byte in data:
        bits = bits | (np.uint64(byte & 127) << shift)
        shift += np.uint64(7)
        if byte < 128 and count < len(out):
            number += np.int64(bits >> np.uint64(1)) ^ -np.int64(bits & np.uint64(1))
            out[count] = number
            count += 1
            bits = np.uint64(0)
            shift = np.uint64(0)
