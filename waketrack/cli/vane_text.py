"""The summaries that the vane commands print."""

from math import isfinite
from typing import TYPE_CHECKING

from waketrack.core.formatting import with_interval

if TYPE_CHECKING:
    from waketrack.vane import CorrectionSummary, ReplayResult, StepResult, ToggleResult, TransferResult
    from waketrack.vane.activity import YawActivity


def _number(value: float, digits: int = 2) -> str:
    return f"{value:.{digits}f}" if isfinite(value) else "none"


def _estimate(value: float, interval: tuple[float, float], digits: int = 2, unit: str = "") -> str:
    return with_interval(value, interval, f".{digits}f", unit)


def _joined(lines: list[str], notes: list[str]) -> str:
    return "\n".join([*lines, "Intervals are 95 %.", *notes])


def steps_text(result: "StepResult") -> str:
    """Both slopes, and what to do."""
    paper = result.published
    lines = [
        f"{result.manoeuvres} manoeuvres in {result.hours:.1f} h; true = slope * vane",
        f"slope             {_estimate(result.slope, result.slope_interval)}",
        f"published factor  {_estimate(paper.slope, paper.slope_interval)} from {paper.manoeuvres} of them",
        f"  clockwise       {_number(paper.clockwise.slope)}",
        f"  anticlockwise   {_number(paper.anticlockwise.slope)}",
        f"  by vane alone   {_estimate(paper.slope_from_vane, paper.slope_from_vane_interval)}",
    ]
    if result.correction_justified:
        verdict = (
            f"The vane reads {'high' if result.slope < 1 else 'low'}: multiply it by {result.slope:.2f}."
        )
    else:
        verdict = "The interval includes 1, so this log justifies no correction."
    return _joined(lines, [verdict, *result.notes])


def transfer_text(result: "TransferResult") -> str:
    """The lines, the thrust model, and which predicts better."""
    lines = [f"{result.points} means of {result.period:g} s, {result.outliers} outliers left out"]
    if result.no_answer:
        return "\n".join([*lines, f"No slope, and no correction. {result.no_answer}"])
    lines.append("true = slope * vane + offset")
    fits = [("orthogonal", result), ("  chance alone", result.orthogonal), ("ordinary", result.ordinary)]
    unit = "m/s" if result.by == "wind_speed" else "rpm"
    for name, fit in [*fits, *((f"{each.low:g} to {each.high:g} {unit}", each) for each in result.bins)]:
        slope, offset = _estimate(fit.slope, fit.slope_interval), _estimate(fit.offset, fit.offset_interval)
        lines.append(f"{name:<14} slope {slope}, offset {offset} deg")
    if curve := result.thrust:
        lines.append(
            f"{'thrust model':<14} s {curve.s:.2f}, p {curve.p:.2f}, c_T0 {curve.thrust_coefficient:.2f}, "
            f"offset {curve.offset:.2f} deg; slope {curve.slope:.2f} when aligned"
        )
    if test := result.validation:
        lines.append(
            f"On unseen {test.held_out} the line is off by {test.linear_error:.3f} deg and the "
            f"thrust model by {test.thrust_error:.3f}, "
            f"which is {'beyond' if test.significant else 'within'} chance."
        )
    return _joined(lines, [f"Recommended: the {result.recommended} model.", *result.notes])


def correct_text(result: "CorrectionSummary", output: object) -> str:
    """What was written."""
    text = (
        f"Corrected {result.corrected} of {result.rows} rows into {output}. The mean reading is "
        f"{_number(result.mean_vane)} deg, and the mean misalignment {_number(result.mean_misalignment)} deg."
    )
    beyond = f"\n{result.extrapolated} readings lie outside the range that the correction was fitted on."
    return text + (beyond if result.extrapolated else "")


def _activity_rows(modes: "dict[str, YawActivity]") -> list[str]:
    rows = [
        ("days", "days", 2),
        ("manoeuvres", "manoeuvres", 0),
        ("  per 10 min", "manoeuvres_per_10_min", 2),
        ("yaw distance (deg)", "yaw_distance", 0),
        ("  per 10 min", "yaw_distance_per_10_min", 2),
    ]
    return [f"{'':<26}" + "".join(f"{name:>11}" for name in modes), *(_row(modes, *row) for row in rows)]


def _row(modes: "dict[str, YawActivity]", label: str, field: str, digits: int) -> str:
    return f"{label:<26}" + "".join(f"{_number(getattr(mode, field), digits):>11}" for mode in modes.values())


def toggle_text(result: "ToggleResult") -> str:
    """Table 1 of the paper, the power differences and the energy."""
    lines = []
    if yaw := result.yaw:
        fewer = _estimate(yaw.manoeuvre_reduction, yaw.manoeuvre_reduction_interval, 1, " %")
        shorter = _estimate(yaw.yaw_distance_reduction, yaw.yaw_distance_reduction_interval, 1, " %")
        lines += _activity_rows({"normal": yaw.normal, "corrected": yaw.corrected})
        lines.append(f"Manoeuvres fall by {fewer}, and yaw distance by {shorter}.")
    if power := result.power:
        lines.append("Power, corrected minus normal:")
        for each in power.bins:
            difference = _estimate(each.difference, each.difference_interval, 1, " kW")
            lines.append(f"{each.wind_speed:>4.0f} m/s  {difference}")
        lines.append(
            f"Annual energy changes by {_estimate(power.aep_change, power.aep_change_interval, 2, ' %')} "
            f"with Weibull A {power.weibull_scale:.2f} m/s and k {power.weibull_shape:.2f}."
        )
    return _joined(lines, result.notes)


def replay_text(result: "ReplayResult") -> str:
    """The three uses of the correction side by side."""
    modes: dict[str, YawActivity] = {"off": result.off, "target": result.target, "both": result.both}
    rows = [
        ("fewer manoeuvres (%)", "manoeuvre_reduction", 1),
        ("less yaw distance (%)", "yaw_distance_reduction", 1),
        ("mean misalignment (deg)", "mean_misalignment", 2),
        ("rms of 60-s means (deg)", "rms_misalignment", 2),
    ]
    legend = "Simulated with the correction off, on the yaw target only, and on both trigger and target."
    return "\n".join([*_activity_rows(modes), *(_row(modes, *row) for row in rows), legend])
