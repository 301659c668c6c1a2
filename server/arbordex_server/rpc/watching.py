"""Running one call in a thread of its own, to report its progress as a stream."""

import threading
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from arbordex_morph.errors import UnavailableError
from arbordex_morph.runtime.progress import Monitor, monitored_by

Result = TypeVar("Result")
_REPORT_SECONDS = 0.2


def watch_progress(
    call: Callable[[], Result],
) -> Generator[tuple[int, int, Result | None], None, None]:
    """Yield the items done and their total, and at last the result too. Closing stops the call."""
    done = [0.0]
    total = [0]
    is_stopped = threading.Event()

    def check() -> None:
        if is_stopped.is_set():
            raise UnavailableError("The request was cancelled.")

    def run() -> Result:
        with monitored_by(Monitor(check, done.append, total.append)):
            return call()

    with ThreadPoolExecutor(1, thread_name_prefix="arbordex-watched") as thread:
        future = thread.submit(run)
        try:
            while wait([future], _REPORT_SECONDS).not_done:
                yield int(sum(done)), total[-1], None
        finally:
            is_stopped.set()
    yield total[-1], total[-1], future.result()
