"""The level of each turbine's power against its neighbours', and the energy that a change of it costs.

A large slip takes the peak of power out of the vane's range, but it lowers the level by a quarter. As in
a test of an upgrade with test and reference turbines:

1. Each pair of turbines is compared in the rows in which both run normally at partial load, so that stops,
   curtailment and icing are left out. What is usual for the pair at that direction and power is taken off.
2. A turbine's level on a day is that of its pairs together.
3. Steps are taken out turbine by turbine, the largest first, so that a neighbour's fault stays its own.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr

from waketrack.core.aep import HOURS_PER_YEAR
from waketrack.core.arrays import Floats, Ints, Times, median_of
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import usual_step
from waketrack.scada.filters import filter_operation
from waketrack.scada.neighbours import FarmGrid
from waketrack.scada.north.steps import SECTORS, sector_of
from waketrack.stats.change_points import MIN_PERIODS, Series, find_steps
from waketrack.yaw.power_law import ratio
from waketrack.yaw.signals import YEAR, Step


@dataclass(frozen=True)
class _LevelSearch:
    """What the level of power assumes. Changes are of its logarithm, so 0.01 is 1 %."""

    classes: tuple[float, ...] = (0.04, 0.12, 0.3, 0.7)  # of rated; beyond them the filters cut the scatter
    prior_rows: int = 10  # a cell's own mean and variance count once it has about this many rows
    block: int = 20  # [periods] over which the level is taken as steady while the cells are fitted
    wild: float = 0.25  # a row counts as no further from its day's median; a judgement
    flat: float = 0.002  # power that changes by less over three rows is held at a limit; a judgement
    period_rows: int = 6  # the fewest rows that give a period a value
    season: float = 0.01  # standard uncertainty of a change that weather leaves (La Haute Borne and SDWPF)
    sure_errors: float = 5.0  # a step by the level alone takes so many: weather has long tails (the same)
    least_periods: int = 7  # a shorter spell may be ice; a judgement
    baseline: int = 21  # [periods] that a level must have held for a fall from it to be a loss; a judgement
    false_alarms: float = 0.05  # [1/year] for the whole farm; a convention
    reach: int = 60  # [periods] on either side that measure a change


LEVEL = _LevelSearch()


@dataclass(frozen=True)
class PowerLevel:
    """The logarithm of one turbine's power over its neighbours', but for a constant."""

    edges: Times
    series: Series
    starts: Ints
    """The first period after each of its large steps."""
    neighbours: list[int]

    def change(self, time: np.datetime64, others: Times) -> Step:
        """The step at a time, between the `others` and its own further steps; unknown near the log's ends."""
        middles = self.edges[:-1] + np.diff(self.edges) // 2
        start, limits = int(middles.searchsorted(time)), middles.searchsorted(others)
        bounds = np.r_[limits, self.starts[np.abs(self.starts - start) >= LEVEL.least_periods]].astype(int)
        return _change(self.series, start, bounds)


def _change(series: Series, start: int, bounds: Ints) -> Step:
    periods = min(side.size for side in series.either_side(start, bounds, LEVEL.reach))
    if periods < 3:
        return Step()
    size, error = series.step_at(start, bounds, LEVEL.reach)
    # A spell of one kind of weather weighs the more, the shorter the time.
    return Step(size, float(np.hypot(error, LEVEL.season * np.sqrt(1 + LEVEL.reach / periods))))


def power_levels(grid: FarmGrid, direction: Floats) -> list[PowerLevel | None]:
    """Each turbine's level; None without a neighbour. `direction` is the farm's wind, by row."""
    sector = np.where(np.isfinite(direction), sector_of(direction), SECTORS)

    @cache
    def pair(one: int, other: int) -> Series:
        if one > other:
            return Series(-pair(other, one).value, pair(other, one).variance)
        return _pair_level(
            _log_power(grid.power[one]), _log_power(grid.power[other]), sector, grid.period_rows
        )

    near = {
        own: [one for one in grid.power_neighbours(own) if pair(own, one).known.size >= MIN_PERIODS]
        for own in range(len(grid.names))
    }
    steps = np.zeros((len(near), grid.edges.size - 1))
    rate = LEVEL.false_alarms / len(near) * float((grid.edges[1] - grid.edges[0]) / YEAR)

    def follow(own: int, by_median: bool) -> tuple[PowerLevel, Floats]:
        pairs = [Series(pair(own, one).value + steps[one], pair(own, one).variance) for one in near[own]]
        series = _together(pairs, by_median)
        # Of two turbines, one's loss is the other's gain.
        starts = _lasting_steps(series, rate) if len(pairs) > 1 else np.zeros(0, int)
        levels = series.levels(starts)[starts.searchsorted(np.arange(steps.shape[1]), "right")]
        return PowerLevel(grid.edges, series, starts, near[own]), levels - levels[0]

    spread = {own: follow(own, True)[1].std() for own in near if near[own]}
    for own in sorted(filter(spread.get, spread), key=lambda own: -spread[own]):
        steps[own] = follow(own, True)[1]
    return [follow(own, False)[0] if near[own] else None for own in near]


def _log_power(power: Floats) -> Floats:
    """NaN where the power is held at a limit that no signal shows."""
    power = np.log(power)
    flat = np.abs(np.diff(power)) < LEVEL.flat
    held = np.convolve(flat[1:] & flat[:-1], np.ones(3)) > 0
    return np.where(held, np.nan, power)


def _pair_level(own: Floats, other: Floats, sector: Ints, period_rows: int) -> Series:
    """By period, one logarithm of power less the other. Cells that scatter, as in wakes, count less."""
    # Rows that were chosen by one turbine's power alone would favour the other.
    number = np.log(LEVEL.classes).searchsorted((own + other) / 2) - 1
    at = np.flatnonzero((number >= 0) & (number < len(LEVEL.classes) - 1))
    periods, period = own.size // period_rows, at // period_rows
    apart, cell = (own - other)[at], (number * (SECTORS + 1) + sector)[at]
    counts, table = np.bincount(cell) + LEVEL.prior_rows, np.full(own.size, np.nan, np.float32)
    block, pattern = period // LEVEL.block, np.zeros(counts.size)
    for _ in range(4):
        # Against a level that changes slowly: a day's own would take up the pattern of that day's wind.
        rest = apart - pattern[cell]
        rest -= ratio(np.bincount(block, rest), np.bincount(block), 0.0)[block]
        pattern += np.bincount(cell, rest.clip(-2 * LEVEL.wild, 2 * LEVEL.wild)) / counts
    table[at] = apart - pattern[cell]
    level = median_of(table.reshape(periods, -1))
    rest = apart - pattern[cell] - level[period]
    squares = np.minimum(rest**2, 1.0)
    usual = LEVEL.prior_rows * squares.sum() / max(at.size, 1)
    weight = (counts / (np.bincount(cell, squares) + usual).clip(1e-8))[cell]
    total = np.bincount(period, weight, periods) * (np.bincount(period, None, periods) >= LEVEL.period_rows)
    shift = ratio(np.bincount(period, weight * rest.clip(-LEVEL.wild, LEVEL.wild), periods), total)
    return Series(level + shift, ratio(np.ones(periods), total, np.inf)).calibrated()


def _together(pairs: list[Series], by_median: bool) -> Series:
    """The pairs' median or weighted mean, once each is shifted onto the others."""
    values, weight = np.array([one.value for one in pairs]), np.array([1 / one.variance for one in pairs])
    middle = values[np.isfinite(values).sum(axis=1).argmax()]
    for _ in range(2):
        values = values - median_of(values - middle)[:, None]
        middle = median_of(values.T.copy())
    weight = np.where(np.isfinite(values), weight, 0.0)
    mean = middle if by_median else ratio((weight * np.nan_to_num(values)).sum(axis=0), weight.sum(axis=0))
    return Series(mean, ratio(np.ones(mean.size), weight.sum(axis=0), np.inf)).calibrated()


def _lasting_steps(series: Series, rate: float) -> Ints:
    """The steps that are too large for weather, without the spells that are too short to be a fault."""
    least = LEVEL.sure_errors * LEVEL.season
    while True:
        starts, known = find_steps(series, rate, least, 3 * least), series.known
        spell = starts.searchsorted(known, "right")
        # While the neighbours are iced this turbine seems to gain, and the thaw must not pass for its loss.
        falls = np.diff(series.levels(starts), append=np.inf) < 0
        short = known[
            (np.bincount(spell, None, falls.size) < np.where(falls, LEVEL.baseline, LEVEL.least_periods))[
                spell
            ]
        ]
        if not (starts.size and short.size):
            break
        variance = series.variance.copy()
        variance[short] = np.inf
        series = Series(series.value, variance)
    while starts.size:
        errors = [abs(np.divide(*_change(series, start, starts))) for start in starts]
        if min(errors) >= LEVEL.sure_errors:
            break
        starts = np.delete(starts, np.argmin(errors))
    return starts


@dataclass(frozen=True)
class Production:
    """The energy of a turbine's rows in which misalignment costs power: unpitched and below rated."""

    time: Times
    power: Floats
    """[kW]"""
    rated_power: float
    row_hours: float
    years: float
    """The time that the log has rows for."""
    annual_energy: float
    """Of all rows. [MWh a year]"""

    @classmethod
    def of(cls, log: xr.Dataset, filters: FilterSettings | None, rated_power: float | None) -> "Production":
        """From a log with `power`. Cold rows and those with a suspect sensor count: they lose energy too."""
        skip = ("temperature", "air_density", "stuck", "sector", "vane_range", "outlier")
        operation = filter_operation(log, filters, rated_power, require=["power"], skip=skip)
        time, power, hours = log.time.values, log.power.values, usual_step(log.time.values) / 3600
        years = max(np.isfinite(power).sum(), 1) * hours / HOURS_PER_YEAR
        annual = float(np.nansum(power.clip(0))) * hours / 1000 / years
        return cls(time[operation.keep], power[operation.keep], operation.rated_power, hours, years, annual)

    def lost(self, change: float, start: np.datetime64, end: np.datetime64) -> float:
        """MWh that were not made between two times, as the logarithm of power had changed by so much."""
        power = self.power[slice(*self.time.searchsorted(np.array([start, end], self.time.dtype)))]
        return (
            float((np.minimum(power * np.exp(-change), self.rated_power) - power).sum())
            * self.row_hours
            / 1000
        )

    def partial_load(self, lost: float) -> float:
        """MWh a year in these rows, with so many that were lost in them put back."""
        return float(self.power.sum() * self.row_hours / 1000 + lost) / self.years
