"""A turbine's events over time, with what each has cost and whether it still holds.

`events.py` finds the events. Here each gets the change of power that was measured at its date, is paired with
the event that undid it, and is priced by the turbine's own production in between.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Times
from waketrack.core.result import Interval
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import DAY, Moment, as_datetime, parse_moment
from waketrack.stats.change_points import MIN_PERIODS, period_edges
from waketrack.yaw.level import PowerLevel, Production
from waketrack.yaw.monitor.events import SAME_IN_POWER, TurbineSignals, farm_events
from waketrack.yaw.monitor.own import (
    FALSE_ALARMS,
    MIN_SIZE,
    Method,
    OwnFindings,
    Search,
    combined,
    power_windows,
)
from waketrack.yaw.monitor.results import Change, Event, HeadingJump, Monitoring, PowerChange, Stretch
from waketrack.yaw.neighbours import WindReference, farm_around
from waketrack.yaw.rows import Selection, operating_rows, vane_warnings
from waketrack.yaw.signals import Step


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
    layout: xr.Dataset | None = None,
    wind_reference: WindReference = "auto",
    dates: Sequence[Moment] = (),
) -> Monitoring:
    """Find when the vane slipped and by how much, and tell that from a new north mark or anemometer.

    The offset is followed from day to day in the flow equilibrium of two anemometers and in the peak of
    power [1]_. With neighbours, heading plus vane is followed against theirs too. A slip by s turns it by
    -s and tilts the logarithm of power against the vane by -k tan(s), where k is the cosine's exponent;
    a north mark does only the first, and an anemometer only the second. The level of power against
    the neighbours' tells what each event has cost, and shows losses of other causes.

    Parameters
    ----------
    scada : xarray.Dataset
        With `vane` [deg], and `power` [kW] and `wind_speed` [m/s], or `wind_speed_1` and `wind_speed_2`.
        With neighbours, `nacelle_position` [deg] and `power` suffice.
    method : {"auto", "equilibrium", "power"}
        Which of the turbine's own signals to follow; `auto` takes all that the log allows.
    false_alarms : float
        Tolerated in those signals. [1/year]
    min_size : float
        The smallest change to report. Steps of the heading alone are reported from about 4. [deg]
    window_days : float, optional
        Length of the moving windows, which are for display only: 3, or 30 for ten-minute rows. [d]
    neighbours : mapping of str to xarray.Dataset, optional
        Other turbines' logs by name, or a `PreparedFarm`. The four that suit best are used.
    filters : FilterSettings, optional
        What counts as normal operation.
    rated_power : float, optional
        By default the log's highest power. [kW]
    layout : xarray.Dataset, optional
        `east` and `north` [m] along `turbine`. Without it, neighbours and wakes are found from the data.
    wind_reference : {"auto", "neighbours", "anemometer"}
        `neighbours` insists on their power as a signal, and `anemometer` leaves it out.
    dates : sequence of str or datetime
        Times at which to measure the change of power against the neighbours, such as that of a correction.

    Returns
    -------
    Monitoring
        The `events`, of which the slips are also in `changes`.

    References
    ----------
    .. [1] Mittelmeier and Kuehn (2018), section 3.

    Examples
    --------
    >>> from waketrack.simulate import simulate_scada_log
    >>> (event,) = monitor_offset(simulate_scada_log(14, changes=[(7.5, 6)])).events
    >>> event.kind, event.time.day, round(event.size)
    ('vane slip', 8, 6)
    """
    search = Search(method, false_alarms, min_size, window_days)
    farm, name = farm_around(scada, neighbours, layout, wind_reference, filters, rated_power)
    use_neighbours = wind_reference == "neighbours" or (wind_reference == "auto" and len(farm) > 1)
    found = farm.own(name, search)
    against = farm.against_neighbours(name) if use_neighbours else None
    if isinstance(against, Exception) and wind_reference == "neighbours":
        raise against
    own, events = farm_events(farm, name, search, use_neighbours)
    if isinstance(found, OwnFindings):
        selection, warnings = found.selection, list(found.warnings)
    elif any(
        trace and trace.series.known.size >= MIN_PERIODS for trace in (own.heading, *own.traces.values())
    ):
        selection = (
            against[1]
            if isinstance(against, tuple)
            else operating_rows(farm[name], ("vane",), farm.filters, farm.rated_power).selection
        )
        warnings = [f"the own anemometer is not used: {found.cause}"]
    else:
        raise found
    if isinstance(against, Exception):
        warnings.append(f"the neighbours' power is not used: {against.cause}")
    production = Production.of(farm[name], farm.filters, farm.rated_power) if "power" in farm[name] else None
    events = _with_costs(events, own.level, production)
    partial = (
        production.partial_load(np.nansum([one.energy_lost for one in events])) if production else np.nan
    )
    changes = _changes(events, "vane slip", "slip or anemometer")
    if changes and list(own.traces) in (["power"], ["equilibrium"]) and not own.heading:
        warnings.append(
            "with one signal, a changed anemometer looks like a changed vane: check the service log"
        )
    days = search.window(selection.interval)
    powers = {signal: trace for signal, trace in own.traces.items() if signal != "equilibrium"}
    windows = power_windows(period_edges(farm[name].time.values), days, powers)
    return Monitoring(
        events=tuple(events),
        changes=changes,
        sensor_changes=_changes(events, "anemometer"),
        heading_jumps=tuple(
            HeadingJump(time=one.time, size=one.heading_step, evidence=one.heading_evidence, kind=one.kind)
            for one in events
            if one.heading_evidence and one.kind != "vane slip"
        ),
        stretches=_stretches(own, events, selection),
        signals=(*own.traces, *(["heading"] if own.heading else [])),
        neighbours=tuple(own.near),
        false_alarms_per_year=false_alarms,
        min_size=search.suited_to(selection).min_size,
        three_day_error=_three_day_error(own),
        equilibrium=found.equilibrium if isinstance(found, OwnFindings) else None,
        faults=tuple(farm.faults(name)),
        power_changes=tuple(_power_change(parse_moment(one), own.level, events, partial) for one in dates),
        annual_energy=production.annual_energy if production else np.nan,
        partial_load_energy=partial,
        window_days=days,
        selection=selection,
        warnings=(*warnings, *vane_warnings(selection)),
        details=windows.merge(found.windows, join="left")
        if isinstance(found, OwnFindings) and found.windows
        else windows,
        heading=_heading_details(own),
        level=_level_details(own.level, events),
    )


def _costly_times(events: list[Event]) -> Times:
    times = [one.time for one in events if one.kind in ("vane slip", "power loss", "power gain")]
    return np.array([parse_moment(time) for time in times], "datetime64[ns]")


def _with_costs(events: list[Event], level: PowerLevel | None, production: Production | None) -> list[Event]:
    """The events with their change of power, their status and their energy."""
    times, costly = [parse_moment(one.time) for one in events], _costly_times(events)
    # What all turbines share does not show against the neighbours.
    changes = [
        level.change(time, costly) if level and not one.farm_wide else Step()
        for one, time in zip(events, times, strict=True)
    ]
    repairs: dict[int, int] = {}
    for later, event in enumerate(events):
        for earlier in reversed(range(later)):
            free = earlier not in repairs and earlier not in repairs.values()
            if free and _undoes(event, changes[later], events[earlier], changes[earlier]):
                repairs[earlier] = later
                break
    priced = []
    for number, (event, change) in enumerate(zip(events, changes, strict=True)):
        end = times[repairs[number]] if number in repairs else np.datetime64("2200", "ns")
        gained = event.kind in ("vane slip", "power gain") and change.size > change.error
        status = (
            "repaired"
            if number in repairs
            else "repair"
            if gained or number in repairs.values()
            else "active"
        )
        energy = [np.nan] * 3
        if event.kind in ("north mark", "anemometer") or number in repairs.values():
            energy = [0.0] * 3
        elif production and change.known and status != "repair":
            energy = [
                production.lost(one, times[number], end) for one in (change.size, *change.interval[::-1])
            ]
        share, interval = _as_share(change)
        update = {"power_change": share, "power_change_interval": interval, "status": status}
        update |= {"energy_lost": energy[0], "energy_lost_interval": tuple(energy[1:])}
        priced.append(
            event.model_copy(update=update | {"repaired": as_datetime(end) if number in repairs else None})
        )
    return priced


def _undoes(later: Event, gain: Step, earlier: Event, loss: Step) -> bool:
    """Whether an event takes back most of an earlier one: of its angle, or else of its power."""
    if {earlier.kind, later.kind} <= {"north mark", "slip or north mark"}:
        return bool(abs(wrap_180(earlier.heading_step + later.heading_step)) < abs(earlier.heading_step) / 3)
    if earlier.kind == later.kind == "vane slip":
        return abs(earlier.size + later.size) < abs(earlier.size) / 2 and not loss.size > loss.error
    costly = earlier.kind in ("vane slip", "power loss") and later.kind in ("vane slip", "power gain")
    return costly and gain.size > -loss.size / 2 > 0


def _as_share(change: Step) -> tuple[float, Interval]:
    """A step of the logarithm as a relative change."""
    value, low, high = np.expm1([change.size, *change.interval]).tolist()
    return value, (low, high)


def _power_change(
    time: np.datetime64, level: PowerLevel | None, events: list[Event], partial: float
) -> PowerChange:
    others = _costly_times(events)
    change = level.change(time, others[np.abs(others - time) > SAME_IN_POWER]) if level else Step()
    share, (low, high) = _as_share(change)
    # The energy at partial load is that of the sound turbine, which is the higher of the two levels.
    gain, least, most = (partial * one / max(1 + one, 1) for one in (share, low, high))
    reason = "fewer than three days on one side of it have power at partial load beside a neighbour's"
    return PowerChange(
        time=as_datetime(time),
        power_change=share,
        power_change_interval=(low, high),
        energy_gain_per_year=gain,
        energy_gain_per_year_interval=(least, most),
        no_answer=None if change.known else reason if level else "this takes a neighbour's power",
    )


def _level_details(level: PowerLevel | None, events: list[Event]) -> xr.Dataset:
    if level is None or not level.series.known.size:
        return xr.Dataset()
    middles = level.edges[:-1] + np.diff(level.edges) // 2
    starts = middles.searchsorted(_costly_times(events))
    means = level.series.levels(starts)
    first = means[np.isfinite(means)][0]
    variables = {
        "change": level.series.value,
        "level": means[starts.searchsorted(np.arange(middles.size), "right")],
    }
    return xr.Dataset(
        {name: ("time", np.expm1(values - first), {"units": "1"}) for name, values in variables.items()},
        {"time": middles},
    )


def _changes(events: list[Event], *kinds: str) -> tuple[Change, ...]:
    return tuple(
        Change(**{key: getattr(event, key) for key in Change.model_fields})
        for event in events
        if event.kind in kinds
    )


def _stretches(own: TurbineSignals, events: list[Event], selection: Selection) -> tuple[Stretch, ...]:
    times = [event.time for event in events if event.kind != "north mark"]
    cuts: Times = np.array([parse_moment(time) for time in times], "datetime64[ns]")
    levels = {name: trace.series.levels(trace.edges.searchsorted(cuts)) for name, trace in own.traces.items()}
    bounds = [min([selection.start, *times]), *times, max([selection.end, *times])]
    return tuple(
        Stretch(start=start, end=end, offset_by_signal={name: levels[name][i] for name in levels})
        for i, (start, end) in enumerate(pairwise(bounds))
    )


def _three_day_error(own: TurbineSignals) -> float:
    traces = [trace for name, trace in own.traces.items() if name != "neighbours"] or list(
        own.traces.values()
    )
    if not traces or not (series := combined([trace.series for trace in traces])).known.size:
        return np.nan
    periods = 3 * DAY / np.median(np.diff(traces[0].edges))
    return float(np.sqrt(np.median(series.variance[series.known]) / periods))


def _heading_details(own: TurbineSignals) -> xr.Dataset:
    if own.heading is None:
        return xr.Dataset()
    edges, series = own.heading.edges, own.heading.series
    middles = edges[:-1] + np.diff(edges) // 2
    starts = middles.searchsorted(np.array([step.dates[0] for step in own.heading_steps], edges.dtype))
    # Medians, since the day of a step may lie half a turn from the stretch that it is counted in.
    parts = np.split(series.value, starts)
    levels = np.array([np.nanmedian(part) if np.isfinite(part).any() else np.nan for part in parts])
    level = levels[starts.searchsorted(np.arange(middles.size), "right")]
    # A step is sized by the days around it. The line leans within each stretch, so that it shows that size.
    extra = np.nan_to_num(wrap_180([step.size for step in own.heading_steps] - np.diff(levels))) / 2
    knots = np.r_[0, np.column_stack([starts - 1, starts]).ravel(), middles.size]
    level = level + np.interp(
        np.arange(middles.size), knots, np.r_[0, np.column_stack([-extra, extra]).ravel(), 0]
    )
    variables = {"apart": series.value, "level": level}
    return xr.Dataset(
        {
            name: ("time", wrap_180(values - levels[0]), {"units": "degree"})
            for name, values in variables.items()
        },
        {"time": middles},
    )
