"""The random-transform test of Kumaraswamy 2018, and its three groups."""

import time
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import binom

import arbordex

from benchmarks import datasets
from benchmarks.harness import heading, row

METHODS = ("regmaxs", "refined")
BLOWFLY_TRIALS = 40


def distorted(neuron: arbordex.Neuron, rng: np.random.Generator) -> arbordex.Neuron:
    centroid = neuron.xyz.mean(axis=0)
    stretched = (neuron.xyz - centroid) * rng.uniform(0.5, 2, 3)
    turned = Rotation.from_euler("xyz", rng.uniform(-30, 30, 3), degrees=True).apply(stretched)
    return replace(neuron, xyz=turned + centroid + rng.uniform(-20, 20, 3))


def succeeds(result: arbordex.Registration) -> bool:
    close = (np.linalg.norm(result.neuron.xyz - result.reference.xyz, axis=1) < 10).sum()
    return bool(binom.sf(close - 1, len(result.neuron), 0.5) < 0.01)


def trials(cells: list[arbordex.Neuron], method: str) -> tuple[float, float]:
    rng, started = np.random.default_rng(0), time.perf_counter()
    wins = [
        succeeds(arbordex.register(distorted(cell, rng), cell, method=method)) for cell in cells
    ]
    return float(np.mean(wins)), (time.perf_counter() - started) / len(cells)


def pairs() -> None:
    folder = datasets.folder("registration")
    blowfly = arbordex.read(folder / "HSN-fluoro01.CNG.swc")
    rats = [
        arbordex.read(path)
        for path in np.random.default_rng(0).choice(datasets.files("rat-cortex"), 30, replace=False)
    ]
    for method in METHODS:
        trials([blowfly], method)  # Compiles.
    heading("Cells", "`regmaxs`: success", "s a pair", "`refined`: success", "s a pair")
    for title, cells in (("blowfly", [blowfly] * BLOWFLY_TRIALS), ("rat-cortex", rats)):
        row(title, *(figure for method in METHODS for figure in trials(cells, method)))


def groups() -> None:
    folder = datasets.folder("registration")
    heading("Group", "Dissimilarity before", "`regmaxs`", "`refined`")
    for group in ("HSNL", "HSNR", "LLC"):
        results = [arbordex.register_group(folder / group, method=method) for method in METHODS]
        row(group, results[0].dissimilarity_before, *(result.dissimilarity for result in results))


if __name__ == "__main__":
    pairs()
    groups()
