"""A server's memory over 10,000 mixed calls, or as many as the argument says, under churn."""

import re
import sys
from itertools import count, islice
from pathlib import Path

import arbordex

from benchmarks.harness import heading, row, scratch
from tests.mixed_calls import LABELS, STORED, one_round
from tests.support import serving_process


def own_megabytes(process: int) -> float:
    """Mapped files are left out, since the system takes their pages back."""
    status = Path(f"/proc/{process}/status").read_text()
    return int(re.findall(r"RssAnon:\s*(\d+)", status)[0]) / 1e3


def main() -> None:
    total = int(sys.argv[1]) if sys.argv[1:] else 10_000
    heading("Calls", "The server's memory, MB")
    with scratch() as folder:
        serve = [sys.executable, "-m", "arbordex", "serve", str(folder / "index"), "--create"]
        with serving_process(serve) as server, arbordex.connect(server.address) as db:
            db.add(STORED, metadata=LABELS)
            calls = (
                each for seed in count() for each in one_round(db, seed, with_all=seed % 8 == 0)
            )
            for done, _ in enumerate(islice(calls, total), start=1):
                if done % (total // 10) == 0:
                    row(f"{done:,}", f"{own_megabytes(server.process):.0f}")


if __name__ == "__main__":
    main()
