"""Named plain arrays as one value: a JSON header, then raw little-endian bytes."""

import json
import math
from collections.abc import Mapping

import numpy as np

Arrays = dict[str, np.ndarray]
_ALIGNMENT = 8


def dump_arrays(arrays: Mapping[str, np.ndarray]) -> bytes:
    header, blocks = [], []
    for name, array in arrays.items():
        stored = np.asarray(array, _stored_type(array), order="C")
        header.append([name, stored.dtype.str, stored.shape])
        blocks += [stored.tobytes(), bytes(-stored.nbytes % _ALIGNMENT)]
    text = json.dumps(header).encode()
    text += b" " * (-(4 + len(text)) % _ALIGNMENT)
    return b"".join([len(text).to_bytes(4, "little"), text, *blocks])


def _stored_type(array: np.ndarray) -> np.dtype:
    """Signed integers are stored in the fewest bytes that hold them."""
    if array.dtype.kind == "i" and array.size:
        most_negative = min(int(array.min()), -int(array.max()) - 1, -1)
        return np.min_scalar_type(most_negative).newbyteorder("<")
    return array.dtype.newbyteorder("<")


def load_arrays(value: bytes) -> Arrays:
    """Return read-only views of `value`."""
    offset = 4 + int.from_bytes(value[:4], "little")
    arrays = {}
    for name, dtype, shape in json.loads(value[4:offset]):
        arrays[name] = array = np.frombuffer(value, dtype, math.prod(shape), offset).reshape(shape)
        offset += array.nbytes + -array.nbytes % _ALIGNMENT
    return arrays
