"""Published or agreed ways to judge a result, which the benchmarks use too."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import binom

import arbordex
from arbordex_morph.alignment.matching import Thoroughness

THOROUGH = Thoroughness(starts=64, trial_steps=12, final_steps=30)


def distorted(neuron: arbordex.Neuron, rng: np.random.Generator) -> arbordex.Neuron:
    centroid = neuron.xyz.mean(axis=0)
    stretched = (neuron.xyz - centroid) * rng.uniform(0.5, 2, 3)
    turned = Rotation.from_euler("xyz", rng.uniform(-30, 30, 3), degrees=True).apply(stretched)
    return replace(neuron, xyz=turned + centroid + rng.uniform(-20, 20, 3))


def succeeds(result: arbordex.Registration) -> bool:
    close = (np.linalg.norm(result.neuron.xyz - result.reference.xyz, axis=1) < 10).sum()
    return bool(binom.sf(close - 1, len(result.neuron), 0.5) < 0.01)


PROTOCOL: dict[str, Any] = {"rank": "features", "per_neuron": 1, "k": 10}


def exact_bars(db: arbordex.Index, queries: list[dict[str, Any]]) -> list[float]:
    """Return the distance of the exact scan's tenth hit."""
    return [db.search_substructures(**q, **PROTOCOL, exact=True)[-1].distance for q in queries]


def recall(db: arbordex.Index, queries: list[dict[str, Any]], bars: list[float]) -> float:
    shares = [
        sum(hit.distance <= bar for hit in db.search_substructures(**query, **PROTOCOL)) / 10
        for query, bar in zip(queries, bars, strict=True)
    ]
    return float(np.mean(shares))
