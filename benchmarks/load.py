"""A minute of load on a real server on loopback while batches arrive.

Each query is a stored synthetic neuron sent from outside, so its right first hit is known.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np

import arbordex
from arbordex_morph.synthetic import FAMILIES, grow

from benchmarks.harness import heading, row, scratch
from tests.support import forks, serving_process

CLIENTS, SECONDS = 16, 60.0
CALLS = "substructures", "neurons", "feedback"
STORED = [grow(family, seed) for family in FAMILIES for seed in range(15)]


def one_round(db: arbordex.Index, rng: np.random.Generator) -> tuple[float, ...]:
    """Return the time of each call, and whether an answer was wrong."""
    cell = STORED[rng.integers(len(STORED))]
    node, radius = int(cell.ids[rng.choice(forks(cell))]), rng.uniform(20, 60)
    clock = [time.perf_counter()]
    piece = db.search_substructures(cell, node=node, radius=radius)[0]
    clock.append(time.perf_counter())
    hits = db.search_neurons(cell)
    clock.append(time.perf_counter())
    page = db.start_session(hits).mark(hits[:3], hits[7:])
    clock.append(time.perf_counter())
    is_right = piece.neuron == hits[0].neuron == cell.name and piece.distance < 0.01
    is_fresh = len({h.neuron for h in page} - {h.neuron for h in hits}) == 10
    return *np.diff(clock), not (is_right and is_fresh)


def client(address: str, seed: int, deadline: float) -> list[tuple[float, ...]]:
    rng, rounds = np.random.default_rng(seed), []
    with arbordex.connect(address) as db:
        while time.monotonic() < deadline:
            rounds.append(one_round(db, rng))
    return rounds


def under_load(title: str, env: dict[str, str] | None = None) -> None:
    with scratch() as folder:
        serve = [sys.executable, "-m", "arbordex", "serve", str(folder / "index"), "--create"]
        with (
            serving_process(serve, env) as (address, _),
            arbordex.connect(address) as db,
            ThreadPoolExecutor(CLIENTS) as pool,
        ):
            db.add(STORED)
            one_round(db, np.random.default_rng(0))
            deadline = (began := time.monotonic()) + SECONDS
            clients = [pool.submit(client, address, seed, deadline) for seed in range(CLIENTS)]
            for batch in count(1):
                db.add([grow(family, 100 * batch + n) for family in FAMILIES for n in range(3)])
                if time.monotonic() > deadline:
                    break
            *times, wrong = np.array([each for own in clients for each in own.result()]).T
            rate = len(CALLS) * len(wrong) / (time.monotonic() - began)
    waits = ("; ".join(f"{1e3 * t:,.0f}" for t in np.percentile(own, (50, 99))) for own in times)
    row(title, f"{rate:.0f}", int(wrong.sum()), batch, *waits)


def heading_for_load() -> None:
    waits = (f"{call}: median; 99th percentile, ms" for call in CALLS)
    heading("Server", "Calls a second", "Wrong answers", "Batches added", *waits)


def main() -> None:
    heading_for_load()
    under_load("arbordex")


if __name__ == "__main__":
    main()
