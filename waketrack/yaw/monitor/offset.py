"""Watching the vane's offset for changes."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.result import Details, Interval, Result
from waketrack.core.settings.filters import FilterSettings
from waketrack.core.times import as_datetime
from waketrack.scada.change_points import (
    MIN_PERIODS,
    Series,
    date_steps,
    find_steps,
    period_edges,
    weakest_step,
)
from waketrack.scada.tidy import tidy_log
from waketrack.yaw import power_curve
from waketrack.yaw.equilibrium import FlowEquilibrium, anemometer_rows, equilibrium_of
from waketrack.yaw.monitor.heading import SAME_EVENT, HeadingJump, heading_jumps
from waketrack.yaw.monitor.signals import YEAR, OffsetSeries, equilibrium_signal, power_signal
from waketrack.yaw.monitor.windows import moving_windows
from waketrack.yaw.rows import OperatingRows, Selection, in_speed_bins, operating_rows
from waketrack.yaw.sums import ratio

FALSE_ALARMS = 0.01
"""Per turbine and year."""
MIN_SIZE = 1.5
"""Degrees. Seasons move the apparent offset by about a degree, and so little costs next to nothing."""
# Two signals contradict each other if they are this many standard errors apart, and one is this small.
_CONTRADICTION, _NEGLIGIBLE_SHARE = 3.5, 1 / 3

Method = Literal["auto", "equilibrium", "power"]
Builders = Mapping[str, Callable[[Times], OffsetSeries]]


class Change(Result):
    """A step in the offset of true = vane + offset."""

    time: datetime
    """The first row after the change."""
    time_interval: tuple[datetime, datetime]
    size: float
    """Degrees: the offset afterwards less the offset before."""
    size_interval: Interval
    size_by_signal: dict[str, float]
    """The size as `power` and `equilibrium` each see it."""


class Stretch(Result):
    """The time between two changes."""

    start: datetime
    end: datetime
    offset_by_signal: dict[str, float]
    """Degrees. Each signal has its own constant bias, which cancels in a change."""


class Monitoring(Result):
    """Changes of the vane's offset, and other steps that could be taken for one."""

    changes: tuple[Change, ...]
    sensor_changes: tuple[Change, ...]
    """Steps that one signal shows and the other denies: an anemometer has changed, not the vane."""
    heading_jumps: tuple[HeadingJump, ...]
    stretches: tuple[Stretch, ...]
    signals: tuple[str, ...]
    """Those that were followed: `equilibrium`, `power` or both."""
    false_alarms_per_year: float
    """The rate that the threshold is set for."""
    min_size: float
    """Degrees; smaller changes are not reported."""
    three_day_error: float
    """Standard error in degrees of an offset from three typical days. An alarm takes about five times it."""
    equilibrium: FlowEquilibrium | None
    """Since the last change, if the log has two anemometers."""
    window_days: float
    selection: Selection
    warnings: tuple[str, ...]
    details: Details
    """The offset by each method in moving windows."""


def monitor_offset(
    scada: xr.Dataset,
    *,
    method: Method = "auto",
    false_alarms: float = FALSE_ALARMS,
    min_size: float = MIN_SIZE,
    window_days: float | None = None,
    neighbours: Mapping[str, xr.Dataset] | None = None,
    filters: FilterSettings | None = None,
    rated_power: float | None = None,
) -> Monitoring:
    """Find when and by how much the vane's offset changed, at `false_alarms` a year.

    `auto` follows the flow equilibrium if there are two anemometers, and the power's peak as well.
    `neighbours` are other turbines' logs, nearest first, against which the heading is checked. The
    moving windows, of 3 days or 30 for ten-minute data, are for display and do not decide the alarms.
    """
    if (
        not 0 < false_alarms <= 10
        or not min_size >= 0
        or not (window_days is None or 0.25 <= window_days < 1e4)
    ):
        raise SettingsError(
            None,
            "the false-alarm rate, smallest size or window is out of range",
            "Give up to 10 alarms a year, 0 degrees or more, and a quarter of a day or more",
        )
    scada = tidy_log(scada)
    edges = period_edges(scada.time.values)
    rows, builders, signals, warnings = _usable_signals(scada, edges, method, filters, rated_power)
    first, last = min(one.time[0] for one in rows.values()), max(one.time[-1] for one in rows.values())
    dates, edges, signals = dated_changes(builders, signals, edges, false_alarms, min_size)
    starts = np.searchsorted(edges, dates[:, 0])
    steps = _sized_changes(signals, dates, starts)
    changes = tuple(change for change in steps if not np.isnan(change.size))
    if changes and len(signals) == 1:
        warnings.append(
            "with one signal, a changed anemometer looks like a changed vane: check the service log"
        )
    bounds = [as_datetime(time) for time in (first, *dates[:, 0], last)]
    levels = {name: signal.series.levels(starts) for name, signal in signals.items()}
    main = next(iter(rows.values()))
    window_days = window_days or (3.0 if main.interval < 300 else 30.0)
    combined = _combined([signal.series for signal in signals.values()])
    three_days = np.timedelta64(3, "D") / np.median(np.diff(edges))
    return Monitoring(
        changes=changes,
        sensor_changes=tuple(change for change in steps if np.isnan(change.size)),
        heading_jumps=tuple(
            jump for jump in heading_jumps(scada, neighbours or {}) if not _follows_vane(jump, changes)
        ),
        stretches=tuple(
            Stretch(start=start, end=end, offset_by_signal={name: levels[name][i] for name in levels})
            for i, (start, end) in enumerate(pairwise(bounds))
        ),
        signals=tuple(signals),
        false_alarms_per_year=false_alarms,
        min_size=min_size,
        three_day_error=np.sqrt(np.median(combined.variance[combined.known]) / three_days),
        equilibrium=_latest_equilibrium(rows.get("equilibrium"), dates[:, 0]),
        window_days=window_days,
        selection=main.selection,
        warnings=tuple(warnings),
        details=moving_windows(edges, window_days, signals.get("power"), rows.get("equilibrium")),
    )


def dated_changes(
    builders: Builders,
    signals: dict[str, OffsetSeries],
    edges: Times,
    false_alarms: float = FALSE_ALARMS,
    min_size: float = MIN_SIZE,
) -> tuple[Times, Times, dict[str, OffsetSeries]]:
    """Each change's likeliest, earliest and latest time; and the edges and signals, cut at those times."""
    series = _combined([signal.series for signal in signals.values()])
    rate = false_alarms * float((edges[1] - edges[0]) / YEAR)
    starts = find_steps(series, rate, min_size)
    dates = date_steps([signal.evidence for signal in signals.values()], edges, series.known, starts)
    if dates.size:
        # A period that holds two offsets can pass for a level of its own, so each change is tried again.
        edges = np.union1d(edges, dates[:, 0])
        signals = {name: build(edges) for name, build in builders.items()}
        series = _combined([signal.series for signal in signals.values()])
        while (
            weakest := weakest_step(series, np.searchsorted(edges, dates[:, 0]), rate, min_size)
        ) is not None:
            dates = np.delete(dates, weakest, axis=0)
    return dates, edges, signals


def _usable_signals(
    scada: xr.Dataset, edges: Times, method: Method, filters: FilterSettings | None, rated_power: float | None
) -> tuple[dict[str, OperatingRows], Builders, dict[str, OffsetSeries], list[str]]:
    if method not in ("auto", "equilibrium", "power"):
        raise SettingsError(None, f"there is no method {method!r}", "Choose auto, equilibrium or power")
    names: list[str] = [method]
    if method == "auto":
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
    return (
        rows,
        builders,
        signals,
        [f"the {name} signal is not used: {error.cause}" for name, error in errors.items()],
    )


def _combined(all_series: list[Series]) -> Series:
    """The weighted mean, once each series is shifted onto the first."""
    total, sums = np.zeros((2, all_series[0].value.size))
    for series in all_series:
        apart = series.value - all_series[0].value
        shift = np.nanmedian(apart) if np.isfinite(apart).any() else np.nan
        weight = np.where(np.isfinite(series.value - shift), 1 / series.variance, 0.0)
        total, sums = total + weight, sums + weight * np.nan_to_num(series.value - shift)
    return Series(ratio(sums, total), ratio(np.ones(total.size), total, np.inf))


def _sized_changes(signals: Mapping[str, OffsetSeries], dates: Times, starts: Ints) -> list[Change]:
    """Each change with the weighted mean of the signals' sizes, or NaN if they contradict each other."""
    sizes, errors, freedom = map(
        np.array, zip(*(one.series.steps(starts) for one in signals.values()), strict=True)
    )
    errors = np.hypot(errors, sizes * np.array([[signal.scale_error] for signal in signals.values()]))
    changes = []
    for (time, earliest, latest), size, error, free in zip(dates, sizes.T, errors.T, freedom.T, strict=True):
        seen = np.isfinite(size + error)
        weight = error[seen] ** -2.0
        mean = np.nan if _contradict(size, error) else weight @ size[seen] / weight.sum()
        half = stdtrit(free.max(), 0.975) / np.sqrt(weight.sum())
        changes.append(
            Change(
                time=as_datetime(time),
                time_interval=(as_datetime(earliest), as_datetime(latest)),
                size=mean,
                size_interval=(mean - half, mean + half),
                size_by_signal=dict(zip(signals, size, strict=True)),
            )
        )
    return changes


def _contradict(size: Floats, error: Floats) -> bool:
    smaller, larger = sorted(size[[0, -1]], key=abs)
    apart = abs(larger - smaller) > _CONTRADICTION * np.hypot(error[0], error[-1])
    return bool(apart and smaller / larger < _NEGLIGIBLE_SHARE)


def _follows_vane(jump: HeadingJump, changes: tuple[Change, ...]) -> bool:
    """When the offset grows, the controller really turns the nacelle back by as much."""
    return any(
        abs(jump.time - change.time) <= SAME_EVENT.item()
        and abs(jump.size + change.size) < abs(change.size) / 2
        for change in changes
    )


def _latest_equilibrium(rows: OperatingRows | None, changes: Times) -> FlowEquilibrium | None:
    with suppress(InsufficientDataError):
        if rows is not None:
            return equilibrium_of(rows.where(rows.time >= changes[-1], "earlier") if changes.size else rows)
    return None
