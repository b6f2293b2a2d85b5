"""From cleaned scans to points on stations: planes parallel to the rotor."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Ints
from waketrack.core.blocks import block_length, block_start
from waketrack.core.errors import SettingsError
from waketrack.core.flags import Rejection
from waketrack.core.settings import Settings
from waketrack.lidar.beams import group_beams
from waketrack.lidar.crossings import cross_stations
from waketrack.lidar.gates import Gates
from waketrack.lidar.geometry import beams_in_nacelle_frame, nacelle_heading
from waketrack.lidar.points import StationPoints
from waketrack.lidar.reach import default_stations, out_of_reach
from waketrack.lidar.snapshots.cutting import find_snapshots

__all__ = ["default_stations", "station_points"]

# In rotor diameters along the beam: the widest gate spacing that is interpolated, and the widest
# stretch of removed gates. A wake's edge is about a quarter of a diameter thick.
_MAX_SPACING = 1.0
_MAX_BRIDGE = 0.25
# Gate values converted at a time, which bounds the memory that long rays and long blocks take.
_BATCH_VALUES = 2_000_000


def station_points(
    scans: xr.Dataset,
    settings: Settings,
    stations: Sequence[float],
    scada: xr.Dataset | None = None,
    start: Any = None,
    end: Any = None,
) -> StationPoints:
    """Line-of-sight speeds where the beams of each snapshot cross the planes x = station * D.

    `scans` are cleaned: `radial_velocity` is NaN where it was rejected, and `rejection` may say why.
    Only snapshots whose middle lies in [start, end) are returned. A block's values are the same for all
    scans that cover it and `snapshots.MARGIN` on either side. `scada` is for a lidar on the ground.

    Beams that reach no station are an error when the scans are taken whole. With `start` or `end`
    they give NaN, since one part of a campaign may well look elsewhere; see `reach.check_reach`.
    """
    x = np.asarray(stations, dtype=float) * settings.turbine.rotor_diameter
    if x.ndim != 1 or not x.size or not (np.isfinite(x) & (x > 0)).all():
        raise SettingsError(
            None, f"the stations are {stations}", "Give stations in [tracking] as positive rotor diameters"
        )
    heading = nacelle_heading(scada, settings)
    snapshots = find_snapshots(scans, start, end, settings.tracking.block_minutes)
    gates = Gates(scans)
    time, azimuth, elevation = (scans[name].values for name in ("time", "azimuth", "elevation"))
    length = block_length(settings.tracking.block_minutes)
    blocks, firsts, block = np.unique(
        block_start(snapshots.time, length), return_index=True, return_inverse=True
    )

    count, width = snapshots.rays.shape
    y, z, speed = (np.full((count, x.size, width), np.nan) for _ in range(3))
    direction, beam = np.full((count, 3, width), np.nan), np.full((count, width), -1)
    tally = np.zeros((blocks.size, 2), np.int64)
    rejected = np.zeros((blocks.size, len(Rejection)), np.int64)
    for index, (first, stop) in enumerate(pairwise([*firsts, count])):
        part = slice(first, stop)
        rays = snapshots.rays[part]
        present = rays >= 0
        rows = slice(rays[present].min(), rays.max() + 1)
        source, pointing = beams_in_nacelle_frame(
            time[rows], azimuth[rows], elevation[rows], settings, heading
        )
        used = pointing.take(rays[present] - rows.start, axis=1)
        beam[part][present] = group_beams(used, int(present.sum(1).max()))
        for batch in _batches(rows, gates.count):
            own = slice(batch.start - rows.start, batch.stop - rows.start)
            tally[index] += cross_stations(
                np.where(rays < batch.stop, rays - batch.start, -1),
                np.ascontiguousarray(source[:, own]),
                np.ascontiguousarray(pointing[:, own]),
                *gates.read(batch),
                x,
                *_interpolation_limits(settings),
                y[part],
                z[part],
                speed[part],
                direction[part],
            )
        rejected[index] = _count_gates(gates, *np.searchsorted(time, [blocks[index], blocks[index] + length]))
    if count and start is None and end is None and not tally[:, 0].any():
        raise out_of_reach(scans, settings, stations, scada)
    # Turned round, a beam that looks upwind says the same, and the methods need know of one sense only.
    if (upwind := direction[:, :1] < 0).any():
        np.negative(speed, out=speed, where=upwind)
        np.negative(direction, out=direction, where=upwind)
    low_signal: Floats = tally[:, 1] / np.maximum(tally[:, 0], 1)
    delay = (time[snapshots.rays] - snapshots.time[:, None]) / np.timedelta64(1, "s")
    delay[snapshots.rays < 0] = np.nan
    return StationPoints(
        snapshots.time, blocks, block, x, y, z, speed, direction, beam, low_signal, rejected, delay
    )


def _interpolation_limits(settings: Settings) -> tuple[float, float]:
    diameter = settings.turbine.rotor_diameter
    return max(_MAX_SPACING * diameter, settings.lidar.probe_length), _MAX_BRIDGE * diameter


def _batches(rows: slice, gates: int) -> list[slice]:
    size = max(_BATCH_VALUES // max(gates, 1), 1)
    return [slice(first, min(first + size, rows.stop)) for first in range(rows.start, rows.stop, size)]


def _count_gates(gates: Gates, first: int, stop: int) -> Ints:
    """Gates by `Rejection`. Those beyond the last value are padding to other files' length."""
    counts, held = np.zeros(len(Rejection), np.int64), 0
    for batch in _batches(slice(first, stop), gates.count):
        rejection = gates.rejection(batch)
        removed = rejection[rejection != Rejection.KEPT.value]
        counts += np.bincount(removed, minlength=counts.size)[: counts.size]
        counts[Rejection.KEPT] += rejection.size - removed.size
        furthest = gates.count
        while furthest > held and (rejection[:, furthest - 1] == Rejection.MISSING.value).all():
            furthest -= 1
        held = furthest
    counts[Rejection.MISSING] -= (gates.count - held) * (stop - first)
    return counts
