"""How long commands take from a shell, the first ones ever and later ones.

They are set beside plain numba.
"""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

import arbordex

from benchmarks.harness import compare, heading, row, scratch, seconds
from tests import datasets
from tests.support import forks

_FIRST_CELLS = 20
_TRIES = 5
_FROM_NOTHING = True
"""Whether to compile the kernels anew, which takes minutes."""


def command_times(folder: Path, environment: dict[str, str]) -> list[float]:
    """Python keeps its bytecode, as after `pip install`, and the kernels start uncompiled."""
    environment = dict(environment)
    if _FROM_NOTHING:
        environment["NUMBA_CACHE_DIR"] = str(folder / "kernels")
    environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def shell(*arguments: object) -> float:
        command = [sys.executable, "-m", "arbordex", *map(str, arguments)]
        run = partial(subprocess.run, command, env=environment, check=True, capture_output=True)
        return seconds(run)

    paths = datasets.files("rat-cortex")
    cell = arbordex.read(paths[0])
    search = cell.name, "--node", cell.ids[forks(cell)[3]], "--radius", 40
    shell("--help")
    first = shell("add", folder / "few", *paths[:_FIRST_CELLS])
    first += shell("search", folder / "few", *search)
    shell("add", folder / "all", *paths)
    later = ("search", folder / "all", *search), ("info", folder / "all")
    return [first, *(np.median([shell(*each) for _ in range(_TRIES)]) for each in later)]


def compare_starting(baseline: str, environment: dict[str, str]) -> None:
    with scratch() as folder:
        ours = command_times(folder / "ours", dict(os.environ))
        theirs = command_times(folder / "baseline", environment)
    heading("What; baseline", "arbordex", "Baseline", "Ratio")
    titles = f"The first `add` of {_FIRST_CELLS} cells, and `search`", "A later `search`", "`info`"
    for title, our_time, their_time in zip(titles, ours, theirs, strict=True):
        compare(f"{title}; {baseline}", our_time, their_time)


def main() -> None:
    if not _FROM_NOTHING:
        compare_starting("the same", dict(os.environ))
        return
    compare_starting("plain numba", os.environ | {"ARBORDEX_PLAIN_NUMBA": "1"})
    with scratch() as folder:
        demo = [sys.executable, "-m", "arbordex", "demo", "--out", folder / "demo"]
        fresh = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
        tour = seconds(partial(subprocess.run, demo, env=fresh, check=True, capture_output=True))
    row("The first `arbordex demo`", f"{tour:.0f} s", "", "")


if __name__ == "__main__":
    main()
