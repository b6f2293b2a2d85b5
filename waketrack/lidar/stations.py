"""From cleaned scans to points on stations: planes parallel to the rotor.

`default_stations` chooses the stations from a sample of the rays, and the same sample explains why none is
reached. `station_points` cuts the scans into snapshots, points each ray in the nacelle frame, numbers the
rays that point the same way, and interpolates each one's speed where it crosses a station.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.compiled import compiled_in_place
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError, WaketrackError, warn
from waketrack.core.flags import Rejection
from waketrack.core.settings import Settings
from waketrack.core.times import block_length, block_start
from waketrack.lidar.geometry import (
    beam_direction,
    beams_in_nacelle_frame,
    levelled,
    nacelle_heading,
    unknown_tilt,
)
from waketrack.lidar.points import GOOD_WIDTH, LEAST_BEAMS, StationPoints, density
from waketrack.lidar.snapshots.cutting import Snapshots, find_snapshots
from waketrack.lidar.snapshots.sweeps import STILL, RayUse

# --- Rays that point the same way.

MAX_BEAMS = 400
# Where directions never repeat, cells grow until they hold this many rays on average.
_RAYS_PER_CELL = 5
# Radii of a beam in radians, tried in turn. Those up to about 2 degrees can be jitter.
_RADII = np.radians(0.1) * 1.5 ** np.arange(20)
_JITTER_RADII = 9
# Without fixed directions, each larger radius leaves at most two thirds of the groups.
_STEADY_SHARE = 0.85


def group_beams(direction: Floats, rays_per_snapshot: int) -> Ints:
    """Number unit vectors (3, ray) from 0 so that those that point the same way share a number.

    Fixed directions show as a number of groups that stays the same when the groups' radius grows.
    Without them, the groups are the smallest cells that hold several rays each. NaN gets -1.
    """
    cell_limit = min(max(direction.shape[1] // _RAYS_PER_CELL, rays_per_snapshot), MAX_BEAMS)
    # Missing rays make a snapshot smaller than the pattern.
    fixed_limit = min(2 * rays_per_snapshot, MAX_BEAMS)
    cells = None
    previous: Ints = np.empty(0, np.int64)
    previous_count = np.inf
    for attempt, radius in enumerate(_RADII):
        beam, count = _follow_leaders(direction, radius, max(cell_limit, fixed_limit))
        if count <= fixed_limit and count >= _STEADY_SHARE * previous_count:
            return previous if count >= previous_count else beam
        if cells is None and count <= cell_limit:
            cells = beam
        if cells is not None and (attempt >= _JITTER_RADII - 1 or count < rays_per_snapshot / 5):
            return cells
        previous, previous_count = beam, count
    return beam


def _follow_leaders(direction: Floats, radius: float, limit: int) -> tuple[Ints, int]:
    """Join each ray to a group whose mean is within `radius`, or found one; give up beyond `limit`."""
    beam = np.empty(direction.shape[1], np.int64)
    return beam, _join(
        direction, radius, limit, beam, np.zeros((4, limit + 1)), np.zeros(limit + 1, np.int64)
    )


@compiled_in_place(error_model="numpy")
def _join(direction: Floats, radius: float, limit: int, beam: Ints, mean: Floats, successor: Ints) -> int:
    count, last = 0, 0
    for ray in range(beam.size):
        x, y, z = direction[0, ray], direction[1, ray], direction[2, ray]
        if x != x:
            beam[ray] = -1
            continue
        # In a repeating pattern, the group that came next last time spares the search.
        group = successor[last]
        dx, dy, dz = mean[0, group] - x, mean[1, group] - y, mean[2, group] - z
        if dx * dx + dy * dy + dz * dz > radius * radius / 4:
            group, nearest = count, radius * radius
            for other in range(count):
                dx, dy, dz = mean[0, other] - x, mean[1, other] - y, mean[2, other] - z
                distance = dx * dx + dy * dy + dz * dz
                if distance < nearest:
                    group, nearest = other, distance
        if group == count:
            count += 1
            if count > limit:
                break
        mean[3, group] += 1
        weight = 1 / mean[3, group]
        mean[0, group] += (x - mean[0, group]) * weight
        mean[1, group] += (y - mean[1, group]) * weight
        mean[2, group] += (z - mean[2, group]) * weight
        beam[ray] = successor[last] = group
        last = group
    return count


# --- The speed where a beam crosses a station, from the gates around it.

# A beam within 10 degrees of the rotor plane says next to nothing about the flow through it.
MIN_AXIAL = 0.17
# A gate this close to a station, as a share of the gate spacing, is used alone.
_ON_STATION = 0.03
# So is an end gate this close, lest a small mounting angle lose half of the first and last station.
_PAST_THE_END = 0.2
# The same for a beam with one gate, as a share of its range.
_PAST_A_LONE_GATE = 0.03
# Instruments set their own flag where the signal is too weak for them.
_WEAK = (int(Rejection.LOW_CNR), int(Rejection.VENDOR_FLAG))


@compiled_in_place(error_model="numpy")
def cross_stations(
    rays: Ints,
    source: Floats,
    direction: Floats,
    ranges: Floats,
    velocity: Floats,
    rejection: Ints,
    x: Floats,
    max_spacing: float,
    max_bridge: float,
    y: Floats,
    z: Floats,
    speed: Floats,
    beams: Floats,
) -> tuple[int, int]:
    """Fill `y`, `z` and `speed` (snapshot, station, ray); count the points, and those with a weak signal.

    `beams` (snapshot, 3, ray) gets each ray's `direction`.
    `rays` (snapshot, ray) are rows of the other arrays, or negative. `ranges` has one row or one for each
    ray, increasing, with any NaN last. Speeds are interpolated between neighbouring gates up to
    `max_spacing` apart, and across removed gates over up to `max_bridge`.
    """
    points, weak = 0, 0
    for snapshot in range(rays.shape[0]):
        for slot in range(rays.shape[1]):
            ray = rays[snapshot, slot]
            if ray < 0:
                continue
            for axis in range(3):
                beams[snapshot, axis, slot] = direction[axis, ray]
            if not abs(direction[0, ray]) >= MIN_AXIAL:
                continue
            row = ray if ranges.shape[0] > 1 else 0
            gates = ranges.shape[1]
            while gates > 0 and math.isnan(ranges[row, gates - 1]):
                gates -= 1
            for station in range(x.size if gates else 0):
                reach = (x[station] - source[0, ray]) / direction[0, ray]
                near, far = 0, gates - 1
                while far - near > 1:
                    middle = (near + far) // 2
                    if ranges[row, middle] <= reach:
                        near = middle
                    else:
                        far = middle
                spacing = ranges[row, far] - ranges[row, near]
                gate = near if reach - ranges[row, near] <= ranges[row, far] - reach else far
                inside = ranges[row, near] <= reach <= ranges[row, far]
                tolerance = (_ON_STATION if inside else _PAST_THE_END) * min(spacing, max_spacing)
                if gates == 1:
                    tolerance = _PAST_A_LONE_GATE * ranges[row, 0]
                if reach > 0 and abs(ranges[row, gate] - reach) <= tolerance:
                    reach, value = ranges[row, gate], velocity[ray, gate]
                elif reach > 0 and inside and spacing <= max_spacing:
                    while (
                        near > 0
                        and math.isnan(velocity[ray, near])
                        and reach - ranges[row, near] < max_bridge
                    ):
                        near -= 1
                    while (
                        far < gates - 1
                        and math.isnan(velocity[ray, far])
                        and ranges[row, far] - reach < max_bridge
                    ):
                        far += 1
                    span = ranges[row, far] - ranges[row, near]
                    share = (reach - ranges[row, near]) / span
                    value = velocity[ray, near] + share * (velocity[ray, far] - velocity[ray, near])
                    if span > max(spacing, max_bridge):
                        value = np.nan
                    if not math.isnan(velocity[ray, gate]):
                        gate = far if math.isnan(velocity[ray, far]) else near
                else:
                    continue
                y[snapshot, station, slot] = source[1, ray] + reach * direction[1, ray]
                z[snapshot, station, slot] = source[2, ray] + reach * direction[2, ray]
                speed[snapshot, station, slot] = value
                points += 1
                if math.isnan(value) and (
                    rejection[ray, gate] == _WEAK[0] or rejection[ray, gate] == _WEAK[1]
                ):
                    weak += 1
    return points, weak


# --- The gates of the scans as plain arrays, a few rays at a time.


class Gates:
    """Ranges, speeds and rejections in the one layout that the compiled code takes."""

    def __init__(self, scans: xr.Dataset) -> None:
        for name, allowed in (
            ("radial_velocity", [{"time", "gate"}]),
            ("range", [{"gate"}, {"time", "gate"}]),
        ):
            if name not in scans.variables or set(scans[name].dims) not in allowed:
                raise InputError(None, f"the scans have no {name} by gate", "Read them with read_scans")
        self.count = scans.sizes["gate"]
        self._ranges = np.atleast_2d(scans["range"].transpose(..., "gate").values)
        self._velocity = scans["radial_velocity"].transpose("time", "gate").values
        self._rejection = (
            scans["rejection"].transpose("time", "gate").values if "rejection" in scans else None
        )

    def rejection(self, rays: slice | Ints) -> Ints:
        """The `Rejection` of each gate (ray, gate)."""
        if self._rejection is None:
            return np.isnan(self._velocity[rays]) * np.int8(Rejection.MISSING)
        return np.array(self._rejection[rays], np.int8, order="C")

    def read(self, rays: slice | Ints) -> tuple[Floats, Floats, Ints]:
        """Ranges (one row, or one for each ray), speeds and rejections, with the gates going outwards."""
        ranges = np.array(self._ranges[rays] if len(self._ranges) > 1 else self._ranges, float, order="C")
        velocity, rejection = np.array(self._velocity[rays], float, order="C"), self.rejection(rays)
        # All rays in one row, as numpy is slow on many short ones.
        flat = ranges.ravel()
        outwards = (flat[1:] >= flat[:-1]) | np.isnan(flat[1:])
        outwards[self.count - 1 :: max(self.count, 1)] = True
        if not outwards.all():
            order = np.argsort(ranges, axis=1)
            ranges, velocity = np.take_along_axis(ranges, order, 1), np.take_along_axis(velocity, order, 1)
            rejection = np.take_along_axis(rejection, order, 1)
        return ranges, velocity, rejection


# --- How far downstream the scans see: stations when none are given, and why none is reached.

# Long rays are sampled more thinly, to keep near this number of gates.
_SAMPLE_RAYS = (300, 1500)
_SAMPLE_GATES = 500_000
# Gates lie on planes when their distance downstream varies far less than a fixed range would make it.
_PLANE_SCATTER = 0.3
_MAX_PLANES = 12
# Stations in rotor diameters: past the nacelle's own wake, and before the wake is lost in the turbulence.
_NEAREST, _FARTHEST = 0.5, 5.0
_SPACINGS = (0.5, 0.25, 0.2, 0.1)
_WANTED_STATIONS = 4
_MAX_STATIONS = 6
# Gates further from the rotor axis, in diameters, do not count; nor stations with less of the best signal.
_NEAR_AXIS = 1.5
_GOOD_SIGNAL = 0.7
# Points a third of a diameter apart or so; see `points.density`.
_GOOD_DENSITY = 1.4


@dataclass(frozen=True)
class _Sample:
    """Gates of rays spread over the snapshots, (ray, gate), in rotor diameters."""

    x: Floats
    y: Floats
    z: Floats
    ranges: Floats
    valid: Bools
    axial: Floats
    snapshots: float
    """How many snapshots this many rays would fill."""


def default_stations(
    scans: xr.Dataset, settings: Settings, scada: xr.Dataset | None = None
) -> tuple[float, ...]:
    """Stations in rotor diameters that suit these scans.

    Where the scanner keeps its gates on planes, these are the stations. Otherwise they are up to six round
    distances with a good signal, if possible where the scan is wider than the wake, and within 5 D.
    The published method, which fits each snapshot alone, also prefers them where the beams lie close.
    """
    sample = _sample(scans, settings, scada)
    if planes := _gate_planes(sample):
        return planes
    chosen = np.empty(0)
    demands = [(GOOD_WIDTH, 0.0, _FARTHEST), (-np.inf, 0.0, _FARTHEST), (-np.inf, 0.0, 4 * _FARTHEST)]
    if settings.tracking.method == "published":
        demands.insert(0, (GOOD_WIDTH, _GOOD_DENSITY, _FARTHEST))
    for width, dense, farthest in demands:
        for spacing in _SPACINGS:
            stations = np.round(spacing * np.arange(np.ceil(_NEAREST / spacing), farthest / spacing + 0.5), 2)
            signal, seen, packed = np.transpose([_view(sample, station) for station in stations])
            strong = (signal > 0) & (signal >= _GOOD_SIGNAL * signal.max())
            good = stations[strong & (seen >= width) & (packed >= dense)]
            if good.size >= _WANTED_STATIONS:
                return tuple(good[:_MAX_STATIONS].tolist())
            chosen = good if good.size > chosen.size else chosen
    if not chosen.size:
        raise _explain(sample, settings, ())
    return tuple(chosen.tolist())


def check_reach(
    scans: xr.Dataset, settings: Settings, stations: Sequence[float], scada: xr.Dataset | None = None
) -> None:
    """Raise an error that names the setting if the beams reach no station; warn of any that they miss."""
    sample = _sample(scans, settings, scada)
    near, far = np.fmin.reduce(sample.x, axis=1), np.fmax.reduce(sample.x, axis=1)
    missed = [station for station in stations if not ((near < 1.03 * station) & (far > 0.97 * station)).any()]
    if len(missed) == len(stations):
        raise _explain(sample, settings, stations)
    if missed:
        warn(f"No beam reaches {_listed(missed)} D: {_extent(sample)}. Check stations in [tracking].")


def out_of_reach(
    scans: xr.Dataset, settings: Settings, stations: Sequence[float], scada: xr.Dataset | None
) -> WaketrackError:
    """The error for scans that gave no point on any station."""
    return _explain(_sample(scans, settings, scada), settings, stations)


def _sample(scans: xr.Dataset, settings: Settings, scada: xr.Dataset | None) -> _Sample:
    heading = nacelle_heading(scada, settings)
    snapshots = find_snapshots(scans, block_minutes=settings.tracking.block_minutes)
    rays = snapshots.rays[snapshots.rays >= 0]
    if not rays.size:
        counts = np.bincount(snapshots.use)
        reason = RayUse(int(counts.argmax())).name.lower() if counts.size else "none"
        raise InsufficientDataError(
            None,
            f"the rays form no scan across the wake (most are of the kind '{reason}')",
            "Tracking needs PPI sectors, a grid or the like; `waketrack inspect` shows what is there",
        )
    _refuse_fixed_beams(*(scans[name].values[rays] for name in ("azimuth", "elevation")))
    gates = Gates(scans)
    count = min(rays.size, np.clip(_SAMPLE_GATES // max(gates.count, 1), *_SAMPLE_RAYS))
    # Drawn at random, since any fixed stride could fall in with the pattern.
    rays = np.sort(np.random.default_rng(0).choice(rays, count, replace=False))
    time, azimuth, elevation = (scans[name].values[rays] for name in ("time", "azimuth", "elevation"))
    source, direction = beams_in_nacelle_frame(time, azimuth, elevation, settings, heading)
    if np.isnan(direction[0]).all():
        raise InputError(
            None,
            "SCADA has no nacelle_position at the times of the scans",
            "Check the files and the time zone in [scada]",
        )
    ranges, velocity, _ = gates.read(rays)
    diameter = settings.turbine.rotor_diameter
    x, y, z = (source[:, :, None] + direction[:, :, None] * ranges) / diameter
    x[np.abs(direction[0]) < MIN_AXIAL] = np.nan
    filled = snapshots.time.size * rays.size / np.count_nonzero(snapshots.rays >= 0)
    ranges = np.broadcast_to(ranges / diameter, x.shape)
    return _Sample(x, y, z, ranges, np.isfinite(velocity), direction[0], filled)


def _refuse_fixed_beams(azimuth: Floats, elevation: Floats) -> None:
    """This comes before any advice on angles or signs, which would talk such a lidar into a wake."""
    direction = beam_direction(azimuth, elevation)
    beams = _follow_leaders(direction, np.radians(STILL), LEAST_BEAMS)[1]
    if beams < LEAST_BEAMS and azimuth.size >= _RAYS_PER_CELL * beams:
        raise InsufficientDataError(
            None,
            f"the lidar has {beams} fixed beams, like one that measures the wind ahead of the rotor, and it "
            f"takes {LEAST_BEAMS} across a wake to place it",
            "No setting in [lidar] changes that. If it looks upwind, name its files under [forward_lidar]",
        )


def _gate_planes(sample: _Sample) -> tuple[float, ...]:
    whole = np.isfinite(sample.x).all(axis=1)
    if not whole.any():
        return ()
    x, ranges = sample.x[whole], sample.ranges[whole]
    plane = np.median(x, axis=0)
    scatter = np.mean(np.abs(x - plane), axis=0)
    range_scatter = np.mean(np.abs(ranges - np.median(ranges, axis=0)), axis=0)
    if plane.size > _MAX_PLANES or not (scatter < _PLANE_SCATTER * range_scatter).all():
        return ()
    signal = sample.valid[whole].mean(axis=0)
    return tuple(np.unique(plane[(plane > 0.1) & (signal >= signal.max() / 2)].round(3)).tolist())


def _view(sample: _Sample, station: float) -> tuple[float, float, float]:
    """Share of valid gates near the axis at a station, the width seen there, and the points' density."""
    ray, gate = np.nonzero((sample.x[:, :-1] <= station) != (sample.x[:, 1:] <= station))
    step = sample.x[ray, gate + 1] - sample.x[ray, gate]
    share = (station - sample.x[ray, gate]) / step
    y, z = (at[ray, gate] + share * (at[ray, gate + 1] - at[ray, gate]) for at in (sample.y, sample.z))
    near = (np.abs(y) < _NEAR_AXIS) & (np.abs(z) < 0.5)
    if not near.any():
        return 0.0, 0.0, 0.0
    valid = sample.valid[ray, gate] & sample.valid[ray, gate + 1]
    # At the end of the range only the middle beams arrive, and before its start only the outer ones.
    centred = np.abs(y[near]).min() < 0.25
    width = 2 * min(-y[near].min(), y[near].max())
    return float(valid[near].mean() * centred), float(width), density(y, z, sample.snapshots)


def _explain(sample: _Sample, settings: Settings, stations: Sequence[float]) -> WaketrackError:
    grounded = settings.lidar.ground_position is not None
    if not grounded and not (sample.axial >= MIN_AXIAL).any():
        way = "upstream" if np.median(sample.axial) < -0.5 else "sideways"
        return SettingsError(
            None,
            f"the lidar looks {way}, with azimuth_offset = {settings.lidar.azimuth_offset:g}",
            "One that truly looks upwind sees no wake: name it under [forward_lidar]. If it sees the wake, "
            "set azimuth_offset in [lidar] so that azimuth 0 points downstream (180 if the instrument's 0 "
            "faces the rotor), or ground_position if the azimuths are compass bearings",
        )
    place = "ground_position, azimuth_offset and north_offset" if grounded else "position and azimuth_offset"
    if not stations and not sample.valid.any():
        return InsufficientDataError(
            None, "no gate has a valid speed", "Check cnr_min and the other cleaning settings in [lidar]"
        )
    missed = (
        f"none of the stations ({_listed(stations)} D)" if len(stations) else "no station near the rotor axis"
    )
    return SettingsError(
        None,
        f"the beams reach {missed}: {_extent(sample)}",
        f"Check stations in [tracking], rotor_diameter in [turbine], and {place} in [lidar]. Gates more "
        "than a diameter apart are interpolated only if probe_length covers their spacing",
    )


def _extent(sample: _Sample) -> str:
    if np.isnan(sample.x).all():
        return "they run along the rotor plane"
    return f"the gates lie from {np.nanmin(sample.x):.2f} to {np.nanmax(sample.x):.2f} D downstream"


def _listed(stations: Sequence[float]) -> str:
    return ", ".join(f"{station:g}" for station in stations)


# --- The points.

# In rotor diameters along the beam: the widest gate spacing that is interpolated, and the widest
# stretch of removed gates. A wake's edge is about a quarter of a diameter thick.
_MAX_SPACING = 1.0
_MAX_BRIDGE = 0.25
# Gate values converted at a time, which bounds the memory that long rays and long blocks take.
_BATCH_VALUES = 2_000_000
# In degrees. A steeper beam has left the wake before it is a diameter downstream.
_STEEPEST_RHI = 35.0


def station_points(
    scans: xr.Dataset,
    settings: Settings,
    stations: Sequence[float],
    scada: xr.Dataset | None = None,
    start: Any = None,
    end: Any = None,
    *,
    with_rhis: bool = False,
) -> StationPoints:
    """Line-of-sight speeds where the beams of each snapshot cross the planes x = station * D.

    `scans` are cleaned: `radial_velocity` is NaN where it was rejected, and `rejection` may say why.
    Only snapshots whose middle lies in [start, end) are returned. A block's values are the same for all
    scans that cover it and `snapshots.MARGIN` on either side. `scada` is for a lidar on the ground.
    `with_rhis` adds the rays of lone RHIs to the nearest snapshots of blocks that lie at one elevation.

    Beams that reach no station are an error when the scans are taken whole. With `start` or `end`
    they give NaN, since one part of a campaign may well look elsewhere; see `check_reach`.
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

    table, has_rhi = snapshots.rays, np.zeros(blocks.size, bool)
    if with_rhis and (snapshots.use == RayUse.RHI).any():
        table, has_rhi = _with_rhis(snapshots, time, elevation, blocks, length)
    count, width = table.shape
    y, z, speed = (np.full((count, x.size, width), np.nan) for _ in range(3))
    direction, beam = np.full((count, 3, width), np.nan), np.full((count, width), -1)
    tilt = np.zeros(blocks.size)
    tally = np.zeros((blocks.size, 2), np.int64)
    rejected = np.zeros((blocks.size, len(Rejection)), np.int64)
    for index, (first, stop) in enumerate(pairwise([*firsts, count])):
        part = slice(first, stop)
        rays = table[part]
        present = rays >= 0
        rows = slice(rays[present].min(), rays.max() + 1)
        source, pointing = beams_in_nacelle_frame(
            time[rows], azimuth[rows], elevation[rows], settings, heading
        )
        used = pointing.take(rays[present] - rows.start, axis=1)
        beam[part][present] = group_beams(used, int(present.sum(1).max()))
        # Only now, or sway would part rays that the scanner pointed alike.
        pointing = levelled(pointing, scans, rows, settings.lidar)
        tilt[index] = unknown_tilt(scans, rows, settings.lidar)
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
    delay = (time[table] - snapshots.time[:, None]) / np.timedelta64(1, "s")
    delay[table < 0] = np.nan
    return StationPoints(
        snapshots.time,
        blocks,
        block,
        x,
        y,
        z,
        speed,
        direction,
        beam,
        low_signal,
        rejected,
        delay,
        tilt,
        has_rhi,
    )


def _with_rhis(
    snapshots: Snapshots, time: Times, elevation: Floats, blocks: Times, length: np.timedelta64
) -> tuple[Ints, Bools]:
    """The snapshots' `rays` with those of the RHIs, and which blocks took any in."""
    rhi = np.flatnonzero((snapshots.use == RayUse.RHI) & (np.abs(elevation) <= _STEEPEST_RHI))
    rows, has_rhi = [own[own >= 0] for own in snapshots.rays], np.zeros(blocks.size, bool)
    for index, start in enumerate(blocks):
        first, stop = np.searchsorted(snapshots.time, [start, start + length])
        rays = rhi[slice(*np.searchsorted(time[rhi], [start, start + length]))]
        has_rhi[index] = rays.size and np.ptp(elevation[np.concatenate(rows[first:stop])]) < 2 * STILL
        if has_rhi[index]:
            nearest = first + np.abs(time[rays, None] - snapshots.time[first:stop]).argmin(axis=1)
            for row in np.unique(nearest):
                rows[row] = np.concatenate([rows[row], rays[nearest == row]])
    sizes = np.array([row.size for row in rows], int)
    table = np.full((sizes.size, sizes.max(initial=0)), -1)
    table[np.arange(table.shape[1]) < sizes[:, None]] = np.concatenate([rhi[:0], *rows])
    return table, has_rhi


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
