"""Cutting a campaign into chunks of whole blocks.

Time is cut into frames that are fixed to the clock, and a frame is halved until its parts fit in memory.
So new files leave the chunks elsewhere as they were.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from waketrack.core.times import block_length
from waketrack.execution.store import Spooled

PERIOD = 600 * 10**9
"""Files are indexed by clock-aligned periods of this many nanoseconds."""
FRAME_MINUTES = 720
"""Long enough for the margins, which are read twice, to cost little."""
CHUNK_BYTES = 200 << 20
"""What a chunk of several blocks may take, by the estimates below."""

Span = tuple[int, int]
"""Start and end in nanoseconds since 1970; the end is not included."""


@dataclass(frozen=True, slots=True)
class Source:
    """One readable file."""

    path: str
    identity: str
    """Changes when the file does."""
    periods: dict[int, int]
    """Rays, or times of planes, in each period that has any."""
    width: int
    """Gates of a ray, or values of a plane."""
    distances: Sequence[float]
    """Ranges of evenly chosen gates in m; or x of every plane."""
    azimuth_correction: float | None = None
    """Degrees that the lidar has itself added to its azimuths."""
    damage: Sequence[str] = ()
    """The warnings of lost rays that reading its times gave."""
    parsed: Spooled | None = None
    """Where its rays wait, if this run has parsed it already."""


@dataclass(frozen=True)
class Chunk:
    """Some consecutive blocks, and what they depend on."""

    span: Span
    window: Span
    """The times to read."""
    frame: Span
    sources: tuple[Source, ...]


class Timeline:
    """The files of each period."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources: dict[int, list[Source]] = defaultdict(list)
        for source in sources:
            for period in source.periods:
                self.sources[period].append(source)
        self.periods = np.array(sorted(self.sources), np.int64)

    def periods_in(self, span: Span) -> list[int]:
        """The periods with data that overlap `span`."""
        first, stop = np.searchsorted(self.periods, [span[0] - PERIOD + 1, span[1]])
        return list(self.periods[first:stop].tolist())

    def sources_in(self, span: Span) -> tuple[Source, ...]:
        """The files with data in those periods, by name."""
        found = {source.path: source for period in self.periods_in(span) for source in self.sources[period]}
        return tuple(found[path] for path in sorted(found))


def drawn(periods: Iterable[int]) -> list[int]:
    """The periods in a shuffled order that is fixed to the clock: new files seldom change a sample."""
    return sorted(periods, key=lambda period: hashlib.sha256(b"%d" % period).digest())


def sources_within(sources: Sequence[Source], span: Span) -> list[Source]:
    """The files with data in `span`, as if they held no other periods."""
    start, end = span
    found = []
    for source in sources:
        if periods := {at: rows for at, rows in source.periods.items() if start - PERIOD < at < end}:
            found.append(source if periods == source.periods else replace(source, periods=periods))
    return found


def cut_chunks(
    sources: Sequence[Source], block_minutes: float, margin: int, row_bytes: Callable[[Source], float]
) -> list[Chunk]:
    """The chunks in order of time, each read `margin` ns wider; a row of a source takes `row_bytes`."""
    timeline, load = Timeline(sources), defaultdict[int, float](float)
    for source in sources:
        each = row_bytes(source)
        for period, rows in source.periods.items():
            load[period] += rows * each
    block = int(block_length(block_minutes).astype(np.int64))
    length = max(FRAME_MINUTES * 60 * 10**9 // block, 1) * block

    def halved(start: int, end: int, frame: Span) -> Iterator[Chunk]:
        if not timeline.periods_in((start, end)):
            return
        # Files are indexed, and gates cleaned, by whole periods.
        window = (start - margin) // PERIOD * PERIOD, -(-(end + margin) // PERIOD) * PERIOD
        if end - start == block or sum(load[each] for each in timeline.periods_in(window)) <= CHUNK_BYTES:
            yield Chunk((start, end), window, frame, timeline.sources_in(window))
            return
        middle = start + (end - start) // block // 2 * block
        yield from halved(start, middle, frame)
        yield from halved(middle, end, frame)

    starts = np.unique((timeline.periods[:, None] + [0, PERIOD - 1]) // length * length).tolist()
    return [chunk for start in starts for chunk in halved(start, start + length, (start, start + length))]
