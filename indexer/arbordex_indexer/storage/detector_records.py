"""Detectors in the root, each with the neurons that gave its examples.

With those it can be fitted again after a change of descriptor, even if they have left the index.
"""

import json
import secrets
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from arbordex_indexer.codes.spaces import key_of
from arbordex_indexer.storage.arrays import dump_arrays, load_arrays, under
from arbordex_indexer.storage.faults import DamagedError
from arbordex_morph.descriptors.kind import KIND
from arbordex_morph.detection.classifier import Classifier
from arbordex_morph.detection.detector import Detector, Model

_PREFIX = "detector/"


class ExampleCell(NamedTuple):
    name: str
    digest: str
    record: bytes
    clicks: dict[int, str]
    """Labels by node id."""
    drawn: dict[int, tuple[str, float]]
    """The same for nodes drawn from its types, with the share of its cable that each stands for."""


class StoredDetector(NamedTuple):
    examples: list[ExampleCell]
    detector: Detector | None
    """None if it was fitted to another version of the descriptor."""


def keys_by_name(models: Iterable[str]) -> dict[str, str]:
    """Return the detectors among the keys of a root's models."""
    return {key.split("/", 2)[2]: key for key in models if key.startswith(_PREFIX)}


def new_key(name: str) -> str:
    return f"{_PREFIX}{secrets.token_hex(8)}/{name}"


def pack_detector(examples: list[ExampleCell], detector: Detector) -> bytes:
    header = detector._asdict() | {
        "models": [model.power for model in detector.models],
        "descriptor": key_of(KIND),
        "examples": [[e.name, e.digest, [*e.clicks.items()], [*e.drawn.items()]] for e in examples],
    }
    arrays = {"about": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    arrays |= {f"record {at}": np.frombuffer(e.record, np.uint8) for at, e in enumerate(examples)}
    for at, model in enumerate(detector.models):
        arrays |= {f"model {at}/{key}": a for key, a in model.classifier._asdict().items()}
    return zlib.compress(dump_arrays(arrays), 1)


def unpack_detector(packed: bytes, name: str) -> StoredDetector:
    try:
        arrays = load_arrays(zlib.decompress(packed))
    except zlib.error:
        raise DamagedError(
            f"The detector {name!r} is damaged. Train it again, with `replace=True`."
        ) from None
    header = json.loads(arrays["about"].tobytes())
    examples = [
        ExampleCell(cell, digest, arrays[f"record {at}"].tobytes(), dict(clicks), dict(drawn))
        for at, (cell, digest, clicks, drawn) in enumerate(header.pop("examples"))
    ]
    if header.pop("descriptor") != key_of(KIND):
        return StoredDetector(examples, None)
    header["models"] = [
        Model(Classifier(**under(f"model {at}", arrays)), power)
        for at, power in enumerate(header["models"])
    ]
    return StoredDetector(examples, Detector(**header))
