"""Where each beam starts and points, in the nacelle frame.

A beam is turned by the lidar's mounting, then by the tilt that its inclinometer recorded, and for a lidar
on the ground by the nacelle's heading at its time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.angles import wrap_180, wrap_360
from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.errors import InputError, SettingsError
from waketrack.core.settings import LidarSettings, Settings
from waketrack.core.times import usual_step

# --- How long a row of a mast or SCADA table lasts.

# The longest usual interval, in ns. A longer step among a few rows is more likely a gap.
_TEN_MINUTES = 600 * 10**9


@dataclass(frozen=True)
class RowClock:
    """The sorted time stamps of a table, in ns."""

    time: Ints
    lone_interval: int = _TEN_MINUTES
    """Interval of a table with a single row."""

    def interval(self, first: int, stop: int) -> int:
        """The usual step between the rows in [first, stop), or if they show none, in the whole table.

        So a logger may change its rate, and rows far away have no say.
        """
        low, high = self.time.searchsorted((first, stop))
        step = usual_step(self.time[low:high])
        return int(step) if 0 < step <= _TEN_MINUTES else self._overall

    @cached_property
    def _overall(self) -> int:
        return int(np.nan_to_num(usual_step(self.time))) or self.lone_interval


# --- The beams.

# The heading is interpolated across at most this many SCADA intervals, so one row may be missing.
_MAX_HEADING_INTERVALS = 2.5


def beam_direction(azimuth: ArrayLike, elevation: ArrayLike, pitch: float = 0.0, roll: float = 0.0) -> Floats:
    """Unit vectors (cos el cos az, -cos el sin az, sin el) along the first axis, rolled, then pitched.

    Angles are in degrees. Positive roll raises a beam along +y, positive pitch one along +x.

    >>> beam_direction(90, 0).round(6).tolist()
    [0.0, -1.0, 0.0]
    """
    (ahead, right), (level, z) = _cosine_and_sine(azimuth), _cosine_and_sine(elevation)
    direction = np.stack(np.broadcast_arrays(level * ahead, -level * right, z))
    return tilted(direction, pitch or None, roll or None)


def _cosine_and_sine(degrees: ArrayLike) -> tuple[Floats, Floats]:
    """By the tangent of half the angle, which numpy computes several times as fast as either."""
    tangent = np.tan(np.asarray(degrees, dtype=float) * (np.pi / 360))
    scale = 2 / (1 + tangent * tangent)
    return scale - 1, scale * tangent


@dataclass(frozen=True)
class Heading:
    """The compass direction that the rotor faces, as means over SCADA's intervals."""

    clock: RowClock
    starts: Ints
    """Start of each interval with a value, in ns."""
    degrees: Floats

    def at(self, time: Times) -> Floats:
        """The heading in [0, 360), interpolated the short way round; NaN where SCADA has a gap."""
        when = np.asarray(time, "datetime64[ns]").view(np.int64)
        interval = self.clock.interval(when.min(), when.max())
        # A mean holds for the middle of its interval.
        when = when - interval // 2
        following = np.searchsorted(self.starts, when)
        before, after = np.maximum(following - 1, 0), np.minimum(following, self.starts.size - 1)
        since, until = when - self.starts[before], self.starts[after] - when
        span = since + until
        turn = wrap_180(self.degrees[after] - self.degrees[before])
        between = self.degrees[before] + turn * since / np.maximum(span, 1)
        nearest = np.where(np.abs(since) <= np.abs(until), before, after)
        held = np.where(np.abs(when - self.starts[nearest]) <= interval / 2, self.degrees[nearest], np.nan)
        bridged = (span > 0) & (span <= _MAX_HEADING_INTERVALS * interval)
        return wrap_360(np.where(bridged, between, held))


def nacelle_heading(scada: xr.Dataset | None, settings: Settings) -> Heading | None:
    """The heading that a ground-based lidar needs; None for a lidar on the nacelle."""
    if settings.lidar.ground_position is None:
        return None
    if settings.turbine.hub_height is None:
        raise SettingsError(
            None, "a lidar on the ground needs the height of the hub", "Set hub_height in [turbine]"
        )
    if scada is None or "nacelle_position" not in scada:
        raise InputError(
            None,
            "ground_position in [lidar] is set, but there is no SCADA nacelle_position to turn the scans by",
            "Name files with that column in [scada], or use position for a lidar on the nacelle",
        )
    nanoseconds = scada["time"].values.astype("datetime64[ns]").view(np.int64)
    degrees = scada["nacelle_position"].values.astype(float) + settings.lidar.north_offset
    known = np.isfinite(degrees)
    if not known.any():
        raise InputError(
            None,
            "SCADA's nacelle_position holds no value, and a lidar on the ground needs it",
            "Check the files and columns in [scada]",
        )
    return Heading(RowClock(nanoseconds), nanoseconds[known], degrees[known])


def levelled(direction: Floats, scans: xr.Dataset, rays: slice, lidar: LidarSettings) -> Floats:
    """The `direction` of these rays with the recorded pitch and roll whose signs are known.

    The wake follows the wind and not a leaning nacelle, so the frame is kept level.
    """
    pitch, roll = (
        sign * np.nan_to_num(scans[name].values[rays]) if sign and name in scans.variables else None
        for name, sign in (("pitch", lidar.pitch_sign), ("roll", lidar.roll_sign))
    )
    return direction if lidar.ground_position is not None else tilted(direction, pitch, roll)


def unknown_tilt(scans: xr.Dataset, rays: slice, lidar: LidarSettings) -> float:
    """The degrees of mean recorded tilt that neither a sign nor an offset in the settings accounts for."""
    pitch, roll = (
        max(abs(np.nan_to_num(scans[name].values[rays]).mean()) - abs(offset), 0.0)
        if sign is None and name in scans.variables
        else 0.0
        for name, sign, offset in (
            ("pitch", lidar.pitch_sign, lidar.pitch_offset),
            ("roll", lidar.roll_sign, lidar.roll_offset),
        )
    )
    # Roll raises only beams that point aside, and a wake lies within about 20 degrees.
    return float(np.hypot(pitch, roll / 3))


def tilted(direction: Floats, pitch: Floats | float | None, roll: Floats | float | None) -> Floats:
    """Unit vectors (3, ...) rolled, then pitched, by angles in degrees."""
    x, y, z = direction
    if roll is not None:
        y, z = _turned(y, z, roll)
    if pitch is not None:
        x, z = _turned(x, z, pitch)
    return direction if pitch is None and roll is None else np.stack([x, y, z])


def beams_in_nacelle_frame(
    time: Times, azimuth: Floats, elevation: Floats, settings: Settings, heading: Heading | None = None
) -> tuple[Floats, Floats]:
    """Source (m) and unit vector of each ray, both (3, ray); NaN where the heading is unknown."""
    lidar = settings.lidar
    direction = beam_direction(
        np.asarray(azimuth, dtype=float) + lidar.azimuth_offset,
        elevation,
        lidar.pitch_offset,
        lidar.roll_offset,
    )
    source = np.empty_like(direction)
    if lidar.ground_position is None or heading is None:
        source[:] = np.reshape(lidar.position, (3, *[1] * (source.ndim - 1)))
        return source, direction
    east, north, up = lidar.ground_position
    # On the ground x is north and y is west, until they are turned to where the wake goes.
    downstream = heading.at(time) + 180.0
    source[0], source[1] = _turned(north, -east, downstream)
    source[2] = up - (settings.turbine.hub_height or 0.0)
    direction[0], direction[1] = _turned(direction[0], direction[1], downstream)
    return source, direction


def _turned(first: Floats | float, second: Floats | float, angle: Floats | float) -> tuple[Floats, Floats]:
    """Components of a vector after it is turned from its first axis towards its second."""
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return first * cosine - second * sine, first * sine + second * cosine
