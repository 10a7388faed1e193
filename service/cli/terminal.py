"""The warnings and the progress bar that a command shows on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float | None], None]]:
    """Show a bar on standard error, if that is a terminal, and erase it at the end.

    Yield a function that takes the name of a step and the share done, or None if that is unknown.
    """
    if not sys.stderr.isatty():
        yield lambda name, done: None
        return

    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda name, done: bar.update(
            task, description=name, completed=done, total=done and 1
        )
