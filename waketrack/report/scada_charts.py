"""The charts that every turbine's page has, as addresses of images."""

import numpy as np

from waketrack.core.angles import wrap_180
from waketrack.core.times import parse_moment
from waketrack.core.uncertainty import COVERAGE
from waketrack.report.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION
from waketrack.report.svg_chart import Chart, date_ticks, days, padded
from waketrack.yaw import Monitoring, StaticOffset

EVENT_STYLES = {
    "vane slip": (VERMILION, "\N{BLACK CIRCLE}"),
    "slip or north mark": (ORANGE, "\N{BLACK DIAMOND}"),
    "slip or anemometer": (ORANGE, "\N{BLACK DOWN-POINTING TRIANGLE}"),
    "north mark": (PURPLE, "\N{BLACK UP-POINTING TRIANGLE}"),
    "anemometer": (GREY, "\N{BLACK SQUARE}"),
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


def power_chart(power: StaticOffset) -> str:
    """Power against the vane's reading and, if there is an answer, the cosine law and its peak."""
    vane, relative = power.details.vane.values, 100 * power.details.relative_power.values
    chart = Chart(padded(vane), padded(relative), _HALF_PAGE)
    chart.points(vane, relative, BLUE, "Mean per degree")
    answered = bool(np.isfinite(power.offset))
    law = 100 * power.details.law.values
    chart.line(vane, law, *((ORANGE, "Cosine law") if answered else (GREY, "Cosine law, rejected")))
    if answered:
        peak, *ends = -np.array([power.offset, *power.offset_interval]) / power.vane_slope
        chart.band(ends, [chart.y[0]] * 2, [chart.y[1]] * 2, VERMILION)
        chart.upright(peak, VERMILION, "Peak, 95 %")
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


def _over_time(monitoring: Monitoring, y: tuple[float, float], wide: bool) -> Chart:
    start, end = days([parse_moment(each) for each in (monitoring.selection.start, monitoring.selection.end)])
    return Chart((start, max(end, start + 1)), y, _WIDE if wide else _NARROW)


def _with_events(chart: Chart, monitoring: Monitoring, y_label: str) -> str:
    for event in monitoring.events:
        at, colour = float(days(parse_moment(event.time))), EVENT_STYLES[event.kind][0]
        chart.upright(at, colour, event.kind.capitalize(), dashed=event.kind != "vane slip")
    return chart.source("Time (UTC)", y_label, date_ticks(*chart.x, chart.size[0] // 100))
