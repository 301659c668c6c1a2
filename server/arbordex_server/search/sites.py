"""What a step finds, how the steps' answers are merged, and what a search returns."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from arbordex_indexer.storage.catalogue import Catalogue
from arbordex_proto.results import Hit

_SAME = 1e-5
SITE = np.dtype([("number", "i8"), ("row", "i8"), ("distance", "f8"), ("size", "f8")])
"""A neuron's number, a row of its working tree, and how far and how large it is beside the query.

A whole neuron is the site at its row 0.
"""


def sites_of(
    numbers: np.ndarray, rows: np.ndarray | int, distances: np.ndarray, sizes: np.ndarray | float
) -> np.ndarray:
    sites = np.empty(len(numbers), SITE)
    sites["number"], sites["row"] = numbers, rows
    sites["distance"], sites["size"] = distances, sizes
    return sites


def nearest_with_ties(distances: np.ndarray, count: int) -> np.ndarray:
    """Return where the least `count` are, and all that tie with them."""
    if not 0 < count < len(distances):
        return np.arange(len(distances) if count > 0 else 0)
    return np.flatnonzero(distances <= np.partition(distances, count - 1)[count - 1])


def merge_sites(answers: Iterable[np.ndarray], entries: Catalogue, count: int) -> np.ndarray:
    """Return the nearest of some arrays of sites, with ties going by name and then by row."""
    best = np.zeros(0, SITE)
    for answer in answers:
        best = np.concatenate([best, answer])
        best = best[nearest_with_ties(best["distance"], count)]
    best = best[np.argsort(best["distance"], kind="stable")]
    ties = np.flatnonzero(best["distance"][1:] == best["distance"][:-1])
    if len(ties):
        tied = np.union1d(ties, ties + 1)
        numbers, rows, distances = (
            best[key][tied].tolist() for key in ("number", "row", "distance")
        )
        keys = list(zip(distances, map(entries.name, numbers), rows, strict=True))
        best[tied] = best[tied[sorted(range(len(tied)), key=keys.__getitem__)]]
    return best[:count]


def with_similarity(hits: list[Hit], to_sample: np.ndarray) -> list[Hit]:
    """`to_sample` has the query's distances from a sample, which may hold the query itself."""
    others = to_sample[np.isfinite(to_sample) & (to_sample > _SAME)]
    usual = float(np.median(others)) if len(others) else 1.0
    return [replace(hit, similarity=1 - hit.distance / usual) for hit in hits]
