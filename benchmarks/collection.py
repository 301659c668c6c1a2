"""A whole collection: confidences, novelty, clusters, signatures, and the speed of a matrix."""

from collections import Counter
from dataclasses import replace
from functools import partial

import navis
import navis_fastcore
import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.metrics import adjusted_rand_score

from arbordex_morph.model.tree import working_tree

from benchmarks.harness import compare, empty_index, heading, indexed, mean, row, run_parts, seconds
from benchmarks.neurons import CASES, nblast_scores
from tests import datasets

_STRANGERS = {
    "rat-cortex": "fly-medulla",
    "fly-medulla": "rat-cortex",
    "fly-flycircuit": "rat-cortex",
}
_MATRIX_CELLS, _NBLAST_ROWS = 5_000, 200
_SHUFFLES = 20


def predictions() -> None:
    """Cells of another species are asked as their files have them, whatever their units."""
    heading("Set", "By", "Right", "Confidence", "Novel: own", "other species", "hidden class")
    for name, other in _STRANGERS.items():
        by, labels = "position" if name == "fly-flycircuit" else "shape", datasets.labels(name)
        with indexed(name) as db:
            own = dict(db.batch_predict(list(labels), "label", by=by))
            strangers = db.batch_predict(datasets.neurons(other)[::4], "label", by=by)
            novel = [mean(p.is_novel for p in own.values()), mean(p.is_novel for _, p in strangers)]
            hidden = []
            for value, _ in Counter(labels.values()).most_common(6):
                db.update_metadata(
                    {n: {"seen": "" if v == value else v} for n, v in labels.items()}
                )
                asked = db.batch_predict([n for n in labels if labels[n] == value], "seen", by=by)
                hidden.append(mean(found.is_novel for _, found in asked))
        right = mean(found[0][0] == labels[each] for each, found in own.items())
        row(name, by, right, mean(found[0][1] for found in own.values()), *novel, mean(hidden))


def clusters() -> None:
    heading("Adjusted Rand index", "NBLAST", "arbordex", "Classes", "Count chosen")
    for case in (each for each in CASES if each.collection in ("fly-flycircuit", "fly-fafb")):
        labels, cells = datasets.labels(name := case.collection), datasets.neurons(name)
        rows, names = zip(
            *((at, c.name) for at, c in enumerate(cells) if c.name in labels), strict=True
        )
        truth, count = [labels[each] for each in names], len({*labels.values()})
        by_nblast = squareform(1 - nblast_scores(case)[np.ix_(rows, rows)], checks=False)
        found = [fcluster(linkage(by_nblast, "ward"), count, "maxclust")]
        with indexed(name) as db:
            found.append([*db.clusters(names, count=count, by="position").labels.values()])
            chosen = db.clusters(names, by="position").count
        row(name, *(float(adjusted_rand_score(truth, each)) for each in found), count, chosen)


def signatures() -> None:
    heading("Set", "Class", "Signatures", "Best: inside", "outside", "Shuffles of 20 that find any")
    rng, labels = np.random.default_rng(0), datasets.labels(name := "rat-cortex")
    with indexed(name) as db:
        for rank, (value, _) in enumerate(Counter(labels.values()).most_common(4)):
            found, false = db.signatures("label", value), 0
            for _ in range(0 if rank else _SHUFFLES):
                shuffled = zip(labels, rng.permutation(list(labels.values())), strict=True)
                db.update_metadata({each: {"shuffled": label} for each, label in shuffled})
                false += bool(db.signatures("shuffled", value))
            best = (found[0].inside, found[0].outside) if found else ("", "")
            row(name, value, len(found), *best, "" if rank else false)


def matrix() -> None:
    """NBLAST computes some of the rows, and its time is scaled up to all."""
    rng, real = np.random.default_rng(0), datasets.neurons("fly-flycircuit")
    cells = [
        replace(cell, name=f"{at:04d}", xyz=cell.xyz + rng.normal(0, 3, 3))
        for at, cell in enumerate(real[n % len(real)] for n in range(_MATRIX_CELLS))
    ]
    clouds = [navis.make_dotprops(working_tree(cell, 1.0).xyz, k=5) for cell in cells]
    with empty_index() as db:
        db.add(cells)
        db.distances(["0000"], by="position", part="axon")  # Loads the kernels.
        ours = seconds(partial(db.distances, by="position"))
    theirs = seconds(partial(navis_fastcore.nblast, clouds[:_NBLAST_ROWS], clouds))
    heading("What; baseline", "arbordex", "Baseline", "Ratio")
    compare("5,000 cells by position; NBLAST", ours, theirs * _MATRIX_CELLS / _NBLAST_ROWS)


def main() -> None:
    navis.set_pbars(hide=True)
    run_parts(predictions, clusters, signatures, matrix)


if __name__ == "__main__":
    main()
