"""A minute of load on a real server on loopback, while batches arrive and the coder changes.

Each query is a stored synthetic neuron sent from outside, so its right first hit is known.
"""

import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np

import arbordex
from arbordex_indexer.index import Index
from arbordex_morph.synthetic import FAMILIES, grow

from benchmarks.harness import forks, heading, row, scratch

CLIENTS, SECONDS, MOST_ROUNDS = 16, 60.0, 10_000
STORED = [grow(family, seed) for family in FAMILIES for seed in range(15)]


def client(address: str, seed: int, deadline: float) -> tuple[list[tuple[str, float]], int]:
    rng, times, wrong = np.random.default_rng(seed), [], 0

    def timed(kind, call):
        started = time.perf_counter()
        result = call()
        times.append((kind, time.perf_counter() - started))
        return result

    def one_round(db: arbordex.Index) -> int:
        cell = STORED[rng.integers(len(STORED))]
        node, radius = int(cell.ids[rng.choice(forks(cell))]), rng.uniform(20, 60)
        piece = timed(
            "substructures", lambda: db.search_substructures(cell, node=node, radius=radius)
        )[0]
        hits = timed("neurons", lambda: db.search_neurons(cell))
        page = timed("feedback", lambda: db.start_session(hits).mark(hits[:3], hits[7:]))
        is_right = piece.neuron == hits[0].neuron == cell.name and piece.distance < 0.01
        return int(
            not is_right
            or len(page) != 10
            or bool({h.neuron for h in page} & {h.neuron for h in hits})
        )

    with arbordex.connect(address) as db:
        for _ in range(MOST_ROUNDS):
            if time.monotonic() > deadline:
                break
            wrong += one_round(db)
    return times, wrong


def main() -> None:
    with scratch() as folder:
        serve = [
            sys.executable,
            "-m",
            "arbordex",
            "serve",
            folder / "index",
            "--create",
            "--port",
            "0",
        ]
        with (folder / "log").open("w") as log, subprocess.Popen(serve, stderr=log) as server:
            try:
                while (
                    "Ready" not in (said := (folder / "log").read_text()) and server.poll() is None
                ):
                    time.sleep(0.2)
                address = re.search(r"grpc://(\S+)", said)[1]
                db, batches = arbordex.connect(address), 0
                db.add(STORED)
                deadline = time.monotonic() + SECONDS
                with ThreadPoolExecutor(CLIENTS) as pool:
                    clients = [
                        pool.submit(client, address, seed, deadline) for seed in range(CLIENTS)
                    ]
                    while time.monotonic() < deadline:
                        batches += 1
                        db.add(
                            [
                                grow(family, 100 * batches + n)
                                for family in FAMILIES
                                for n in range(3)
                            ]
                        )
                    results = [
                        each.result() for each in clients
                    ]  # Raises if a client met any error.
            finally:
                server.terminate()
        with closing(Index(folder / "index")) as index:
            coders = max(each.truth.coder_number for each in index.snapshot().segments)
    times = [pair for each, _ in results for pair in each]
    heading("Calls a second", "Wrong answers", "Batches added", "Changes of coder")
    row(f"{len(times) / SECONDS:.0f}", sum(wrong for _, wrong in results), batches, coders - 1)
    heading("Call", "Median, ms", "99th percentile, ms")
    for kind in dict(times):
        row(
            kind,
            *(
                f"{1e3 * t:.0f}"
                for t in np.percentile([t for k, t in times if k == kind], (50, 99))
            ),
        )


if __name__ == "__main__":
    main()
