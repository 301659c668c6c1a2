"""Every benchmark once, at a tiny size, so that none rots: `python -m benchmarks.tiny [NAME ...]`.

A few small synthetic cells stand in for each real collection. The figures mean nothing, and are
shown only for a benchmark that fails.
"""

import csv
import importlib
import io
import sys
import tempfile
import traceback
from contextlib import ExitStack, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import arbordex
from arbordex_morph.model.neuron import APICAL, AXON, subset
from arbordex_morph.model.topology import child_counts, sum_above
from arbordex_morph.proofreading import model
from arbordex_morph.synthetic import grow, misjoin
from arbordex_server.analysis import signatures

from benchmarks.harness import seconds
from tests import datasets, errors

_COLLECTIONS = (
    "rat-cortex", "mouse-seu", "mouse-large", "fly-fafb", "fly-flycircuit", "fly-medulla",
    "fly-pn-2007", "fly-vnc", "fly-vnc-pairs",
)  # fmt: skip
_CELLS = 24
_RAT = ("rat-cortex",)


def _sizes(scratch: Path) -> dict[str, dict[str, Any]]:
    """Return what each benchmark is given: its constants, and its `arguments`."""
    return {
        "ablation": {"SETS": _RAT, "_SETS": {"shape": _RAT, "position": ()}, "_FORKS": 1,
                     "_TERMS": {"shape": {"Diffusion": {"diffusion": 0}}, "position": {}}},
        "against": {"arguments": ["HEAD", *_RAT], "FORKS": 3, "_COSTLY_FORKS": 3,
                    "_COSTLY_OPTIONS": [{"mirror": True}]},
        "aligner": {"_QUERIES": 1, "_PAIRS": 5, "_SAMPLED": 50, "SETS": _RAT},
        "cluster": {"_QUERIES": 1},
        "collection": {"_STRANGERS": {"rat-cortex": "fly-medulla"}, "_MATRIX_CELLS": 8,
                       "_NBLAST_ROWS": 2, "_SHUFFLES": 1},
        "fuzz": {"arguments": ["0.01"]},
        "kills": {"KILLS": 2, "_KILLS_PER_INDEX": 1},
        "kinds": {"RADII": {"rat-cortex": 56}, "FORKS": 1},
        "load": {"CLIENTS": 2, "SECONDS": 0.2},
        "million": {"arguments": ["400"], "FEW": 200, "TRIES": 1, "_LOT": 20},
        "motifs": {},
        "neurons": {"SHAPE_SETS": _RAT, "CASES": slice(None, None, 4), "_ROUND": 3},
        "omissions": {"CELLS": 2, "_model_without": lambda fold: model.shipped()},
        "online": {"arguments": ["30"], "_BATCHES": 3},
        "page": {"_FRAMES": 1, "_RESTING_MS": 0},
        "parts": {"FORKS": 1},
        "proofreading": {"_SIMULATED": 1, "_GAP_UM": (2.0, 4.0),
                         "model_without": lambda image: model.shipped(),
                         "arguments": ["images", "joins", "breaks", "bridges", "speed"]},
        "published": {},
        "recall": {"arguments": _RAT, "QUERIES": 1, "_BATCHES": 2},
        "registration": {"BLOWFLY_TRIALS": 1, "_RAT_TRIALS": 1, "_GROUPS": ["LLC"]},
        "reported": {"_WAYS": {"rat-cortex": ("shape",)}, "_FOLDS": 2, "_DRIFTING": (6, 4)},
        "scale": {"arguments": ["0.004"], "USUAL_MILLIONS": 0.002, "_PARTS": 2,
                  "_FRESH": range(1, 3), "copies.QUERIES": 3, "copies.PLANTED_EACH": 2},
        "shape_recall": {"SETS": _RAT * 3, "FORKS": 1, "_EXACT_FORKS": {"rat-cortex": 1},
                         "_EFFORTS": (1,), "_LIST_SIZES": (10,), "_OWN_SITES": 1,
                         "PICTURE": scratch / "effort.png"},
        "size": {"SETS": _RAT},
        "soak": {"arguments": ["10"]},
        "speed": {"_SETS": _RAT, "_WARM_UP": 0, "_QUERIES": 3, "_BATCHES": 4},
        "stages": {"_PIECES": 50},
        "starting": {"_TRIES": 1, "_FIRST_CELLS": 2, "_FROM_NOTHING": False},
        "substructures": {"_TWINS": 2, "_TRIALS_PER_IMAGE": 1, "_TRIED_FORKS": 15},
        "teaching": {"KINDS": {"rat-cortex": ("apical",)}, "CLICKED_SETS": _RAT, "TYPED_SETS": _RAT,
                     "FIRST_CLICKS": 1, "PAGES": 1, "SCORED_CELLS": 8},
    }  # fmt: skip


def _small_cell(number: int) -> arbordex.Neuron:
    cell = grow(("pyramidal", "bipolar")[number % 2], number)
    forks_above = sum_above(cell.parent, 1.0 * (child_counts(cell.parent) > 1))
    return subset(cell, forks_above <= 3)


def _write_table(path: Path, rows: list[dict[str, Any]]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _write_cells(folder: Path, cells: list[arbordex.Neuron]) -> None:
    folder.mkdir(parents=True)
    for cell in cells:
        cell.write(folder / f"{cell.name}.swc")


def _metadata(number: int, cell: arbordex.Neuron) -> dict[str, Any]:
    family = cell.name.partition("-")[0]
    split = "train" if number < 18 else "test"
    return {
        "name": cell.name, "label": family, "pn_type": "uPN" if number < 2 else "mPN",
        "treemoco_label": family, "treemoco_split": split, "dsm_label": family, "dsm_split": split,
        "pair": number // 2 if number < 20 else "", "side": ("left", "right")[number % 2],
    }  # fmt: skip


def _write_stand_ins(data: Path) -> None:
    cells = list(map(_small_cell, range(_CELLS)))
    folder = data / _COLLECTIONS[0]
    _write_cells(folder / "swc", cells)
    _write_table(folder / "metadata.csv", [_metadata(*numbered) for numbered in enumerate(cells)])
    marked = [
        {"name": cell.name, "node": node, "part": part}
        for cell in cells
        for part, swc_type in (("lateral_horn", APICAL), ("calyx", AXON))
        for node in cell.ids[cell.types == swc_type]
    ]
    _write_table(folder / "parts.csv", marked)
    for name in _COLLECTIONS[1:]:
        (data / name).symlink_to(folder)

    _write_cells(data / "registration", [replace(cells[0], name="HSN-fluoro01.CNG")])
    _write_cells(data / "registration" / "LLC", cells[:4:2])
    rng = np.random.default_rng(0)
    gold = grow("pyramidal", 0, "1")
    _write_cells(data / "gold166" / "gold", [gold])
    tracings = []
    for tracer in errors.TRACERS[1:8]:
        tracing, _ = misjoin(gold, tracer)
        tracing.xyz = tracing.xyz + (tracing.types == AXON)[:, None] * rng.normal(0, 20, 3)
        tracings.append(subset(tracing, tracing.types != APICAL) if tracer == "app2" else tracing)
    _write_cells(data / "gold166" / "auto" / "1", tracings)


def _run(name: str, given: dict[str, Any]) -> None:
    module = importlib.import_module(f"benchmarks.{name}")
    with ExitStack() as patches:
        patches.enter_context(patch.object(sys, "argv", [name, *given.pop("arguments", [])]))
        for constant, value in given.items():
            tiny = getattr(module, constant)[value] if isinstance(value, slice) else value
            patches.enter_context(patch(f"benchmarks.{name}.{constant}", tiny))
        module.main()


def main() -> None:
    """The arguments name benchmarks. Or one such as `1/2` takes a share of them."""
    failed = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        patch.object(datasets, "CACHE", Path(scratch)),
        patch.object(datasets, "NANOMETRE_SETS", ()),
        patch.object(signatures, "_TRIED", 4),
        patch("benchmarks.released.source", lambda commit: datasets.ROOT),  # Already compiled.
    ):
        _write_stand_ins(Path(scratch, "data"))
        sizes = _sizes(Path(scratch))
        scripts = [path for path in Path(__file__).parent.glob("*.py") if path.stem != "tiny"]
        runnable = {path.stem for path in scripts if "\ndef main(" in path.read_text()}
        assert runnable == sizes.keys(), f"Give a tiny size to {runnable ^ sizes.keys()}."
        names = sys.argv[1:] or list(sizes)
        if "/" in names[0]:
            share, count = map(int, names[0].split("/"))
            names = list(sizes)[share - 1 :: count]
        for name in names:
            printed = io.StringIO()
            try:
                with redirect_stdout(printed):
                    took = seconds(lambda name=name: _run(name, sizes[name]))
                print(f"{name}: ran in {took:.1f} s", flush=True)
            except Exception:
                print(printed.getvalue(), traceback.format_exc(), sep="\n", flush=True)
                failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
