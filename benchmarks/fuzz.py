"""Mutation fuzzing of the parsers: `python -m benchmarks.fuzz SECONDS [PARSER...]`.

Run it with NUMBA_BOUNDSCHECK=1 and a fresh NUMBA_CACHE_DIR to catch stray reads in the scanner.
"""

import sys
import time
import warnings
from itertools import count

from arbordex import ArbordexError

from tests.mutations import (
    PARSERS,
    mutated,
)

_SLOW_SECONDS = 5.0


def main() -> None:
    warnings.simplefilter("error")
    faults: dict[str, int] = {}
    for kind in sys.argv[2:] or PARSERS:
        (parse, samples), deadline = PARSERS[kind], time.process_time() + float(sys.argv[1])
        for seed in count():
            began = time.process_time()
            try:
                parse(mutated(samples, seed))
            except ArbordexError as error:
                if "fuzz" not in str(error):
                    faults.setdefault(f"{kind}: names no file: {error!r:.60}", seed)
            except Exception as error:
                faults.setdefault(f"{kind}: {error!r:.80}", seed)
            if time.process_time() - began > _SLOW_SECONDS:
                faults.setdefault(f"{kind}: slow", seed)
            if time.process_time() > deadline:
                print(f"{kind}: {seed:,} inputs", flush=True)
                break
    for fault, seed in faults.items():
        print(f"Seed {seed}, {fault}")
    assert not faults


if __name__ == "__main__":
    main()
