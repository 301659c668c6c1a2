"""The random-transform test of Kumaraswamy 2018, and its three groups."""

import time

import numpy as np

import arbordex

from benchmarks.harness import heading, row, run_parts
from tests import datasets
from tests.protocols import distorted, succeeds

METHODS = ("regmaxs", "refined")
BLOWFLY_TRIALS = 40
_RAT_TRIALS = 30
_GROUPS = "HSNL", "HSNR", "LLC"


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
        for path in np.random.default_rng(0).choice(
            datasets.files("rat-cortex"), _RAT_TRIALS, replace=False
        )
    ]
    for method in METHODS:
        trials([blowfly], method)  # Compiles.
    heading("Cells", "`regmaxs`: success", "s a pair", "`refined`: success", "s a pair")
    for title, cells in (("blowfly", [blowfly] * BLOWFLY_TRIALS), ("rat-cortex", rats)):
        row(title, *(figure for method in METHODS for figure in trials(cells, method)))


def groups() -> None:
    folder = datasets.folder("registration")
    heading("Group", "Dissimilarity before", "`regmaxs`", "`refined`")
    for group in _GROUPS:
        results = [arbordex.register_group(folder / group, method=method) for method in METHODS]
        row(group, results[0].dissimilarity_before, *(result.dissimilarity for result in results))


def main() -> None:
    run_parts(pairs, groups)


if __name__ == "__main__":
    main()
