"""The vane beside the wake, the forward lidar and the mast, block by block.

1. SCADA's columns are averaged over any window (`LoggedColumn`).
2. A shift between the lidar's clock and SCADA's is found from the wake and the vane themselves. Each shift is
   scored by how much better than chance the vane then follows the wake, times how common such a shift is.
   Among thousands of shifts some fit a few blocks by accident, and the second factor outweighs that.
3. Each block is paired with the vane of the time when its air passed the rotor.
4. Blocks outside normal operation are left out, the rest is split where the offset steps, and each period
   loses its outliers.
"""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.ndimage import binary_opening

from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.errors import InsufficientDataError
from waketrack.core.flags import BlockStatus
from waketrack.core.settings import Settings
from waketrack.core.times import usual_step
from waketrack.lidar.forward import ForwardStatus
from waketrack.scada.filters import PARTIAL_LOAD, filter_operation
from waketrack.stats.regression import near_line
from waketrack.wake.provenance import settings_of
from waketrack.wake.skew import ASSUMED_THRUST, skew_factor, travel_time

MIN_POINTS = 3
"""A comparison takes this many blocks."""
FEW_BLOCKS = 6
"""A recommendation from the wake takes this many."""
NO_READING, OUTLYING = "no vane reading", "far from the others"


@dataclass(frozen=True)
class ClockSearch:
    """What the search for a clock shift assumes. All are judgements, tried on simulated campaigns."""

    reach: float = 26 * 3600.0  # [s] either way: any two time zones, or a wrong day
    tolerated: float = 90.0  # [s] beyond the air's travel time, this much is no fault of a clock
    least_blocks: int = 4
    most_blocks: int = 600  # more only cost time
    least_signal: float = 4.0  # [deg] spread times the root of the blocks; below it only noise is matched
    # Prior shares of: no shift, whole hours (time zones), whole ten minutes (stamps at the end), any other.
    shares: tuple[float, ...] = (0.9, 0.07, 0.02, 0.01)
    reversed_share: float = 0.05  # of vanes that count the other way
    odds: float = 20.0  # by which a shift must beat the alternatives
    least_unexplained: float = 1e-4  # share of the variance; a closer fit is not taken as closer
    part_blocks: int = 36  # the shift is sought again in parts of this many blocks,
    parts: int = 12  # and in this many parts at most


@dataclass(frozen=True)
class Matching:
    """What the pairing of blocks assumes. Judgements, unless an origin is given."""

    least_coverage: float = 0.65  # a mean stands for its window if this share of it is logged
    least_normal: float = 0.8  # share of a block in normal operation
    usual_interval: float = 600.0  # [s] of a log with one row, and of the blocks for a mast; a convention
    most_swing: float = 60.0  # [deg] readings further from the usual one are a standing turbine's
    enough_blocks: int = 30  # with this many at partial load, those at full load can be spared
    outlier: float = 3.0  # [deg] a block nearer to the line is never an outlier
    # Relative standard uncertainty of the travel time: wakes move at 0.6 to 1 of the free wind, and a path
    # that is free at the rotor lags more than one that is tied there.
    travel_error: float = 0.3
    least_step: float = 2.0  # [deg] a change of the offset is at least this,
    step_errors: float = 6.0  # and this many standard errors, as the best of many places is taken,
    step_slope: float = 0.3  # and more than this error of the slope makes of a step in the readings
    shortest_share: float = 0.02  # of the blocks, in a period
    slip_dating: float = 86400.0  # [s] to which SCADA dates a slip


_CLOCK, _MATCHING = ClockSearch(), Matching()
# These pick rows by their reading or serve power curves. Faults of the vane show as outliers instead.
_NOT_APPLIED = ("stuck", "vane_range", "outlier", "air_density")

# --- Means over windows


def seconds(time: Times) -> Floats:
    """Seconds since 1970."""
    return (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _unwrapped(angle: Floats) -> Floats:
    """Angles within 180 degrees of their mean, so that a cloud around 180 stays whole."""
    centre = wrap_180(np.nan_to_num(circular_mean(angle)))
    return centre + wrap_180(angle - centre)


class LoggedColumn:
    """A column whose rows each hold from their stamp to the end of their interval."""

    def __init__(self, log: xr.Dataset, values: ArrayLike) -> None:
        self.starts = seconds(log.time.values)
        self.interval = float(np.nan_to_num(usual_step(log.time.values), nan=_MATCHING.usual_interval))
        values = np.asarray(values, dtype=float)
        # A little slack, so that rows with jitter in their stamps leave no gaps.
        lengths = np.diff(self.starts, append=np.inf)
        lengths[lengths > 1.5 * self.interval] = self.interval
        self._edges = np.column_stack([self.starts, self.starts + lengths]).ravel()
        self._sums = [
            np.r_[0.0, np.repeat(np.cumsum(lengths * column), 2)[:-1]]
            for column in (np.nan_to_num(values), np.isfinite(values))
        ]

    def means(self, starts: Floats, length: float) -> Floats:
        """Means over `length` s from each of `starts`; NaN where too little is logged."""
        total, covered = (
            np.interp(starts + length, self._edges, sums) - np.interp(starts, self._edges, sums)
            for sums in self._sums
        )
        return total / np.where(covered >= _MATCHING.least_coverage * length, covered, np.nan)


def _direction_means(log: xr.Dataset, name: str, starts: Floats, length: float) -> Floats:
    """Circular means of a compass direction; NaN if the log lacks it."""
    if name not in log:
        return np.full(starts.shape, np.nan)
    radians = np.radians(log[name].values)
    sine, cosine = (LoggedColumn(log, part(radians)).means(starts, length) for part in (np.sin, np.cos))
    return np.degrees(np.arctan2(sine, cosine))


# --- The shift between the clocks


def _find_shift(
    starts: Floats, length: float, misalignment: Floats, vane: LoggedColumn, travel: float, usual: float = 0.0
) -> float:
    """Seconds by which SCADA's clock is ahead; `usual` unless the data clearly say otherwise."""
    if starts.size < _CLOCK.least_blocks or misalignment.std() * np.sqrt(starts.size) < _CLOCK.least_signal:
        return usual
    some = np.unique(np.linspace(0, starts.size - 1, _CLOCK.most_blocks).astype(int))
    starts, misalignment = starts[some], misalignment[some]
    shifts = _candidates(vane, starts[0], usual)
    readings = vane.means(starts + shifts[:, None], length)
    score = _log_evidence(misalignment, readings) + _log_prior(shifts - usual)
    best = int(np.argmax(score))
    stay = np.abs(shifts - usual + travel / 2) <= _CLOCK.tolerated + travel / 2
    # The alternatives are the usual shift, and a vane that follows the wake at no shift whatever.
    alternative = max(score[stay].max(), np.log(_CLOCK.shares[-1]))
    return float(shifts[best]) if score[best] - alternative > np.log(_CLOCK.odds) else usual


def _shift_varies(
    starts: Floats, length: float, misalignment: Floats, vane: LoggedColumn, travel: float, shift: float
) -> bool:
    """Whether a part of the campaign has another shift, as after a change to summer time."""
    parts = min(starts.size // _CLOCK.part_blocks, _CLOCK.parts)
    return parts > 1 and any(
        _find_shift(starts[rows], length, misalignment[rows], vane, travel, shift) != shift
        for rows in np.array_split(np.arange(starts.size), parts)
    )


def _candidates(vane: LoggedColumn, start: float, usual: float) -> Floats:
    """Whole minutes, or for a slower log the shifts that line its rows up with the blocks."""
    step = max(round(vane.interval / 60), 1) * 60.0
    phase = np.round((vane.starts[vane.starts.size // 2] - start) % step / 60) * 60 % step
    reach = _CLOCK.reach // step
    return np.union1d(phase + step * np.arange(-reach, reach + 1), [usual])


def _log_prior(shifts: Floats) -> Floats:
    kind = np.select([shifts == 0, shifts % 3600 == 0, shifts % 600 == 0], [0, 1, 2], 3)
    # Within each kind, small shifts are the more common.
    weight = 1 / (1 + np.abs(shifts) / 3600)
    return np.log(np.array(_CLOCK.shares)[kind] * weight / np.bincount(kind, weight)[kind])


def _log_evidence(true: Floats, readings: Floats) -> Floats:
    """For each row of `readings`, the log odds of a line against no relation (Schwarz's approximation)."""
    known = np.isfinite(readings)
    count = known.sum(axis=1)

    def centred(values: Floats) -> Floats:
        values = np.where(known, values, 0.0)
        return np.where(known, values - (values.sum(axis=1) / count.clip(1))[:, None], 0.0)

    x, y = centred(readings), centred(true)
    spread = np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
    correlation = (x * y).sum(axis=1) / np.where(spread > 1e-6, spread, np.inf)
    # Series that wander slowly resemble each other by chance more often.
    anomaly = true - true.mean()
    memory = max(anomaly[1:] @ anomaly[:-1] / max(anomaly @ anomaly, 1e-12), 0.0) ** 2
    freedom = np.maximum(count - 2, 0) * (1 - memory) / (1 + memory)
    unexplained = np.maximum(1 - correlation**2, _CLOCK.least_unexplained)
    evidence = -freedom / 2 * np.log(unexplained) - np.log(count.clip(1)) / 2
    return np.where(
        count >= _CLOCK.least_blocks, evidence + np.log(_CLOCK.reversed_share) * (correlation < 0), -np.inf
    )


# --- Changes of the offset


def find_changes(vane: Floats, true: Floats, error: Floats) -> list[int]:
    """The first block after each clear step of `true` against `vane`, by splitting at the clearest."""
    # Stray blocks would hide a step. But runs of them that fill either end may be a short period.
    stray = ~near_line(vane, true, _MATCHING.outlier)
    first, last = (2 * np.cumsum(each) > np.arange(1, each.size + 1) for each in (stray, stray[::-1]))
    rows = np.flatnonzero(~stray | (binary_opening(stray, np.ones(MIN_POINTS)) & (first | last[::-1])))
    weight = 1 / np.fmax(error**2 + np.median(error) ** 2, 1e-6)

    def clearest(rows: Ints) -> tuple[int, bool]:
        return _clearest_step(vane[rows], true[rows], weight[rows])

    def split(rows: Ints) -> list[int]:
        place, clear = clearest(rows)
        if not clear and place:
            # A second step counts as scatter and can hide the first, so each side is tried by itself.
            (before, clear), (after, clear_after) = clearest(rows[:place]), clearest(rows[place:])
            place, clear = (before, True) if clear else (place + after, clear_after)
        if not clear:
            return []
        # Stray blocks at the step belong to the shorter side, whose line the others do not follow.
        first = rows[place] if 2 * place < rows.size else rows[place - 1] + 1
        return [*split(rows[:place]), int(first), *split(rows[place:])]

    return split(rows)


def _clearest_step(vane: Floats, true: Floats, weight: Floats) -> tuple[int, bool]:
    """Where one slope with two offsets fits best, and whether that step is clear.

    The slope is fitted anew for each place, since a vane that is mended moves the readings too.
    """
    least = max(MIN_POINTS, round(_MATCHING.shortest_share * vane.size))
    if vane.size < least + max(least, FEW_BLOCKS):
        return 0, False
    places, weight = np.arange(least, vane.size - least + 1), weight / weight.mean()
    x, y = (values - np.average(values, weights=weight) for values in (vane, true))
    spread = max(weight @ x**2, 1e-9)
    y = y - x * (weight @ (x * y)) / spread
    before, x_sum, y_sum = (np.cumsum(weight * values)[places - 1] for values in (1.0, x, y))
    balance = before * (vane.size - before) / vane.size
    # What the slope cannot stand in for.
    information = np.maximum(balance - x_sum**2 / spread, 1e-9)
    best = int(np.argmax(y_sum**2 / information))
    step = -y_sum[best] / information[best]
    after = (np.arange(vane.size) >= places[best]) - 1 + before[best] / vane.size
    rest = np.sqrt(weight) * (y - step * (after + x * x_sum[best] / spread))
    memory = np.clip(rest[1:] @ rest[:-1] / max(rest @ rest, 1e-12), 0, 0.95)
    error = rest.std(ddof=3) * np.sqrt((1 + memory) / (1 - memory) / information[best])
    least_step = max(_MATCHING.least_step, _MATCHING.step_slope * abs(x_sum[best]) / balance[best])
    return int(places[best]), bool(abs(step) > max(least_step, _MATCHING.step_errors * error))


# --- The pairs


@dataclass(frozen=True)
class Pairing:
    """The wake's blocks with the vane's means, and what had to be done to match them."""

    pairs: xr.Dataset
    """Along `block`. `period` counts from 0, and is -1 where a block is left out; the last one is `used`."""
    shift: float
    shift_varies: bool
    left_out: dict[str, int]
    full_load_share: float
    """Of the blocks used, where one thrust coefficient has to serve for all loads."""

    @property
    def used(self) -> xr.Dataset:
        return self.pairs.isel(block=self.pairs.used.values)

    @property
    def changed(self) -> np.datetime64 | None:
        """When the last period begins, if there are several."""
        return self.used.block.values[0] if self.pairs.period.max() > 0 else None

    def follows(self, slip: datetime) -> bool:
        """Whether the blocks used come after a slip that SCADA shows, or after the wake's own date for it."""
        leeway = 0.0 if self.changed is None else _MATCHING.slip_dating
        return bool(seconds(self.used.block.values[0]) + self.shift + leeway >= slip.timestamp())


def pair_with_wake(
    wake: xr.Dataset, log: xr.Dataset, settings: Settings, slip: datetime | None = None
) -> Pairing:
    """Join each block that has a misalignment with the vane's mean, on the lidar's clock.

    A period also begins at a `slip` that SCADA shows, if enough blocks follow it.
    """
    good = wake.isel(block=np.isfinite(wake.misalignment.values))
    starts, seen = seconds(good.block.values), good.misalignment.values
    if starts.size < MIN_POINTS:
        raise _too_few_angles(wake, starts.size)
    length = 60 * settings_of(wake).tracking.block_minutes
    vane, travel = _vane_signal(log), _travel_times(good)
    shift = _find_shift(starts, length, seen, vane, float(np.median(travel)))
    pairs = _at_the_rotor(good, log, starts + shift, length, travel)
    reading, true, error = (pairs[name].values for name in ("vane", "misalignment", "misalignment_error"))

    normal, partial = (_operating(log, settings, starts + shift, length, skip) for skip in (PARTIAL_LOAD, ()))
    if settings.turbine.thrust_curve or not (settings.turbine.rated_power or "pitch" in log):
        partial = normal
    rules = {NO_READING: np.isfinite(reading), "not in normal operation": normal}
    # Thrust falls at full load, which shrinks the skew. Those blocks go, if they can be spared.
    enough = min(_MATCHING.enough_blocks, max(normal.sum() / 2, MIN_POINTS))
    if np.sum(partial & np.isfinite(reading)) >= enough:
        rules["at full load"] = partial
    passed, left_out = np.ones(starts.size, bool), {}
    for reason, passes in rules.items():
        left_out[reason] = int(np.sum(passed & ~passes))
        passed &= passes
    _require_overlap(passed, left_out, good, log)

    rows = np.flatnonzero(passed)
    changes = find_changes(reading[rows], true[rows], error[rows])
    if slip:
        since = starts[rows] + shift - slip.timestamp()
        seen_already = changes and since[changes[-1]] > -_MATCHING.slip_dating
        if not seen_already and MIN_POINTS <= (first := int(np.sum(since < 0))) <= rows.size - FEW_BLOCKS:
            changes.append(first)
    period = np.full(starts.size, -1)
    for number, part in enumerate(np.split(rows, changes)):
        period[part[near_line(reading[part], true[part], _MATCHING.outlier)]] = number
    used = period == len(changes)
    left_out["before the offset changed"] = rows.size - part.size
    left_out[OUTLYING] = part.size - int(used.sum())
    return Pairing(
        pairs.assign(used=("block", used), period=("block", period)),
        shift,
        _shift_varies(starts, length, seen, vane, float(np.median(travel)), shift),
        {reason: count for reason, count in left_out.items() if count},
        float(np.mean(~partial[used])),
    )


_NO_ANGLE = {
    ForwardStatus.WAKED: "in another turbine's wake",
    ForwardStatus.NO_SIGNAL: "without signal",
    ForwardStatus.ONE_SIDE: "seen on one side only",
    ForwardStatus.POOR_FIT: "in too uneven a wind",
}


def pair_with_forward(
    forward: xr.Dataset, log: xr.Dataset, settings: Settings, slip: datetime | None = None
) -> Pairing:
    """`pair_with_wake` for the blocks of `forward_wind`, which have no skew."""
    if (count := int(forward.misalignment.count())) < MIN_POINTS:
        lost = "".join(f", {number} {why}" for why, number in forward_losses(forward).items())
        cause = f"{count} of its {forward.sizes['block']} blocks have an angle{lost}; {MIN_POINTS} are needed"
        raise InsufficientDataError(None, cause, "Measure for longer, with the rotor in free wind")
    like_wake = forward.assign(inflow_speed=forward.wind_speed, thrust_coefficient=0 * forward.misalignment)
    return pair_with_wake(like_wake, log, settings, slip)


def forward_losses(forward: xr.Dataset) -> dict[str, int]:
    """How many of the forward lidar's blocks have no angle, by reason."""
    counts = {why: int((forward.block_status == status).sum()) for status, why in _NO_ANGLE.items()}
    return {why: count for why, count in counts.items() if count}


def block_thrust(wake: xr.Dataset) -> Floats:
    """The thrust coefficient that each block's skew was removed with."""
    thrust = wake.get("thrust_coefficient", np.nan * wake.misalignment)
    return np.nan_to_num(thrust.values, nan=ASSUMED_THRUST)


def _travel_times(wake: xr.Dataset) -> Floats:
    """Seconds by which each block lags the rotor; 0 if the result does not tell."""
    if "travel_time" in wake:
        travel = wake.travel_time.values
    elif "inflow_speed" in wake:
        stations = wake.station.values * settings_of(wake).turbine.rotor_diameter
        travel = travel_time(stations, wake.inflow_speed.values)
    else:
        travel = np.zeros(wake.sizes["block"])
    known = np.isfinite(travel)
    return np.where(known, travel, np.median(travel[known]) if known.any() else 0.0)


def _at_the_rotor(
    wake: xr.Dataset, log: xr.Dataset, starts: Floats, length: float, travel: Floats
) -> xr.Dataset:
    """The vane and the misalignment when each block's air passed the rotor, `travel` s before `starts`.

    Air keeps its course over the ground, so the wake shows the earlier wind against the present heading.
    What the nacelle has turned since is given back. A controller turns towards the wind, so without this
    the wake would seem to move less than the vane.
    """
    seen, skew = wake.misalignment.values, skew_factor(block_thrust(wake))
    vane, heading = _vane_signal(log), _direction_means(log, "nacelle_position", starts, length)
    present = vane.means(starts, length)

    def earlier(delay: Floats) -> Floats:
        """How much higher the vane read, and how far the nacelle has turned since."""
        turned = wrap_180(heading - _direction_means(log, "nacelle_position", starts - delay, length))
        return np.array([vane.means(starts - delay, length) - present, turned / skew])

    def since(delay: Floats) -> Floats:
        back = earlier(delay)
        if vane.interval < length / 2:
            return back
        # Mixing two long rows would smooth the vane and so steepen the line. Their trend does not.
        trend = (back - earlier(-delay)) / 2
        return np.where(np.isnan(trend), back, trend)

    higher, turned = since(travel)
    other_higher, other_turned = since(travel * (1 + _MATCHING.travel_error))
    reading, true = present + np.nan_to_num(higher), seen + np.nan_to_num(turned)
    error = np.nan_to_num(other_turned - turned - (other_higher - higher))
    # Without a heading, the nacelle is taken to make up for about one block's misalignment in each block.
    error = np.where(np.isnan(turned), travel / length * (seen - np.median(seen)), error)
    columns = {"vane": reading, "misalignment": true, "travel_time_error": error, "heading": heading}
    columns["misalignment_error"] = wake.misalignment_error.values
    pairs = xr.Dataset(
        {name: ("block", values, {"units": "degree"}) for name, values in columns.items()},
        wake.misalignment.coords,
    )
    speed = wake.get("inflow_speed", np.nan * wake.misalignment).values
    if "wind_speed" in log:
        speed = np.where(np.isnan(speed), LoggedColumn(log, log.wind_speed).means(starts, length), speed)
    return pairs.assign(wind_speed=("block", speed, {"units": "m s-1"}))


def pair_with_mast(
    mast: xr.Dataset, log: xr.Dataset, settings: Settings, shift: float, north_offset: float
) -> xr.Dataset:
    """`vane` and the mast's `misalignment` along `block`, wherever both logs run.

    `north_offset` is added to the heading. If SCADA's clock is `shift` s ahead of the lidar's, the mast may
    go with either. The closer fit counts.
    """
    length = max(_MATCHING.usual_interval, LoggedColumn(mast, mast.wind_direction).interval)
    starts = np.unique(seconds(mast.time.values) // length * length)
    direction = _direction_means(mast, "wind_direction", starts, length) - north_offset

    def shifted(by: float) -> xr.Dataset:
        true = wrap_180(direction - _direction_means(log, "nacelle_position", starts + by, length))
        vane = _vane_signal(log).means(starts + by, length)
        known = np.isfinite(true + vane) & _operating(log, settings, starts + by, length, PARTIAL_LOAD)
        columns = {"vane": ("block", vane[known]), "misalignment": ("block", _unwrapped(true[known]))}
        return xr.Dataset(columns, {"block": (starts[known] * 1e3).astype("M8[ms]").astype("M8[ns]")})

    def mismatch(pairs: xr.Dataset) -> float:
        return min(float((pairs.misalignment - sign * pairs.vane).std()) for sign in (1, -1))

    options = [pairs for pairs in map(shifted, {0.0, shift}) if pairs.sizes["block"] >= MIN_POINTS]
    if not options:
        cause = f"mast and SCADA share fewer than {MIN_POINTS} blocks of normal operation"
        raise InsufficientDataError(None, cause, "Check the dates and time zones of both")
    pairs = min(options, key=mismatch)
    return pairs.isel(block=near_line(pairs.vane.values, pairs.misalignment.values, _MATCHING.outlier))


def _too_few_angles(wake: xr.Dataset, count: int) -> InsufficientDataError:
    if "wake_angle" in wake and not count and wake.wake_angle.count():
        cause = "the wake has a path but no misalignment, as in planes that are given in the wind's frame"
        return InsufficientDataError(None, cause, "Give planes in the rotor's frame")
    lost = wake.block_status.values[np.isnan(wake.misalignment.values)]
    cause = f"{count} of {wake.sizes['block']} blocks have a wake angle, and {MIN_POINTS} are needed"
    if lost.size and (usual := BlockStatus(int(np.bincount(lost).argmax()))):
        cause += f" (most others are {usual.name.lower()})"
    return InsufficientDataError(None, cause, "Scan for longer, and see block_status in the result")


def _vane_signal(log: xr.Dataset) -> LoggedColumn:
    vane = _unwrapped(log.vane.values)
    return LoggedColumn(
        log, np.where(np.abs(vane - np.nanmedian(vane)) <= _MATCHING.most_swing, vane, np.nan)
    )


def _operating(
    log: xr.Dataset, settings: Settings, starts: Floats, length: float, skip: tuple[str, ...]
) -> Bools:
    rows = filter_operation(log, settings.filters, settings.turbine.rated_power, skip=_NOT_APPLIED + skip)
    return LoggedColumn(log, rows.keep).means(starts, length) >= _MATCHING.least_normal - 1e-6


def _require_overlap(used: Bools, left_out: dict[str, int], wake: xr.Dataset, log: xr.Dataset) -> None:
    if used.sum() >= MIN_POINTS:
        return
    scans, rows = (
        " to ".join(np.datetime_as_string(time[[0, -1]], "m"))
        for time in (wake.block.values, log.time.values)
    )
    lost = ", ".join(f"{count} {reason}" for reason, count in left_out.items() if count)
    raise InsufficientDataError(
        None,
        f"{used.sum()} blocks have both a lidar's angle and a vane reading, and {MIN_POINTS} are needed "
        f"(left out: {lost}; the scans run from {scans}, SCADA from {rows})",
        "Check time_zone in [scada], clock_offset in [lidar], and the [filters]",
    )
