"""A farm's logs on one time axis, and which turbines can vouch for each other's wind."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Times, median_of
from waketrack.core.errors import InsufficientDataError
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import DAY, usual_step
from waketrack.farm import suitable_neighbours
from waketrack.scada.directions import (
    LogFault,
    clock_fault,
    clock_shifts,
    frozen_spells,
    interpolated_rows,
    is_derived,
    own_faults,
    unsound_vane,
)
from waketrack.scada.filters import filter_operation, relative_density
from waketrack.scada.resample import resample_means
from waketrack.stats.change_points import period_edges

NEIGHBOURS = 4
"""Each turbine is held against this many others, so that the work grows linearly with the farm."""
# Seconds. Each divides an hour, so that every period of `period_edges` holds whole rows.
_STEPS = (60, 120, 300, 600, 900, 1200, 1800, 3600)
# Of rated power. Below it a nacelle need not follow the wind.
_MIN_POWER_SHARE = 0.02
# Two turbines stand in one wind if their powers correlate by this much, over this many rows.
_MIN_CORRELATION, _MIN_SHARED_ROWS = 0.7, 100
# Only a copied column correlates this well.
_A_COPY = 0.99999
_ROWS_FOR_CORRELATION = 20_000
_HALF_HOUR = np.timedelta64(30, "m")


@dataclass(frozen=True)
class FarmGrid:
    """Arrays by turbine and row, in single precision, with NaN where a turbine has no usable value."""

    names: list[str]
    time: Times
    """Evenly spaced, and filling the periods between `edges`."""
    edges: Times
    power: Floats
    """Share of rated power at standard air density, in normal operation at partial load."""
    vane: Floats
    """Degrees, in the same rows."""
    direction: Floats
    """Heading plus vane in degrees, whenever the turbine produces."""
    removed: list[dict[str, int]]
    """Each turbine's rows by the filter that took them out of `power`."""
    rated_power: list[float]
    layout: xr.Dataset | None
    faults: list[list[LogFault]]
    """What was wrong with each log, and has been allowed for."""

    @property
    def period_rows(self) -> int:
        """Rows in each period."""
        return self.time.size // (self.edges.size - 1)

    def nearest(self, turbine: int, among: list[int]) -> list[int]:
        """Up to four of `among`, best first: by the layout, or else by how closely their power agrees."""
        among = [other for other in among if other != turbine]
        placed = set() if self.layout is None else set(self.layout["turbine"].values.tolist())
        if self.layout is not None and self.names[turbine] in placed:
            number = {self.names[other]: other for other in among}
            if chosen := suitable_neighbours(self.layout, self.names[turbine], NEIGHBOURS, number):
                return [number[name] for name in chosen]
        # Without power to go by, turbines with neighbouring names usually stand near each other.
        likeness = np.nan_to_num(self.correlation[turbine])
        return sorted(among, key=lambda other: (-likeness[other], abs(other - turbine)))[:NEIGHBOURS]

    def power_neighbours(self, turbine: int) -> list[int]:
        """The nearest of the turbines whose power follows this one's."""
        following = (self.correlation[turbine] >= _MIN_CORRELATION) & (self.correlation[turbine] < _A_COPY)
        return self.nearest(turbine, np.flatnonzero(following).tolist())

    @cached_property
    def correlation(self) -> Floats:
        """Of each two turbines' power; NaN where they share few rows."""
        power = self.power[:, :: max(1, self.time.size // _ROWS_FOR_CORRELATION)].astype(float)
        known, power = np.isfinite(power).astype(float), np.nan_to_num(power)
        shared = known @ known.T
        shared[shared < _MIN_SHARED_ROWS] = np.nan
        mean = power @ known.T / shared
        variance = (power**2 @ known.T / shared - mean**2).clip(1e-12)
        return (power @ power.T / shared - mean * mean.T) / np.sqrt(variance * variance.T)


def farm_grid(
    logs: Mapping[str, xr.Dataset],
    layout: xr.Dataset | None = None,
    filters: FilterSettings | None = None,
    rated_power: float | None = None,
) -> FarmGrid:
    """Logs from `tidy_log` at the pace of the slowest, each with the operating filters applied.

    A log with less than a row an hour is of no use to its neighbours, and is left empty.
    """
    filters = filters or FilterSettings()
    steps = np.array([usual_step(log.time.values) for log in logs.values()])
    usable = steps <= _STEPS[-1]
    step = (
        _STEPS[-1]
        if not usable.any()
        else next(step for step in _STEPS if step >= 0.95 * steps[usable].max())
    )
    length = np.timedelta64(step, "s")
    ends = np.array(
        [log.time.values[[0, -1]] for log in logs.values() if log.sizes["time"]], "datetime64[ns]"
    )
    if not ends.size:
        raise InsufficientDataError(None, "the logs have no rows", "Give another period")
    edges = period_edges(np.arange(ends.min(), ends.max() + length, length))
    time = np.arange(edges[0], edges[-1], length)
    power, vane, direction, density = np.full((4, len(logs), time.size), np.nan, np.float32)
    removed: list[dict[str, int]] = [{} for _ in logs]
    rated = [np.nan] * len(logs)
    faults: list[list[LogFault]] = [[] for _ in logs]
    first_day = time[0].astype("datetime64[D]")
    shifts = clock_shifts(_half_hours(list(logs.values()), first_day, int((time[-1] - first_day) // DAY) + 1))
    for number, log in enumerate(logs.values()):
        if not usable[number]:
            continue
        if steps[number] < 0.9 * step:
            log = resample_means(log, step, 0.5).assign_attrs(averaged=1)
        faults[number] += own_faults(log)
        shift = shifts[number, (log.time.values - first_day) // DAY]
        faults[number] += [clock_fault(log.time.values, shift)] if shift.any() else []
        rows = (log.time.values - shift * _HALF_HOUR - time[0]) // length
        inside = (rows >= 0) & (rows < time.size)
        needed = ("power", "vane") if "vane" in log else ("power",)
        operation = filter_operation(log, filters, rated_power, require=needed)
        keep, removed[number], rated[number] = operation.keep, dict(operation.removed), operation.rated_power
        filled = interpolated_rows(log)
        reasons = unsound_vane(log, keep) if is_derived(log) else {}
        for reason, unsound in (reasons | ({"interpolated": filled} if filled.any() else {})).items():
            keep, removed[number][reason] = keep & ~unsound, int((keep & unsound).sum())
        if (keep := keep & inside).any():
            if filters.correct_density and ("air_density" in log or "temperature" in log):
                density[number, rows[inside]] = relative_density(log)[inside]
            power[number, rows[keep]] = log.power.values[keep] / operation.rated_power
            vane[number, rows[keep]] = log.vane.values[keep] if "vane" in log else 0.0
        seen = inside & ~filled
        for spell in frozen_spells(log, "nacelle_position"):
            seen[spell] = False
        direction[number, rows[seen]] = wind_direction_seen(log, operation.rated_power)[seen]
    # All stand in one air. A turbine's own thermometer, when it fails, would move its level of power.
    power /= np.nan_to_num(median_of(density.T.copy()), nan=1.0)
    return FarmGrid(list(logs), time, edges, power, vane, direction, removed, rated, layout, faults)


def _half_hours(logs: list[xr.Dataset], first_day: np.datetime64, days: int) -> Floats:
    """Mean power by turbine, day and half hour."""
    means = np.full((len(logs), 48 * days), np.nan, np.float32)
    for mean, log in zip(means, logs, strict=True):
        if "power" in log:
            known = np.isfinite(log.power.values)
            at = (log.time.values[known] - first_day) // _HALF_HOUR
            counts = np.bincount(at, minlength=mean.size)
            np.divide(np.bincount(at, log.power.values[known], mean.size), counts, mean, where=counts > 0)
    return means.reshape(len(logs), days, 48)


def wind_direction_seen(log: xr.Dataset, rated_power: float) -> Floats:
    """Heading plus vane, or else the logged wind direction; NaN while the turbine does not produce."""
    if "nacelle_position" in log:
        direction = log.nacelle_position.values + (log.vane.values if "vane" in log else 0.0)
    elif "wind_direction" in log:
        direction = log.wind_direction.values
    else:
        return np.full(log.sizes["time"], np.nan)
    if "power" not in log:
        return direction
    return np.where(log.power.values > _MIN_POWER_SHARE * rated_power, direction, np.nan)
