"""Following the wake through a yaw manoeuvre, by moving the points to where a steady nacelle would see them.

Air that has left the rotor keeps its course over the ground. With the heading d(t) clockwise from the
block's mean, the wake at x therefore lies further left in the nacelle frame by

    x tan(d(t) + (k - 1) d(t - x / u)).

The first term is the turn of the frame itself. The second is the skew that thrust gave to this air when it
left the rotor, for the skew factor k and the wake's speed u. Without that shift, and with the beams turned by
d(t), the points show one wake, whose misalignment is the block's mean of wind direction minus heading.

A nacelle often turns because the wind does, and then the wake swings over the ground as well: see `swing`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy  # It imports each of its parts when that is first used.
import xarray as xr
from numpy.typing import NDArray

from waketrack.core.arrays import Floats, Ints
from waketrack.core.compiled import compiled_in_place
from waketrack.core.settings import Settings
from waketrack.core.times import block_length
from waketrack.lidar.points import StationPoints
from waketrack.wake.model import USUAL_FLOW
from waketrack.wake.operation import STEADY, BlockHeading, turning_blocks
from waketrack.wake.skew import ASSUMED_THRUST, skew_factor, skew_reach, thrust_for

# The slow swing of a wake over the ground during one block, when the wind changes its direction
#
# Taken out of the points, it leaves a sharper mean wake. It is counted from its own mean, so a poor estimate
# of it blurs that wake and does not move it. Angles are in radians, to the left.

# Meandering alone gives the smoothed bearing a standard deviation of about the first, and seldom the second.
_USUAL_MEANDER, _STRONG_MEANDER = np.radians([2.5, 4.0])
# A scan that cuts off the wake's edge shows too little of its movement, so these multiples are tried.
_GAINS = (1.0, 1.5, 2.2, 3.2)
# The mean of a swing is known to this share of its size: the block's last air never reaches the stations
# in time, and the extremes lie at the edge of the scan.
_SWING_ERROR = 0.2
# In seconds: the smoothing, and the span whose mean is expected to go on after the last snapshot.
_SMOOTHING, _MEMORY = 20, 180
# The wake is sought within this many diameters of hub height, on beams within 60 degrees of the axis.
_CORE_HEIGHT = 0.35
_MIN_AXIAL = 0.5
_LEAST_PROJECTION = 0.25
_ROUNDS = 3


def slowest_bearing(points: StationPoints, rows: slice, diameter: float) -> Floats:
    """(snapshot) The angle from the rotor axis at which the deeper half of the deficit lies; else NaN."""
    along, across = (points.direction[rows, None, axis] for axis in range(2))
    along = np.where(
        (np.abs(points.z[rows]) < _CORE_HEIGHT * diameter) & (along >= _MIN_AXIAL), along, np.nan
    )
    # Without the padding, whose length depends on the other blocks and would change the sums' rounding.
    rays = slice(np.flatnonzero((points.beam[rows] >= 0).any(axis=0)).max() + 1)
    along, across, measured = along[..., rays], across[..., rays], points.speed[rows, :, rays]
    slope = points.y[rows, :, rays] / points.x[:, None]
    bearing = np.zeros(len(slope))
    for _ in range(_ROUNDS):
        # A cross wind makes one side of the scan look slow, so the wind is taken along the last bearing.
        wind = np.nan_to_num(bearing)[:, None, None]
        speed = measured / np.maximum(along * np.cos(wind) + across * np.sin(wind), _LEAST_PROJECTION)
        slowest, fastest = (end.reduce(speed, axis=2, keepdims=True) for end in (np.fmin, np.fmax))
        weight = np.fmax((slowest + fastest) / 2 - speed, 0.0)
        total = weight.sum(axis=(1, 2))
        bearing = np.arctan(np.nansum(weight * slope, axis=(1, 2)) / np.where(total > 0, total, np.nan))
    return bearing


@dataclass(frozen=True)
class Swing:
    """A block's smoothed bearing. Times are seconds since the block's start."""

    seconds: Floats
    bearing: Floats
    lead: Floats
    """(station, 1) Seconds by which each station sees the air before the stations do on average."""
    seen_mean: Floats
    """(station, 1) The mean bearing of the air that each station sees."""
    mean: float
    """That of the air that passes the rotor during the block."""
    size: float
    """Standard deviation of the bearing."""

    @classmethod
    def of(cls, middles: Floats, bearing: Floats, travel: Floats) -> Self:
        """From each snapshot's time and bearing, and the air's seconds (station, 1) since the rotor."""
        known = np.isfinite(bearing)
        seconds = np.arange(middles[0], middles[-1] + 1)
        filled = np.interp(seconds, middles[known], bearing[known]) if known.any() else 0 * seconds
        filled = np.append(filled, np.full(_MEMORY, filled[-_MEMORY:].mean()))
        smooth = scipy.ndimage.gaussian_filter1d(filled, _SMOOTHING)
        seconds, lead = seconds[0] + np.arange(smooth.size), travel.mean() - travel
        seen_mean = np.interp(middles + lead, seconds, smooth).mean(axis=1, keepdims=True)
        mean = np.interp(middles + travel.mean(), seconds, smooth).mean()
        return cls(
            seconds, smooth, lead, seen_mean, float(mean), float(np.interp(middles, seconds, smooth).std())
        )

    @property
    def error(self) -> float:
        """The standard error that the swing adds to the wake angle."""
        return float(_SWING_ERROR * np.sqrt(max(self.size**2 - _USUAL_MEANDER**2, 0.0)))

    def at(self, when: Floats) -> Floats:
        """(station, time) The angle to take out: the swing, and what each station lags behind the rotor.

        Only a change of the wind's direction makes them lag, so the share that may be meandering is left in.
        """
        if self.size <= _STRONG_MEANDER:
            return np.zeros((len(self.lead), when.size))
        by_wind = 1 - (_STRONG_MEANDER / self.size) ** 2
        swing = np.interp(when + self.lead, self.seconds, self.bearing) - self.seen_mean
        return swing + by_wind * (self.seen_mean - self.mean)


def possible_swings(middles: Floats, bearing: Floats, by_nacelle: Floats, travel: Floats) -> list[Swing]:
    """What the wake may have done over the ground: first no more than meander, then any larger swing.

    `bearing` is each snapshot's `slowest_bearing`, and `by_nacelle` what the nacelle's turn adds to it.
    """
    swings = [Swing.of(middles, gain * bearing - by_nacelle, travel) for gain in _GAINS]
    calm = min(swings, key=lambda swing: swing.size)
    large = [swing for swing in swings if swing.size > _STRONG_MEANDER]
    return [replace(calm, size=min(calm.size, _STRONG_MEANDER)), *large]


# Moving the points to where a steady nacelle would see them

_MAX_BEARING = np.radians(70)
_LEAST_SPEED = 1.0
# The narrowest cell in which rays are averaged, in radians.
_LEAST_CELL = np.radians(0.5)
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class Turns:
    """Points with the nacelle's turns taken out, and what it takes to put them back into a result."""

    points: StationPoints
    shift: Floats
    """(snapshot, station) How far the points were moved to the right, in m."""
    error: Floats
    """(block) Standard error of the wake angle from the wind's swing and from unseen turns, in degrees."""
    movement: Floats
    """(block) Largest minus smallest heading in degrees; NaN without a log of it."""

    def restore(self, arrays: dict[str, NDArray], diameter: float) -> None:
        """Put each snapshot's centre back into the nacelle frame of its own moment, and add `error`."""
        arrays["centre_y"] += self.shift
        if "gust_y" in arrays:
            # The wind turns with the wake. A beam sees that as a gradient across the scan.
            x = self.points.x
            arrays["gust_y"] += USUAL_FLOW * self.shift / x * diameter / x
        arrays["wake_angle_error"] = np.hypot(arrays["wake_angle_error"], self.error)
        arrays["nacelle_movement"] = self.movement


def follow_turns(points: StationPoints, scada: xr.Dataset | None, settings: Settings) -> Turns:
    """Take the turns that SCADA's `nacelle_position` shows out of each block's points."""
    length = block_length(settings.tracking.block_minutes)
    shift, error = np.zeros(points.y.shape[:2]), np.zeros(len(points.blocks))
    movement = np.where(_has_heading(scada, points, length), 0.0, np.nan)
    steady = points
    for block, heading in turning_blocks(scada, points.blocks, length).items():
        movement[block] = heading.movement
        rows = slice(*np.searchsorted(points.block, [block, block + 1]))
        if heading.movement <= STEADY or heading.beyond_following:
            continue
        if steady is points:
            steady = replace(
                points, y=points.y.copy(), direction=points.direction.copy(), beam=points.beam.copy()
            )
        shift[rows], error[block] = _steady_block(steady, rows, heading, settings)
    return Turns(steady, shift, error, movement)


def _has_heading(scada: xr.Dataset | None, points: StationPoints, length: np.timedelta64) -> NDArray:
    if scada is None or "nacelle_position" not in scada:
        return np.zeros(len(points.blocks), bool)
    time = scada["time"].values[np.isfinite(scada["nacelle_position"].values)]
    return np.searchsorted(time, points.blocks + length) > np.searchsorted(time, points.blocks)


def _steady_block(
    points: StationPoints, rows: slice, heading: BlockHeading, settings: Settings
) -> tuple[Floats | float, float]:
    """Move one block's points in place. Returns its part of `Turns.shift` and `Turns.error`."""
    present = points.beam[rows] >= 0
    snapshot, ray = np.nonzero(present)
    direction = points.direction[rows][snapshot, :, ray].T
    axial = points.speed[rows][snapshot, :, ray].T / np.where(
        direction[0] >= _MIN_AXIAL, direction[0], np.nan
    )
    seen = np.isfinite(axial).any(axis=0)
    if not seen.any():
        return 0.0, 0.0
    core_speed, free_speed = np.maximum(np.quantile(axial[np.isfinite(axial)], [0.2, 0.8]), _LEAST_SPEED)
    skew = _skew_factor(settings, free_speed) - 1
    x = points.x[:, None] / settings.turbine.rotor_diameter
    faded, travel = skew * skew_reach(x) / x, points.x[:, None] / ((core_speed + free_speed) / 2)
    middles = (points.time[rows] - points.blocks[points.block[rows.start]]) / _SECOND
    seconds = middles[snapshot] + (0.0 if points.delay is None else points.delay[rows][present])

    def by_nacelle(when: Floats) -> Floats:
        """(station, time) The bracket of the equation above, in radians."""
        return np.radians(heading.at(when) + faded * heading.at(when - travel))

    bearing = slowest_bearing(points, rows, settings.turbine.rotor_diameter)
    swings = possible_swings(middles, bearing, by_nacelle(middles).mean(axis=0), travel)

    def slopes(when: Floats, turn: Floats, swing: Swing) -> Floats:
        """(time, station) By how much the wake's y / x exceeds that behind a steady nacelle."""
        angle = np.clip(swing.mean + turn + swing.at(when), -_MAX_BEARING, _MAX_BEARING)
        return (np.tan(angle) - np.tan(swing.mean)).T

    pattern, turn = _Pattern.of(points.beam[rows][present], direction), by_nacelle(seconds)
    tried = [(swing, slopes(seconds, turn, swing)) for swing in swings]
    # The one that leaves the sharpest mean wake.
    swing, slope, cells = min(
        ((swing, slope, pattern.cells(slope.mean(axis=1))) for swing, slope in tried),
        key=lambda each: _scatter(axial, each[2]),
    )
    frame = np.radians(heading.at(seconds))
    turned = _clockwise(direction, frame + swing.at(seconds).mean(axis=0) / (1 + skew))
    points.y[rows][snapshot, :, ray] -= slope * points.x
    points.direction[rows][snapshot, :, ray], points.beam[rows][present] = turned.T, cells
    # The heading averages to zero over the rays, unless the lidar missed a part of the block. The wind may
    # then have stood, as is assumed, or turned with the nacelle.
    unseen = abs(frame[seen].mean()) * (1 + skew) / 2
    return slopes(middles, by_nacelle(middles), swing) * points.x, float(
        np.degrees(np.hypot(unseen, swing.error))
    )


def _skew_factor(settings: Settings, speed: float) -> float:
    turbine = settings.turbine
    known = turbine.thrust_coefficient is not None or turbine.thrust_curve is not None
    return skew_factor(float(thrust_for(turbine, speed)) if known else ASSUMED_THRUST)


def _clockwise(direction: Floats, angle: Floats) -> Floats:
    """Unit vectors (3, ray), each turned about the vertical by its angle in radians."""
    (x, y, z), cosine, sine = direction, np.cos(angle), np.sin(angle)
    return np.array([x * cosine + y * sine, y * cosine - x * sine, z])


class _Pattern(NamedTuple):
    """A block's beams, placed on a plane parallel to the rotor in units of its distance."""

    own: Ints
    """(ray) Each one's beam."""
    across: Floats
    up: Floats
    spacing: Floats
    """To the nearest beam at the side."""

    @classmethod
    def of(cls, beam: Ints, direction: Floats) -> Self:
        visits = np.bincount(beam)
        places = direction[1:] / np.maximum(direction[0], _MIN_AXIAL / 5)
        across, up = (np.bincount(beam, each)[visits > 0] / visits[visits > 0] for each in places)
        between = np.hypot(across - across[:, None], up - up[:, None])
        np.fill_diagonal(between, np.inf)
        sideways = np.abs(across - across[:, None]) >= np.abs(up - up[:, None])
        spacing = np.where(sideways, between, np.inf).min(axis=1).clip(_LEAST_CELL, 1.0)
        return cls(np.cumsum(visits > 0)[beam] - 1, across, up, spacing)

    def cells(self, shift: Floats) -> Ints:
        """Number rays anew, from 0, by the beam that each lies nearest once moved by `shift` in y / x.

        So a cell holds rays of the whole block, and all cells share the same gusts. Beside the pattern,
        further cells follow at the beams' spacing.
        """
        # Rays of one beam that moved alike are looked up once.
        grain, beams = self.spacing.min() / 8, self.spacing.size
        moves = np.round(shift / grain).astype(np.int64)
        kinds, kind = _renumbered(moves * beams + self.own)
        move, own = np.divmod(kinds, beams)
        across, nearest = self.across[own] - move * grain, np.empty_like(own)
        _find_nearest(across, self.up[own], self.across, self.up, nearest)
        beyond = np.round((across - self.across[nearest]) / self.spacing[nearest]).astype(np.int64)
        return _renumbered(beyond * beams + nearest)[1][kind]


def _renumbered(numbers: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with `return_inverse`, but without sorting, as the numbers lie close together."""
    lowest = numbers.min()
    occurs = np.bincount(numbers - lowest) > 0
    return np.flatnonzero(occurs) + lowest, (np.cumsum(occurs) - 1)[numbers - lowest]


@compiled_in_place()
def _find_nearest(across: Floats, up: Floats, beam_across: Floats, beam_up: Floats, nearest: Ints) -> None:
    for point in range(len(across)):
        least, nearest[point] = np.inf, 0
        for beam in range(len(beam_across)):
            squared = (across[point] - beam_across[beam]) ** 2 + (up[point] - beam_up[beam]) ** 2
            if squared < least:
                least, nearest[point] = squared, beam


def _scatter(axial: Floats, cell: Ints) -> float:
    """Variance of the speeds (station, ray) about the mean of their cell on their station."""
    sums = np.zeros((3, cell.max() + 1, len(axial)))
    _add_up(axial.T, cell, sums)
    count, total, squares = sums
    within = squares - total**2 / np.maximum(count, 1)
    return float(within.sum() / max(count.sum() - np.count_nonzero(count), 1))


@compiled_in_place()
def _add_up(axial: Floats, cell: Ints, sums: Floats) -> None:
    """Add to `sums` (3, cell, station) the count, the sum and the squares of the speeds (ray, station)."""
    for ray in range(axial.shape[0]):
        for station in range(axial.shape[1]):
            speed = np.float64(axial[ray, station])
            if abs(speed) < np.inf:
                sums[0, cell[ray], station] += 1
                sums[1, cell[ray], station] += speed
                sums[2, cell[ray], station] += speed * speed
