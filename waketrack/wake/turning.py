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

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from waketrack.core.arrays import Floats, Ints
from waketrack.core.blocks import block_length
from waketrack.core.settings import Settings
from waketrack.lidar.points import StationPoints
from waketrack.wake.heading import STEADY, BlockHeading, turning_blocks
from waketrack.wake.skew import ASSUMED_THRUST, skew_factor, skew_reach, thrust_for
from waketrack.wake.swing import Swing, possible_swings, slowest_bearing

# Beams more than 60 degrees off the axis see mostly the cross wind.
_MIN_AXIAL = 0.5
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
    doubt: Floats
    """(block) Standard error of the wake angle from the wind's swing and from unseen turns, in degrees."""
    movement: Floats
    """(block) Largest minus smallest heading in degrees; NaN without a log of it."""

    def restore(self, arrays: dict[str, NDArray]) -> None:
        """Put each snapshot's centre back into the nacelle frame of its own moment, and add `doubt`."""
        arrays["centre_y"] += self.shift
        arrays["wake_angle_error"] = np.hypot(arrays["wake_angle_error"], self.doubt)
        arrays["nacelle_movement"] = self.movement


def follow_turns(points: StationPoints, scada: xr.Dataset | None, settings: Settings) -> Turns:
    """Take the turns that SCADA's `nacelle_position` shows out of each block's points."""
    length = block_length(settings.tracking.block_minutes)
    shift, doubt = np.zeros(points.y.shape[:2]), np.zeros(len(points.blocks))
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
        shift[rows], doubt[block] = _steady_block(steady, rows, heading, settings)
    return Turns(steady, shift, doubt, movement)


def _has_heading(scada: xr.Dataset | None, points: StationPoints, length: np.timedelta64) -> NDArray:
    if scada is None or "nacelle_position" not in scada:
        return np.zeros(len(points.blocks), bool)
    time = scada["time"].values[np.isfinite(scada["nacelle_position"].values)]
    return np.searchsorted(time, points.blocks + length) > np.searchsorted(time, points.blocks)


def _steady_block(
    points: StationPoints, rows: slice, heading: BlockHeading, settings: Settings
) -> tuple[Floats | float, float]:
    """Move one block's points in place. Returns its part of `Turns.shift` and `Turns.doubt`."""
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

    def slopes(when: Floats, swing: Swing) -> Floats:
        """(time, station) By how much the wake's y / x exceeds that behind a steady nacelle."""
        angle = np.clip(swing.mean + by_nacelle(when) + swing.at(when), -_MAX_BEARING, _MAX_BEARING)
        return (np.tan(angle) - np.tan(swing.mean)).T

    beam = points.beam[rows][present]
    tried = [(swing, _cells(beam, direction, slopes(seconds, swing).mean(axis=1))) for swing in swings]
    # The one that leaves the sharpest mean wake.
    swing, cells = min(tried, key=lambda each: _scatter(axial, each[1]))
    frame = np.radians(heading.at(seconds))
    turned = _clockwise(direction, frame + swing.at(seconds).mean(axis=0) / (1 + skew))
    points.y[rows][snapshot, :, ray] -= slopes(seconds, swing) * points.x
    points.direction[rows][snapshot, :, ray], points.beam[rows][present] = turned.T, cells
    # The heading averages to zero over the rays, unless the lidar missed a part of the block. The wind may
    # then have stood, as is assumed, or turned with the nacelle.
    unseen = abs(frame[seen].mean()) * (1 + skew) / 2
    return slopes(middles, swing) * points.x, float(np.degrees(np.hypot(unseen, swing.doubt)))


def _skew_factor(settings: Settings, speed: float) -> float:
    turbine = settings.turbine
    known = turbine.thrust_coefficient is not None or turbine.thrust_curve is not None
    return skew_factor(float(thrust_for(turbine, speed)) if known else ASSUMED_THRUST)


def _clockwise(direction: Floats, angle: Floats) -> Floats:
    """Unit vectors (3, ray), each turned about the vertical by its angle in radians."""
    (x, y, z), cosine, sine = direction, np.cos(angle), np.sin(angle)
    return np.array([x * cosine + y * sine, y * cosine - x * sine, z])


def _cells(beam: Ints, direction: Floats, shift: Floats) -> Ints:
    """Number rays anew, from 0, by the pattern's beam that each lies nearest once moved by `shift` in y / x.

    So a cell holds rays of the whole block, and all cells share the same gusts. Beside the pattern, further
    cells follow at the beams' spacing.
    """
    visits = np.bincount(beam)
    # Places on a plane parallel to the rotor, in units of its distance.
    across, up = direction[1:] / np.maximum(direction[0], _MIN_AXIAL / 5)
    beam_across, beam_up = (np.bincount(beam, each)[visits > 0] / visits[visits > 0] for each in (across, up))
    between = np.hypot(beam_across - beam_across[:, None], beam_up - beam_up[:, None])
    np.fill_diagonal(between, np.inf)
    sideways = np.abs(beam_across - beam_across[:, None]) >= np.abs(beam_up - beam_up[:, None])
    spacing = np.where(sideways, between, np.inf).min(axis=1).clip(_LEAST_CELL, 1.0)

    # Rays of one beam that moved alike are looked up once.
    grain = spacing.min() / 8
    moves = np.round(shift / grain).astype(np.int64)
    kinds, kind = np.unique(
        (moves - moves.min()) * spacing.size + np.cumsum(visits > 0)[beam] - 1, return_inverse=True
    )
    move, own = np.divmod(kinds, spacing.size)
    offset = (beam_across[own] - (move + moves.min()) * grain)[:, None] - beam_across
    nearest = np.argmin(offset**2 + (beam_up[own, None] - beam_up) ** 2, axis=1)
    beyond = np.round(offset[np.arange(own.size), nearest] / spacing[nearest]).astype(np.int64)
    return np.unique(beyond * spacing.size + nearest, return_inverse=True)[1][kind]


def _scatter(axial: Floats, cell: Ints) -> float:
    """Variance of the speeds (station, ray) about the mean of their cell on their station."""
    known = np.isfinite(axial)
    group, speed = (cell + (cell.max() + 1) * np.arange(len(axial))[:, None])[known], axial[known]
    count = np.bincount(group)
    mean = np.bincount(group, speed) / np.maximum(count, 1)
    return float(np.sum((speed - mean[group]) ** 2) / max(speed.size - np.count_nonzero(count), 1))
