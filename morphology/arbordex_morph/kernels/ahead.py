"""Compiling on several cores. numba compiles one kernel at a time, so this takes processes."""

import atexit
import logging
import os
import subprocess
import sys
from contextlib import suppress

from arbordex_morph.runtime.resources import core_count

log = logging.getLogger("arbordex.kernels")
_expected: list[str] = []
_begun: set[str] = set()


def expect(*rehearsals: str) -> None:
    """Name those of `arbordex_morph.rehearsals` whose kernels the work at hand will need."""
    _expected[:] = rehearsals


def begin(*, is_cached: bool) -> None:
    """One kernel has to be compiled, so the expected ones will have to be too."""
    if not _begun:
        log.warning(
            "Compiling for this machine, which takes up to half a minute. %s",
            "This happens once." if is_cached else "To keep the result, set NUMBA_CACHE_DIR.",
        )
    waiting = [name for name in _expected if name not in _begun]
    _begun.update(["", *waiting])
    helpers = min(core_count(), len(waiting)) if is_cached and core_count() > 1 else 0
    for first in range(helpers):
        with suppress(OSError):  # Whatever a helper does not compile, this process does.
            helper = subprocess.Popen(
                [sys.executable, "-m", "arbordex_morph.rehearsals", *waiting[first::helpers]],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            atexit.register(helper.kill)
