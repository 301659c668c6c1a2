"""Marked parts: whether a piece of a tuft or of the calyx finds that part of other cells."""

import csv
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

import arbordex

from benchmarks.harness import empty_index, heading, mean, row
from tests import datasets
from tests.support import forks, random_turn

SET, PARTS, FORKS = "fly-pn-2007", ("lateral_horn", "calyx"), 60
Marked = dict[str, set[int]]
"""The ids of each cell's nodes in one part, as the data's authors marked them."""


def marked_parts() -> dict[str, Marked]:
    parts: dict[str, Marked] = {part: defaultdict(set) for part in PARTS}
    with (datasets.folder(SET) / "parts.csv").open(encoding="utf-8") as file:
        for line in csv.DictReader(file):
            parts[line["part"]][line["name"]].add(int(line["node"]))
    return parts


def searched(
    db: arbordex.Index, sites: list[tuple[str, int]], **options: Any
) -> list[tuple[str, arbordex.Hits]]:
    names, options = set(db.names()), options | {"radius": 40, "per_neuron": 1}
    return [
        (name, db.search_substructures(name, node=node, within=names - {name}, **options))
        for name, node in sites
    ]


def share_in(part: Marked, results: list[tuple[str, arbordex.Hits]]) -> float:
    return mean(
        mean(node in part[hit.neuron] for node in hit.node_ids) > 0.2
        for _, hits in results
        for hit in hits
    )


def main() -> None:
    rng, parts, glomerulus = np.random.default_rng(0), marked_parts(), datasets.labels(SET)
    cells = [c for c in datasets.neurons(SET) if any(c.name in each for each in parts.values())]
    cells = [replace(cell, xyz=cell.xyz @ random_turn(rng).T) for cell in cells]
    every_fork = [(cell.name, node) for cell in cells for node in cell.ids[forks(cell)].tolist()]
    asked = []
    for part in parts.values():
        inside = [(name, node) for name, node in every_fork if node in part[name]]
        asked.append([inside[at] for at in rng.choice(len(inside), FORKS, replace=False)])
    heading("Search", "Tuft", "Calyx", "Glomerulus of a tuft's first hit")
    with empty_index() as db:
        db.add(cells)
        for title, options in (("By shape", {}), ("By kind", {"rank": "kind"})):
            tufts, calyces = (searched(db, sites, **options) for sites in asked)
            same = mean(glomerulus.get(hits[0].neuron) == glomerulus[n] for n, hits in tufts)
            row(title, *map(share_in, parts.values(), (tufts, calyces)), same)


if __name__ == "__main__":
    main()
