"""Cutting a campaign into chunks of whole blocks.

Time is cut into frames that are fixed to the clock, and a frame is halved until its parts fit in memory.
So new files leave the chunks elsewhere as they were.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from waketrack.campaign.sources import PERIOD, Source
from waketrack.core.blocks import block_length
from waketrack.core.settings import Settings
from waketrack.lidar import MARGIN
from waketrack.lidar.crossings import MIN_AXIAL

FRAME_MINUTES = 360
"""Long enough for the margins, which are read twice, to cost little."""
CHUNK_BYTES = 200 << 20
"""What a chunk of several blocks may take, by the estimates below."""

_BYTES_PER_GATE, _BYTES_PER_STATION, _BYTES_PER_RAY = 32, 100, 200
# Planes are read a few at a time, so this only keeps a chunk's work to some seconds.
_BYTES_PER_PLANE_VALUE = 8

Span = tuple[int, int]
"""Start and end in nanoseconds since 1970; the end is not included."""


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


def max_range(settings: Settings, station: float) -> float:
    """The range in m beyond which no gate can matter to stations up to `station` rotor diameters."""
    lidar, diameter = settings.lidar, settings.turbine.rotor_diameter
    upstream = np.hypot(*lidar.ground_position[:2]) if lidar.ground_position else abs(lidar.position[0])
    return float((station * diameter + upstream) / MIN_AXIAL + diameter + lidar.probe_length)


def scan_chunks(sources: Sequence[Source], settings: Settings) -> list[Chunk]:
    """The chunks of lidar files, in order of time. The settings name the stations."""
    stations = settings.tracking.stations or ()
    reach = max_range(settings, max(stations))

    def ray_bytes(source: Source) -> float:
        share = min((np.searchsorted(source.distances, reach) + 0.5) / len(source.distances), 1.0)
        return _BYTES_PER_RAY + _BYTES_PER_STATION * len(stations) + _BYTES_PER_GATE * share * source.width

    return _cut(sources, settings, int(MARGIN / np.timedelta64(1, "ns")), ray_bytes)


def plane_chunks(sources: Sequence[Source], settings: Settings) -> list[Chunk]:
    """The chunks of plane files: only one, if the planes move, since their stations then need them all."""
    chunks = _cut(
        sources, settings, 0, lambda source: _BYTES_PER_PLANE_VALUE * source.width * len(source.distances)
    )
    layouts = {frozenset(x for source in chunk.sources for x in source.distances) for chunk in chunks}
    if len(layouts) == 1 and int(block_length(settings.tracking.block_minutes).astype(int)) % PERIOD == 0:
        return chunks
    whole = chunks[0].span[0], chunks[-1].span[1]
    return [Chunk(whole, whole, whole, Timeline(sources).sources_in(whole))]


def _cut(
    sources: Sequence[Source], settings: Settings, margin: int, row_bytes: Callable[[Source], float]
) -> list[Chunk]:
    timeline, load = Timeline(sources), defaultdict[int, float](float)
    for source in sources:
        each = row_bytes(source)
        for period, rows in source.periods.items():
            load[period] += rows * each
    block = int(block_length(settings.tracking.block_minutes).astype(np.int64))
    length = max(FRAME_MINUTES * 60 * 10**9 // block, 1) * block

    def halved(start: int, end: int, frame: Span) -> Iterator[Chunk]:
        if not timeline.periods_in((start, end)):
            return
        # Gates are cleaned by whole periods.
        window = (start - margin) // PERIOD * PERIOD, -(-(end + margin) // PERIOD) * PERIOD
        if end - start == block or sum(load[each] for each in timeline.periods_in(window)) <= CHUNK_BYTES:
            yield Chunk((start, end), window, frame, timeline.sources_in(window))
            return
        middle = start + (end - start) // block // 2 * block
        yield from halved(start, middle, frame)
        yield from halved(middle, end, frame)

    starts = np.unique((timeline.periods[:, None] + [0, PERIOD - 1]) // length * length).tolist()
    return [chunk for start in starts for chunk in halved(start, start + length, (start, start + length))]
