"""The size of an index on disk, with everything included."""

import arbordex

from benchmarks.harness import heading, row, rung_size, scratch
from tests import datasets
from tests.support import bytes_in

SETS = "rat-cortex", "fly-fafb", "mouse-seu"


def main() -> None:
    heading("Set", "Working nodes", "MB", "Bytes a working node")
    for name in SETS:
        with scratch() as folder, arbordex.open(folder / "index", create=True) as db:
            db.add(datasets.folder(name) / "swc", scale=datasets.scale(name))
            nodes, size = rung_size(db), bytes_in(folder)
        row(name, f"{nodes:,}", f"{size / 1e6:.0f}", f"{size / nodes:.0f}")


if __name__ == "__main__":
    main()
