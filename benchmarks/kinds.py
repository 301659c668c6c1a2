"""Search by kind: `search`, `feedback`, or both.

Every cell is turned at random and loses all types but the soma's. Calls go through gRPC.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import arbordex
from arbordex_morph.model.neuron import APICAL, AXON, BASAL, SOMA

from benchmarks.harness import heading, mean, row, run_parts, scratch
from benchmarks.parts import marked_parts
from tests import datasets
from tests.support import forks, random_turn, served

RADII = {"fly-pn-2007": 40, "rat-cortex": 56, "mouse-seu": 120, "fly-medulla": 250}
FORKS, CLASSES = 25, 7
TYPES = {AXON: "axon", BASAL: "basal", APICAL: "apical"}
Site = tuple[str, int]


class Labelled(NamedTuple):
    cells: dict[str, arbordex.Neuron]
    kinds: dict[str, np.ndarray]
    """Each node's kind by its cell, as the data's authors gave it; empty where they gave none."""
    asked: list[str]
    """The kinds that are searched for."""

    def kind_at(self, name: str, node: int | None) -> str:
        return str(self.kinds[name][self.cells[name].ids == node][0])


@cache
def labelled(name: str) -> Labelled:
    rng, cells, kinds = np.random.default_rng(0), {}, {}
    parts = marked_parts() if name == "fly-pn-2007" else {}
    classes = datasets.labels(name) if name == "fly-medulla" else {}
    for cell in datasets.neurons(name):
        kinds[cell.name] = own = np.full(len(cell), classes.get(cell.name, ""), object)
        if any(cell.name in part for part in parts.values()):
            own[:] = "rest"
            for kind, part in parts.items():
                own[np.isin(cell.ids, list(part.get(cell.name, ())))] = kind
        for number, kind in TYPES.items() if not (parts or classes) else ():
            own[cell.types == number] = kind
        types = np.where(cell.types == SOMA, SOMA, 0)
        cells[cell.name] = replace(cell, xyz=cell.xyz @ random_turn(rng).T, types=types)
    largest = [kind for kind, _ in Counter(classes.values()).most_common(CLASSES)]
    return Labelled(cells, kinds, largest or list(parts) or list(TYPES.values()))


@contextmanager
def connected(cells: list[arbordex.Neuron]) -> Iterator[arbordex.Index]:
    with scratch() as folder:
        with arbordex.open(folder / "index", create=True) as db:
            db.add(cells)
        with served(folder / "index") as server, arbordex.connect(server.address) as db:
            yield db


def queries(name: str) -> list[tuple[str, dict[str, Any]]]:
    """Return seeded forks of each kind, as arguments of a search of the other cells."""
    (cells, kinds, asked), rng, found = labelled(name), np.random.default_rng(0), []
    every = [(n, at) for n, cell in cells.items() for at in forks(cell).tolist()]
    for kind in asked:
        own = [(n, at) for n, at in every if kinds[n][at] == kind]
        for n, at in (own[each] for each in rng.choice(len(own), FORKS, replace=False)):
            region = {"query": n, "node": int(cells[n].ids[at]), "radius": RADII[name]}
            found.append((kind, region | {"per_neuron": 1, "within": cells.keys() - {n}}))
    return found


def _right(name: str, kind: str, hits: arbordex.Hits) -> list[bool]:
    return [labelled(name).kind_at(hit.neuron, hit.node) == kind for hit in hits]


def search() -> None:
    heading("Set", "By kind", "By shape", "Chance", "Recall of `exact=True`")
    for name in RADII:
        (cells, kinds, asked), scores = labelled(name), []
        with connected(list(cells.values())) as db:
            for kind, query in queries(name):
                ways = ({"rank": "kind"}, {}, {"rank": "kind", "exact": True})
                ours, by_shape, exact = (db.search_substructures(**query, **way) for way in ways)
                right = (mean(_right(name, kind, hits)) for hits in (ours, by_shape))
                scores.append((*right, len(set(ours) & set(exact)) / len(exact)))
        at_forks = np.concatenate([kinds[n][forks(cell)] for n, cell in cells.items()])
        by_kind, by_shape, recall = np.mean(scores, axis=0).tolist()
        row(name, by_kind, by_shape, mean((at_forks == k).mean() for k in asked), recall)


def _third_page(db: arbordex.Index, name: str, kind: str, query: dict[str, Any]) -> list[float]:
    """Return the precision without marks, and with simulated marks on both pages before."""
    found = []
    for is_marked in (False, True):
        session = db.start_session(page := db.search_substructures(**query))
        for _ in range(2):
            right = _right(name, kind, page) if is_marked else []
            good, bad = ([h for h, r in zip(page, right, strict=False) if r == s] for s in (1, 0))
            page = session.mark(good, bad)
        found.append(mean(_right(name, kind, page)))
    return found


def feedback() -> None:
    ways = {
        "by kind": {"rank": "kind"},
        "by kind, any number of hits a neuron": {"rank": "kind", "per_neuron": None},
        "by shape": {},
    }
    heading("Set", "Search", "Third page without marks", "With simulated marks")
    for name in RADII:
        with connected(list(labelled(name).cells.values())) as db:
            for title, way in ways.items():
                asked = queries(name)[:: 1 if way else 5]  # By shape, a page takes a second.
                pages = [_third_page(db, name, kind, query | way) for kind, query in asked]
                row(name, title, *np.mean(pages, axis=0).tolist())


def main() -> None:
    run_parts(search, feedback)


if __name__ == "__main__":
    main()
