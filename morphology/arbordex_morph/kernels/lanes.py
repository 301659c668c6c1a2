"""`Lanes`: a SIMD vector of eight single-precision numbers that a kernel works on at once.

They take `+`, `-`, `*` and `/`, with each other and with plain numbers. numba vectorises only
simple loops by itself, and LLVM turns these into whatever vector instructions a processor has.
No lane ever affects another, except in `total` and `least`. All of this works only in kernels,
and `lowering` has the code that numba generates for it.
"""

from typing import Any, TypeAlias

Lanes: TypeAlias = Any
LANES = 8
TAG_BITS = 9
"""How many of a number's lowest bits `tag_low_bits` takes over. That leaves it four digits."""


def spread(number: Any) -> Lanes:
    """Return the number in every lane."""


def lane_numbers() -> Lanes:
    """Return 0 to 7."""


def where_less(a: Lanes, b: Lanes, if_less: Lanes, otherwise: Lanes) -> Lanes:
    """Choose in each lane by whether `a` is less than `b`."""


def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Return the smaller in each lane."""


def maximum(a: Lanes, b: Lanes) -> Lanes:
    """Return the larger in each lane."""


def sqrt(a: Lanes) -> Lanes:
    """Return the root of each lane."""


def total(a: Lanes) -> Any:
    """Return the sum of the lanes."""


def least(a: Lanes) -> Any:
    """Return the smallest of the lanes."""


def tag_low_bits(a: Lanes, tags: Any) -> Lanes:
    """Put a whole number into the lowest bits, so that a minimum tells where it came from."""


def tag_of(a: Lanes) -> Any:
    """Return the tags of `Lanes`, or the tag of one number taken from them."""


def load(array: Any, row: int) -> Lanes:
    """Return a row of a contiguous float32 array, which is taken as rows of eight."""


def store(array: Any, row: int, a: Lanes) -> None:
    """The reverse of `load`."""


def columns_of(array: Any, rows: Lanes) -> Any:
    """Load the row that each lane names, and return the eight columns of those rows."""
