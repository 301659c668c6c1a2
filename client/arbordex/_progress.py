"""A progress bar on standard error."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

from arbordex_morph.runtime.progress import Monitor, monitor, monitored_by

_shown: ContextVar[Any] = ContextVar("bars", default=None)


@contextmanager
def progress_bar(title: str, total: int | None = None, shown: bool = True) -> Iterator[Monitor]:
    """Yield the bar's monitor. Work done in this thread reports to it as well."""
    if not shown:
        yield Monitor()
        return
    with ExitStack() as stack:
        if (bars := _shown.get()) is None:  # A bar within another shares its display.
            bars = stack.enter_context(_display())
            stack.callback(_shown.reset, _shown.set(bars))
        task = bars.add_task(title, total=total)
        bar_monitor = Monitor(
            monitor().check,
            partial(bars.advance, task),
            lambda n: bars.update(task, total=n, completed=0),
        )
        with monitored_by(bar_monitor):
            yield bar_monitor
        bars.advance(task, 1e-6)  # Shares of an item may add up to just under the whole.


def _display() -> Any:
    from rich import progress
    from rich.console import Console
    from rich.text import Text

    class CountIfKnown(progress.MofNCompleteColumn):
        def render(self, task: progress.Task) -> Text:
            return super().render(task) if task.total or task.completed >= 1 else Text()

    return progress.Progress(
        progress.SpinnerColumn(finished_text=" "),
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        CountIfKnown(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        redirect_stdout=False,
    )
