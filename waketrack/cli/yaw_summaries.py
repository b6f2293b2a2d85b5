"""The yaw commands' results as text."""

from math import isnan
from typing import TYPE_CHECKING

from waketrack.core.formatting import with_interval

if TYPE_CHECKING:
    from waketrack.core.result import Interval
    from waketrack.yaw import AnemometerFit, Forecast, Monitoring, Optimum, StaticOffset
    from waketrack.yaw.rows import Selection


def _estimate(value: float, interval: "Interval | None", unit: str = " deg", form: str = "+.2f") -> str:
    return with_interval(value, interval, form, unit).replace(" (", " (95 %: ")


def _lines(selection: "Selection", *pairs: tuple[str, str]) -> str:
    removed = ", ".join(f"{name} {count}" for name, count in selection.removed.items() if count)
    period = f"{selection.start:%Y-%m-%d} to {selection.end:%Y-%m-%d}"
    rows = [("Rows", f"{selection.used} of {selection.rows}, {period}"), ("Removed", removed or "none")]
    return "\n".join(f"{label:<19}{text}" for label, text in (*pairs, *rows))


def _caveats(result: "StaticOffset | Optimum") -> list[tuple[str, str]]:
    caveats = ["a mixture: the offset changed"] if result.changes else []
    caveats += ["from an uncorrected anemometer"] if result.wind_source == "nacelle" else []
    return [("Caution", "; ".join(caveats))] if caveats else []


def static(result: "StaticOffset") -> str:
    """Of `yaw static`."""
    slope = "" if result.vane_slope == 1 else f"{result.vane_slope:g} * "
    speeds = f"{result.bins[0].wind_speed:g} to {result.bins[-1].wind_speed:g} m/s"
    return _lines(
        result.selection,
        ("Offset", f"{_estimate(result.offset, result.offset_interval)}, in true = {slope}vane + offset"),
        *_caveats(result),
        ("Mean misalignment", _estimate(result.mean_misalignment, result.mean_misalignment_interval)),
        ("Exponent", _estimate(result.exponent, result.exponent_interval, "", ".2f")),
        ("Energy at stake", f"{100 * result.energy_at_stake:.2f} % a year"),
        ("Method", f"{result.method}, {len(result.bins)} bins from {speeds}"),
    )


def optimum(result: "Optimum") -> str:
    """Of `yaw optimum`."""
    pairs = [("Offset", _estimate(result.offset, result.offset_interval)), *_caveats(result)]
    for one in result.bins:
        peak = f"peak at {_estimate(one.peak, one.peak_interval)}" if one.status == "ok" else one.status
        pairs.append((f"  {one.wind_speed:g} m/s", peak))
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


def monitor(result: "Monitoring") -> str:
    """Of `yaw monitor`."""
    pairs = [
        ("Offset change", f"{change.time:%Y-%m-%d %H:%M}  {_estimate(change.size, change.size_interval)}")
        for change in result.changes
    ] or [("Offset change", "none found")]
    for change in result.sensor_changes:
        sizes = ", ".join(f"{name} {size:+.1f} deg" for name, size in change.size_by_signal.items())
        pairs.append(("Anemometer change", f"{change.time:%Y-%m-%d %H:%M}  {sizes}"))
    for jump in result.heading_jumps:
        text = f"{jump.size:+.0f} deg in the north mark, no vane fault (evidence: {jump.evidence})"
        pairs.append(("Heading jump", f"{jump.time:%Y-%m-%d %H:%M}  {text}"))
    if now := result.equilibrium:
        pairs += [
            ("Equilibrium now", f"offset {_estimate(now.offset, now.offset_interval)}"),
            ("", f"by crossings {now.crossing_offset:+.1f} deg, spread {now.crossing_spread:.1f} deg"),
            (
                "",
                f"1 % of calibration error shifts it by {now.calibration_sensitivity:.1f} deg",
            ),
        ]
    limits = (
        f"{result.false_alarms_per_year:g} false alarms a year, changes of {result.min_size:g} deg or more"
    )
    return _lines(
        result.selection,
        *pairs,
        (
            "Signals",
            f"{' and '.join(result.signals)}; {result.three_day_error:.1f} deg of error in three days",
        ),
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
