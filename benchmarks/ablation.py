"""What each stage of a search, and each term of a distance, is worth: `pieces`, `cells`.

Each row takes one thing out, and gives the figure on three sets.
"""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import arbordex
from arbordex_indexer.codes import hamming
from arbordex_morph.descriptors.cell_tuning import TUNING as CELLS
from arbordex_server.search.pieces.tuning import TUNING as PIECES

from benchmarks.harness import heading, mean, row, run_parts, scratch, tuned
from benchmarks.neurons import precision
from benchmarks.shape_recall import SETS, connected, held_out_forks, measure, true_distances
from tests import datasets

_BALLS = PIECES.balls
_STAGES = {
    "Nothing": partial(tuned, PIECES),
    "Weighted bits": partial(patch.object, hamming, "_WEIGHED_PER_WANTED", 1),
    "The warm-started climb": partial(tuned, PIECES, balls=replace(_BALLS, climbs=())),
}
_SETS = {
    "shape": ("rat-cortex", "fly-medulla", "fly-flycircuit"),
    "position": ("fly-fafb", "fly-pn-2007", "fly-flycircuit"),
}
_TERMS: dict[str, dict[str, dict[str, Any]]] = {
    "shape": {
        "The gap of outlines": {"projected_share": 1},
        "The angle": {"projected_share": 0},
        "Whitening": {"shrinkage": 1},
        "Clipping": {"farthest": np.inf},
        "The texture's quantiles": {"quantiles_weight": 0},
        "Its kernel mean": {"waves_weight": 0},
        "Diffusion": {"diffusion": 0},
        "Isolation": {"belonging": 0},
    },
    "position": {
        "Tangents": {"tangent_weight": 0},
        "Diffusion": {"diffusion": 0},
        "Local scaling": {"local_scaling": 0},
    },
}
_FORKS = 60


def pieces() -> None:
    """Each cell has the strict recall by shape, and the time over that with nothing taken out."""
    heading("Without", *SETS)
    with ExitStack() as stack:
        indexes = [stack.enter_context(connected(name)) for name in SETS]
        queries = [held_out_forks(db, _FORKS) for db in indexes]
        truths = list(map(true_distances, indexes, queries))
        usual_times: tuple[float, ...] = ()
        for title, change in _STAGES.items():
            with change():
                recalls, times = zip(*map(measure, indexes, queries, truths), strict=True)
            usual_times = usual_times or times
            strict = [recall.strict for recall in recalls]
            row(title, *map("{:.2f}; {:.2f}".format, strict, np.divide(times, usual_times)))


def cells() -> None:
    """The last column is the share of another species that `predict` calls novel."""
    with scratch() as folder:
        for name in {*_SETS["shape"], *_SETS["position"]}:
            with arbordex.open(folder / name, create=True) as db:
                table = datasets.folder(name) / "metadata.csv"
                db.add(datasets.neurons(name), metadata=table)
        for by, names in _SETS.items():
            heading(f"By {by}, without", *names, *["Novel"] * (by == "shape"))
            for title, change in ({"Nothing": {}} | _TERMS[by]).items():
                with tuned(CELLS, **change):
                    novel = [_novel_share(folder / "rat-cortex")] if by == "shape" else []
                    row(title, *(_precision(folder / name, by) for name in names), *novel)


def _precision(folder: Path, by: str) -> float:
    with arbordex.open(folder, read_only=True) as db:
        found = db.distances(by=by)
    order = np.argsort(found.values + np.diag(np.full(len(found.rows), np.inf)))
    nearest = dict(zip(found.rows, np.array(found.rows)[order[:, :10]].tolist(), strict=True))
    return precision(datasets.labels(folder.name), nearest.__getitem__)


def _novel_share(folder: Path) -> float:
    with arbordex.open(folder, read_only=True) as db:
        found = db.batch_predict(datasets.neurons("fly-medulla")[::4], "label")
        return mean(each.is_novel for _, each in found)


def main() -> None:
    run_parts(pieces, cells)


if __name__ == "__main__":
    main()
