"""Watching the vane's offset for changes."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Times
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import DAY, parse_moment
from waketrack.stats.change_points import MIN_PERIODS, period_edges
from waketrack.yaw.monitor.events import TurbineSignals, farm_events
from waketrack.yaw.monitor.own import (
    FALSE_ALARMS,
    MIN_SIZE,
    Method,
    OwnFindings,
    Search,
    combined,
    power_windows,
)
from waketrack.yaw.monitor.results import Change, Event, HeadingJump, Monitoring, Stretch
from waketrack.yaw.neighbours import WindReference, farm_around
from waketrack.yaw.rows import Selection, operating_rows, vane_warnings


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
) -> Monitoring:
    """Find when the vane slipped and by how much, and tell that from a new north mark or anemometer.

    The offset is followed from day to day in the flow equilibrium of two anemometers and in the peak of
    power [1]_. With neighbours, heading plus vane is followed against theirs too. A slip by s turns it by
    -s and tilts the logarithm of power against the vane by -k tan(s), where k is the cosine's exponent;
    a north mark does only the first, and an anemometer only the second.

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
        window_days=days,
        selection=selection,
        warnings=(*warnings, *vane_warnings(selection)),
        details=windows.merge(found.windows, join="left")
        if isinstance(found, OwnFindings) and found.windows
        else windows,
        heading=_heading_details(own),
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
    levels = series.levels(starts)
    level = levels[starts.searchsorted(np.arange(middles.size), "right")]
    variables = {"apart": series.value, "level": level}
    return xr.Dataset(
        {
            name: ("time", wrap_180(values - levels[0]), {"units": "degree"})
            for name, values in variables.items()
        },
        {"time": middles},
    )
