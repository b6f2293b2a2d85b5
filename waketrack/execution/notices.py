"""Warnings and unreadable files: gathered from all chunks, and told once."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated

from pydantic import BeforeValidator

from waketrack.core.errors import InputError, WaketrackWarning, warn
from waketrack.core.result import Result

# Warnings that differ only in a file's name or in numbers are of one kind.
_PARTICULARS = re.compile(r"^(?:[A-Za-z]:)?[/\\].*?: |\d+")
_SHOWN_OF_A_KIND = 3

# A file's name may hold bytes that are no text, which JSON cannot.
PlainText = Annotated[str, BeforeValidator(lambda text: text.encode(errors="backslashreplace").decode())]


class UnreadableFile(Result):
    """A file that was left out."""

    file: PlainText
    reason: PlainText
    remedy: str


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
        self._seen: set[str] = set()
        self._kinds: Counter[str] = Counter()
        self._held_back: dict[str, str] = {}

    def tell(self, messages: Iterable[str]) -> None:
        """Show the warnings that are new, up to a few of each kind."""
        for message in messages:
            if message in self._seen:
                continue
            self._seen.add(message)
            self._kinds[kind := _PARTICULARS.sub("", message)] += 1
            if self._kinds[kind] <= _SHOWN_OF_A_KIND:
                self._show(message)
            else:
                self._held_back[kind] = message

    def leave_out(self, errors: Iterable[InputError]) -> None:
        """Note files that cannot be read; when strict, raise the first error."""
        for error in errors:
            if self.strict:
                raise error
            self.unreadable.setdefault(str(error.source), error)

    def nothing_readable(self) -> InputError:
        """The error for a campaign without a readable file."""
        first = self.unreadable[min(self.unreadable)]
        others = len(self.unreadable) - 1
        more = f" (nor can the {others} other file{'s' * (others > 1)} be read)" if others else ""
        return InputError(first.source, first.cause.rstrip(".") + more, first.remedy)

    def finish(self) -> None:
        """Count the warnings that were held back, and name every unreadable file."""
        for kind, example in self._held_back.items():
            more = self._kinds[kind] - _SHOWN_OF_A_KIND
            self._show(f"{example} (and {more - 1} more of this kind)" if more > 1 else example)
        for _, error in sorted(self.unreadable.items()):
            warn(f"left out {error}")

    def _show(self, message: str) -> None:
        self.shown.append(message)
        warn(message)
