"""Named plain arrays as one value: a JSON header, then raw little-endian bytes."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import fields
from mmap import mmap
from typing import Any, TypeVar

import numpy as np

from arbordex_morph.descriptors.base import Arrays

Record = TypeVar("Record")
_ALIGNMENT = 64  # A line of the processor's cache.


def array_blocks(arrays: Mapping[str, np.ndarray]) -> Iterator[bytes | memoryview]:
    """Yield the value a block at a time, without copying the arrays."""
    header = [
        [name, array.dtype.newbyteorder("<").str, array.shape] for name, array in arrays.items()
    ]
    text = json.dumps(header).encode()
    text += b" " * (-(4 + len(text)) % _ALIGNMENT)
    yield len(text).to_bytes(4, "little") + text
    for array in arrays.values():
        yield np.ascontiguousarray(array, array.dtype.newbyteorder("<")).ravel().data
        yield bytes(-array.nbytes % _ALIGNMENT)


def dump_arrays(arrays: Mapping[str, np.ndarray]) -> bytes:
    return b"".join(array_blocks(arrays))


def load_arrays(value: bytes | mmap, alignment: int = _ALIGNMENT) -> Arrays:
    """Return read-only views of `value`."""
    offset = 4 + int.from_bytes(value[:4], "little")
    arrays = {}
    for name, dtype, shape in json.loads(value[4:offset]):
        arrays[name] = array = np.frombuffer(value, dtype, math.prod(shape), offset).reshape(shape)
        offset += array.nbytes + -array.nbytes % alignment
    return arrays


def under(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """Return the arrays that are named `prefix/...`, by the rest of their names."""
    start = f"{prefix}/"
    return {key.removeprefix(start): a for key, a in arrays.items() if key.startswith(start)}


def dump_records(records: Mapping[str, Any]) -> bytes:
    """Store dataclasses whose fields are arrays and numbers. Single precision is enough."""
    arrays = {
        f"{name}/{part.name}": np.asarray(getattr(record, part.name))
        for name, record in records.items()
        for part in fields(record)
    }
    return dump_arrays({key: a.astype(np.float32) if a.ndim else a for key, a in arrays.items()})


def load_records(kind: type[Record], value: bytes | None) -> dict[str, Record]:
    parts: dict[str, dict[str, Any]] = {}
    for key, array in load_arrays(value).items() if value else ():
        name, _, part = key.partition("/")
        parts.setdefault(name, {})[part] = array if array.ndim else array.item()
    return {name: kind(**columns) for name, columns in parts.items()}
