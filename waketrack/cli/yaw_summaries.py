"""The yaw commands' results as text."""

from collections.abc import Iterable
from math import isnan
from textwrap import fill
from typing import TYPE_CHECKING

from waketrack.core.formatting import with_interval

if TYPE_CHECKING:
    from waketrack.core.result import Interval
    from waketrack.yaw import (
        AnemometerFit,
        Event,
        Forecast,
        Monitoring,
        NorthCalibration,
        Optimum,
        StaticOffset,
    )
    from waketrack.yaw.rows import Selection


def _estimate(value: float, interval: "Interval | None", unit: str = " deg", form: str = "+.2f") -> str:
    return with_interval(value, interval, form, unit).replace(" (", " (95 %: ")


def _headline(value: float, interval: "Interval", statistical: "Interval") -> str:
    whole = _estimate(value, interval, form="+.1f").removesuffix(")")
    return f"{whole}; statistical {statistical[0]:+z.1f} to {statistical[1]:+z.1f})"


def _table(pairs: Iterable[tuple[str, str]]) -> str:
    return "\n".join(
        fill(text, 110, initial_indent=f"{label:<18} ", subsequent_indent=" " * 19, break_on_hyphens=False)
        for label, text in pairs
    )


def _lines(selection: "Selection", *pairs: tuple[str, str]) -> str:
    removed = ", ".join(f"{name} {count}" for name, count in selection.removed.items() if count)
    period = f"{selection.start:%Y-%m-%d} to {selection.end:%Y-%m-%d}"
    vane = "derived as wind direction minus heading"
    vane += (
        "; directions are arithmetic means through north" if selection.removed.get("through_north") else ""
    )
    rows = [("Vane", vane)] if selection.derived_vane else []
    rows += [("Rows", f"{selection.used} of {selection.rows}, {period}"), ("Removed", removed or "none")]
    return _table([*pairs, *rows])


def _offset(result: "StaticOffset | Optimum", suffix: str = "") -> list[tuple[str, str]]:
    """The headline or why there is none, what to beware of, and the wind reference."""
    if result.no_answer:
        pairs = [("Offset", f"no answer: {result.no_answer}")]
    else:
        pairs = [
            (
                "Offset",
                _headline(result.offset, result.offset_interval, result.offset_statistical_interval) + suffix,
            )
        ]
    dated = {
        "a mixture: the offset changed": result.changes,
        "the vane may have slipped": result.possible_changes,
    }
    caveats = [
        f"{text} on {', '.join(f'{time:%Y-%m-%d}' for time in times)}"
        for text, times in dated.items()
        if times
    ]
    caveats += ["from an uncorrected anemometer"] if result.wind_source == "nacelle" else []
    pairs += [("Caution", "; ".join(caveats))] if caveats else []
    return pairs + (
        [("Wind reference", f"the power of {', '.join(result.neighbours)}")] if result.neighbours else []
    )


def static(result: "StaticOffset") -> str:
    """Of `yaw static`."""
    slope = "" if result.vane_slope == 1 else f"{result.vane_slope:g} * "
    speeds = f"{result.bins[0].wind_speed:g} to {result.bins[-1].wind_speed:g} m/s"
    pairs = _offset(result, f", in true = {slope}vane + offset")
    if not result.no_answer:
        ends = result.mean_misalignment_interval, result.mean_misalignment_statistical_interval
        least, most = result.energy_at_stake_interval
        energy = _estimate(100 * result.energy_at_stake, (100 * least, 100 * most), " % a year", ".2f")
        pairs += [
            ("Mean misalignment", _headline(result.mean_misalignment, *ends)),
            ("Energy at stake", energy),
        ]
    return _lines(
        result.selection,
        *pairs,
        ("Exponent", _estimate(result.exponent, result.exponent_interval, "", ".2f")),
        ("Method", f"{result.method}, {len(result.bins)} bins from {speeds}"),
    )


def optimum(result: "Optimum") -> str:
    """Of `yaw optimum`."""
    pairs = _offset(result)
    for one in result.bins:
        peak = f"peak at {_estimate(one.peak, one.peak_interval)}" if one.status == "ok" else one.status
        pairs += [] if result.no_answer and one.status == "ok" else [(f"  {one.wind_speed:g} m/s", peak)]
    for label, line, unit in (("wind", result.by_wind_speed, "m/s"), ("rotor", result.by_rotor_speed, "rpm")):
        if line:
            slope = _estimate(line.slope, line.slope_interval, f" deg per {unit}")
            pairs.append((f"By {label} speed", f"{line.intercept:+.2f} deg {slope}"))
    if not isnan(result.energy_at_stake):
        energy = "" if isnan(result.energy_at_stake_mwh) else f" or {result.energy_at_stake_mwh:.0f} MWh"
        wind = f"Weibull A = {result.weibull[0]:.1f} m/s, k = {result.weibull[1]:.1f}"
        pairs.append(("Energy at stake", f"{100 * result.energy_at_stake:.2f} %{energy} a year ({wind})"))
    return _lines(result.selection, *pairs)


def anemometer(result: "AnemometerFit") -> str:
    """Of `yaw anemometer`."""
    model = result.model
    return _lines(
        result.selection,
        ("Model", f"free wind = intercept + speed slope * {model.sensor} + yaw slope * vane"),
        ("Intercept", _estimate(model.intercept, result.intercept_interval, " m/s")),
        ("Speed slope", _estimate(model.speed_slope, result.speed_slope_interval, "", ".3f")),
        ("Yaw slope", _estimate(model.yaw_slope, result.yaw_slope_interval, " m/s per deg", "+.4f")),
        ("Scatter", f"{result.scatter_before:.2f} m/s before, {result.scatter_after:.2f} m/s after"),
    )


_EVENT_LABELS = {
    "vane slip": "Offset change",
    "north mark": "Heading jump",
    "anemometer": "Anemometer change",
    "slip or north mark": "Cannot tell",
    "slip or anemometer": "Cannot tell",
}


def _event(event: "Event") -> list[tuple[str, str]]:
    what = event.kind + (" on all turbines" if event.farm_wide else "")
    if not isnan(event.size):
        what += f" of {_headline(event.size, event.size_interval, event.size_statistical_interval)}"
    sentences = [event.finding, event.no_answer, event.check]
    text = " ".join(f"{one[0].upper()}{one[1:]}." for one in sentences if one)
    return [(_EVENT_LABELS[event.kind], f"{event.time:%Y-%m-%d %H:%M}  {what}"), ("", text)]


def north(result: "NorthCalibration", names: Iterable[str]) -> str:
    """Of `yaw north`."""
    rotation = _estimate(result.rotation, result.rotation_interval, form="+.1f")
    pairs = [("True north", result.no_answer or f"from the wakes: {rotation} from the median turbine's")]
    for name in names:
        stretches = [
            f"{one.start:%Y-%m-%d %H:%M} to {one.end:%Y-%m-%d %H:%M}  "
            f"add {_estimate(one.correction, one.correction_interval, form='+.1f')}"
            for one in result.turbines.get(name, ())
        ]
        pairs += [
            ("" if i else name, text) for i, text in enumerate(stretches or ["no heading to calibrate"])
        ]
    return _table(pairs)


def monitor(result: "Monitoring") -> str:
    """Of `yaw monitor`."""
    pairs = [] if result.changes else [("Offset change", "none found")]
    pairs += [pair for event in result.events for pair in _event(event)]
    if (now := result.equilibrium) and now.no_answer:
        pairs.append(("Equilibrium now", f"no answer: {now.no_answer}"))
    elif now:
        pairs += [
            (
                "Equilibrium now",
                f"offset {_headline(now.offset, now.offset_interval, now.offset_statistical_interval)}",
            ),
            ("", f"by crossings {now.crossing_offset:+.1f} deg, spread {now.crossing_spread:.1f} deg"),
            (
                "",
                f"1 % of calibration error shifts it by {now.calibration_sensitivity:.1f} deg",
            ),
        ]
    limits = (
        f"{result.false_alarms_per_year:g} false alarms a year, changes of {result.min_size:g} deg or more"
    )
    error = (
        "" if isnan(result.three_day_error) else f"; {result.three_day_error:.1f} deg of error in three days"
    )
    return _lines(
        result.selection,
        *pairs,
        ("Signals", ", ".join(result.signals) + error),
        *([("Neighbours", ", ".join(result.neighbours))] if result.neighbours else []),
        ("Set for", limits),
    )


def forecast(result: "Forecast") -> str:
    """Of `yaw forecast`."""
    pairs = [(f"{result.horizon:g} s ahead", "MAE deg  RMSE deg  correction %  skill over persistence %")]
    for name, score in result.scores.items():
        low, high = score.skill_interval
        skill = _estimate(100 * score.skill, (100 * low, 100 * high), "", "+.1f")
        pairs.append(
            (f"  {name}", f"{score.mae:7.2f}{score.rmse:10.2f}{score.correction_factor:14.1f}  {skill}")
        )
    origin = " of another log" if result.transferred else ""
    return _lines(
        result.selection,
        *pairs,
        ("Grey grades", ", ".join(f"{name} {grade:.2f}" for name, grade in result.grey_grades.items())),
        ("Samples", f"trained on {result.training_samples}{origin}, tested on {result.test_samples}"),
    )
