"""Processor instructions that numba has no words for. Only kernels can call them."""

from typing import Any


def larger(a: float, b: float) -> Any:
    """`max` of finite floats. A loop that accumulates with the built-in never vectorises."""


def smaller(a: float, b: float) -> Any:
    """`min`, likewise."""


def prefetch(array: Any, row: int) -> None:
    """Start loading `array[row]` into the cache. A row out of bounds does no harm."""


def set_bits(word: int) -> Any:
    """Return how many bits of a 64-bit word are 1."""
