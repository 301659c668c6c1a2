"""A round of every kind of call, to look for leaks."""

from collections.abc import Callable, Iterator

import numpy as np

import arbordex
from arbordex_morph.synthetic import FAMILIES, grow

from tests.support import forks

STORED = [grow(family, seed) for family in FAMILIES for seed in range(10)]


LABELS = {cell.name: {"family": cell.name.split("-")[0]} for cell in STORED}


def one_round(db: arbordex.Index, seed: int, *, with_all: bool) -> Iterator[object]:
    """Yield after each call. The slow ones are made only `with_all`."""
    rng, outside = np.random.default_rng(seed), grow("stellate", 1000 + seed, "outside")
    cell = STORED[rng.integers(len(STORED))]
    piece = {"node": int(cell.ids[rng.choice(forks(cell))]), "radius": rng.uniform(20, 60), "k": 3}
    searches: list[Callable[[], arbordex.Hits]] = [
        lambda: db.search_substructures(cell.name, **piece, rank="kind"),
        lambda: db.search_substructures(cell, **piece, rank="features", explain=True),
        lambda: db.search_neurons(outside, by=("shape", "position", "morphometrics")[seed % 3]),
        lambda: db.search_substructures(cell.name, **piece, fragments=seed % 4 == 0, effort=0.2),
        lambda: db.suspects(outside, k=3),
    ]
    for at, search in enumerate(searches):
        yield (hits := search())
        if with_all or at == seed % 3:
            yield (session := db.start_session(hits))
            yield session.mark(hits[:1], hits[1:2])
            yield session.close()
    for name in rng.choice(list(LABELS), 4).tolist():
        yield from (db.get(name), db.info(), db.metadata(), db.search_neurons(name))
    yield db.predict(outside, "family")
    yield db.distances(list(LABELS)[:5])
    if with_all:
        yield db.add(grow("basket", 1000 + seed, "passing"))
        yield db.update_metadata({"passing": {"family": "basket"}})
        yield db.remove("passing")
        yield db.learn("family")
        yield list(db.batch_search_neurons(cell.name, by="learned"))
        yield list(db.batch_search_substructures(cell.name, [piece["node"]], radius=30.0))
        yield db.train_detector("marked", {"a": hits_of(cell, 0), "b": hits_of(cell, 5)})
        yield db.detect("marked", outside)
        yield db.remove_detector("marked")
    if with_all and seed % 5 == 0:
        yield db.signatures("family", "basket", radius=40.0, k=1, rank="kind")


def hits_of(cell: arbordex.Neuron, first: int) -> list[tuple[str, int]]:
    return [(cell.name, int(node)) for node in cell.ids[1 + 20 * first :: 20][:5]]
