"""How long commands take from a shell, beside the release: the first ones ever, and later ones."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

import arbordex

from benchmarks import datasets, released
from benchmarks.harness import compare, forks, heading, row, scratch, seconds

_FIRST_CELLS = 20


def _times(folder: Path, environment: dict[str, str]) -> list[float]:
    """Python keeps its bytecode, as after `pip install`, and the kernels start uncompiled."""
    environment = environment | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def shell(*arguments: object) -> float:
        command = [sys.executable, "-m", "arbordex", *map(str, arguments)]
        run = partial(subprocess.run, command, env=environment, check=True, capture_output=True)
        return seconds(run)

    paths = datasets.files("rat-cortex")
    cell = arbordex.read(paths[0])
    search = cell.name, "--node", cell.ids[forks(cell)[3]], "--radius", 40
    helping = min(shell("--help") for _ in range(3))
    first = shell("add", folder / "few", *paths[:_FIRST_CELLS])
    first += shell("search", folder / "few", *search)
    shell("add", folder / "all", *paths)
    return [first, np.median([shell("search", folder / "all", *search) for _ in range(7)]), helping]


def main() -> None:
    with scratch() as folder:
        ours = _times(folder / "ours", dict(os.environ))
        theirs = _times(folder / "release", released.environment())
        demo = [sys.executable, "-m", "arbordex", "demo", "--out", folder / "demo"]
        fresh = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
        tour = seconds(partial(subprocess.run, demo, env=fresh, check=True, capture_output=True))
    heading("What; baseline", "arbordex", "Baseline", "Ratio", "Target")
    for (title, target), *times in zip(
        (
            (f"The first `add` of {_FIRST_CELLS} cells, and `search`", "≤ 0.4"),
            ("`arbordex search` from a cold shell", "≤ 0.6"),
            ("`arbordex --help`", "none"),
        ),
        ours,
        theirs,
        strict=True,
    ):
        compare(f"{title}; the release", *times, target)
    row("The first `arbordex demo`", f"{tour:.0f} s", "", "", "≤ 60 s")


if __name__ == "__main__":
    main()
