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
from arbordex_morph.descriptors.kind import KIND, ROOT
from arbordex_morph.detection.classifier import Classifier
from arbordex_morph.detection.detector import Detector, Model
from arbordex_morph.detection.novelty import Territories

_PREFIX = "detector/"
NO_VECTORS = np.zeros((0, ROOT + 1), np.int8)


class ExampleCell(NamedTuple):
    name: str
    digest: str
    record: bytes
    clicks: dict[int, str]
    """Labels by node id."""
    drawn: dict[int, str]
    """The same for nodes drawn from its types."""


class StoredDetector(NamedTuple):
    examples: list[ExampleCell]
    round_count: int
    """How often it has been extended."""
    detector: Detector | None
    """None if it was fitted to another version of the descriptor. The vectors are then empty."""
    example_vectors: np.ndarray = NO_VECTORS
    passed: np.ndarray = NO_VECTORS
    """The vectors of sites that were given without a label, and are not to be asked about."""


def keys_by_name(models: Iterable[str]) -> dict[str, str]:
    """Return the detectors among the keys of a root's models."""
    return {key.split("/", 2)[2]: key for key in models if key.startswith(_PREFIX)}


def new_key(name: str) -> str:
    return f"{_PREFIX}{secrets.token_hex(8)}/{name}"


def pack_detector(stored: StoredDetector) -> bytes:
    detector = stored.detector
    assert detector
    header = detector._asdict() | {
        "models": len(detector.models),
        "descriptor": key_of(KIND),
        "round_count": stored.round_count,
        "examples": [
            [
                cell.name,
                cell.digest,
                [*cell.clicks.items()],
                [[n, [label]] for n, label in cell.drawn.items()],
            ]
            for cell in stored.examples
        ],
    }
    arrays = {
        "about": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "example vectors": stored.example_vectors,
        "passed": stored.passed,
    }
    for at, cell in enumerate(stored.examples):
        arrays[f"record {at}"] = np.frombuffer(cell.record, np.uint8)
    for at, model in enumerate(detector.models):
        for name, part in model._asdict().items():
            arrays |= {f"{name} {at}/{key}": array for key, array in part._asdict().items()}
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
        ExampleCell(
            name=cell,
            digest=digest,
            record=arrays[f"record {at}"].tobytes(),
            clicks=dict(clicks),
            drawn={node: label for node, (label, *_) in drawn},  # Format 2 has a weight too.
        )
        for at, (cell, digest, clicks, drawn) in enumerate(header.pop("examples"))
    ]
    round_count = header.pop("round_count", 0)
    if header.pop("descriptor") != key_of(KIND):
        return StoredDetector(examples, round_count, None)
    header["models"] = [
        Model(
            Classifier(**under(f"classifier {at}", arrays)),
            Territories(**under(f"territories {at}", arrays)),
        )
        for at in range(header["models"])
    ]
    detector = Detector(**header)
    return StoredDetector(
        examples, round_count, detector, arrays["example vectors"], arrays["passed"]
    )
