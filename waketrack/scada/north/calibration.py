"""North calibration: what to add to each turbine's heading, stretch by stretch, so that the farm agrees.

`steps.py` cuts each heading into stretches. Here they are brought to one direction, steps of all headings at
once are found from the wakes, and with a layout the wakes give true north.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
import xarray as xr
from pydantic import Field
from scipy.special import stdtrit

from waketrack.core.angles import circular_mean, wrap_180, wrap_360
from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.errors import InsufficientDataError, SettingsError
from waketrack.core.result import Interval, Result
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import DAY, as_datetime, parse_moment
from waketrack.farm import waked_sectors
from waketrack.scada.directions import LogFault, log_fault
from waketrack.scada.neighbours import FarmGrid, farm_grid
from waketrack.scada.north.steps import HeadingStep, HeadingTrack, heading_tracks, sector_of, turn
from waketrack.scada.resample import tidy_log
from waketrack.stats.change_points import RowEvidence, date_step
from waketrack.stats.uncertainty import COVERAGE, interval

# --- Steps of all headings at once. Neighbours cannot show them, but the wakes can: they seem to move.
#
# The ratio of two turbines' power has a dip and a peak over the compass, where one stands in the other's
# wake. If that pattern lies elsewhere after some date than before it, the farm's north has stepped. No
# layout is needed.

_BINS = 180
_WIDTH = 360 / _BINS
# So many turbines, spread over the farm, and their two nearest neighbours are enough for any farm.
_TURBINES = 8
# Dates are tried a week apart, each with up to this many weeks on either side.
_WEEK, _REACH, _MIN_WEEKS = 7 * DAY, 13, 2
# A bin counts by its rows up to this many, so that the prevailing wind does not rule.
_FULL_BIN = 20
# Once turned, the two patterns must agree this well, and their mismatch must fall to this share.
_MIN_CONCORDANCE, _MAX_MISMATCH = 0.55, 0.65
# Degrees: the smallest step, and the standard error that the seasons' veer leaves in any.
_MIN_STEP, _ERROR = 5.0, 1.0
_MOST_STEPS = 4
# So many rows and pairs err together.
_ROWS_AS_ONE = 6


def common_steps(grid: FarmGrid, direction: Floats) -> list[HeadingStep]:
    """The steps of the farm's wind `direction` against its wakes, in time order."""
    chosen = np.unique(np.linspace(0, len(grid.names) - 1, _TURBINES).round().astype(int)).tolist()
    pairs = {(min(one, other), max(one, other)) for one in chosen for other in grid.power_neighbours(one)[:2]}
    ratios: list[tuple[Ints, Floats]] = []
    for one, other in sorted(pairs):
        ratio = np.log(grid.power[one] / grid.power[other])
        if (rows := np.flatnonzero(np.isfinite(ratio + direction))).size:
            ratios.append((rows, (ratio[rows] - np.median(ratio[rows])).clip(-1, 1)))
    steps: list[HeadingStep] = []
    while ratios and len(steps) < _MOST_STEPS and (step := _clearest_step(grid, direction, ratios)):
        steps.append(step)
        direction = direction - np.float32(step.size) * (grid.time >= step.dates[0])
    return sorted(steps, key=lambda step: step.dates[0])


def _clearest_step(
    grid: FarmGrid, direction: Floats, ratios: list[tuple[Ints, Floats]]
) -> HeadingStep | None:
    week, sector = (grid.time - grid.time[0]) // _WEEK, sector_of(direction, _BINS)
    weeks = int(week[-1]) + 1
    splits = np.arange(_MIN_WEEKS, weeks - _MIN_WEEKS + 1)
    if not splits.size:
        return None
    # Running sums by week, so that any span's pattern is a difference.
    totals = np.zeros((2, weeks + 1, len(ratios), _BINS))
    for pair, (rows, ratio) in enumerate(ratios):
        for total, values in zip(totals, (None, ratio), strict=True):
            cells = np.bincount(week[rows] * _BINS + sector[rows], values, weeks * _BINS)
            total[1:, pair] = cells.reshape(weeks, _BINS).cumsum(axis=0)
    first, last = (splits - _REACH).clip(0), (splits + _REACH).clip(max=weeks)
    before, after = totals[:, splits] - totals[:, first], totals[:, last] - totals[:, splits]
    squares, mismatch = _compared(before, after)
    share = mismatch / squares.clip(1e-9)
    # Of turns that fit alike, the one that lays most of the pattern on itself.
    best = np.argmax(squares - 3 * mismatch, axis=1)
    fitted = share[np.arange(splits.size), best]
    found = (1 - fitted > _MIN_CONCORDANCE) & (fitted < _MAX_MISMATCH * share[:, 0])
    found &= np.abs(wrap_180(best * _WIDTH)) >= _MIN_STEP
    if not found.any():
        return None
    at = int(np.argmax(np.where(found, share[:, 0] - fitted, -np.inf)))
    turns = best[at] + np.arange(-1, 2)
    left, middle, right = share[at, turns % _BINS]
    size = wrap_180(_WIDTH * (best[at] + np.clip((left - right) / (2 * (left - 2 * middle + right)), -1, 1)))
    counts, sums = before[:, at] + np.roll(after[:, at], -best[at], axis=-1)
    span = week.searchsorted([first[at], last[at]])
    evidence = []
    for pattern, (rows, ratio) in zip(sums / (counts + 3), ratios, strict=True):
        inside = slice(*rows.searchsorted(span))
        old, new = (pattern[(sector[rows[inside]] - turn) % _BINS] for turn in (0, best[at]))
        rest = ratio[inside] - old
        lever = (new - old) / (_ROWS_AS_ONE * rest.var())
        evidence.append((rows[inside], rest * lever, (new - old) * lever))
    rows, score, information = map(np.concatenate, zip(*evidence, strict=True))
    by_row = [np.bincount(rows, values, grid.time.size).astype(float) for values in (score, information)]
    dates = date_step([RowEvidence(grid.time, *by_row)], grid.time[span[0]], grid.time[span[1] - 1])
    return HeadingStep(dates, float(size), _ERROR)


def _compared(before: Floats, after: Floats) -> tuple[Floats, Floats]:
    """By date and turn, the weighted squares of two patterns and of their difference, over all pairs."""
    spectra = []
    for counts, sums in (before, after):
        weight, mean = counts.clip(max=_FULL_BIN), sums / counts.clip(1)
        spectra.append([np.fft.rfft(weight * mean**power) for power in range(3)])

    def turned(first: int, second: int) -> Floats:
        return np.fft.irfft((spectra[0][first].conj() * spectra[1][second]).sum(axis=1), _BINS)

    squares = turned(2, 0) + turned(0, 2)
    return squares, squares - 2 * turned(1, 1)


# --- True north from the wakes: a turbine's power dips when the wind comes from its neighbour's bearing.

# Wakes from further than this many rotor diameters are too faint, and each turbine's nearest few suffice.
_WAKE_REACH, _SOURCES = 10.0, 3
_COMPASS = wrap_180(np.arange(360.0))
# A dip must take this share of the power, and stand this many standard errors clear of the scatter.
_MIN_DEPTH, _MIN_SIGNIFICANCE = 0.1, 6.0
# Degrees within which a dip agrees with the others.
_AGREEMENT = 10
# Standard uncertainty in degrees that is common to all wakes: veer and the mean yaw deflect them.
_DEFLECTION = 1.0


def rotation_from_wakes(grid: FarmGrid, layout: xr.Dataset, direction: Floats) -> tuple[float, float] | None:
    """Degrees to add to the farm's wind `direction`, and the half-width of their 95 % interval.

    For each turbine and near neighbour, a Gaussian dip is slid round the compass over the logarithm of
    their powers' ratio. The rotation that explains most in all pairs together picks each pair's dip,
    and their median is the answer. None unless two dips, and most of those that show, agree.
    """
    number = {name: i for i, name in enumerate(grid.names) if name in layout["turbine"].values}
    degree, known = sector_of(direction + 0.5, 360), np.isfinite(direction)
    gains = []
    for name, own in number.items():
        for wake in [wake for wake in waked_sectors(layout, name, _WAKE_REACH) if wake.source in number][
            :_SOURCES
        ]:
            ratio = np.log(grid.power[own] / grid.power[number[wake.source]])
            used = known & np.isfinite(ratio)
            counts = np.bincount(degree[used], minlength=360)
            means = np.bincount(degree[used], ratio[used], 360) / counts.clip(1)
            gain = _dip_gain(means, counts.clip(max=_FULL_BIN), wake.width)
            # Entry k now belongs to a dip at the bearing less k degrees.
            gains.append(np.interp(wake.centre - np.arange(360), np.arange(360), gain, period=360))
    showing = [gain for gain in gains if gain.any()]
    if len(showing) < 2:
        return None
    best = int(np.argmax(np.sum(showing, axis=0)))
    near = np.arange(best - _AGREEMENT, best + _AGREEMENT + 1)
    found = [_peak(near, gain[near % 360]) for gain in showing]
    rotations = np.array([rotation for rotation in found if np.isfinite(rotation)])
    if rotations.size < max(2, len(showing) / 2):
        return None
    scatter = stdtrit(rotations.size - 1, 0.975) * 1.25 * rotations.std(ddof=1) / np.sqrt(rotations.size)
    return float(wrap_180(np.median(rotations))), float(np.hypot(scatter, COVERAGE * _DEFLECTION))


def _dip_gain(means: Floats, weights: Floats, width: float) -> Floats:
    """The weighted squares that a dip at each degree explains; 0 where there is no clear one."""
    window = (np.abs(_COMPASS) <= 0.7 * width).astype(float)
    dip = -np.exp(-0.5 * (_COMPASS / (width / 6)) ** 2) * window

    def slid(values: Floats, shape: Floats) -> Floats:
        return np.fft.irfft(np.fft.rfft(values) * np.fft.rfft(shape).conj(), 360)

    total = slid(weights, window).clip(1e-6)
    mean, shape = slid(weights * means, window) / total, slid(weights, dip) / total
    lever = (slid(weights, dip**2) - total * shape**2).clip(1e-6)
    depth = (slid(weights * means, dip) - total * shape * mean) / lever
    rest = slid(weights * means**2, window) - total * mean**2 - depth**2 * lever
    filled = (weights > 0).astype(float)
    variance = rest.clip(0) / (slid(filled, window) - 2).clip(1)
    # With one flank unseen, a dip's depth and place could be traded for each other.
    flanks = [
        slid(filled, ((side * _COMPASS > 0) & (side * _COMPASS <= width / 3)) * 1.0) for side in (1, -1)
    ]
    clear = (depth > _MIN_DEPTH) & (depth**2 * lever > _MIN_SIGNIFICANCE**2 * variance)
    return np.where(clear & (np.minimum(*flanks) > width / 4), depth**2 * lever, 0.0)


def _peak(places: Ints, gain: Floats) -> float:
    """Where a parabola through the highest gain and those beside it peaks; NaN at an edge."""
    top = int(gain.argmax())
    if not 0 < top < gain.size - 1 or not gain[top - 1 : top + 2].all():
        return np.nan
    left, middle, right = gain[top - 1 : top + 2]
    return float(places[top] + (right - left) / (2 * (2 * middle - left - right)))


# --- The calibration

# Standard uncertainty in degrees: terrain and wakes turn one turbine's mean wind against the farm's.
_LOCAL_FLOW = 1.0
# A stretch's own scatter counts once it has about this many periods.
_PRIOR_PERIODS = 3


class NorthStretch(Result):
    """A time over which one turbine's heading needs one correction."""

    start: datetime
    end: datetime
    correction: float
    """Degrees to add to the logged heading and wind direction."""
    correction_interval: Interval
    """95 %: how the stretch's days scatter about it, the local flow, and the uncertainty of `rotation`."""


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
    unreliable: dict[str, LogFault] = Field(default_factory=dict)
    """The turbines whose heading keeps jumping or drifting. Their stretches follow it as well as they can."""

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
            'Give several turbines, and name the heading with `columns={"nacelle_position": "NAME"}`',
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
    shared = np.hypot(_LOCAL_FLOW, np.nan_to_num(margin) / COVERAGE)
    turbines = {}
    for own, track in used.items():
        ends = np.flatnonzero(np.isfinite(grid.direction[own]))[[0, -1]]
        errors = np.hypot(shared, _scatter(track, grid.period_rows))
        bounds = [as_datetime(time) for time in grid.time[np.r_[ends[0], track.starts.clip(*ends), ends[1]]]]
        turbines[grid.names[own]] = tuple(
            NorthStretch(
                start=bounds[i],
                end=bounds[i + 1],
                correction=one,
                correction_interval=interval(one, errors[i]),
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
        unreliable={grid.names[own]: _unreliable(grid, one) for own, one in used.items() if not one.reliable},
    )
    return FarmNorth(calibration, tracks, direction + np.float32(north), common)


def _scatter(track: HeadingTrack, period_rows: int) -> Floats:
    """The scatter of each stretch's residuals, with Student's factor. A short one leans on that of all."""
    known = np.flatnonzero(np.isfinite(track.residuals))
    stretch = track.starts.searchsorted((known + 0.5) * period_rows)
    squares, size = track.residuals[known] ** 2, track.levels.size
    sums = np.bincount(stretch, squares, size) + _PRIOR_PERIODS * squares.mean()
    freedom = np.bincount(stretch, None, size) + _PRIOR_PERIODS - 1
    return np.sqrt(sums / freedom) * stdtrit(freedom, 0.975) / COVERAGE


def _unreliable(grid: FarmGrid, track: HeadingTrack) -> LogFault:
    times = np.array([step.dates[0] for step in track.steps]) if len(track.steps) > 1 else grid.time
    finding = (
        f"the heading jumps or drifts: it has {len(track.steps)} steps, and strays by "
        f"{np.sqrt(np.nanmean(track.residuals**2)):.0f} deg rms between them. No step alone is an event"
    )
    check = "Check the yaw encoder, and how it is reset after untwisting the cables"
    return log_fault("unreliable encoder", times, grid.time[-1], finding, check)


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
