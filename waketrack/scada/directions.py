"""Faults of a log that would pass for faults of the turbine.

Directions can be reversed, derived from each other, or averaged through north. Any signal can be frozen,
rows can have been filled in by interpolation, and one turbine of a farm can run on another clock.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Bools, Floats, Ints, Times, median_of
from waketrack.core.result import Result
from waketrack.core.times import as_datetime, usual_step
from waketrack.io.tables.values import TURNS_AWAY, turns_away


@dataclass(frozen=True)
class _Limits:
    """What the checks of a log assume. All are judgements, tried on La Haute Borne and SDWPF."""

    moved: float = 0.5  # [deg] an encoder at rest creeps by less
    resting_share: float = 0.25  # of rows; with fewer, the heading is a mean over the row
    near_north: float = 25.0  # [deg] within this, a row's samples may straddle north
    near_rows: int = 2  # and so may those of this many rows on either side
    wild: float = 45.0  # [deg] a direction this far out of line is wild
    wild_rows: int = 5  # wild rows near north must be this many,
    wild_share: float = 0.01  # this share,
    wild_ratio: float = 5.0  # and this many times as frequent as elsewhere
    frozen_hours: float = 24.0  # [h] of production, in which no working sensor keeps one value
    chance_straight: float = 0.05  # a signal so coarse that more rows are in line by chance tells nothing
    filled_share: float = 0.01  # of rows; two signals are in line less often by chance
    largest_shift: int = 28  # [half hours] time zones reach to 14 h
    clock_preference: float = 0.15  # by which another clock must correlate better, day after day
    clock_change: float = 2.0  # [days of full correlation] what a change of the clock must gain


_LIMITS = _Limits()
_FROZEN = {"nacelle_position": "heading", "vane": "vane", "wind_speed": "wind speed"}


class LogFault(Result):
    """Something wrong with a turbine's log. It has been allowed for, and costs no energy."""

    kind: Literal["frozen signal", "clock", "interpolated rows", "unreliable encoder"]
    start: datetime
    end: datetime
    active: bool
    """Whether it lasts into the log's last week, or for an encoder its last three months."""
    finding: str
    """What the data show, and how it was allowed for."""
    check: str
    """What to do about it."""


def log_fault(kind: str, times: Times, log_end: np.datetime64, finding: str, check: str) -> LogFault:
    """A fault that lasts from the first of `times` to the last."""
    recent = np.timedelta64(90 if kind == "unreliable encoder" else 7, "D")
    start, end, active = as_datetime(times[0]), as_datetime(times[-1]), bool(log_end - times[-1] < recent)
    return LogFault(kind=kind, start=start, end=end, active=active, finding=finding, check=check)


# --- Directions


def is_derived(scada: xr.Dataset) -> bool:
    """Whether the log's vane is wind direction minus heading, and no reading of its own."""
    return "vane" in scada and bool(scada["vane"].attrs.get("derived"))


def sign_conflict(scada: xr.Dataset) -> str | None:
    """Why no angle from this log can be given a sign, with the remedy; None if it can."""
    if (
        "vane" in scada
        and "nacelle_position" in scada
        and turns_away(scada.vane.values, scada.nacelle_position.values)
    ):
        return f"{TURNS_AWAY}. Reverse `vane_sign=`, or if it is the heading, leave that out"
    return None


def unsound_vane(scada: xr.Dataset, operating: Bools) -> dict[str, Bools]:
    """The rows in which a derived vane cannot be trusted, by reason. `operating` are the rows of interest.

    `through_north` is there if the directions are plain means. `nacelle_moved` is there if the heading
    mostly rests: many loggers store its value at one moment beside the direction's mean, and then
    their difference holds part of any turn that the nacelle makes before the next row.
    """
    # A difference of samples that was averaged afterwards has neither fault.
    if "nacelle_position" not in scada or scada.attrs.get("averaged"):
        return {}
    unsound = {}
    if (near := plain_means_near_north(scada)).any():
        unsound["through_north"] = near
    moved = ~(np.abs(wrap_180(np.diff(scada.nacelle_position.values, append=np.nan))) <= _LIMITS.moved)
    if (operating & ~moved).sum() >= _LIMITS.resting_share * operating.sum():
        unsound["nacelle_moved"] = moved
    return unsound


def plain_means_near_north(scada: xr.Dataset) -> Bools:
    """The rows near north, if the log's directions are arithmetic means; else none.

    Samples of 359 and 1 degrees then average to anything between, so that rows near north, and only
    those, often have a direction far from the heading, or a heading far from the rows on either side.
    """
    heading = scada.nacelle_position.values
    direction = scada.wind_direction.values if "wind_direction" in scada else heading + scada.vane.values
    north = (np.abs(wrap_180(heading)) < _LIMITS.near_north) | (
        np.abs(wrap_180(direction)) < _LIMITS.near_north
    )
    near = np.convolve(north, np.ones(2 * _LIMITS.near_rows + 1))[_LIMITS.near_rows : -_LIMITS.near_rows] > 0
    leap = np.abs(wrap_180(np.diff(heading, prepend=np.nan, append=np.nan))) > _LIMITS.wild
    wild = (np.abs(wrap_180(direction - heading)) > _LIMITS.wild) | (leap[:-1] & leap[1:])
    # A turbine at rest points anywhere.
    running = scada.power.values > 0 if "power" in scada else np.isfinite(heading)
    here, elsewhere = wild[running & near], wild[running & ~near]
    usual = elsewhere.sum() / max(elsewhere.size, 1)
    found = here.sum() >= max(
        _LIMITS.wild_rows, here.size * max(_LIMITS.wild_share, _LIMITS.wild_ratio * usual)
    )
    return near & found


# --- Frozen signals and filled-in rows


def frozen_spells(log: xr.Dataset, name: str) -> list[Ints]:
    """The rows of each spell in which a signal kept one value through a day of production or more."""
    if name not in log:
        return []
    known = np.flatnonzero(np.isfinite(log[name].values))
    starts = np.flatnonzero(np.diff(log[name].values[known], prepend=np.nan) != 0)
    running = log.power.values[known] > 0 if "power" in log else np.ones(known.size, bool)
    hours = np.add.reduceat(running, starts, dtype=int) * usual_step(log.time.values) / 3600
    ends = np.r_[starts[1:], known.size]
    return [known[starts[run] : ends[run]] for run in np.flatnonzero(hours >= _LIMITS.frozen_hours)]


def interpolated_rows(log: xr.Dataset) -> Bools:
    """The rows in which two signals lie, to their last digit, on the line between the rows beside them."""
    in_line = np.zeros(log.sizes["time"], int)
    for name in (name for name in ("vane", "wind_speed", "power") if name in log):
        values = log[name].values
        bend = np.abs(np.diff(values, 2))
        moving = np.abs(np.diff(values)[1:]) > 0
        # Three values that are each rounded bend by up to two units of the last digit; seldom by over one.
        tolerance = 1.5 * _last_digit(values)
        nearly = np.count_nonzero(moving & (bend > tolerance) & (bend <= 3 * tolerance))
        if nearly / 2 < _LIMITS.chance_straight * moving.sum():
            in_line[1:-1] += bend <= tolerance
    filled = in_line >= 2
    running = log.power.values > 0 if "power" in log else np.ones(filled.size, bool)
    return filled & ((filled & running).sum() > _LIMITS.filled_share * running.sum())


def _last_digit(values: Floats) -> float:
    sample = values[:: max(1, values.size // 500)]
    sample = sample[np.isfinite(sample)]
    digits = (10.0**-places for places in range(4))
    return next((one for one in digits if np.allclose(sample / one, np.rint(sample / one), 0, 0.02)), 1e-5)


def own_faults(log: xr.Dataset) -> Iterator[LogFault]:
    """The frozen signals and the filled-in rows of one log."""
    time = log.time.values
    for name, word in _FROZEN.items():
        for rows in frozen_spells(log, name):
            finding = f"the {word} is frozen at {log[name].values[rows[0]]:g}, so it is not used there"
            check = f"Check the {word} signal and its logging"
            yield log_fault("frozen signal", time[rows], time[-1], finding, check)
    if (filled := interpolated_rows(log)).any():
        finding = f"{100 * filled.mean():.0f} % of the rows are interpolated, and are left out"
        check = "Export the log as it was recorded, without filling or resampling"
        yield log_fault("interpolated rows", time[filled], time[-1], finding, check)


# --- Clocks


def clock_shifts(power: Floats) -> Ints:
    """By turbine and day, the half hours by which its clock is ahead of most turbines'.

    `power` is by turbine, day and half hour. Each turbine's changes of power are correlated with the farm's
    median at every shift, and the path through the days that correlates best is taken (Viterbi).
    """
    turbines, days, _ = power.shape
    found, reach = np.zeros((turbines, days), int), _LIMITS.largest_shift
    if turbines < 3:
        return found
    change = np.diff(power.reshape(turbines, -1), prepend=np.nan)
    farm = np.pad(np.nan_to_num(median_of(change.T.copy())), reach)
    # Half an hour is what a front may take to cross a large farm, so that shift is not tried.
    shifts = np.array([0, *(one for one in range(-reach, reach + 1) if abs(one) > 1)])
    shifted = np.array([farm[reach - one : farm.size - reach - one].reshape(days, -1) for one in shifts])
    shifted /= np.linalg.norm(shifted, axis=-1, keepdims=True).clip(1e-9)
    for path, own in zip(found, np.nan_to_num(change).reshape(power.shape), strict=True):
        size = np.linalg.norm(own, axis=-1, keepdims=True)
        score = np.einsum("sdh,dh->ds", shifted, own / size.clip(1e-9))
        score[:, 0] += _LIMITS.clock_preference * (size[:, 0] > 0)
        for day in range(1, days):
            score[day] += np.maximum(score[day - 1], score[day - 1].max() - _LIMITS.clock_change)
        best = score[-1].argmax()
        for day in reversed(range(days)):
            best = (
                best if score[day, best] >= score[day].max() - _LIMITS.clock_change else score[day].argmax()
            )
            path[day] = shifts[best]
    return found


def clock_fault(time: Times, shift: Ints) -> LogFault:
    """What to say of a log whose rows are stamped ahead by so many half hours."""
    starts = np.flatnonzero((np.diff(shift, prepend=0) != 0) & (shift != 0))
    spells = ", ".join(
        f"{abs(shift[row]) / 2:g} h {'ahead of' if shift[row] > 0 else 'behind'} the other turbines' "
        f"from {time[row].astype('datetime64[D]')}"
        for row in starts
    )
    check = "Export all turbines in one time zone, best UTC"
    return log_fault(
        "clock", time[shift != 0], time[-1], f"the clock is {spells}; the rows were moved", check
    )
