"""A turbine's power against its neighbours', and how that depends on its vane.

1. `neighbour_rows` takes the ratio row by row, without what terrain and wakes add.
2. `Regression` fits the cosine law to it.
3. `PreparedFarm` keeps these and the farm's other signals, so that all its turbines share the work.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import usual_step
from waketrack.farm import waked_sectors
from waketrack.scada.directions import LogFault, is_derived, own_faults
from waketrack.scada.neighbours import FarmGrid, farm_grid
from waketrack.scada.north.calibration import FarmNorth, farm_north
from waketrack.scada.north.steps import SECTORS, sector_of, turn
from waketrack.scada.resample import require, tidy_log
from waketrack.stats.change_points import RowEvidence
from waketrack.yaw.level import PowerLevel, power_levels
from waketrack.yaw.monitor.own import OwnFindings, Search, own_findings
from waketrack.yaw.power_law import Blocks, centred, ratio
from waketrack.yaw.rows import OperatingRows, Selection
from waketrack.yaw.signals import OffsetSeries, Trace, series_of

# --- A turbine's power over its neighbours', row by row, with what terrain and wakes add taken out.

CLASS_EDGES = np.geomspace(0.04, 0.75, 8)
"""Of the reference power, as shares of rated. Beyond them the filters cut off one side of the scatter."""
# A pair is in a wake where the logarithm of its powers' ratio is this far from its usual value.
_WAKED = 0.2
# A sector's own mean and variance count once it has about this many rows.
_PRIOR_ROWS = 10
# From the layout: wakes within this many rotor diameters, over this share of the standard's generous width.
_WAKE_REACH, _WAKE_WIDTH = 8.0, 0.5
# Inside a large farm most directions are waked, and then only those that the power shows are left out.
_MIN_FREE_SHARE = 0.4
_OUTLIER = 4.0


def neighbour_rows(grid: FarmGrid, north: FarmNorth, own: int, log: xr.Dataset) -> OperatingRows:
    """The rows in which the turbine and a neighbour run at partial load, clear of wakes.

    Columns: `vane`; `excess`, the logarithm of its power over the reference power; `reference`, the
    logarithm of that: the weighted mean of the neighbours' logarithms, each shifted by what is usual for the
    pair in that sector; `class`, of the reference power; `cell`, of class and sector; `weight`, one over the
    class's variance; and the neighbours' vanes under the same weights: `their_tangent_<n>` and
    `their_log_cosine`.
    """
    near, source = grid.power_neighbours(own), log.attrs.get("source")
    if not near:
        raise InsufficientDataError(
            source,
            "no other turbine's power follows this one's",
            "Give a table of turbines that stand in one wind, or give `wind_reference=anemometer`",
        )
    at = np.flatnonzero(np.isfinite(grid.power[own]))
    direction = north.direction[at]
    sector = np.where(np.isfinite(direction), sector_of(direction), SECTORS)
    power, theirs = np.log(grid.power[own, at]), np.log(grid.power[near][:, at])
    levels, weights = np.array([_pair_pattern(power - other, sector) for other in theirs]).swapaxes(0, 1)
    # Where most pairs are out, it is the turbine itself that stands in a wake.
    weights *= np.count_nonzero(weights, axis=0) >= len(near) / 2
    running = np.isfinite(theirs)
    weights = weights[:, sector] * running
    if north.calibration and north.calibration.true_north:
        free = weights * _clear_of_wakes(grid, [own, *near], direction)
        weights = free if free.any(axis=0).sum() >= _MIN_FREE_SHARE * weights.any(axis=0).sum() else weights
    total = weights.sum(axis=0)
    weights /= np.where(total > 0, total, 1)
    reference = (weights * np.where(running, theirs + levels[:, sector], 0)).sum(axis=0)
    angle = np.radians(np.where(running, grid.vane[near][:, at], 0))
    number = np.log(CLASS_EDGES).searchsorted(reference) - 1
    columns = {
        "vane": grid.vane[own, at].astype(float),
        "excess": power - reference,
        "reference": reference,
        "class": number,
        "cell": number * (SECTORS + 1) + sector,
        "their_log_cosine": (weights * np.log(np.cos(angle).clip(0.1))).sum(axis=0),
    } | {f"their_tangent_{i}": one for i, one in enumerate(weights * np.tan(angle))}
    rows = OperatingRows(
        grid.time[at],
        columns,
        usual_step(grid.time[:3]),
        grid.removed[own],
        grid.rated_power[own],
        source,
        is_derived(log),
    )
    inside = (number >= 0) & (number < CLASS_EDGES.size - 1)
    reasons = {"no_neighbour": ~running.any(axis=0), "waked": total == 0, "speed_range": ~inside}
    return _weighted(rows.without(reasons))


def _pair_pattern(apart: Floats, sector: Ints) -> tuple[Floats, Floats]:
    """By sector, the usual logarithm of a pair's ratio, and its precision: 0 where one is in a wake."""
    known = np.isfinite(apart)
    if not known.any():
        return np.zeros(SECTORS + 1), np.zeros(SECTORS + 1)
    usual = np.median(apart[known])
    rest, sector = (apart[known] - usual).clip(-1, 1), sector[known]
    counts = np.bincount(sector, minlength=SECTORS + 1) + _PRIOR_ROWS
    level = np.bincount(sector, rest, counts.size) / counts
    squares = (rest - level[sector]) ** 2
    variance = (np.bincount(sector, squares, counts.size) + _PRIOR_ROWS * squares.mean()) / counts
    return usual + level, (np.abs(level) < _WAKED) / variance.clip(1e-8)


def _clear_of_wakes(grid: FarmGrid, turbines: list[int], direction: Floats) -> Bools:
    """For each turbine but the first, the rows in which neither it nor the first stands in a wake."""
    assert grid.layout is not None
    clear = np.ones((len(turbines), 360), bool)
    for row, name in zip(clear, (grid.names[one] for one in turbines), strict=True):
        placed = name in grid.layout["turbine"].values
        for wake in waked_sectors(grid.layout, name, _WAKE_REACH) if placed else ():
            row &= np.abs(turn(np.arange(0.5, 360) - wake.centre)) > _WAKE_WIDTH * wake.width / 2
    return (clear[1:] & clear[0])[:, sector_of(direction, 360)]


def _weighted(rows: OperatingRows) -> OperatingRows:
    """With a weight for each class, and without the rows far out, such as starts and unflagged limits."""
    number = rows["class"].astype(int)
    rest = np.abs(centred(rows["excess"], rows["cell"].astype(int)))
    # The mean deviation of a normal variable is 0.8 of its standard deviation.
    scatter = (ratio(np.bincount(number, rest), np.bincount(number), 1.0) / 0.8).clip(1e-4)[number]
    rows = replace(rows, columns=rows.columns | {"weight": scatter**-2})
    return rows.where(rest <= _OUTLIER * scatter, "outlier")


# --- The cosine law against the neighbours' power.
#
# With v the vane's reading and o its offset, to second order in tan(v) tan(o),
#
#     k log cos(v + o) = constant - k tan(o) tan(v) + k / cos(o)^2 log cos(v).
#
# So one linear regression of the turbine's excess power on -tan(v) and log cos(v) gives a `tilt`
# k tan(o) and a `curvature` k / cos(o)^2, and sin(2 o) = 2 tilt / curvature. The neighbours' own vanes
# are further regressors, since one gust misaligns them all. Rows are compared only within a cell of
# sector and power, and within a day.
#
# It is generalised least squares. What the wind differs by between turbines lasts from row to row, so a
# share of each row is taken off the next; and it is far larger in gusty hours, so those count less.

# The exponent by which a tilt is shown in degrees, if the data give none.
_USUAL_EXPONENT = 2.0
_LOCAL_ROWS = 9


@dataclass(frozen=True)
class Regression:
    """Weighted columns, each freed of its cell, its day and the neighbours' vanes."""

    time: Times
    turn: Floats
    """-tan(vane)."""
    law: Floats
    """log cos(vane)."""
    excess: Floats
    scale: Floats
    """The root of each row's weight."""

    @classmethod
    def of(cls, rows: OperatingRows) -> "Regression":
        """From `neighbour_rows`."""
        angle, cell = np.radians(rows["vane"]), rows["cell"].astype(int)
        day = (rows.time - rows.time[0].astype("datetime64[D]")) // np.timedelta64(1, "D")
        others = [rows[name] for name in rows.columns if name.startswith(("their_", "reference"))]
        follows = np.diff(rows.time) <= 1.5 * np.median(np.diff(rows.time))
        # A gust reaches one turbine after another, so the reference's rows before and after count too.
        trend = np.diff(rows["reference"]) * follows
        own = [-np.tan(angle), np.log(np.cos(angle)), rows["excess"]]
        table = np.array([*own, *others, np.r_[0, trend], np.r_[trend, 0]])
        _centre(table, cell, np.ones(cell.size))
        _centre(table, day, rows["weight"])
        table *= np.sqrt(rows["weight"])
        rest = _residual(table)
        memory = np.clip(ratio((rest[1:] * rest[:-1]) @ follows, rest[1:] ** 2 @ follows, 0.0), 0, 0.9)
        table[:, 1:] -= memory * follows * table[:, :-1]
        local = _local_variance(_residual(table)) ** -0.5
        table *= local
        turn, law, excess = _freed(table[:3], table[3:])
        return cls(rows.time, turn, law, excess, local * np.sqrt(rows["weight"]))

    def coefficients(self, blocks: Blocks, exponent: float | None = None) -> tuple[Floats, Floats]:
        """Draws of the tilt and the curvature; with an `exponent`, of those that go with it."""
        one = np.zeros(self.time.size, int)
        tt, tl, ll, te, le = (
            blocks.sums(one, 1, first * second)[:, 0]
            for first, second in (
                (self.turn, self.turn),
                (self.turn, self.law),
                (self.law, self.law),
                (self.turn, self.excess),
                (self.law, self.excess),
            )
        )
        if exponent is None:
            curvature = ratio(le * tt - te * tl, ll * tt - tl**2)
            return ratio(te - curvature * tl, tt), curvature
        tilt = ratio(te - exponent * tl, tt)
        curvature = exponent + tilt**2 / exponent
        return ratio(te - curvature * tl, tt), curvature

    def tilts(self, blocks: Blocks, group: Ints, groups: int, curvature: Floats) -> Floats:
        """Draws of the tilt in each group of rows, given those of the curvature."""
        tt, tl, te = (
            blocks.sums(group, groups, self.turn * one) for one in (self.turn, self.law, self.excess)
        )
        return ratio(te - curvature[:, None] * tl, tt)

    def signal(self, edges: Times) -> OffsetSeries:
        """The offset in each period, with one curvature for all."""
        period, periods = np.searchsorted(edges, self.time, "right") - 1, edges.size - 1
        slope = ratio(np.bincount(period, self.turn * self.law), np.bincount(period, self.turn**2), 0.0)
        curved = self.law - slope[period] * self.turn
        curvature = float(ratio(curved @ self.excess, curved @ curved, 0.0))
        exponent = curvature if curvature > 1 else _USUAL_EXPONENT
        rest, lever = self.excess - curvature * self.law, exponent * np.radians(1) * self.turn
        precision = 1 / max(rest.var(), 1e-8)
        evidence = RowEvidence(self.time, rest * lever * precision, lever**2 * precision)
        return OffsetSeries(edges, series_of(evidence, period, periods), 0.0, exponent, evidence=evidence)


def offset_and_exponent(tilt: Floats, curvature: Floats) -> tuple[Floats, Floats]:
    """The offset in degrees, NaN where there is no maximum, and the cosine's exponent.

    >>> offset, exponent = offset_and_exponent(np.array(2 * np.tan(0.1)), np.array(2 / np.cos(0.1) ** 2))
    >>> round(float(np.radians(offset)), 6), round(float(exponent), 6)
    (0.1, 2.0)
    """
    offset = np.arcsin(ratio(2 * tilt, np.maximum(curvature, 0)).clip(-1, 1)) / 2
    return np.degrees(offset), curvature * np.cos(np.nan_to_num(offset)) ** 2


def _centre(table: Floats, group: Ints, weight: Floats) -> None:
    """Take each group's weighted mean off each column, in place."""
    total = np.bincount(group, weight).clip(1e-300)
    for column in table:
        column -= (np.bincount(group, column * weight) / total)[group]


def _freed(columns: Floats, others: Floats) -> Floats:
    return columns - columns @ others.T @ np.linalg.pinv(others @ others.T, 1e-10) @ others


def _residual(table: Floats) -> Floats:
    """Of the excess, which is the third column, on all the others."""
    products, others = table @ table.T, np.arange(len(table)) != 2
    weights = np.ones(len(table))
    weights[others] = -np.linalg.pinv(products[others][:, others], 1e-10) @ products[others, 2]
    return weights @ table


def _local_variance(rest: Floats) -> Floats:
    """From the rows on either side, and two of the usual size. A row's own residual would bias the fit."""
    squares = rest**2
    around = np.convolve(squares, np.ones(2 * _LOCAL_ROWS + 1), "same") - squares
    return ((around + 2 * squares.mean()) / (2 * _LOCAL_ROWS + 2)).clip(1e-12)


# --- The prepared farm

WindReference = Literal["auto", "neighbours", "anemometer"]
Failure = InputError | InsufficientDataError


class PreparedFarm(Mapping[str, xr.Dataset]):
    """A farm's logs by turbine name, which remember what the yaw methods work out from them.

    Give it as `neighbours`, with one of its own logs, to `static_offset`, `find_optimum` and
    `monitor_offset`. The north calibration and each turbine's signals are then computed once for
    all calls, under the layout, filters and rated power that are given here.

    Parameters
    ----------
    logs : mapping of str to xarray.Dataset
        As `read_farm` gives them.
    layout : xarray.Dataset, optional
        `east` and `north` [m] along `turbine`, named as in `logs`.
    filters : FilterSettings, optional
        What counts as normal operation.
    rated_power : float, optional
        By default each log's highest power. [kW]

    Examples
    --------
    >>> from waketrack.simulate import simulate_farm
    >>> from waketrack.yaw import static_offset
    >>> farm = PreparedFarm(simulate_farm(3, days=30).logs)
    >>> sorted(static_offset(farm["T1"], neighbours=farm).neighbours)
    ['T2', 'T3']
    """

    def __init__(
        self,
        logs: Mapping[str, xr.Dataset],
        layout: xr.Dataset | None = None,
        *,
        filters: FilterSettings | None = None,
        rated_power: float | None = None,
    ) -> None:
        self._logs = {name: tidy_log(log) for name, log in logs.items()}
        self.layout, self.filters, self.rated_power = layout, filters, rated_power
        self._own: dict[tuple[str, Search], OwnFindings | Failure] = {}
        self._traces: dict[str, tuple[Trace, Selection] | Failure] = {}

    def __getitem__(self, name: str) -> xr.Dataset:
        return self._logs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._logs)

    def __len__(self) -> int:
        return len(self._logs)

    @cached_property
    def grid(self) -> FarmGrid:
        """The logs on one time axis."""
        return farm_grid(self._logs, self.layout, self.filters, self.rated_power)

    @cached_property
    def north(self) -> FarmNorth:
        """The headings' steps and calibration."""
        return farm_north(self.grid)

    @cached_property
    def levels(self) -> list[PowerLevel | None]:
        """Each turbine's level of power against its neighbours'."""
        return power_levels(self.grid, self.north.direction)

    def faults(self, name: str) -> list[LogFault]:
        """What is wrong with a turbine's log."""
        if len(self) == 1:
            return list(own_faults(self[name]))
        calibration = self.north.calibration
        encoder = calibration.unreliable.get(name) if calibration else None
        return self.grid.faults[self.number(name)] + ([encoder] if encoder else [])

    def number(self, name: str) -> int:
        """A turbine's place in the grid."""
        return self.grid.names.index(name)

    def rows(self, name: str) -> OperatingRows:
        """A turbine's power over its neighbours'. The rows are many, so they are not kept."""
        log = self[name]
        source = log.attrs.get("source")
        if len(self) == 1:
            cause = "there is no other turbine to take the wind from"
            raise InsufficientDataError(source, cause, "Give a farm's table, or `wind_reference=anemometer`")
        require(log, "vane", "power")
        return neighbour_rows(self.grid, self.north, self.number(name), log)

    def own(self, name: str, search: Search) -> OwnFindings | Failure:
        """What a turbine's own anemometers show, or why they show nothing."""
        if (name, search) not in self._own:
            try:
                self._own[name, search] = own_findings(self[name], search, self.filters, self.rated_power)
            except (InputError, InsufficientDataError) as error:
                self._own[name, search] = error.with_traceback(None)
        return self._own[name, search]

    def against_neighbours(self, name: str) -> tuple[Trace, Selection] | Failure:
        """A turbine's offset by period against its neighbours' power, or why there is none."""
        if name not in self._traces:
            try:
                rows = self.rows(name)
                self._traces[name] = Regression.of(rows).signal(self.grid.edges).trace, rows.selection
            except (InputError, InsufficientDataError) as error:
                self._traces[name] = error.with_traceback(None)
        return self._traces[name]


def farm_around(
    scada: xr.Dataset,
    neighbours: Mapping[str, xr.Dataset] | None,
    layout: xr.Dataset | None,
    wind_reference: WindReference,
    filters: FilterSettings | None,
    rated_power: float | None,
) -> tuple[PreparedFarm, str]:
    """The farm of a log and its neighbours over that log's period, and the log's name in it."""
    if wind_reference not in ("auto", "neighbours", "anemometer"):
        cause = f"there is no wind reference {wind_reference!r}"
        raise SettingsError(None, cause, "Choose auto, neighbours or anemometer")
    own = next((name for name, log in (neighbours or {}).items() if log is scada), None)
    if isinstance(neighbours, PreparedFarm):
        if own is not None:
            return neighbours, own
        layout = neighbours.layout if layout is None else layout
    own = own or str(scada.attrs.get("turbine") or "this turbine")
    logs = {own: tidy_log(scada)}
    for name, log in (neighbours or {}).items():
        # A neighbour whose log is of no use must not cost this turbine its result.
        with suppress(InputError, IndexError):
            part = tidy_log(log).sel(time=slice(*logs[own].time.values[[0, -1]]))
            if name != own and part.sizes["time"]:
                logs[name] = part
    return PreparedFarm(logs, layout, filters=filters, rated_power=rated_power), own
