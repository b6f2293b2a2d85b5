"""What a farm's page shows, and what goes on each turbine's."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.compare import FarmComparison
from waketrack.compare.farm import turbine_wakes
from waketrack.compare.results import sentence
from waketrack.core.times import parse_moment
from waketrack.farm import distances, locate
from waketrack.report import farm_tables as tables
from waketrack.report.contents import Contents, KeyFigure
from waketrack.report.scada_charts import EVENT_STYLES, date_ticks, days, number_ticks, padded

PAGES_FOLDER = "turbines"
# Windows keeps these names for devices, whatever their suffix.
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
_MAP_SIZE = 760


class _Dot(NamedTuple):
    name: str
    x: float
    y: float
    radius: float
    outcome: str
    """Empty for a turbine without data."""


def page_names(turbines: Sequence[str]) -> dict[str, str]:
    """Where each turbine's page goes. The names are safe, and differ even where case does not count.

    >>> list(page_names(["T1", "t1", "../A 2"]).values())
    ['turbines/T1.html', 'turbines/t1_.html', 'turbines/_A_2.html']
    """
    names, taken = {}, set()
    for turbine in sorted(turbines):
        stem = re.sub(r"[^A-Za-z0-9-]+", "_", turbine)[:60]
        while not stem or stem.lower() in taken or _RESERVED.fullmatch(stem):
            stem += "_"
        taken.add(stem.lower())
        names[turbine] = f"{PAGES_FOLDER}/{stem}.html"
    return {turbine: names[turbine] for turbine in turbines}


def turbine_contents(contents: Contents) -> Iterator[tuple[str, Contents]]:
    """Each turbine's share of a farm's contents."""
    farm = contents.farm
    assert farm is not None
    wakes = turbine_wakes(contents.wake, list(farm.turbines))
    for name in (rank.turbine for rank in farm.ranking):
        comparison = farm.turbines.get(name)
        own = Contents(
            contents.settings,
            wake=wakes.get(name),
            comparison=comparison,
            scenes=contents.scenes,
            monitoring=farm.monitoring.get(name),
        )
        yield name, replace(own, title=name, turbine=name, skipped=comparison.skipped if comparison else ())


def farm_sections(contents: Contents) -> dict[str, object]:
    """What the template of the farm's page needs besides the parts that every page has."""
    farm = contents.farm
    assert farm is not None
    events = [(name, event) for name, each in farm.monitoring.items() for event in each.events]
    events.sort(key=lambda each: each[1].time, reverse=True)
    # One vague turbine must not squeeze all the other bars.
    ends = np.abs([rank.offset_interval for rank in farm.ranking]).max(axis=1)
    reach = min(padded(ends, 4.0)[1], 1.5 * padded(np.abs([rank.offset for rank in farm.ranking]), 4.0)[1])
    reach = int(np.ceil(reach))
    return {
        "pages": page_names([rank.turbine for rank in farm.ranking]),
        "key_figures": _key_figures(farm),
        "advice": tables.ADVICE,
        "advice_word": tables.advice,
        "work_table": tables.work_table(farm),
        "advice_detail": tables.advice_detail,
        "reach": reach,
        "place": lambda angle: round(float(np.clip(50 + 50 * angle / reach, 0, 100)), 1),
        "timeline": _timeline(farm),
        "event_styles": {
            kind: style for kind, style in EVENT_STYLES.items() if any(e.kind == kind for _, e in events)
        },
        "event_table": tables.event_table(events),
        "map": None if contents.layout is None else _map(contents, contents.layout, farm),
        "view_table": contents.wake is not None and tables.view_table(contents.wake, farm),
        "north_table": farm.north and tables.north_table(farm.north, farm.ranking),
        "no_true_north": farm.north and farm.north.no_answer and sentence(farm.north.no_answer),
    }


def _key_figures(farm: FarmComparison) -> list[KeyFigure]:
    notes = {
        "work": "on the work list",
        "nothing to do": "no fault stands out",
        "too little data": "not settled",
    }
    figures = [
        KeyFigure(one.capitalize(), str(count), notes[one]) for one, count in farm.verdict.counts.items()
    ]
    if gain := farm.verdict.energy_gain:
        figures.append(KeyFigure("Energy to gain", f"{100 * gain:.2f} %", "of the farm's production"))
    return figures


def _timeline(farm: FarmComparison) -> dict[str, object] | None:
    """For each turbine with an event, the span of its data and its events, in per cent of the whole time."""
    spans = {
        name: days([parse_moment(each.selection.start), parse_moment(each.selection.end)])
        for name, each in farm.monitoring.items()
    }
    if not spans:
        return None
    start, end = np.min(list(spans.values())), np.max(list(spans.values()))

    def place(day: float) -> float:
        return round(float(np.clip(100 * (day - start) / max(end - start, 1), 0, 100)), 2)

    rows = [
        (name, *map(place, spans[name]), [(place(float(days(parse_moment(e.time)))), e) for e in each.events])
        for name in (rank.turbine for rank in farm.ranking)
        if (each := farm.monitoring.get(name)) and each.events
    ]
    ticks = [(place(day), label) for day, label in date_ticks(start, end, 8)]
    return {"rows": rows, "ticks": ticks, "quiet": len(spans) - len(rows)}


def _map(contents: Contents, layout: xr.Dataset, farm: FarmComparison) -> dict[str, object]:
    """Places in pixels, north up. A dot's area grows with the energy at stake."""
    east, north, names = layout["east"].values, layout["north"].values, layout["turbine"].values.tolist()
    if lidar := contents.settings.lidar.ground_position:
        at = locate(layout, *lidar[:2])
        east, north = np.append(east, at[0]), np.append(north, at[1])
    scale = (_MAP_SIZE - 120) / max(np.ptp(east), 1.4 * np.ptp(north), 500)
    # No wider than it need be, so that the names stay legible on a phone.
    width = max(round(scale * np.ptp(east)) + 120, _MAP_SIZE // 2)
    x = width / 2 + scale * (east - (east.max() + east.min()) / 2)
    y = 50 + scale * (north.max() - north)
    apart = distances(layout).values
    spacing = scale * np.median(np.where(apart > 0, apart, np.inf).min(axis=1))
    largest = float(np.clip(0.33 * spacing, 4, 22))
    ranks = {rank.turbine: rank for rank in farm.ranking}
    energy = np.nan_to_num([ranks[name].energy_at_stake if name in ranks else 0.0 for name in names])
    radii = largest * np.sqrt(0.1 + 0.9 * energy / max(energy.max(), 0.01))
    radii[[name in ranks and ranks[name].far_off for name in names]] = largest
    outcomes = [ranks[name].outcome if name in ranks else "" for name in names]
    bar = number_ticks(0, _MAP_SIZE / scale, 8)[1][0]
    return {
        "size": (width, round(y.max() + 75)),
        "dots": list(map(_Dot, names, x.round(1), y.round(1), radii.round(1), outcomes)),
        "font": round(float(np.clip(1.7 * spacing / max(map(len, names)), 7, 15))),
        "lidar": (x[-1].round(1), y[-1].round(1)) if lidar else None,
        "bar": (round(bar * scale, 1), f"{bar:,.0f} m"),
    }
