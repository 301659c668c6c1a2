"""Mutation fuzzing of the parsers: `python -m benchmarks.fuzz SECONDS`, for each of them.

Run it with NUMBA_BOUNDSCHECK=1 and a fresh NUMBA_CACHE_DIR to catch stray reads in the scanner.
"""

import random
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import count

from arbordex import ArbordexError
from arbordex_morph.formats.marks import parse_marks
from arbordex_morph.formats.metadata import parse_metadata
from arbordex_morph.formats.readers.swc import parse_swc

from benchmarks.datasets import ROOT

_SWC = [path.read_bytes()[:900] for path in sorted((ROOT / "tests" / "cases").glob("*swc"))]
_MARKS = [b"##x,y,z,radius\n1,2,3,0,1,a,,0,0,0\n4.5,5,6\n", b"1,,,,3,1,2,9\n", b"x;y;z\n1,5;2;3\n"]
_TABLES = [b'name,layer\na,4\n"b, c","x ""y"""\n', "Title\nname\tnote\na\tµm\n".encode("utf-16")]
_TOKENS = [
    *(bytes([byte]) for byte in b' \t\r\n,;"#.-+eE0\0\xff'),
    *(
        text.encode()
        for text in ("nan", "inf", "1e999", "1e-999", "-1", "9" * 19, "9" * 5000, "٣", "\ufeff")
    ),
    *(str(number).encode() for number in (2**63 - 1, -(2**63), 1e12)),
]
PARSERS: dict[str, tuple[Callable[[bytes], object], list[bytes]]] = {
    "swc": (partial(parse_swc, name="fuzz", label="fuzz"), _SWC),
    "swc, repairing": (partial(parse_swc, name="fuzz", label="fuzz", repair=True), _SWC),
    "marks": (
        lambda data: parse_marks(data, (".marker", ".apo", ".csv")[len(data) % 3], "fuzz"),
        _MARKS,
    ),
    "metadata": (partial(parse_metadata, label="fuzz"), _TABLES),
}


def mutated(samples: list[bytes], seed: int) -> bytes:
    rng = random.Random(seed)
    data = rng.choice(samples)
    for _ in range(rng.randint(1, 6)):
        start, other = rng.randint(0, len(data)), rng.randint(0, len(data))
        filler = rng.choice(
            [rng.choice(_TOKENS), rng.choice(_TOKENS), b"", data[other : other + 40]]
        )
        data = data[:start] + filler + data[start + rng.choice([0, 1, 1, 3, 30]) :]
    return data


def main() -> None:
    warnings.simplefilter("error")
    crashes: dict[str, int] = {}
    for kind, (parse, samples) in PARSERS.items():
        deadline = time.monotonic() + float(sys.argv[1])
        for seed in count():
            try:
                parse(mutated(samples, seed))
            except ArbordexError:
                pass
            except Exception as error:
                crashes.setdefault(f"{kind}: {error!r:.100}", seed)
            if time.monotonic() > deadline:
                print(f"{kind}: {seed:,} inputs", flush=True)
                break
    for crash, seed in crashes.items():
        print(f"Seed {seed}, {crash}")
    sys.exit(bool(crashes))


if __name__ == "__main__":
    main()
