"""Progress on stderr: a bar on a terminal, and now and then a line in a log."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from time import monotonic
from typing import IO, TypeVar

_SECONDS_BETWEEN_LINES = 30.0

Item = TypeVar("Item")
Advance = Callable[[int], None]


@contextmanager
def stage(description: str, total: int, shown: bool) -> Iterator[Advance]:
    """Yield a function to call with the number of items just finished."""
    if not shown or total < 2:
        yield lambda _: None
        return
    # Only now, as a run of one chunk would spend a noticeable part of its time on this.
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    if console.is_interactive:
        columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), TextColumn("left")
        with Progress(
            TextColumn(description), *columns, console=console, transient=True, refresh_per_second=2
        ) as bar:
            task = bar.add_task(description, total=total)
            yield lambda count: bar.advance(task, count)
    else:
        yield _log_lines(description, total, console.file)


def with_progress(items: Sequence[Item], description: str, shown: bool) -> Iterator[Item]:
    """Hand out the items, showing how many are done."""
    with stage(description, len(items), shown) as advance:
        for item in items:
            yield item
            advance(1)


def _log_lines(description: str, total: int, file: IO[str]) -> Advance:
    began = printed = monotonic()
    done = 0

    def advance(count: int) -> None:
        nonlocal done, printed
        done, now = done + count, monotonic()
        if now - printed >= _SECONDS_BETWEEN_LINES:
            printed, left = now, timedelta(seconds=round((now - began) * (total - done) / done))
            with suppress(OSError):  # A log that cannot be written is no reason to stop.
                print(f"{description}: {done} of {total}, {left} left", file=file, flush=True)

    return advance
