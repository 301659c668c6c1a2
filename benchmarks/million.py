"""A million small synthetic neurons, beside ten thousand.

Describing a million cells would take over an hour. So ten thousand are described, and stored a
hundred times under other names. All that is timed goes through the public interface.
"""

import shutil
import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path
from unittest.mock import patch

import numpy as np

import arbordex
from arbordex_indexer.index import Index
from arbordex_indexer.ingest import merging
from arbordex_indexer.storage import groups
from arbordex_morph.descriptors import cell_descriptors
from arbordex_morph.descriptors.base import Arrays

from benchmarks.harness import compare, heading, scratch, seconds
from tests.support import SMALL_CELL_NODES, bytes_in, small_cell

FEW, TRIES = 10_000, 9
_LOT = 100  # Neurons that share a value of the column `lot`.


def metadata_of(number: int) -> dict[str, str]:
    return {"lot": str(number // _LOT), "tenth": str(number % 11)}


def _scaled(described: dict[str, Arrays], tree: int, factor: float) -> dict[str, Arrays]:
    return {n: {key: a[tree] * factor for key, a in own.items()} for n, own in described.items()}


def multiply(folder: Path, count: int) -> None:
    with closing(Index(folder)) as index, index.writing() as writer:
        snapshot, originals, described = writer.snapshot, [], {}
        for number, entry in snapshot.entries.items():
            segment, tree = snapshot.locate(number)
            stored = groups.Stored(segment.record(number), segment.nodes(tree))
            originals.append((entry, stored))
            every = {name: segment.described(d).arrays for name, d in cell_descriptors().items()}
            # A segment holds a neuron at most twice, and would store equal rows only once.
            described[stored.record] = cycle([_scaled(every, tree, each) for each in (1.01, 0.99)])
        with patch.object(groups, "_cell_arrays", lambda cell, *_: next(described[cell.record])):
            for number in range(FEW, count):
                entry, stored = originals[number % FEW]
                copy = replace(entry, name=f"copy {number}", metadata=metadata_of(number))
                writer.put(copy, stored, None)
                if writer.waiting_nodes >= 0.9 * merging.segment_size() or number == count - 1:
                    writer.publish()


def times_at(folder: Path) -> dict[str, float]:
    def looked_up(cell: arbordex.Neuron) -> None:
        with arbordex.open(folder) as db:
            assert cell.name not in db

    def all_three(cell: arbordex.Neuron) -> None:
        with arbordex.open(folder) as db:
            db.add(replace(cell, name=f"new {cell.name}"))
            db.search_neurons(cell, where={"lot": 3})

    def usual(action: Callable[[arbordex.Neuron], object]) -> float:
        cells = map(small_cell, range(FEW, FEW + TRIES))
        return float(np.median([seconds(partial(action, cell)) for cell in cells]))

    found = {
        "Open": usual(lambda cell: arbordex.open(folder).close()),
        "Open, and look up a name": usual(looked_up),
        f"Open, add one neuron, and search among {_LOT}": usual(all_three),
    }
    with arbordex.open(folder) as db:
        for column, scope in (("lot", f"{_LOT} neurons"), ("tenth", "one in 11")):
            where = {column: 3}
            found[f"Similar neurons among {scope}"] = usual(partial(db.search_neurons, where=where))
            pieces = partial(db.search_substructures, node=1, radius=20.0, where=where)
            found[f"Similar pieces among {scope}"] = usual(pieces)
        found["Add one neuron"] = usual(db.add)
    return found


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 100 * FEW
    with scratch() as folder:
        with arbordex.open(folder / "few", create=True) as db:
            metadata = {f"cell {seed}": metadata_of(seed) for seed in range(FEW)}
            db.add(map(small_cell, range(FEW)), metadata=metadata, force=True)
        size = bytes_in(folder) / FEW
        multiply(shutil.copytree(folder / "few", folder / "many"), count)
        many, few = times_at(folder / "many"), times_at(folder / "few")
    heading("What", f"{count:,} neurons", f"{FEW:,}", "Ratio")
    for title in many:
        compare(title, many[title], few[title])
    print(f"\nA neuron of {SMALL_CELL_NODES} nodes takes {size / 1e3:.1f} kB.")


if __name__ == "__main__":
    main()
