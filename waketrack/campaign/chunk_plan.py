"""The chunks of a campaign, from what its scans or planes take in memory."""

from collections.abc import Sequence

import numpy as np

from waketrack.core.blocks import block_length
from waketrack.core.settings import Settings
from waketrack.execution.chunks import PERIOD, Chunk, Source, Timeline, cut_chunks
from waketrack.lidar import MARGIN
from waketrack.lidar.crossings import MIN_AXIAL
from waketrack.lidar.site import serves_farm

_BYTES_PER_GATE, _BYTES_PER_STATION, _BYTES_PER_RAY = 32, 100, 200
# Planes are read a few at a time, so this only keeps a chunk's work to some seconds.
_BYTES_PER_PLANE_VALUE = 8


def max_range(settings: Settings, station: float) -> float:
    """The range in m beyond which no gate can matter to stations up to `station` rotor diameters."""
    lidar, diameter = settings.lidar, settings.turbine.rotor_diameter
    upstream = np.hypot(*lidar.ground_position[:2]) if lidar.ground_position else abs(lidar.position[0])
    return float((station * diameter + upstream) / MIN_AXIAL + diameter + lidar.probe_length)


def scan_chunks(sources: Sequence[Source], settings: Settings) -> list[Chunk]:
    """The chunks of lidar files, in order of time. The settings name the stations."""
    # A ground lidar's gates are averaged a block at a time, and are not cut at stations.
    stations = () if serves_farm(settings) else settings.tracking.stations or ()
    reach = max_range(settings, max(stations, default=np.inf))

    def ray_bytes(source: Source) -> float:
        share = min((np.searchsorted(source.distances, reach) + 0.5) / len(source.distances), 1.0)
        return _BYTES_PER_RAY + _BYTES_PER_STATION * len(stations) + _BYTES_PER_GATE * share * source.width

    return cut_chunks(
        sources, settings.tracking.block_minutes, int(MARGIN / np.timedelta64(1, "ns")), ray_bytes
    )


def plane_chunks(sources: Sequence[Source], settings: Settings) -> list[Chunk]:
    """The chunks of plane files: only one, if the planes move, since their stations then need them all."""
    chunks = cut_chunks(
        sources,
        settings.tracking.block_minutes,
        0,
        lambda source: _BYTES_PER_PLANE_VALUE * source.width * len(source.distances),
    )
    layouts = {frozenset(x for source in chunk.sources for x in source.distances) for chunk in chunks}
    if len(layouts) == 1 and int(block_length(settings.tracking.block_minutes).astype(int)) % PERIOD == 0:
        return chunks
    whole = chunks[0].span[0], chunks[-1].span[1]
    return [Chunk(whole, whole, whole, Timeline(sources).sources_in(whole))]
