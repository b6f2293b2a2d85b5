"""Lines of numbers of unequal length, as lidars write them.

Table parsers want rows of one length and stop at the first damaged line. This one marks what it cannot
read as NaN and leaves the verdict to each format's reader.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.execution.notices import warn_of_damage
from waketrack.io.lidar.model import no_rays

_OTHER, _SPACE, _END, _POINT, _SIGN, _EXPONENT, _DIGIT = range(7)
_MEMBERS = {
    _SPACE: b" \t;:/",
    _END: b"\n\r\0\x1a",  # a power cut leaves a file filled up with zeros
    _POINT: b".,",
    _SIGN: b"+-",
    _EXPONENT: b"eE",
    _DIGIT: b"0123456789",
}
_KINDS = np.array(
    [next((k for k, its in _MEMBERS.items() if byte in its), _OTHER) for byte in range(256)], np.uint8
)
_POWERS = 10.0 ** np.arange(309)
_MINUS, _ZERO = ord("-"), ord("0")


@dataclass(frozen=True)
class NumberLines:
    """The numbers of all lines that are not blank."""

    values: Floats
    starts: Ints
    """Index into `values` of each line's first field."""
    counts: Ints
    """Number of fields on each line."""
    fractional: Bools
    """Whether each line's first field has a decimal mark."""
    terminated: bool
    """Whether the last line has its line end."""

    def field(self, position: int | Ints, lines: Any = slice(None)) -> Floats:
        """One field of the chosen lines; NaN where a line is too short to have it."""
        values = self.values.take(self.starts[lines] + position, mode="clip")
        values[self.counts[lines] <= position] = np.nan
        return values

    def fields(self, number: int, lines: Ints) -> Floats:
        """The first `number` fields of the chosen lines, a row for each field."""
        return self.field(np.arange(number)[:, None], lines)


def parse_lines(data: bytes, offset: int = 0) -> NumberLines:
    """Split text at blanks and `;:/`, and before a sign that follows a digit. Commas are decimal marks.

    >>> parse_lines(b"1 2,5 x\\n\\n2019-07 1E-2").values.tolist()
    [1.0, 2.5, nan, 2019.0, -7.0, 0.01]
    """
    text = np.frombuffer(data, np.uint8)[offset:]
    # Room for the densest text; the pages that stay unused are never touched.
    room = len(text) // 2 + 2
    values, starts, fractional = np.empty(room), np.empty(room, np.int32), np.empty(room, bool)
    fields, lines = _scan(text, values, starts, fractional)
    starts[lines] = fields
    counts = np.diff(starts[: lines + 1])
    return NumberLines(
        values[:fields], starts[:lines], counts, fractional[:lines], data.endswith((b"\n", b"\r"))
    )


def usual(counts: Ints) -> int:
    """The commonest of some counts, the largest if several are; 0 of none."""
    tally = np.bincount(counts, minlength=1)
    return len(tally) - 1 - int(tally[::-1].argmax())


def report_losses(path: Path, rays: int, lines_lost: int) -> None:
    """Refuse a file without a whole ray, and warn of one with lines that belong to none."""
    if not rays:
        raise no_rays(path)
    if lines_lost:
        warn_of_damage(path, f"whole rays kept: {rays}, lines left out: {lines_lost}")


@njit(cache=True, nogil=True)
def _scan(text: Ints, values: Floats, starts: Ints, fractional: Bools) -> tuple[int, int]:
    size = np.uint64(len(text))
    one = np.uint64(1)  # unsigned indices spare a test for negative ones at every byte
    at = np.uint64(0)
    fields = lines = 0
    fresh_line = True
    while at < size:
        kind = _KINDS[text[at]]
        if kind in (_SPACE, _END):
            fresh_line |= kind == _END
            at += one
            continue
        negative = text[at] == _MINUS
        if kind == _SIGN:
            at += one
        number, digits, power, point = 0.0, 0, 0, False
        while at < size:
            kind = _KINDS[text[at]]
            if kind == _DIGIT:
                number = number * 10 + (text[at] - _ZERO)
                digits += 1
                power -= point
            elif kind == _POINT and not point:
                point = True
            else:
                break
            at += one
        if digits and at < size and kind == _EXPONENT:
            at += one
            downwards = at < size and text[at] == _MINUS
            if at < size and _KINDS[text[at]] == _SIGN:
                at += one
            exponent = digits = 0
            while at < size and _KINDS[text[at]] == _DIGIT:
                exponent = min(exponent * 10 + (text[at] - _ZERO), 9999)
                digits += 1
                at += one
            power += -exponent if downwards else exponent
        if not digits or (at < size and _KINDS[text[at]] not in (_SPACE, _END, _SIGN)):
            while at < size and _KINDS[text[at]] not in (_SPACE, _END):
                at += one
            number = np.nan
        scale = _POWERS[min(abs(power), len(_POWERS) - 1)]
        number = number / scale if power < 0 else number * scale
        if fresh_line:
            starts[lines], fractional[lines] = fields, point
            lines += 1
            fresh_line = False
        # Nothing that a lidar writes is too large for single precision.
        values[fields] = np.nan if number > 1e30 else -number if negative else number
        fields += 1
    return fields, lines
