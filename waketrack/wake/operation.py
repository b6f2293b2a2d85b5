"""What the turbines' logs say about each block.

For a lidar on the nacelle: how the heading moved, and whether the turbine stood or turned too much. For one
on the ground: each turbine's mean heading and whether it ran. With a layout: the neighbours' wakes.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from waketrack.core.angles import direction_of, wrap_180
from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.flags import BlockStatus
from waketrack.core.settings import Settings
from waketrack.core.times import block_length, usual_step
from waketrack.farm import wind_frame
from waketrack.lidar.geometry import RowClock
from waketrack.lidar.snapshots.cutting import MARGIN


@dataclass(frozen=True)
class _Assumptions:
    """D is the rotor diameter. A number with no origin named is a judgement."""

    # A turn is not followed where the log leaves the heading this uncertain. Means of a minute pass with
    # turns of up to 19 degrees, means of five minutes with 8.
    max_heading_error: float = 2.5  # [deg] root mean square over the block
    max_turn: float = 60.0  # [deg] after more than a wide scan spans, the lidar looks at other air
    max_rate: float = 3.0  # [deg/s] no yaw drive is faster
    max_stopped_share: float = 0.15  # a minute's stop already dilutes a ten-minute mean wake by a tenth
    idling_speed: float = 2.0  # [rpm] even the largest rotors turn faster when they produce
    # From the ground.
    least_coverage: float = 0.5  # a heading must be known for this share of a block
    max_turning: float = 15.0  # [deg] of the heading's deviation; a wake follows a turn by only a sixth
    # The neighbours, by Bastankhah and Porte-Agel's Gaussian wake in moderate turbulence.
    width: float = 0.25  # [D] at the rotor
    growth: float = 0.035
    near: float = 2.5  # [D] nearer, the model has no solution, and its deficit is held
    blur: float = 3.0  # [deg] the error of the wind's direction, and its swings within a block
    view: float = 1.0  # [D] a neighbour's wake counts for the scan this near to the path


_LOGS = _Assumptions()

# --- The nacelle's heading through one block, as far as SCADA shows it.

STEADY = 2.0
"""A heading that stays within this many degrees blurs the wake far less than meandering does."""

_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class BlockHeading:
    """The heading in and around a block. Times are seconds since the block's start."""

    seconds: Floats
    """(row) Middle of each row's interval."""
    turn: Floats
    """(row) Degrees clockwise from the block's mean heading."""
    movement: float
    """Largest minus smallest heading of the rows in the block, in degrees."""
    beyond_following: bool
    """Whether the rows lie too far apart to tell when the nacelle turned, or it turned too far."""

    def at(self, seconds: Floats) -> Floats:
        """`turn` at any time: linear between the rows, and held beyond them."""
        return np.interp(seconds, self.seconds, self.turn)


def turning_blocks(
    scada: xr.Dataset | None, blocks: Times, length: np.timedelta64
) -> dict[int, BlockHeading]:
    """The heading of each block, by its index, in which the log has rows that differ.

    Only rows within `MARGIN` of a block have a say. One row for a whole block shows no turn.
    """
    if scada is None or "nacelle_position" not in scada:
        return {}
    time, degrees = scada["time"].values, scada["nacelle_position"].values
    edges = np.searchsorted(time, [blocks - MARGIN, blocks, blocks + length, blocks + length + MARGIN]).T
    found = {}
    for block, (low, first, stop, high) in enumerate(edges):
        own = degrees[first:stop]
        if own.size and np.fmax.reduce(own) > np.fmin.reduce(own):
            seconds = (time[low:high] - blocks[block]) / _SECOND
            found[block] = _block_heading(seconds, degrees[low:high].astype(float), length / _SECOND)
    return found


def _block_heading(starts: Floats, degrees: Floats, length: float) -> BlockHeading:
    interval = float(np.nan_to_num(usual_step(starts)))
    known = np.isfinite(degrees)
    starts, degrees = starts[known], degrees[known]
    inside = (starts >= 0) & (starts < length)
    angle = np.radians(degrees[inside])
    # Unlike unwrapping row by row, this lets no faulty row add a whole turn to those after it.
    turn = _without_spikes(starts, wrap_180(degrees - direction_of(np.sin(angle).sum(), np.cos(angle).sum())))
    seconds = starts + interval / 2

    knots = np.concatenate([[0.0], seconds[(seconds > 0) & (seconds < length)], [length]])
    values = np.interp(knots, seconds, turn)
    mean = np.sum(np.diff(knots) * (values[1:] + values[:-1])) / 2 / length
    # A step at an unknown time between two rows leaves their line by a sixth of its square, on average.
    error = np.sqrt(np.sum(np.diff(turn) ** 2 * np.diff(seconds.clip(0, length))) / length / 6)
    movement = float(np.ptp(turn[inside]))
    lost = movement > STEADY and (error > _LOGS.max_heading_error or movement > _LOGS.max_turn)
    return BlockHeading(seconds, turn - mean, movement, bool(lost))


def _without_spikes(seconds: Floats, turn: Floats) -> Floats:
    """Mend rows that no nacelle could reach and leave again, as from a logger that averages through north."""
    reach = STEADY + _LOGS.max_rate * np.gradient(seconds)
    if (np.abs(np.diff(turn)) <= reach[1:]).all():
        return turn
    usual = np.median(sliding_window_view(np.pad(turn, 3, "reflect"), 7), axis=1)
    return np.where(np.abs(turn - usual) > reach, usual, turn)


# --- Whether the turbine stood or turned.


def turbine_status(scada: xr.Dataset | None, blocks: Times, settings: Settings) -> Ints:
    """For each block: turbine stopped, nacelle moved, or good, also where the log says nothing.

    A turn counts only where it cannot be followed, or exceeds `max_nacelle_movement`.
    """
    status = np.full(len(blocks), BlockStatus.GOOD, np.int8)
    if scada is None:
        return status
    time = scada["time"].values
    length = block_length(settings.tracking.block_minutes)
    for block, heading in turning_blocks(scada, blocks, length).items():
        if heading.beyond_following or heading.movement > (settings.tracking.max_nacelle_movement or np.inf):
            status[block] = BlockStatus.NACELLE_MOVED
    power, rotor_speed = (
        scada[name].values if name in scada else np.empty(0) for name in ("power", "rotor_speed")
    )
    ends = blocks + length
    for block, rows in enumerate(map(slice, np.searchsorted(time, blocks), np.searchsorted(time, ends))):
        if _mostly_below(power[rows], 0.0) or _mostly_below(rotor_speed[rows], _LOGS.idling_speed):
            status[block] = BlockStatus.TURBINE_STOPPED
    return status


def _mostly_below(values: Floats, limit: float) -> bool:
    return bool(np.sum(values <= limit) > _LOGS.max_stopped_share * np.isfinite(values).sum())


# --- Where each nacelle pointed, for a lidar on the ground.


def block_operation(log: xr.Dataset, blocks: Times, settings: Settings) -> xr.Dataset:
    """`heading` (degrees as logged, NaN if unknown) and `operation` (a `BlockStatus`) along `block`."""
    stopped = turbine_status(log.drop_vars("nacelle_position", errors="ignore"), blocks, settings)
    heading, turning = _mean_heading(log, blocks, length := block_length(settings.tracking.block_minutes))
    moved = turning > _LOGS.max_turning
    if limit := settings.tracking.max_nacelle_movement:
        for block, turn in turning_blocks(log, blocks, length).items():
            moved[block] |= turn.movement > limit
    moved &= stopped == BlockStatus.GOOD
    operation = np.where(moved, BlockStatus.NACELLE_MOVED, stopped).astype(np.int8)
    return xr.Dataset(
        {"heading": ("block", heading % 360), "operation": ("block", operation)}, {"block": blocks}
    )


def farm_operation(turbines: Mapping[str, xr.Dataset], names: tuple[str, ...], blocks: Times) -> xr.Dataset:
    """The `block_operation` of some turbines as (block, turbine) for all `names`."""
    heading = np.full((len(blocks), len(names)), np.nan)
    operation = np.zeros(heading.shape, np.int8)
    for index, name in enumerate(names):
        if name in turbines:
            heading[:, index], operation[:, index] = turbines[name]["heading"], turbines[name]["operation"]
    dims = "block", "turbine"
    return xr.Dataset({"heading": (dims, heading), "operation": (dims, operation)}, {"block": blocks})


def _mean_heading(log: xr.Dataset, blocks: Times, length: np.timedelta64) -> tuple[Floats, Floats]:
    """Circular mean and standard deviation, with each row counted for its time within the block."""
    mean, spread = np.full((2, len(blocks)), np.nan)
    if "nacelle_position" not in log or not log.sizes["time"]:
        return mean, spread
    time, span = log["time"].values.astype("M8[ns]").view(np.int64), int(length.astype(np.int64))
    clock, degrees = RowClock(time), log["nacelle_position"].values
    for block, start in enumerate(blocks.astype("M8[ns]").view(np.int64)):
        interval = clock.interval(start, start + span)
        rows = slice(*np.searchsorted(time, [start - interval + 1, start + span]))
        known = np.isfinite(degrees[rows])
        begins, angle = time[rows][known] - start, np.radians(degrees[rows][known])
        share = (np.minimum(begins + interval, span) - np.maximum(begins, 0)) / span
        if share.sum() >= _LOGS.least_coverage:
            sine, cosine = (np.average(part(angle), weights=share) for part in (np.sin, np.cos))
            mean[block] = direction_of(sine, cosine)
            spread[block] = np.degrees(np.sqrt(max(2 - 2 * np.hypot(sine, cosine), 0.0)))
    return mean, spread


# --- The wakes that a layout puts on a turbine's rotor, and in the view of the lidar on its nacelle.

WAKED = 0.05
"""A rotor that loses this share of the wind stands in a wake."""


def neighbour_wakes(
    layout: xr.Dataset, turbine: str, wind_direction: Floats, running: Bools, thrust: Floats, station: float
) -> dict[str, Floats]:
    """What the neighbours' wakes should do in each block, under the names of the result's variables.

    `wind_direction` (compass degrees, NaN if unknown) and `thrust` lie along the blocks, and `running` is
    (block, turbine of the layout). The view is taken `station` diameters downstream.
    """
    own, diameter = layout["turbine"].values.tolist().index(turbine), layout["rotor_diameter"].values
    east, north = (layout[axis].values - layout[axis].values[own] for axis in ("east", "north"))
    x, y = wind_frame(east, north, wind_direction[:, None])

    def deficit(downstream: float, reach: float) -> tuple[Floats, Floats]:
        """Each wake's deficit (block, turbine) and all together, over the worst disc within `reach`."""
        behind = (downstream * diameter[own] - x) / diameter
        width = _LOGS.width + _LOGS.growth * np.maximum(behind, _LOGS.near)
        depth = 1 - np.sqrt(1 - np.minimum(thrust[:, None] / (8 * width**2), 1.0))
        # Averaging over a disc of radius R spreads a Gaussian by R / 2.
        over_rotor = width**2 + (diameter[own] / diameter / 4) ** 2
        blurred = over_rotor + (np.radians(_LOGS.blur) * behind) ** 2
        aside = np.maximum(np.abs(y) - reach * diameter[own], 0.0) / diameter
        lost = depth * width**2 / np.sqrt(over_rotor * blurred) * np.exp(-(aside**2) / (2 * blurred))
        lost = np.where((behind > 0) & running & (np.arange(len(diameter)) != own), lost, 0.0)
        return lost, np.where(np.isnan(wind_direction), np.nan, np.sqrt(np.sum(lost**2, axis=1)))

    (_, on_rotor), (each, in_view) = deficit(0.0, 0.0), deficit(station, _LOGS.view)
    chief = np.arange(len(each)), each.argmax(axis=1)
    named = np.where(in_view > WAKED / 2, 1 / diameter[own], np.nan)
    return {
        "neighbour_deficit": on_rotor,
        "neighbour_deficit_in_view": in_view,
        "neighbour_x": x[chief] * named,
        "neighbour_y": y[chief] * named,
    }
