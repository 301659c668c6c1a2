"""Kills at random moments of adding, merging and migrating, and what they lose."""

from arbordex_indexer.storage.root import FORMAT_VERSION

from benchmarks.harness import heading, row, scratch
from tests.kills import (
    killed_while_changing,
    killed_while_migrating,
)

KILLS = 200
_KILLS_PER_INDEX = 20


def main() -> None:
    heading("Killed while", "Kills", "That left a fault")
    with scratch() as folder:
        faults = [
            each
            for seed in range(KILLS * 3 // 5 // _KILLS_PER_INDEX)
            for each in killed_while_changing(folder / str(seed), _KILLS_PER_INDEX, seed)
        ]
        row("adding, removing and merging", len(faults), sum(map(bool, faults)))
        outcomes = list(killed_while_migrating(folder, KILLS - len(faults)))
    for version in (1, FORMAT_VERSION):
        own = [each for left, each in outcomes if left == version]
        row(f"migrating, which left format {version}", len(own), sum(map(bool, own)))
        faults += own
    print(*filter(None, faults), sep="\n")


if __name__ == "__main__":
    main()
