"""The progress bar."""

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(title: str, total: int, shown: bool | None) -> Iterator[Callable[[int], None]]:
    """Open a bar, and give the function that says how much is done. It starts no thread, so forking stays safe.

    With ``shown=None`` it shows only to someone who watches, in a terminal or a notebook, and leaves nothing behind.
    """
    if shown is False:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = TextColumn(title), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(elapsed_when_finished=True)
    is_hidden = not (shown or console.is_terminal or console.is_jupyter)
    with Progress(*columns, console=console, auto_refresh=False, disable=is_hidden, transient=not shown) as bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done, refresh=True)
