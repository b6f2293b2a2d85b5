"""The offset over time as a turbine's own anemometers show it: in moving windows, and as dated steps."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import block_length
from waketrack.stats.change_points import (
    MIN_PERIODS,
    Series,
    date_steps,
    find_steps,
    period_edges,
    weakest_step,
)
from waketrack.yaw import power_curve
from waketrack.yaw.equilibrium import (
    FlowEquilibrium,
    anemometer_rows,
    equilibrium_of,
    line_crossings,
    pooled_offset,
)
from waketrack.yaw.power_law import ratio
from waketrack.yaw.rows import MIN_ROWS, OperatingRows, Selection, in_speed_bins, operating_rows
from waketrack.yaw.signals import YEAR, OffsetSeries, Trace, equilibrium_signal, power_signal

# --- The offset in moving windows, as Mittelmeier and Kuehn (2018) follow it.

_STEPS_PER_WINDOW = 3
_NAMES = {
    "power_offset": "offset from the peak of power",
    "power_error": "standard error of the offset from power",
    "neighbours_offset": "offset from the peak of power over the neighbours'",
    "neighbours_error": "standard error of the offset against the neighbours",
    "pooled_offset": "offset from the pooled regression of the anemometers' difference",
    "crossing_offset": "offset from the median crossing",
    "crossing_spread": "standard deviation of the crossings",
}


def power_windows(edges: Times, days: float, traces: dict[str, Trace]) -> xr.Dataset:
    """The weighted mean of each trace in each window; NaN where one has no estimate."""
    starts, length = _windows(edges, days)
    table = {}
    for name, trace in traces.items():
        known = trace.series.known
        middles = (trace.edges[:-1] + np.diff(trace.edges) // 2)[known]
        inside = (middles >= starts[:, None]) & (middles < starts[:, None] + length)
        weight = inside / trace.series.variance[known]
        table[f"{name}_offset"] = ratio(weight @ trace.series.value[known], weight.sum(axis=1))
        table[f"{name}_error"] = ratio(1.0, np.sqrt(weight.sum(axis=1)))
    return _dataset(table, starts + length // 2)


def equilibrium_windows(edges: Times, days: float, cups: OperatingRows) -> xr.Dataset:
    """The flow equilibrium in each window; NaN where one has too few rows."""
    starts, length = _windows(edges, days)
    table = {name: np.full(starts.size, np.nan) for name in list(_NAMES)[-3:]}
    for i, start in enumerate(starts):
        at = slice(*np.searchsorted(cups.time, np.array([start, start + length])))
        if at.stop - at.start >= MIN_ROWS:
            columns = [cups[name][at] for name in ("vane", "mean_speed", "difference")]
            table["pooled_offset"][i] = pooled_offset(*columns)
            if (crossings := line_crossings(*columns)).size > 1:
                table["crossing_offset"][i] = -np.median(crossings)
                table["crossing_spread"][i] = crossings.std(ddof=1)
    return _dataset(table, starts + length // 2)


def _windows(edges: Times, days: float) -> tuple[Times, np.timedelta64]:
    """The starts and the length of windows that overlap by two thirds."""
    length = min(block_length(days * 1440), edges[-1] - edges[0])
    step = length // _STEPS_PER_WINDOW
    return edges[0] + np.arange(-((edges[0] + length - edges[-1]) // step) + 1) * step, length


def _dataset(table: dict[str, Floats], middles: Times) -> xr.Dataset:
    variables = {
        name: ("time", values, {"long_name": _NAMES[name], "units": "degree"})
        for name, values in table.items()
    }
    return xr.Dataset(variables, {"time": middles})


# --- The steps

FALSE_ALARMS = 0.01
"""Per turbine and year."""
MIN_SIZE = 1.5
"""Degrees. Seasons move the apparent offset by about a degree, and so little costs next to nothing."""

Method = Literal["auto", "equilibrium", "power"]
Builders = Mapping[str, Callable[[Times], OffsetSeries]]


@dataclass(frozen=True)
class Search:
    """How to look for steps; `monitor_offset` explains each."""

    method: Method = "auto"
    false_alarms: float = FALSE_ALARMS
    min_size: float = MIN_SIZE
    window_days: float | None = None

    def __post_init__(self) -> None:
        if self.method not in ("auto", "equilibrium", "power"):
            raise SettingsError(
                None, f"there is no method {self.method!r}", "Choose auto, equilibrium or power"
            )
        window = self.window_days is None or 0.25 <= self.window_days < 1e4
        if not (0 < self.false_alarms <= 10 and self.min_size >= 0 and window):
            raise SettingsError(
                None,
                "the false-alarm rate, smallest size or window is out of range",
                "Give up to 10 alarms a year, 0 degrees or more, and a quarter of a day or more",
            )

    def suited_to(self, selection: Selection) -> "Search":
        """Less keen for a derived vane, which leaves only the rows at rest: the season picks those."""
        return replace(self, min_size=self.min_size + 1.0) if selection.removed.get("nacelle_moved") else self

    def window(self, interval: float) -> float:
        """Days in a moving window, for rows of `interval` seconds."""
        return self.window_days or (3.0 if interval < 300 else 30.0)


@dataclass(frozen=True)
class OwnFindings:
    """What is left of a turbine's own signals once their rows are let go."""

    dates: Times
    """Of each step: the likeliest time, the earliest and the latest."""
    traces: dict[str, Trace]
    """`equilibrium`, `power` or both, with their periods cut at the steps."""
    equilibrium: FlowEquilibrium | None
    """Since the last step."""
    windows: xr.Dataset | None
    """The equilibrium in moving windows."""
    selection: Selection
    warnings: list[str]


def own_findings(
    scada: xr.Dataset, search: Search, filters: FilterSettings | None, rated_power: float | None
) -> OwnFindings:
    """Follow the flow equilibrium and the peak of power through a log from `tidy_log`."""
    edges = period_edges(scada.time.values)
    names: list[str] = [search.method]
    if search.method == "auto":
        names = ["equilibrium"] if "wind_speed_1" in scada and "wind_speed_2" in scada else []
        names += ["power"] if "power" in scada or not names else []
    rows, builders, signals, errors = {}, {}, {}, {}
    for name in names:
        try:
            if name == "power":
                own, bins = in_speed_bins(operating_rows(scada, power_curve.NEEDED, filters, rated_power))
                build = partial(power_signal, own, bins)
            else:
                own = anemometer_rows(scada, filters, rated_power)
                build = partial(equilibrium_signal, own)
            if (signal := build(edges)).series.known.size < MIN_PERIODS:
                raise InsufficientDataError(
                    own.source, "too few days have enough rows to show a change", "Give a longer log"
                )
            rows[name], builders[name], signals[name] = own, build, signal
        except (InputError, InsufficientDataError) as error:
            errors[name] = error
    if not builders:
        raise errors[names[-1]]
    main, cups = next(iter(rows.values())), rows.get("equilibrium")
    dates, signals = dated_changes(builders, signals, search.suited_to(main.selection))
    return OwnFindings(
        dates,
        {name: signal.trace for name, signal in signals.items()},
        _latest_equilibrium(cups, dates[:, 0]),
        equilibrium_windows(edges, search.window(main.interval), cups) if cups else None,
        main.selection,
        [f"the {name} signal is not used: {error.cause}" for name, error in errors.items()],
    )


def dated_changes(
    builders: Builders, signals: dict[str, OffsetSeries], search: Search
) -> tuple[Times, dict[str, OffsetSeries]]:
    """Each change's likeliest, earliest and latest time; and the signals with their periods cut there."""
    edges = next(iter(signals.values())).edges
    series = combined([signal.series for signal in signals.values()])
    rate = search.false_alarms * float((edges[1] - edges[0]) / YEAR)
    starts = find_steps(series, rate, search.min_size)
    dates = date_steps([signal.evidence for signal in signals.values()], edges, series.known, starts)
    if dates.size:
        # A period that holds two offsets can pass for a level of its own, so each change is tried again.
        edges = np.union1d(edges, dates[:, 0])
        signals = {name: build(edges) for name, build in builders.items()}
        series = combined([signal.series for signal in signals.values()])
        while (
            weak := weakest_step(series, edges.searchsorted(dates[:, 0]), rate, search.min_size)
        ) is not None:
            dates = np.delete(dates, weak, axis=0)
    return dates, signals


def combined(all_series: list[Series]) -> Series:
    """The weighted mean, once each series is shifted onto the first."""
    total, sums = np.zeros((2, all_series[0].value.size))
    for series in all_series:
        apart = series.value - all_series[0].value
        shift = np.nanmedian(apart) if np.isfinite(apart).any() else np.nan
        weight = np.where(np.isfinite(series.value - shift), 1 / series.variance, 0.0)
        total, sums = total + weight, sums + weight * np.nan_to_num(series.value - shift)
    return Series(ratio(sums, total), ratio(np.ones(total.size), total, np.inf))


def _latest_equilibrium(rows: OperatingRows | None, changes: Times) -> FlowEquilibrium | None:
    with suppress(InsufficientDataError):
        if rows is not None:
            return equilibrium_of(rows.where(rows.time >= changes[-1], "earlier") if changes.size else rows)
    return None
