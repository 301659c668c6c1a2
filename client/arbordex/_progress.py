"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from arbordex_morph.progress import Monitor, monitored_by


@contextmanager
def progress_bar(
    title: str, total: int | None, shown: bool = True
) -> Iterator[Callable[[int], None]]:
    """Yield a function that moves the bar on. Work done in this thread moves it on as well."""
    if not shown:
        yield lambda steps: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(finished_text=" "),
        progress.TextColumn(title),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total)
        advance = partial(bar.advance, task)
        with monitored_by(Monitor(advance=advance)):
            yield advance
