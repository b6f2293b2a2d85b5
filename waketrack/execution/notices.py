"""What a run tells its user: warnings and faulty files, gathered from all chunks and told once; progress."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from time import monotonic
from typing import IO, Annotated, TypeVar

from pydantic import BeforeValidator

from waketrack.core.errors import InputError, WaketrackWarning, warn
from waketrack.core.result import Result

# Warnings that differ only in a file's name or in numbers are of one kind.
_PARTICULARS = re.compile(r"^(?:[A-Za-z]:)?[/\\].*?: |\d+")
_SHOWN_OF_A_KIND = 3
# Warnings are kept with the chunks as text, so damage is known by these words after the file's name.
_DAMAGED = "cut short or damaged; "

# A file's name may hold bytes that are no text, which JSON cannot.
PlainText = Annotated[str, BeforeValidator(lambda text: text.encode(errors="backslashreplace").decode())]


class UnreadableFile(Result):
    """A file that was left out, or of which a part was."""

    file: PlainText
    reason: PlainText
    remedy: str


def warn_of_damage(path: str | Path | None, loss: str) -> None:
    """Warn that a part of a file is lost and the rest is used. `Notices` lists the file, or stops at it."""
    warn(f"{path}: {_DAMAGED}{loss}")


def tells_of_damage(message: str) -> bool:
    """Whether a warning came from `warn_of_damage`."""
    return f": {_DAMAGED}" in message


def as_listed(errors: Iterable[InputError]) -> list[UnreadableFile]:
    """The errors as a result lists them."""
    return [UnreadableFile(file=str(each.source), reason=each.cause, remedy=each.remedy) for each in errors]


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Yield a list that gets each distinct warning of the block, instead of the user."""
    messages: list[str] = []

    def record(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in messages:
            messages.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", WaketrackWarning)
        warnings.showwarning = record
        yield messages


class Notices:
    """What one run has told its user."""

    def __init__(self, strict: bool) -> None:
        self.strict = strict
        self.shown: list[str] = []
        self.unreadable: dict[str, InputError] = {}
        self.damaged: dict[str, InputError] = {}
        self._seen: set[str] = set()
        self._kinds: Counter[str] = Counter()
        self._unshown: dict[str, str] = {}

    def tell(self, messages: Iterable[str]) -> None:
        """Show the warnings that are new, up to a few of each kind. When strict, damage is an error."""
        for message in messages:
            if message in self._seen:
                continue
            self._seen.add(message)
            if tells_of_damage(message):
                path, _, loss = message.partition(f": {_DAMAGED}")
                error = InputError(path, _DAMAGED + loss, "Copy or export it again")
                if self.strict:
                    raise error
                self.damaged.setdefault(path, error)
            self._kinds[kind := _PARTICULARS.sub("", message)] += 1
            if self._kinds[kind] <= _SHOWN_OF_A_KIND:
                self._show(message)
            else:
                self._unshown[kind] = message

    def leave_out(self, errors: Iterable[InputError]) -> None:
        """Note files that cannot be read; when strict, raise the first error."""
        for error in errors:
            if self.strict:
                raise error
            self.unreadable.setdefault(str(error.source), error)

    def faulty_files(self) -> dict[str, list[UnreadableFile]]:
        """The `unreadable_files` and the `damaged_files` of a summary."""
        damaged = sorted(self.damaged.keys() - self.unreadable.keys())
        return {
            "unreadable_files": as_listed(self.unreadable[path] for path in sorted(self.unreadable)),
            "damaged_files": as_listed(self.damaged[path] for path in damaged),
        }

    def nothing_readable(self) -> InputError:
        """The error for a campaign without a readable file."""
        first = self.unreadable[min(self.unreadable)]
        others = len(self.unreadable) - 1
        more = f" (nor can the {others} other file{'s' * (others > 1)} be read)" if others else ""
        return InputError(first.source, first.cause.rstrip(".") + more, first.remedy)

    def finish(self) -> None:
        """Count the warnings that were not shown, and name every unreadable file."""
        for kind, example in self._unshown.items():
            more = self._kinds[kind] - _SHOWN_OF_A_KIND
            self._show(f"{example} (and {more - 1} more of this kind)" if more > 1 else example)
        for _, error in sorted(self.unreadable.items()):
            warn(f"left out {error}")

    def _show(self, message: str) -> None:
        self.shown.append(message)
        warn(message)


# Progress on stderr: a bar on a terminal, and now and then a line in a log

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
