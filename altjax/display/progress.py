"""A progress bar for work that takes a while."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from altjax.display.waiting import doing


@contextmanager
def progress_bar(items: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar. With `show=None`, only a terminal gets one."""
    if sys.stderr is None or not (sys.stderr.isatty() if show is None else show):
        with doing(f"working through {total:,} {items}"):
            yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with (
        doing(None),
        Progress(*columns, console=Console(stderr=True), transient=show is None) as bar,
    ):
        task = bar.add_task(escape(items.capitalize()), total=total)
        yield lambda count: bar.advance(task, count)
