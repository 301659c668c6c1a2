"""Proofreading: `gold166` in folds by image, mending, curated cells, joins, and speed."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.stats import spearmanr

import arbordex
from arbordex_morph.model.gaps import bridge_gaps
from arbordex_morph.model.topology import edge_vectors, norms, roots_of
from arbordex_morph.proofreading import model
from arbordex_morph.proofreading.evidence import Evidence
from arbordex_morph.proofreading.model import Model

from benchmarks.harness import compare, heading, mean, row, seconds
from tests import datasets, errors
from tests.errors import Automatic
from tests.support import fork_queries
from training import proofreading as training

_ASKED, _APART = 100, 20.0
_BINS = np.linspace(0, 1, 6)
_SIMULATED = 100
_GAP_UM = 4.0, 6.0


@contextmanager
def opened(neuron: arbordex.Neuron, trained: Model) -> Iterator[arbordex.Index]:
    with patch.object(model, "shipped", lambda: trained), arbordex.open_file(neuron) as db:
        yield db


def separate(
    hits: Iterable[arbordex.Hit], earlier: Iterable[arbordex.Hit] = ()
) -> list[arbordex.Hit]:
    """Pass over each site that is within 20 voxels of an earlier one."""
    kept = list(earlier)
    for hit in hits:
        if all(np.linalg.norm(np.subtract(hit.center, each.center)) > _APART for each in kept):
            kept.append(hit)
    return kept


def wrong(each: Automatic, hits: list[arbordex.Hit]) -> np.ndarray:
    """A branch to add counts if it is real."""
    is_astray = each.is_wrong(np.array([hit.center for hit in hits]).reshape(-1, 3))
    for at, hit in enumerate(hits):
        if hit.edit.action == "add":
            is_astray[at] = each.is_real(hit.edit.xyz)
    return is_astray


def shares(each: Automatic, hits: list[arbordex.Hit]) -> list[float]:
    """A list that runs short counts as misses."""
    return [wrong(each, hits[:count]).sum() / count for count in (5, 20)]


def mended_shares(db: arbordex.Index, each: Automatic, judged: list[arbordex.Hit]) -> list[float]:
    """Return the shares of the wrong and of the right cable that `mend` takes away."""
    sides = list(zip(judged, wrong(each, judged), strict=True))
    bad, fine = ([hit for hit, is_wrong in sides if is_wrong == side] for side in (True, False))
    cell, cables = db.mend(each.neuron.name, wrong=bad, fine=fine).neuron, []
    for neuron in (each.neuron, cell):
        edges = edge_vectors(neuron.xyz, neuron.parent)
        astray = np.mean([each.is_wrong(neuron.xyz - at * edges) for at in (0.25, 0.75)], axis=0)
        cables.append(norms(edges) @ np.c_[astray, 1 - astray])
    return list((1 - cables[1] / cables[0]).tolist())


@cache
def model_without(image: str) -> Model:
    held_out, trees, _ = next(fold for fold in training.folds() if image in fold[0])
    if image != held_out[0]:
        return model_without(held_out[0])
    others = [site for images, _, own in training.folds() if images != held_out for site in own]
    return training.calibrated(trees, others)


def by_image() -> None:
    scores, calibration, levels, rng = {}, [], [], np.random.default_rng(0)
    mends = []
    for image in training.images():
        trained = model_without(image)
        for each in (
            a for a in errors.automatic() if a.image == image and a.tracer in errors.TRACERS
        ):
            with opened(each.neuron, trained) as db:
                hits = db.suspects(each.neuron.name, k=_ASKED if each.is_in_protocol else 1)
                kin = errors.unrelated(each)
                with suppress(arbordex.InvalidArgumentError):  # None of them comes near.
                    drawn = [kin[at] for at in rng.permutation(len(kin))[:3]]
                    informed = db.suspects(each.neuron.name, k=1, references=drawn)
                    levels.append((hits.error_share, informed.error_share, each.wrong_share))
                if not each.is_in_protocol:
                    continue
                lists = {"Alone": separate(hits)}
                mends.append(mended_shares(db, each, lists["Alone"][:20]))
                for count in (1, 3):
                    references = [kin[at] for at in rng.permutation(len(kin))[:count]]
                    try:
                        found = db.suspects(each.neuron.name, k=60, references=references)
                    except arbordex.InvalidArgumentError:  # None of them comes near.
                        found = hits
                    lists[f"With {count} other tracing(s)"] = separate(found)
            for title, listed in lists.items():
                scores.setdefault(title, []).append(shares(each, listed))
            scores.setdefault("Chance", []).append([each.wrong_share] * 2)
            listed = lists["Alone"]
            calibration += zip((hit.risk for hit in listed), wrong(each, listed), strict=True)
    heading(f"Of {len(scores['Alone'])} tracings", "Wrong among the first 5", "The first 20")
    for title, each in scores.items():
        row(title, *np.mean(each, axis=0).tolist())
    heading("After 20 verdicts: wrong cable removed", "Right cable lost")
    row(*np.mean(mends, axis=0).tolist())
    risks, truths = np.array(calibration).T
    heading("Risk", "Sites", "Mean risk", "Share that is wrong")
    for at, low in enumerate(_BINS[:-1]):
        if (inside := np.digitize(risks, _BINS[1:-1]) == at).any():
            row(
                f"{low:.1f} to {low + 0.2:.1f}",
                inside.sum(),
                risks[inside].mean(),
                truths[inside].mean(),
            )
    heading(
        "Tracings", "Rank correlation of `error_share` with the true share", "With three others"
    )
    alone, informed, true = np.array(levels).T
    row(len(levels), *(float(spearmanr(shares, true).statistic) for shares in (alone, informed)))


def by_tracer() -> None:
    """A model has seen neither the image nor the tracer, nor any variant of that tracer."""
    scores, images = [], training.images()
    calibration = training.calibrated(
        training.folds()[0][1], [s for f in training.folds() for s in f[2]]
    )
    for left_out in (errors.TRACERS[::2], errors.TRACERS[1::2]):
        for held_out in (images[at::2] for at in range(2)):
            seen = [
                each
                for each in training.samples()
                if each.image not in held_out
                and not any(errors.are_kin(each.tracer, t) for t in left_out)
            ]
            trees = training.uncalibrated(seen)
            trained = replace(calibration, contrast=trees.contrast, level=trees.level)
            for each in errors.automatic():
                if each.image in held_out and each.tracer in left_out and each.is_in_protocol:
                    with opened(each.neuron, trained) as db:
                        scores.append(shares(each, separate(db.suspects(each.neuron.name, k=60))))
    heading("", "Wrong among the first 5", "The first 20")
    row("Tracer and image left out of training", *np.mean(scores, axis=0).tolist())


def joins() -> None:
    """The cells are from the halves of the collections that training has not seen."""
    heading("Simulated join", "Near one of the first 10 sites", "By chance", "Of those, mended")
    rng = np.random.default_rng(0)
    for name in errors.JOIN_SETS:
        for kind in errors.JOIN_KINDS:
            by_chance, mended = [], []
            for neuron, at in errors.wrong_joins(name, kind, half=1, count=_SIMULATED, seed=2):
                anywhere = neuron.xyz[rng.integers(len(neuron), size=(50, 10))]
                is_near = np.linalg.norm(anywhere - neuron.xyz[at], axis=-1) <= 10
                by_chance.append(is_near.any(axis=-1).mean())
                with arbordex.open_file(neuron) as db:
                    if site := _site_near(db, neuron, at):
                        mended.append(
                            _is_parted(neuron, at, db.mend(neuron.name, wrong=site).neuron)
                        )
            row(f"`{name}`, {kind}", len(mended) / len(by_chance), mean(by_chance), mean(mended))


def _site_near(db: arbordex.Index, neuron: arbordex.Neuron, at: int) -> list[arbordex.Hit]:
    sites = db.suspects(neuron.name, k=10)
    return [hit for hit in sites if np.linalg.norm(hit.center - neuron.xyz[at]) <= 10][:1]


def _is_parted(neuron: arbordex.Neuron, at: int, mended: arbordex.Neuron) -> bool:
    (parent := neuron.parent.copy())[at] = -1
    cable, root = norms(edge_vectors(neuron.xyz, parent)), roots_of(parent)
    is_parted = ~np.isin(neuron.ids, mended.ids[roots_of(mended.parent) == 0])
    moved, rest = (
        cable[is_parted & own].sum() / cable[own].sum() for own in (root == at, root == 0)
    )
    return bool(moved >= 0.9 and rest <= 0.02)


def breaks() -> None:
    heading("Simulated break", "Cells", "Among the first 10 sites, and its parent is restored")
    for name in errors.JOIN_SETS:
        rng, restored = np.random.default_rng(2), []
        for path in rng.permutation(np.array(datasets.files(name)[1::2]))[:_SIMULATED]:
            neuron, edges = errors.broken(arbordex.read(path), 1, errors.WIDEST_GAP_UM, rng)
            for child, parent in edges:
                with arbordex.open_file(neuron) as db:
                    cell = db.mend(neuron.name, wrong=_site_near(db, neuron, child)).neuron
                above = cell.parent[cell.ids == neuron.ids[child]]
                gaps = norms(cell.xyz[above[above >= 0]] - neuron.xyz[parent])
                restored.append((gaps <= errors.WIDEST_GAP_UM).any())
        row(f"`{name}`", len(restored), mean(restored))


def bridges() -> None:
    """`bridge=8` on 15 simulated gaps of 4 to 6 µm a cell. The other half chose its costs."""
    heading("Simulated gaps", "Gaps", "Closed at the gap", "Links elsewhere, for each gap")
    for name in errors.JOIN_SETS:
        rng, counts = np.random.default_rng(2), []
        for path in rng.permutation(np.array(datasets.files(name)[1::2]))[:_SIMULATED]:
            counts.append(
                _bridged(
                    errors.broken(arbordex.read(path), 15, _GAP_UM[1], rng, narrowest=_GAP_UM[0])
                )
            )
        gaps, closed, links = np.sum(counts, axis=0).tolist()
        row(f"`{name}`", gaps, closed / gaps, (links - closed) / gaps)


def _bridged(broken: errors.Broken) -> tuple[int, int, int]:
    """Count the gaps, those that are closed within 5 µm of the true parent, and all links."""
    neuron, fragment = broken.neuron, roots_of(broken.neuron.parent)
    links = _edges(bridge_gaps(neuron, 8.0)) - _edges(neuron.parent)
    closed = 0
    for child, parent in broken.edges.tolist():
        is_near = norms(neuron.xyz - neuron.xyz[parent]) <= errors.WIDEST_GAP_UM
        right_ends = np.flatnonzero(is_near & (fragment == fragment[parent])).tolist()
        closed += any(frozenset((child, end)) in links for end in right_ends)
    return len(broken.edges), closed, len(links)


def _edges(parent: np.ndarray) -> set[frozenset[int]]:
    return {frozenset(edge) for edge in enumerate(parent.tolist()) if edge[1] >= 0}


def curated() -> None:
    """Gold standards go by folds. The other cells are from halves that training has not seen."""

    def share(neuron: arbordex.Neuron, trained: Model) -> list[float]:
        with opened(neuron, trained) as db:
            hits = db.suspects(neuron.name, k=1)
        return [hits.error_share or 0.0, hits[0].risk or 0.0, bool(hits.warnings)]

    golds = training.curated()[: len(training.golds())]
    found = {"gold standards": [share(each.neuron, model_without(each.image)) for each in golds]}
    for name in ("rat-cortex", "mouse-seu", "fly-fafb", "fly-medulla", "fly-vnc", "mouse-large"):
        odd = datasets.files(name)[1::2] or datasets.files(name)
        found[name] = [share(arbordex.read(p), model.shipped()) for p in odd[:: len(odd) // 60 + 1]]
    skeletons = arbordex.read_all(datasets.ARCHIVES.parent / "formats" / "precomputed")
    found["two precomputed skeletons"] = [share(each, model.shipped()) for each in skeletons]
    heading("`error_share`", "Cells", "Median", "95th percentile", "Median top risk", "Unfamiliar")
    for name, own in found.items():
        levels, risks, warned = np.array(own).T
        usual, high = np.quantile(levels, [0.5, 0.95]).tolist()
        row(name, len(own), usual, high, float(np.median(risks)), mean(warned))


def speed() -> None:
    neuron = datasets.neurons("mouse-large")[0]
    step = Evidence(neuron).step
    with arbordex.open_file(neuron, step=step) as db:
        scans: list[Any] = [
            partial(
                db.search_substructures,
                **fork_queries(db, 1, (radius * step,))[0],
                rank="features",
                exact=True,
                fragments=sphere,
            )
            for radius in (3, 8)
            for sphere in (False, True)
        ]
        ours, *theirs = (
            min(seconds(each) for _ in range(4))
            for each in [partial(db.suspects, neuron.name), *scans]
        )
    heading("What; baseline", "arbordex", "Baseline", "Ratio")
    compare(
        "Suspects of `mouse-large`; an exact scan for each of its four pieces", ours, sum(theirs)
    )


def main() -> None:
    parts = {
        "train": training.main,
        "images": by_image,
        "tracers": by_tracer,
        "joins": joins,
        "breaks": breaks,
        "bridges": bridges,
        "curated": curated,
        "speed": speed,
    }
    for name in sys.argv[1:] or list(parts)[1:]:
        parts[name]()


if __name__ == "__main__":
    main()
