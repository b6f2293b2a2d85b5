"""Jumps of the heading's north mark. They spoil the logged wind direction, but cost no energy."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.angles import direction_of, wrap_180, wrap_360
from waketrack.core.arrays import Floats, Times
from waketrack.core.result import Result
from waketrack.core.times import as_datetime, usual_step
from waketrack.scada.change_points import RowEvidence, Series, date_steps, find_steps, period_edges
from waketrack.scada.tidy import DAY, MINUTE, tidy_log

MIN_JUMP = 10.0
"""Degrees. Wakes and terrain move one turbine's wind direction against another's by less."""
SAME_EVENT = 3 * DAY
_NEIGHBOURS = 4
# Degrees by which two turbines' directions differ from day to day, and from hour to hour, at the least.
_SCATTER = 3.0
_FALSE_ALARMS = 1e-5
_MIN_POWER_SHARE = 0.02
# A step within the log itself is this many degrees and typical steps, and lasts this many rows.
_SUDDEN_DEGREES, _SUDDEN_STEPS, _SUDDEN_ROWS = 20.0, 12.0, 5


class HeadingJump(Result):
    """A step in the logged heading that the nacelle did not make."""

    time: datetime
    size: float
    """Degrees added to the logged heading, clockwise."""
    evidence: Literal["neighbours", "one neighbour", "own log"]
    """With one neighbour, the jump may as well be that turbine's, in the other direction."""


@dataclass(frozen=True)
class _Jump:
    time: np.datetime64
    size: float


def hourly_direction(scada: xr.Dataset) -> pd.Series:
    """Hourly means of heading plus vane while the turbine produces; empty without a heading."""
    time, direction, _ = _directions(scada)
    hour = time.astype("datetime64[h]")
    first = np.flatnonzero(np.r_[True, hour[1:] != hour[:-1]][: hour.size])
    # Single precision is ample, and several times quicker.
    angle = np.radians(direction, dtype=np.float32)
    mean = direction_of(np.add.reduceat(np.sin(angle), first), np.add.reduceat(np.cos(angle), first))
    return pd.Series(mean, hour[first].astype(time.dtype), float).dropna()


def heading_jumps(scada: xr.Dataset, neighbours: Mapping[str, xr.Dataset]) -> list[HeadingJump]:
    """Jumps against most of the first four neighbours with a heading; without any, sudden ones in the log."""
    own = hourly_direction(scada) if neighbours and "nacelle_position" in scada else pd.Series()
    found: list[list[_Jump]] = []
    for log in neighbours.values():
        if len(found) < _NEIGHBOURS and own.size and "nacelle_position" in log:
            apart = (own - hourly_direction(log)).dropna()
            if apart.size:
                found.append(_pair_jumps(apart.index.values, wrap_360(apart.values)))
    if not found:
        return _reported(_sudden_jumps(scada), "own log")
    jumps: list[_Jump] = []
    for jump in sorted((jump for pair in found for jump in pair), key=lambda jump: jump.time):
        seen = [other for pair in found for other in pair if _alike(jump, other)]
        if len(seen) > len(found) / 2 and not any(_alike(jump, earlier) for earlier in jumps):
            size = wrap_180(jump.size + np.median([wrap_180(other.size - jump.size) for other in seen]))
            jumps.append(_Jump(np.sort([other.time for other in seen])[len(seen) // 2], size))
    return _reported(jumps, "neighbours" if len(found) > 1 else "one neighbour")


def _reported(jumps: list[_Jump], evidence: str) -> list[HeadingJump]:
    fields = [{"time": as_datetime(jump.time), "size": jump.size, "evidence": evidence} for jump in jumps]
    return [HeadingJump.model_validate(one) for one in fields]


def _alike(one: _Jump, other: _Jump) -> bool:
    close = abs(wrap_180(one.size - other.size)) <= max(MIN_JUMP, 0.25 * abs(one.size))
    return bool(close and abs(one.time - other.time) <= SAME_EVENT)


def _directions(scada: xr.Dataset) -> tuple[Times, Floats, Floats]:
    scada = tidy_log(scada)
    nothing = np.full(scada.sizes["time"], np.nan)
    heading = scada.nacelle_position.values if "nacelle_position" in scada else nothing
    vane = scada.vane.values if "vane" in scada else np.zeros(nothing.size)
    usable = np.isfinite(heading + vane)
    if "power" in scada:
        power = scada.power.values
        usable &= power > _MIN_POWER_SHARE * np.max(power, initial=0.0, where=np.isfinite(power))
    return scada.time.values[usable].astype("datetime64[ns]"), (heading + vane)[usable], vane[usable]


def _pair_jumps(time: Times, apart: Floats) -> list[_Jump]:
    # The circle is cut open where the fewest values lie, so that no level straddles the cut.
    counts = np.bincount((apart // 10).astype(int), minlength=36)
    crowding = sum(np.roll(counts, shift) * (7 - abs(shift)) for shift in range(-6, 7))
    apart = wrap_360(apart - (10 * np.argmin(crowding) + 5))
    edges = period_edges(time)
    groups = pd.Series(apart).groupby(np.searchsorted(edges, time, "right") - 1)
    periods = range(edges.size - 1)
    hours = groups.size().reindex(periods).to_numpy(float)
    series = Series(
        groups.median().reindex(periods).to_numpy(), np.nan_to_num(_SCATTER**2 * (1 + 1 / hours), nan=np.inf)
    )
    series = series.calibrated()
    starts = find_steps(series, _FALSE_ALARMS, MIN_JUMP)
    dates = date_steps([RowEvidence(time, apart, np.ones(apart.size))], edges, series.known, starts)
    sizes = wrap_180(np.diff(series.levels(starts)))
    return [_Jump(date, size) for date, size in zip(dates[:, 0], sizes, strict=True) if abs(size) >= MIN_JUMP]


def _sudden_jumps(scada: xr.Dataset) -> list[_Jump]:
    """Lasting steps from one minute to the next. Had the wind turned, the vane would have shown it."""
    time, direction, vane = _directions(scada)
    if not usual_step(time) <= 1.1 * MINUTE:
        return []
    step = np.where(np.diff(time) <= np.timedelta64(2, "m"), wrap_180(np.diff(direction)), 0.0)
    limit = max(_SUDDEN_DEGREES, _SUDDEN_STEPS * float(np.median(np.abs(step))))
    jumps: list[_Jump] = []
    for row in np.flatnonzero(np.abs(step) > limit) + 1:
        if _SUDDEN_ROWS <= row <= time.size - _SUDDEN_ROWS:
            near = slice(row - _SUDDEN_ROWS, row + _SUDDEN_ROWS)
            before = np.median(wrap_180(direction[near][:_SUDDEN_ROWS] - direction[row - 1]))
            after = np.median(wrap_180(direction[near][_SUDDEN_ROWS:] - direction[row]))
            size = wrap_180(step[row - 1] + after - before)
            repeated = bool(jumps) and time[near][0] <= jumps[-1].time
            if abs(size) > max(limit, 2 * np.abs(vane[near]).max()) and not repeated:
                jumps.append(_Jump(time[row], size))
    return jumps
