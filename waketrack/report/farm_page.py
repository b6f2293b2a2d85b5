"""The two drawings of a farm's page: the timeline of its events, and its map.

Places are in per cent of the drawing, so that it fills any screen while its lettering keeps one size.
"""

import re
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.compare import FarmComparison
from waketrack.core.arrays import Floats
from waketrack.core.settings import Settings
from waketrack.core.times import parse_moment
from waketrack.farm import locate
from waketrack.report.scada_charts import date_ticks, days, lanes, number_ticks
from waketrack.yaw import Event

# --- The timeline


class Timeline(NamedTuple):
    """The turbines that have events."""

    rows: list[tuple[str, float, float, list[tuple[float, int, Event]]]]
    """Name, start and end of the log, and each event with its place and its lane."""
    ticks: list[tuple[float, str]]
    quiet: int
    """Turbines without an event."""


# Per cent of a phone's timeline that a mark is wide.
_MARK = 7.0


def timeline(farm: FarmComparison) -> Timeline | None:
    """None if no turbine could be followed over time."""
    spans = {
        name: days([parse_moment(each.selection.start), parse_moment(each.selection.end)])
        for name, each in farm.monitoring.items()
    }
    if not spans:
        return None
    start, end = np.min(list(spans.values())), np.max(list(spans.values()))

    def place(day: float) -> float:
        return round(float(np.clip(100 * (day - start) / max(end - start, 1), 0, 100)), 2)

    rows = []
    for name in (rank.turbine for rank in farm.ranking):
        if (found := farm.monitoring.get(name)) and found.events:
            places = [place(float(days(parse_moment(event.time)))) for event in found.events]
            marks = list(zip(places, lanes(places, _MARK), found.events, strict=True))
            rows.append((name, place(spans[name][0]), place(spans[name][1]), marks))
    ticks = [(place(day), label) for day, label in date_ticks(start, end, 8)]
    return Timeline(rows, ticks, len(spans) - len(rows))


# --- The map

# In pixels: the map's least width on a phone and elsewhere, a letter's width, and a line's height.
_PHONE, _SCREEN, _LETTER, _LINE = 290, 590, 7.8, 14
_MARGIN = 9.0  # [% of the width]
_SURROUNDINGS = 1000.0  # [m] about the turbines that have data
_MOST_WITHOUT_DATA = 8  # that get a label
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0))
"""Below, above, right and left."""


class Dot(NamedTuple):
    """A turbine, or the lidar."""

    name: str
    x: float
    y: float
    kind: str
    """The turbine's standing, "no data" or "lidar"."""
    label: str
    side: tuple[int, int] | None
    """Where the label stands; None if there is no room for it."""
    on_phone: bool
    """Whether there is room on a phone too."""


class Map(NamedTuple):
    """North is up."""

    aspect: float
    dots: list[Dot]
    prefix: str
    """What all names begin with, and the labels leave out."""
    bar: tuple[float, float]
    """The scale's length in per cent and in m."""


def farm_map(whole: xr.Dataset, farm: FarmComparison, settings: Settings) -> Map:
    """Each turbine with its standing. Where not all labels fit, those on the work list come first."""
    standing: dict[str, str] = {rank.turbine: rank.standing for rank in farm.ranking}
    layout = _around(whole, list(standing))
    east, north, names = layout["east"].values, layout["north"].values, layout["turbine"].values.tolist()
    kinds = [standing.get(name, "no data") for name in names]
    # The digits stay with the label, so that WTG10 to WTG19 do not become 0 to 9.
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    prefix = re.sub(r"\d+$", "", "".join(letters[0] for letters in shared))
    prefix *= len(prefix) > 3 and prefix not in names
    crowded = kinds.count("no data") > _MOST_WITHOUT_DATA
    labels = [name.removeprefix(prefix) * (name in standing or not crowded) for name in names]
    if lidar := settings.lidar.ground_position:
        at = locate(whole, *lidar[:2])
        east, north = np.append(east, at[0]), np.append(north, at[1])
        names, labels, kinds = [*names, "Lidar"], [*labels, "Lidar"], [*kinds, "lidar"]
    scale = (100 - 2 * _MARGIN) / max(np.ptp(east), 1.1 * np.ptp(north), 500)
    x, y = 50 + scale * (east - (east.max() + east.min()) / 2), _MARGIN + scale * (north.max() - north)
    height = float(y.max() + 1.5 * _MARGIN)
    order = np.argsort([(kind != "work") + (kind == "no data") for kind in kinds], kind="stable")
    sides = _label_sides(np.column_stack([x, y])[order], [labels[index] for index in order])
    dots = [
        Dot(names[at], round(x[at], 2), round(100 * y[at] / height, 2), kinds[at], labels[at], *side)
        for at, side in zip(order, sides, strict=True)
    ]
    bar = number_ticks(0, 100 / scale, 6)[1][0]
    # The first are drawn last, on top.
    return Map(round(100 / height, 3), dots[::-1], prefix, (round(bar * scale, 2), bar))


def _around(layout: xr.Dataset, turbines: list[str]) -> xr.Dataset:
    """The part of a layout that lies about these turbines."""
    places, own = np.column_stack([layout["east"], layout["north"]]), np.isin(layout["turbine"], turbines)
    low, high = (end(places[own] if own.any() else places, axis=0) for end in (np.min, np.max))
    return layout.isel(
        turbine=((places >= low - _SURROUNDINGS) & (places <= high + _SURROUNDINGS)).all(axis=1)
    )


def _label_sides(places: Floats, labels: list[str]) -> list[tuple[tuple[int, int] | None, bool]]:
    """For each label in turn, the first side on which it covers no mark and no earlier label."""
    # For each width, the boxes that are taken, as middle and half size.
    taken = {
        width: [(place * width / 100, np.full(2, 4.0)) for place in places] for width in (_PHONE, _SCREEN)
    }

    def box(place: Floats, label: str, side: tuple[int, int], width: int) -> tuple[Floats, Floats]:
        half = np.array([_LETTER * len(label), _LINE]) / 2
        return place * width / 100 + np.multiply(side, half + 8), half

    def free(middle: Floats, half: Floats, width: int) -> bool:
        middles, halves = np.swapaxes(taken[width], 0, 1)
        inside = half[0] <= middle[0] <= width - half[0]
        return bool(inside and (np.abs(middles - middle) >= halves + half).any(axis=1).all())

    sides: list[tuple[tuple[int, int] | None, bool]] = []
    for place, label in zip(places, labels, strict=True):
        fitting = (
            (side, widths)
            for widths in ((_PHONE, _SCREEN), (_SCREEN,))
            for side in _SIDES
            if label and all(free(*box(place, label, side, width), width) for width in widths)
        )
        side, widths = next(fitting, (None, ()))
        for width in widths:
            taken[width].append(box(place, label, side or _SIDES[0], width))
        sides.append((side, _PHONE in widths))
    return sides
