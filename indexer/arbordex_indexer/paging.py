"""Telling the system how mapped arrays will be read. It matters only while they are on disk."""

import ctypes
import mmap

import numpy as np

_madvise = ctypes.CDLL(None).madvise if hasattr(mmap, "MADV_WILLNEED") else None
if _madvise:
    _madvise.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int


def _advise(array: np.ndarray, advice: str) -> None:
    # Python's own `mmap.madvise` cannot reach what FAISS has mapped.
    if _madvise:
        address = array.__array_interface__["data"][0]
        skipped = address % mmap.PAGESIZE
        _madvise(address - skipped, array.nbytes + skipped, getattr(mmap, advice))


def fetch_soon(array: np.ndarray) -> None:
    """Start reading all of it in the background, in large requests and not page by page."""
    _advise(array, "MADV_WILLNEED")


def read_ahead(array: np.ndarray) -> None:
    """Undo FAISS's advice of random access, for an array that is scanned from end to end."""
    _advise(array, "MADV_NORMAL")
