"""The vane beside the wake and beside the mast, block by block."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import stdtrit

from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.errors import InsufficientDataError
from waketrack.core.flags import BlockStatus
from waketrack.core.settings import Settings
from waketrack.core.times import usual_step
from waketrack.scada.filters import PARTIAL_LOAD, filter_operation
from waketrack.stats.bootstrap import block_bootstrap, longest_blocks
from waketrack.stats.regression import near_line, ordinary_line, york_line
from waketrack.wake.provenance import settings_of

# --- Matching logs in time: means over windows, and a shift between the lidar's clock and SCADA's.
#
# The shift is found from the wake and the vane themselves. Each is scored by how much better than chance the
# vane then follows the wake, times how common such a shift is. Among thousands of shifts some fit a few
# blocks
# by accident, and the second factor outweighs that.

# A block's mean stands for the block if this share of it is logged.
_MIN_COVERAGE = 0.65
_USUAL_INTERVAL = 600.0

MAX_SHIFT = 26 * 3600.0
"""Seconds either way: any two time zones, or a wrong day."""
# The air takes up to a minute from the vane to the far stations, so this much is no fault of a clock.
_TOLERATED = 90.0
_MIN_BLOCKS, _MOST_BLOCKS = 4, 600
# A wake that varies less (degrees times the root of the blocks) has only its noise to match.
_MIN_SIGNAL = 4.0
# Prior shares of: no shift, whole hours (time zones), whole ten minutes (stamps at the end), any other.
_RIGHT, _HOURS, _TENS, _OTHER = 0.9, 0.07, 0.02, 0.01
_REVERSED = 0.05
_ODDS = 20.0
# A fit closer than this is not taken as closer.
_LEAST_UNEXPLAINED = 1e-4
_PART_BLOCKS, _PARTS = 36, 12


def seconds(time: Times) -> Floats:
    """Seconds since 1970."""
    return (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def unwrapped(angle: Floats) -> Floats:
    """Angles within 180 degrees of their mean, so that a cloud around 180 stays whole."""
    centre = wrap_180(np.nan_to_num(circular_mean(angle)))
    return centre + wrap_180(angle - centre)


class LoggedColumn:
    """A column whose rows each hold from their stamp to the end of their interval."""

    def __init__(self, log: xr.Dataset, values: ArrayLike) -> None:
        self.starts = seconds(log.time.values)
        self.interval = float(np.nan_to_num(usual_step(log.time.values), nan=_USUAL_INTERVAL))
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
        return total / np.where(covered >= _MIN_COVERAGE * length, covered, np.nan)


def direction_means(log: xr.Dataset, name: str, starts: Floats, length: float) -> Floats:
    """Circular means of a compass direction."""
    radians = np.radians(log[name].values)
    sine, cosine = (LoggedColumn(log, part(radians)).means(starts, length) for part in (np.sin, np.cos))
    return np.degrees(np.arctan2(sine, cosine))


def find_shift(
    starts: Floats, length: float, misalignment: Floats, vane: LoggedColumn, usual: float = 0.0
) -> float:
    """Seconds by which SCADA's clock is ahead; `usual` unless the data clearly say otherwise."""
    if starts.size < _MIN_BLOCKS or misalignment.std() * np.sqrt(starts.size) < _MIN_SIGNAL:
        return usual
    some = np.unique(np.linspace(0, starts.size - 1, _MOST_BLOCKS).astype(int))
    starts, misalignment = starts[some], misalignment[some]
    shifts = _candidates(vane, starts[0], usual)
    readings = vane.means(starts + shifts[:, None], length)
    score = _log_evidence(misalignment, readings) + _log_prior(shifts - usual)
    best, stay = int(np.argmax(score)), np.abs(shifts - usual) <= _TOLERATED
    # The rivals are the usual shift, and a vane that follows the wake at no shift whatever.
    rival = max(score[stay].max(), np.log(_OTHER))
    return float(shifts[best]) if score[best] - rival > np.log(_ODDS) else usual


def shift_varies(
    starts: Floats, length: float, misalignment: Floats, vane: LoggedColumn, shift: float
) -> bool:
    """Whether a part of the campaign has another shift, as after a change to summer time."""
    parts = min(starts.size // _PART_BLOCKS, _PARTS)
    return parts > 1 and any(
        find_shift(starts[rows], length, misalignment[rows], vane, shift) != shift
        for rows in np.array_split(np.arange(starts.size), parts)
    )


def _candidates(vane: LoggedColumn, start: float, usual: float) -> Floats:
    """Whole minutes, or for a slower log the shifts that line its rows up with the blocks."""
    step = max(round(vane.interval / 60), 1) * 60.0
    phase = np.round((vane.starts[vane.starts.size // 2] - start) % step / 60) * 60 % step
    reach = MAX_SHIFT // step
    return np.union1d(phase + step * np.arange(-reach, reach + 1), [usual])


def _log_prior(shifts: Floats) -> Floats:
    kind = np.select([shifts == 0, shifts % 3600 == 0, shifts % 600 == 0], [0, 1, 2], 3)
    # Within each kind, small shifts are the more common.
    weight = 1 / (1 + np.abs(shifts) / 3600)
    return np.log(np.array([_RIGHT, _HOURS, _TENS, _OTHER])[kind] * weight / np.bincount(kind, weight)[kind])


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
    unexplained = np.maximum(1 - correlation**2, _LEAST_UNEXPLAINED)
    evidence = -freedom / 2 * np.log(unexplained) - np.log(count.clip(1)) / 2
    return np.where(count >= _MIN_BLOCKS, evidence + np.log(_REVERSED) * (correlation < 0), -np.inf)


# --- The line of a reference on the vane, where both have errors and only the reference states its own.

MIN_POINTS = 3
# Three points leave one degree of freedom, and now and then lie on a line by chance.
_MIN_SLOPE_POINTS = 4
# As a share of the slope. A wider half-width says no more than is known of any vane.
_MAX_SLOPE_ERROR = 0.25
# No ten-minute mean of a direction is better than this, in degrees.
_LEAST_ERROR = 0.05
_RESAMPLES = 400
# Below this, resampled stretches of time say less than Student's interval does.
_BOOTSTRAP_POINTS = 18


@dataclass(frozen=True)
class VaneLine:
    """A line through (`reading`, `misalignment`). Errors are half-widths of 95 % intervals."""

    slope: float
    """NaN if the points do not determine it."""
    slope_error: float
    reading: float
    misalignment: float
    misalignment_error: float
    vane_error: float
    """Standard deviation of a vane mean in degrees: the scatter that the reference's errors leave."""
    residual: Floats


def fit_line(time: Times, vane: Floats, true: Floats, true_error: Floats | None = None) -> VaneLine:
    """York's line. Without `true_error`, both sides are taken to err alike.

    The scatter cannot show whose it is. So the slope's interval also covers the slope that follows if
    it is all the reference's and, where that states no errors, if it is all the vane's.
    """
    stated = None if true_error is None else np.fmax(true_error, _LEAST_ERROR)
    if vane.size >= _MIN_SLOPE_POINTS and np.ptp(vane) > 0 and np.ptp(true) > 0:
        line = _sloping_line(time, vane, true, stated)
        if line.slope_error < _MAX_SLOPE_ERROR * abs(line.slope):
            # Errors in the vane make the slope's distribution lean towards steep lines.
            return replace(line, slope_error=line.slope_error / (1 - line.slope_error / abs(line.slope)))
    # Without a slope of its own, the line is taken to have that of a sound vane.
    residual = true - vane
    scatter = max(residual.std(ddof=1), _LEAST_ERROR if stated is None else np.median(stated))
    student = stdtrit(vane.size - 1, 0.975) * scatter / np.sqrt(vane.size)
    error = np.fmax(student, _resampled(time, lambda rows: residual[rows].mean()))
    return VaneLine(
        np.nan, np.nan, vane.mean(), true.mean(), float(error), np.nan, residual - residual.mean()
    )


def _sloping_line(time: Times, vane: Floats, true: Floats, stated: Floats | None) -> VaneLine:
    # Weights that a single small stated error cannot dominate.
    rough = 1.0 if stated is None else 1 / (stated**2 + np.median(stated) ** 2)
    plain = ordinary_line(vane, true, rough)
    inverse = ordinary_line(true, vane, rough).slope
    steepest = 1 / inverse if inverse else np.inf
    true_error = (
        np.full(vane.size, max(plain.scatter / np.sqrt(2), _LEAST_ERROR)) if stated is None else stated
    )
    vane_error = _remaining_error(true - plain(vane), true_error) / max(abs(plain.slope), _LEAST_ERROR)
    line = york_line(vane, true, vane_error, true_error)
    weights = 1 / (true_error**2 + (line.slope * vane_error) ** 2)
    reading = float(np.average(vane, weights=weights))
    residual = true - line(vane)

    def refit(rows: Ints) -> tuple[float, float]:
        part = ordinary_line(vane[rows], residual[rows], weights[rows])
        return part.slope, float(part(reading))

    standard = max(line.scatter, 1) * np.array([line.slope_error, weights.sum() ** -0.5])
    student = stdtrit(vane.size - 2, 0.975) * standard
    slope_error, level_error = np.fmax(student, _resampled(time, refit))
    attribution = max(abs(line.slope - plain.slope), abs(line.slope - steepest) if stated is None else 0.0)
    return VaneLine(
        line.slope,
        slope_error + attribution,
        reading,
        float(line(reading)),
        level_error,
        vane_error,
        residual,
    )


def _remaining_error(residual: Floats, error: Floats) -> float:
    """The standard deviation to add to `error` for a reduced chi-square of 1."""

    def excess(added: float) -> float:
        return float(np.sum(residual**2 / (error**2 + added**2)) - (residual.size - 2))

    return float(brentq(excess, 0, 2 * np.abs(residual).max())) if excess(0) > 0 else 0.0


def _resampled(time: Times, statistic: Callable[[Ints], ArrayLike]) -> Floats:
    """Half-widths from resampling whole stretches of time, which allows for serial correlation."""
    if time.size < _BOOTSTRAP_POINTS:
        return np.array(np.nan)
    return np.ptp(block_bootstrap(statistic, longest_blocks(time), _RESAMPLES), axis=-1) / 2


# --- The vane beside the wake and beside the mast, block by block.

# These pick rows by their reading or serve power curves. Faults of the vane show as outliers instead.
_NOT_APPLIED = ("stuck", "vane_range", "outlier", "air_density")
_MIN_NORMAL_SHARE = 0.8
# Readings further from the usual one come from a turbine that stands, and would swamp a correlation.
_MAX_SWING = 60.0
_ENOUGH_BLOCKS = 30
# A block that lies nearer to the line than this is never an outlier.
_OUTLIER_DEGREES = 3.0
_MAST_SECONDS = 600.0


@dataclass(frozen=True)
class Pairing:
    """The wake's blocks with the vane's means, and what had to be done to match them."""

    pairs: xr.Dataset
    shift: float
    shift_varies: bool
    left_out: dict[str, int]
    full_load_share: float
    """Of the blocks used, where one thrust coefficient has to serve for all loads."""


def pair_with_wake(wake: xr.Dataset, log: xr.Dataset, settings: Settings) -> Pairing:
    """Join each block that has a misalignment with the vane's mean, on the lidar's clock."""
    good = wake[["misalignment", "misalignment_error"]].isel(block=np.isfinite(wake.misalignment.values))
    starts, true = seconds(good.block.values), good.misalignment.values
    if starts.size < MIN_POINTS:
        raise _too_few_angles(wake, starts.size)
    length = 60 * settings_of(wake).tracking.block_minutes
    vane = _vane_signal(log)
    shift = find_shift(starts, length, true, vane)
    reading = vane.means(starts + shift, length)
    normal, partial = (_operating(log, settings, starts + shift, length, skip) for skip in (PARTIAL_LOAD, ()))
    if settings.turbine.thrust_curve or not (settings.turbine.rated_power or "pitch" in log):
        partial = normal
    rules = {"no vane reading": np.isfinite(reading), "not in normal operation": normal}
    # Thrust falls at full load, which shrinks the skew. Those blocks go, if they can be spared.
    if np.sum(partial & np.isfinite(reading)) >= min(_ENOUGH_BLOCKS, max(normal.sum() / 2, MIN_POINTS)):
        rules["at full load"] = partial
    used, left_out = np.ones(starts.size, bool), {}
    for reason, passes in rules.items():
        left_out[reason] = int(np.sum(used & ~passes))
        used &= passes
    _require_overlap(used, left_out, good, log)
    sound = near_line(reading[used], true[used], _OUTLIER_DEGREES)
    left_out["far from the others"] = int(np.sum(~sound))
    used[used] = sound
    return Pairing(
        good.assign(vane=("block", reading, {"units": "degree"}), used=("block", used)).drop_attrs(
            deep=False
        ),
        shift,
        shift_varies(starts, length, true, vane, shift),
        {reason: count for reason, count in left_out.items() if count},
        float(np.mean(~partial[used])),
    )


def pair_with_mast(mast: xr.Dataset, log: xr.Dataset, settings: Settings, shift: float) -> xr.Dataset:
    """`vane` and the mast's `misalignment` along `block`, wherever both logs run.

    If SCADA's clock is `shift` s ahead of the lidar's, the mast may go with either. The closer fit counts.
    """
    length = max(_MAST_SECONDS, LoggedColumn(mast, mast.wind_direction).interval)
    starts = np.unique(seconds(mast.time.values) // length * length)
    direction = direction_means(mast, "wind_direction", starts, length)

    def shifted(by: float) -> xr.Dataset:
        true = wrap_180(direction - direction_means(log, "nacelle_position", starts + by, length))
        vane = _vane_signal(log).means(starts + by, length)
        known = np.isfinite(true + vane) & _operating(log, settings, starts + by, length, PARTIAL_LOAD)
        columns = {"vane": ("block", vane[known]), "misalignment": ("block", unwrapped(true[known]))}
        return xr.Dataset(columns, {"block": (starts[known] * 1e3).astype("M8[ms]").astype("M8[ns]")})

    def mismatch(pairs: xr.Dataset) -> float:
        return min(float((pairs.misalignment - sign * pairs.vane).std()) for sign in (1, -1))

    options = [pairs for pairs in map(shifted, {0.0, shift}) if pairs.sizes["block"] >= MIN_POINTS]
    if not options:
        cause = f"mast and SCADA share fewer than {MIN_POINTS} blocks of normal operation"
        raise InsufficientDataError(None, cause, "Check the dates and time zones of both")
    pairs = min(options, key=mismatch)
    return pairs.isel(block=near_line(pairs.vane.values, pairs.misalignment.values, _OUTLIER_DEGREES))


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
    vane = unwrapped(log.vane.values)
    return LoggedColumn(log, np.where(np.abs(vane - np.nanmedian(vane)) <= _MAX_SWING, vane, np.nan))


def _operating(
    log: xr.Dataset, settings: Settings, starts: Floats, length: float, skip: tuple[str, ...]
) -> Bools:
    rows = filter_operation(log, settings.filters, settings.turbine.rated_power, skip=_NOT_APPLIED + skip)
    return LoggedColumn(log, rows.keep).means(starts, length) >= _MIN_NORMAL_SHARE - 1e-6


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
        f"{used.sum()} blocks have both a wake angle and a vane reading, and {MIN_POINTS} are needed "
        f"(left out: {lost}; the scans run from {scans}, SCADA from {rows})",
        "Check time_zone in [scada], clock_offset in [lidar], and the [filters]",
    )
