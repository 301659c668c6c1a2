"""Sketches and coders as stored arrays."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from arbordex_indexer.arrays import Arrays, load_arrays
from arbordex_indexer.coder import Coder
from arbordex_indexer.sketch import Sketch

SKETCHES, FROZEN_SKETCHES, CODERS = "sketches", "frozen-sketches", "coders"
Model = TypeVar("Model", Sketch, Coder)


def flatten(models: Mapping[str, Sketch] | Mapping[str, Coder]) -> Arrays:
    return {
        f"{name}/{part.name}": np.asarray(getattr(model, part.name))
        for name, model in models.items()
        for part in fields(model)
    }


def unflatten(kind: type[Model], value: bytes | None) -> dict[str, Model]:
    arrays: dict[str, Any] = (
        {key: a if a.ndim else a.item() for key, a in load_arrays(value).items()} if value else {}
    )
    names = dict.fromkeys(key.partition("/")[0] for key in arrays)
    return {name: kind(*(arrays[f"{name}/{part.name}"] for part in fields(kind))) for name in names}
