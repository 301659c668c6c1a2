"""Motifs on `gold166`: Lamotif and our vote, and the confirmed share as a ranking."""

from collections import defaultdict

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import spearmanr

import arbordex
from arbordex._tracings.motifs import MotifFinder, NoReferenceNearError

from benchmarks.harness import heading, row
from tests import datasets

TARGETS = ("app2", "neutube_updated", "snake", "NeuroGPSTree")


def confirmed(
    finder: MotifFinder, target: arbordex.Neuron, tracings: list[arbordex.Neuron]
) -> np.ndarray:
    try:
        result = finder.find(target, [each for each in tracings if each is not target])
    except NoReferenceNearError:
        return np.zeros(len(target), bool)
    return np.isin(target.ids, result.node_ids)


def share(mask: np.ndarray) -> float:
    """An empty motif has no precision, and a tracing with no accurate node has nothing to keep."""
    return float(mask.mean()) if len(mask) else np.nan


def main() -> None:
    folder, scores, correlations = datasets.folder("gold166"), defaultdict(list), []
    for image in sorted((folder / "auto").iterdir()):
        tracings = [arbordex.read(path, repair=True) for path in sorted(image.glob("*.swc"))]
        gold = KDTree(arbordex.read(folder / "gold" / f"{image.name}.swc", repair=True).xyz)
        lamotif, vote, ranking = MotifFinder("lamotif", {}), MotifFinder("vote", {}), []
        for target in tracings:
            accurate, voted = gold.query(target.xyz)[0] <= 4, confirmed(vote, target, tracings)
            ranking.append((voted.mean(), accurate.mean()))
            if target.name in TARGETS:
                figures = [accurate.mean()]
                for kept in (confirmed(lamotif, target, tracings), voted):
                    figures += [share(accurate[kept]), share(kept[accurate])]
                scores[target.name].append(figures)
        correlations.append(spearmanr(ranking).statistic)
    heading("Target", "Alone", "Lamotif: precision", "kept", "Vote: precision", "kept")
    for name, figures in (*scores.items(), ("all", [f for each in scores.values() for f in each])):
        row(name, *np.nanmean(figures, axis=0).tolist())
    heading(
        "Rank correlation of confirmed share with precision, per image: median", "mean", "least"
    )
    row(*(float(summary(correlations)) for summary in (np.nanmedian, np.nanmean, np.nanmin)))


if __name__ == "__main__":
    main()
