"""The charts of SCADA that every turbine's page has, and the plain SVG axes that they are drawn on.

Such a chart takes a millisecond where matplotlib takes hundreds, and a farm needs hundreds.
"""

from base64 import b64encode
from collections.abc import Callable, Sequence
from html import escape
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from waketrack.compare import Comparison, Estimate
from waketrack.compare.farm import TurbineRank
from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats, Times
from waketrack.core.times import parse_moment
from waketrack.scenes.scene import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION
from waketrack.stats.uncertainty import COVERAGE
from waketrack.yaw import Monitoring, StaticOffset

# --- Axes

_MARGINS = (52, 14, 42)
"""Left, right and below, in pixels."""
_LETTER, _LINE = 7.3, 18
"""Mean width of a letter, and height of a line of the legend."""
_DAY = np.timedelta64(1, "D")

Ticks = list[tuple[float, str]]


def number_ticks(low: float, high: float, most: int = 7) -> Ticks:
    """Round numbers within a range.

    >>> number_ticks(-1, 11, 4)
    [(0.0, '0'), (5.0, '5'), (10.0, '10')]
    """
    steps = 10 ** np.floor(np.log10((high - low) / most)) * np.array([1, 2, 5, 10])
    step = steps[steps >= (high - low) / most][0]
    values = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
    return [(float(value) + 0.0, f"{value:zg}".replace("-", "\N{MINUS SIGN}")) for value in values]


def days(time: ArrayLike) -> Floats:
    """Times as days since 1970, which is how a chart takes them."""
    return (np.asarray(time, "datetime64[ns]") - np.datetime64(0, "ns")) / _DAY


def date_ticks(low: float, high: float, most: int = 7) -> Ticks:
    """The starts of days, months or years within a range of `days`.

    >>> [label for _, label in date_ticks(10, 200, 4)]
    ['1970-03', '1970-05', '1970-07']
    """
    ends: Times = np.array([low, high]).astype(np.int64).astype("datetime64[D]")
    choices = (("D", (1, 2, 7, 14)), ("M", (1, 2, 3, 6)), ("Y", (1, 2, 5, 10, 100)))
    for unit, step in ((unit, step) for unit, steps in choices for step in steps):
        first, last = ends.astype(f"datetime64[{unit}]").astype(np.int64)
        dates = np.arange(first - first % step, last + 1, step).astype(f"datetime64[{unit}]")
        if (dates := dates[days(dates) >= low]).size <= most:
            break
    return [(float(days(date)), str(date)) for date in dates]


def padded(*values: ArrayLike, least: float = 1.0) -> tuple[float, float]:
    """A range that holds all finite values with a margin, and spans at least `least`."""
    joined = np.concatenate([np.ravel(each) for each in values])
    low, high = (known.min(), known.max()) if (known := joined[np.isfinite(joined)]).size else (0.0, 0.0)
    margin = max(0.06 * (high - low), (least - (high - low)) / 2)
    return float(low - margin), float(high + margin)


def lanes(places: Sequence[float], width: float) -> list[int]:
    """For marks of this width at rising places, the first lane in which each covers no other.

    >>> lanes([0, 1, 2, 5.5], 5)
    [0, 1, 2, 0]
    """
    last: dict[int, float] = {}
    chosen = []
    for place in places:
        chosen.append(next((lane for lane, at in last.items() if place - at >= width), len(last)))
        last[chosen[-1]] = place
    return chosen


def bar_scale(rows: Sequence[Comparison | Estimate | TurbineRank]) -> tuple[int, Callable[[float], float]]:
    """How many degrees a table's bars of offsets reach to each side, and an angle's place in per cent."""
    ends, offsets = np.abs([row.offset_interval for row in rows]), np.abs([row.offset for row in rows])
    widest, narrowest = padded(0, ends, least=4)[1], np.nan_to_num(ends.max(axis=1), nan=np.inf).min()
    # One vague row must not squeeze all the other bars.
    reach = int(np.ceil(min(widest, max(2 * padded(0, offsets, least=6)[1], narrowest))))
    return reach, lambda angle: round(float(np.clip(50 + 50 * angle / reach, 0, 100)), 1)


class Chart:
    """Axes to draw on, in the data's units. What lies outside `x` and `y` is cut off."""

    def __init__(self, x: tuple[float, float], y: tuple[float, float], size: tuple[int, int]) -> None:
        self.x, self.y, self.size = x, y, size
        self._marks: list[str] = []
        self._legend: dict[str, str] = {}

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "") -> None:
        """Broken wherever a value is NaN."""
        style = f'stroke="{colour}" stroke-width="18"'
        self._add("".join(f"M{'L'.join(run)}h0" for run in self._runs(x, y)), style, label)

    def points(self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "", width: float = 6) -> None:
        """Dots of this diameter."""
        path = "".join(f"M{point}h0" for run in self._runs(x, y) for point in run)
        self._add(path, f'stroke="{colour}" stroke-width="{10 * width}"', label, "M90 0h0")

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, label: str = "") -> None:
        """The area between two lines that are NaN in the same places."""
        runs = zip(self._runs(x, low), self._runs(x, high), strict=True)
        path = "".join(f"M{'L'.join(below + above[::-1])}z" for below, above in runs)
        self._add(path, f'fill="{colour}" fill-opacity=".22"', label, "M0 -50h180v100H0z")

    def upright(self, x: float, colour: str, label: str = "") -> None:
        """A line from bottom to top."""
        self.line([x, x], self.y, colour, label)

    def flags(self, x: Sequence[float], styles: Sequence[tuple[str, str, str]]) -> None:
        """Thin upright lines, each with a symbol at its top: of colour, letter and label."""
        across = self._place(x, 0)[0].tolist()
        for at in across:
            self._add(f"M{10 * at:.0f} 0V{10 * self._area[1]}", 'stroke="#999" stroke-width="8"', "")
        for at, lane, (colour, letter, label) in zip(across, lanes(across, 13), styles, strict=True):
            style = f'fill="{colour}" text-anchor="middle"'
            self._marks.append(
                f'<text x="{10 * at:.0f}" y="{130 * (lane + 1)}" font-size="140" {style}>{letter}</text>'
            )
            self._legend[label] = f'<text x="9" y="4" {style}>{letter}</text>'

    def source(self, x_label: str, y_label: str, x_ticks: Ticks | None = None) -> str:
        """The finished chart as the address of an image."""
        (left, _, _), (width, height) = _MARGINS, self._area
        parts, across, top = [], 0.0, _LINE
        for label, sample in self._legend.items():
            if across and across + 24 + _LETTER * len(label) > width:
                across, top = 0.0, top + _LINE
            text = f'<text x="23" y="4" fill="#222">{escape(label)}</text>'
            parts.append(f'<g transform="translate({left + across:.0f} {top - 9})">{sample}{text}</g>')
            across += 38 + _LETTER * len(label)
        top += 8
        grid, texts = [], [(width / 2, height + 36.0, "middle", x_label)]
        for value, label in x_ticks or number_ticks(*self.x):
            grid.append(f"M{(at := float(self._place(value, 0)[0])):.1f} 0V{height}")
            texts.append((at, height + 17, "middle", label))
        for value, label in number_ticks(*self.y, 6):
            grid.append(f"M0 {(at := float(self._place(0, value)[1])):.1f}H{width}")
            texts.append((-6, at + 4, "end", label))
        parts += [
            f'<g transform="translate({left} {top})"><path d="{"".join(grid)}" stroke="#e6e6e6"/>',
            f'<svg width="{width}" height="{height}">',
            f'<g transform="scale(.1)">{"".join(self._marks)}</g></svg>',
            f'<path d="M0 0V{height}H{width}" stroke="#222"/><g fill="#222">',
            *(
                f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{side}">{escape(t)}</text>'
                for x, y, side, t in texts
            ),
            f'<text transform="translate({12 - left} {height / 2}) rotate(-90)" text-anchor="middle">',
            f"{escape(y_label)}</text></g></g>",
        ]
        whole = self.size[0], top + height + _MARGINS[2]
        image = (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{2 * whole[0]}" height="{2 * whole[1]}" '
            f'viewBox="0 0 {whole[0]} {whole[1]}" fill="none" stroke-linecap="round" stroke-linejoin="round" '
            f'font-family="Helvetica,Arial,sans-serif" font-size="12.5">{"".join(parts)}</svg>'
        )
        return "data:image/svg+xml;base64," + b64encode(image.encode()).decode()

    @property
    def _area(self) -> tuple[int, int]:
        return self.size[0] - _MARGINS[0] - _MARGINS[1], self.size[1] - _MARGINS[2]

    def _place(self, x: ArrayLike, y: ArrayLike) -> tuple[NDArray, NDArray]:
        width, height = self._area
        across = np.subtract(x, self.x[0]) * width / (self.x[1] - self.x[0])
        return across, np.subtract(self.y[1], y) * height / (self.y[1] - self.y[0])

    def _runs(self, x: ArrayLike, y: ArrayLike) -> list[list[str]]:
        across, down = self._place(x, y)
        known = np.flatnonzero(np.abs(across + down) < 1e9)
        # Whole tenths of a pixel are several times quicker to print than decimals.
        tenths = (np.rint(10 * each[known]).astype(int).tolist() for each in (across, down))
        points = [f"{x} {y}" for x, y in zip(*tenths, strict=True)]
        cuts = [0, *(np.flatnonzero(np.diff(known) > 1) + 1), known.size]
        return [points[start:end] for start, end in pairwise(cuts) if end > start]

    def _add(self, path: str, style: str, label: str, sample: str = "M0 0h180") -> None:
        self._marks.append(f'<path d="{path}" {style}/>')
        if label and path:
            self._legend[label] = f'<path transform="scale(.1)" d="{sample}" {style}/>'


# --- The charts, as addresses of images

EVENT_STYLES = {
    "vane slip": (VERMILION, "\N{BLACK CIRCLE}"),
    "slip or north mark": (ORANGE, "\N{BLACK DIAMOND}"),
    "slip or anemometer": (ORANGE, "\N{BLACK DOWN-POINTING TRIANGLE}"),
    "north mark": (PURPLE, "\N{BLACK UP-POINTING TRIANGLE}"),
    "anemometer": (GREY, "\N{BLACK SQUARE}"),
    "power loss": (VERMILION, "\N{DOWNWARDS ARROW}"),
    "power gain": (GREEN, "\N{UPWARDS ARROW}"),
}
"""The colour and the symbol of each kind of event."""

LARGEST_STEP = 30
"""Degrees. Larger steps of a heading are marked, but taken out of its curve."""

_HALF_PAGE, _NARROW, _WIDE = (460, 330), (460, 260), (940, 260)
_SIGNALS = {
    "power": (SKY, "Power, by own anemometer"),
    "neighbours": (BLUE, "Power, by neighbours"),
    "pooled": (GREEN, "Flow equilibrium"),
}


def power_chart(power: StaticOffset, band: tuple[float, float] | None) -> str:
    """Power against the vane's reading; with the `band` of readings in which its peak may lie, if any."""
    vane, relative = power.details.vane.values, 100 * power.details.relative_power.values
    chart = Chart(padded(vane, band or ()), padded(relative), _HALF_PAGE)
    chart.points(vane, relative, BLUE, "Mean per degree")
    law = 100 * power.details.law.values
    chart.line(vane, law, *((ORANGE, "Cosine law") if band else (GREY, "Cosine law, rejected")))
    if band:
        chart.band(band, [chart.y[0]] * 2, [chart.y[1]] * 2, VERMILION, "Facing the wind, 95 %")
        chart.upright(-power.peak_offset / power.vane_slope, VERMILION, "Peak")
    return chart.source("Vane reading (°)", "Power (% of usual in that wind)")


def offset_chart(monitoring: Monitoring, wide: bool) -> str | None:
    """The offset by each signal in moving windows, with the events."""
    windows = monitoring.details
    shown = {name: windows[f"{name}_offset"].values for name in _SIGNALS if f"{name}_offset" in windows}
    if not any(np.isfinite(values).sum() > 1 for values in shown.values()):
        return None
    time = days(windows.time.values)
    chart = _over_time(monitoring, padded(0, *shown.values(), least=8), wide)
    for name, values in shown.items():
        colour, label = _SIGNALS[name]
        if f"{name}_error" in windows:
            half = np.nan_to_num(COVERAGE * windows[f"{name}_error"].values, posinf=0)
            chart.band(time, values - half, values + half, colour)
        chart.line(time, values, colour, label)
    return _with_events(chart, monitoring, f"Offset in {monitoring.window_days:g} days (°)")


def heading_chart(monitoring: Monitoring, wide: bool) -> str | None:
    """Heading plus vane against the neighbours', with its level between steps."""
    if not monitoring.heading:
        return None
    time, apart, level = (monitoring.heading[name].values for name in ("time", "apart", "level"))
    # A heading that jumps by half a turn would hide the steps that can be a vane's.
    steps = np.nan_to_num(np.diff(level, prepend=level[0]))
    jumps = np.cumsum(np.where(np.abs(steps) > LARGEST_STEP, steps, 0))
    apart, level = level - jumps + wrap_180(apart - level), level - jumps
    # Single days stray far, and must not set the scale.
    chart = _over_time(monitoring, padded(level - 8, level + 8), wide)
    chart.points(days(time), apart, SKY, "Day", 3)
    chart.line(days(time), level, BLUE, "Level")
    return _with_events(chart, monitoring, "Against the neighbours (°)")


def level_chart(monitoring: Monitoring, wide: bool) -> str | None:
    """The power against the neighbours', with its level between events."""
    if not monitoring.level:
        return None
    change, level = (100 * monitoring.level[name].values for name in ("change", "level"))
    chart, time = (
        _over_time(monitoring, padded(level - 20, level + 20), wide),
        days(monitoring.level.time.values),
    )
    chart.points(time, change, SKY, "Day", 3)
    chart.line(time, level, BLUE, "Level")
    return _with_events(chart, monitoring, "Power against neighbours (%)")


def _over_time(monitoring: Monitoring, y: tuple[float, float], wide: bool) -> Chart:
    start, end = days([parse_moment(each) for each in (monitoring.selection.start, monitoring.selection.end)])
    return Chart((start, max(end, start + 1)), y, _WIDE if wide else _NARROW)


def _with_events(chart: Chart, monitoring: Monitoring, y_label: str) -> str:
    events = monitoring.events
    times = [float(days(parse_moment(event.time))) for event in events]
    chart.flags(times, [(*EVENT_STYLES[event.kind], event.kind.capitalize()) for event in events])
    return chart.source("Time (UTC)", y_label, date_ticks(*chart.x, chart.size[0] // 100))
