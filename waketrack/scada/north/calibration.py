"""North calibration: what to add to each turbine's heading, stretch by stretch, so that the farm agrees."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
import xarray as xr

from waketrack.core.angles import circular_mean, wrap_180, wrap_360
from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InsufficientDataError, SettingsError
from waketrack.core.result import Interval, Result
from waketrack.core.settings.filters import FilterSettings
from waketrack.core.times import as_datetime, parse_moment
from waketrack.scada.neighbours import FarmGrid, farm_grid
from waketrack.scada.north.common_steps import common_steps
from waketrack.scada.north.steps import HeadingStep, HeadingTrack, heading_tracks, turn
from waketrack.scada.north.wakes import rotation_from_wakes
from waketrack.scada.tidy import tidy_log

# Standard uncertainty in degrees: terrain and wakes turn one turbine's mean wind against the farm's.
_LOCAL_FLOW = 1.0


class NorthStretch(Result):
    """A time over which one turbine's heading needs one correction."""

    start: datetime
    end: datetime
    correction: float
    """Degrees to add to the logged heading and wind direction."""
    correction_interval: Interval
    """95 %, with the local flow and, against true north, the doubt about `rotation`."""


class NorthCalibration(Result):
    """Corrections that make heading plus vane agree across a farm.

    A vane's offset turns the heading just as a wrong north mark does, so a correction holds both.
    """

    turbines: dict[str, tuple[NorthStretch, ...]]
    """A turbine without a heading, or without a neighbour that has one, is left out."""
    true_north: bool
    """Whether the wakes gave true north. If not, north is that of the median turbine."""
    rotation: float
    """Degrees from the median turbine's north to true north; they are part of every correction."""
    rotation_interval: Interval
    no_answer: str | None
    """Why `rotation` is null."""

    def correction(self, turbine: str, time: Times) -> Floats:
        """Degrees to add to a turbine's heading at these times; NaN if it has no calibration."""
        if turbine not in self.turbines:
            return np.full(np.shape(time), np.nan)
        stretches = self.turbines[turbine]
        starts = np.array([parse_moment(one.start) for one in stretches[1:]], "datetime64[ns]")
        return np.array([one.correction for one in stretches])[starts.searchsorted(time, "right")]

    def apply(self, logs: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """The logs with `nacelle_position` and `wind_direction` corrected, where they have a calibration."""
        corrected = dict(logs)
        for name in logs.keys() & self.turbines.keys():
            log, added = logs[name], self.correction(name, logs[name].time.values)
            angles = [log[one] for one in ("nacelle_position", "wind_direction") if one in log]
            corrected[name] = log.assign(
                {one.name: one.copy(data=wrap_360(one.values + added)) for one in angles}
            )
        return corrected


@dataclass(frozen=True)
class FarmNorth:
    """A calibration with the arrays behind it."""

    calibration: NorthCalibration | None
    tracks: list[HeadingTrack]
    direction: Floats
    """The farm's calibrated wind direction in each row of the grid; NaN where it has none."""
    common_steps: list[HeadingStep] = field(default_factory=list)
    """Steps of all headings at once."""


def calibrate_north(
    logs: Mapping[str, xr.Dataset],
    layout: xr.Dataset | None = None,
    *,
    filters: FilterSettings | None = None,
    rated_power: float | None = None,
) -> NorthCalibration:
    """Calibrate every turbine's heading against the farm, and against true north if wakes show it.

    Heading plus vane is the wind's direction, which neighbours share. Each turbine's is cut into
    stretches wherever it steps by 2.5 degrees or more against most of its four nearest neighbours, and
    each stretch is brought to the farm's mean. With a layout, the whole farm is then turned until the
    dips in power lie at the bearings of the turbines that cause them. A step of all headings at once
    shows in those dips too, even without a layout.

    Parameters
    ----------
    logs : mapping of str to Dataset
        Each turbine's log with `nacelle_position` [deg], and if possible `vane` [deg] and `power` [kW].
    layout : Dataset, optional
        `east` and `north` [m] along `turbine`, named as in `logs`.
    filters : FilterSettings, optional
        What counts as normal operation, for the wakes.
    rated_power : float, optional
        By default each log's highest power. [kW]

    Returns
    -------
    NorthCalibration
        The corrections; its `apply` adds them to the logs.

    Raises
    ------
    InsufficientDataError
        If no two turbines have a heading at the same time.

    Examples
    --------
    >>> from waketrack.simulate import simulate_scada_log
    >>> logs = {name: simulate_scada_log(5, seed=n, weather_seed=0) for n, name in enumerate("ABC")}
    >>> logs["B"]["nacelle_position"] += 40
    >>> round(calibrate_north(logs).turbines["B"][0].correction)
    -40
    """
    if not logs:
        raise SettingsError(None, "there are no logs", "Give each turbine's by its name")
    tidy = {name: tidy_log(log) for name, log in logs.items()}
    return required(farm_north(farm_grid(tidy, layout, filters, rated_power)).calibration)


def required(calibration: NorthCalibration | None) -> NorthCalibration:
    """The calibration, or the error that says why there is none."""
    if calibration is None:
        raise InsufficientDataError(
            None,
            "north cannot be calibrated: no two turbines have headings that follow one wind",
            "Give a table of several turbines, and name the heading with --column nacelle_position=NAME",
        )
    return calibration


def farm_north(grid: FarmGrid) -> FarmNorth:
    """`calibrate_north` on a grid."""
    tracks = heading_tracks(grid)
    used = {own: track for own, track in enumerate(tracks) if track.neighbours}
    if not used:
        return FarmNorth(None, tracks, np.full(grid.time.size, np.nan, np.float32))
    _blame_one_of_two(grid, used)
    direction, constants = _common_direction(grid, used)
    common = common_steps(grid, direction)
    for step in common:
        row = int(grid.time.searchsorted(step.dates[0]))
        used = {own: track.with_step(row, step.size) for own, track in used.items()}
        direction[row:] -= step.size
    # The median turbine, in its longest stretch, defines north until the wakes say better.
    usual = [
        constants[own] + track.levels[np.diff(np.r_[0, track.starts, grid.time.size]).argmax()]
        for own, track in used.items()
    ]
    north = _circular_median(np.array(usual))
    found = None if grid.layout is None else rotation_from_wakes(grid, grid.layout, direction + north)
    rotation, margin = found or (np.nan, np.nan)
    north += np.nan_to_num(rotation)
    half = float(np.hypot(1.96 * _LOCAL_FLOW, np.nan_to_num(margin)))
    turbines = {}
    for own, track in used.items():
        ends = np.flatnonzero(np.isfinite(grid.direction[own]))[[0, -1]]
        bounds = [as_datetime(time) for time in grid.time[np.r_[ends[0], track.starts.clip(*ends), ends[1]]]]
        turbines[grid.names[own]] = tuple(
            NorthStretch(
                start=bounds[i],
                end=bounds[i + 1],
                correction=one,
                correction_interval=(one - half, one + half),
            )
            for i, one in enumerate(wrap_180(north - constants[own] - track.levels))
        )
    reason = (
        "there is no layout, so north is the median turbine's. Give one under [farm]"
        if grid.layout is None
        else "the power shows no two wakes that agree with the layout, so north is the median turbine's. "
        "Check the layout's names and axes, or give a period with more wind directions"
    )
    calibration = NorthCalibration(
        turbines=turbines,
        true_north=found is not None,
        rotation=rotation,
        rotation_interval=(rotation - margin, rotation + margin),
        no_answer=None if found else reason,
    )
    return FarmNorth(calibration, tracks, direction + np.float32(north), common)


def _blame_one_of_two(grid: FarmGrid, tracks: dict[int, HeadingTrack]) -> None:
    """Two lone turbines both show each step. It is corrected in the one whose own log shows it best."""
    for own, track in list(tracks.items()):
        other = track.neighbours[0]
        if len(track.neighbours) == 1 and own < other in tracks and tracks[other].neighbours == [own]:
            sizes = np.diff(track.levels)
            leaps = [[_leap(grid.direction[one], row) for row in track.starts] for one in (own, other)]
            mine = np.abs(leaps[0]) >= np.abs(leaps[1])
            for one, taken, sign in ((own, mine, 1), (other, ~mine, -1)):
                levels = np.cumsum(np.r_[0, sign * sizes[taken]])
                tracks[one] = replace(tracks[one], starts=track.starts[taken], levels=levels)


def _leap(direction: Floats, row: int) -> float:
    before, after = (part[np.isfinite(part)] for part in np.split(direction, [row]))
    return float(wrap_180(circular_mean(after[:3]) - circular_mean(before[-3:])))


def _common_direction(grid: FarmGrid, tracks: dict[int, HeadingTrack]) -> tuple[Floats, dict[int, float]]:
    """The farm's mean direction, and each turbine's constant against it once its steps are taken out."""
    rows = grid.time.size
    order = sorted(tracks, key=lambda own: -np.isfinite(grid.direction[own]).sum())
    sine, cosine = np.zeros((2, rows), np.float32)
    direction, constants = np.full(rows, np.nan, np.float32), {}
    for own in order:
        steady = grid.direction[own] - tracks[own].by_row(rows)
        constants[own] = np.nan_to_num(_circular_median(steady - direction))
        angle = np.radians(steady - np.float32(constants[own]))
        sine, cosine = sine + np.nan_to_num(np.sin(angle)), cosine + np.nan_to_num(np.cos(angle))
        direction = np.where(np.hypot(sine, cosine) > 0, np.degrees(np.arctan2(sine, cosine)), np.nan)
    return direction, constants


def _circular_median(angles: Floats) -> float:
    angles = angles[np.isfinite(angles)]
    if not angles.size:
        return np.nan
    # Of a few candidates, the one nearest to all the others is safe from a wrong turbine half a turn away.
    sample = angles[:: max(1, angles.size // 100)]
    centre = sample[np.abs(turn(sample - sample[:, None])).sum(axis=1).argmin()]
    return float(centre + np.median(turn(angles - centre)))
