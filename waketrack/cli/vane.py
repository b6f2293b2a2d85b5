"""The vane commands: their flags, one call each into `waketrack.vane`, and the summaries that they print."""

from collections.abc import Iterable
from enum import StrEnum
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast
from urllib.parse import quote

import typer

from waketrack.cli.output import FigureOption, JsonOption, show
from waketrack.cli.table_options import ScadaInput, scada_options
from waketrack.core.errors import SettingsError, warn
from waketrack.core.formatting import with_interval

if TYPE_CHECKING:
    import xarray as xr

    from waketrack.core.correction import Correction
    from waketrack.core.settings.tables import FilterSettings
    from waketrack.vane import CorrectionSummary, ReplayResult, StepResult, ToggleResult, TransferResult
    from waketrack.vane.steps import FarmSteps
    from waketrack.vane.toggle import YawActivity


app = typer.Typer(no_args_is_help=True, help="Find, apply and test a wind-vane correction.")

JSON_OUTPUTS = {
    "vane steps": "waketrack.vane.steps:StepResult",
    "vane farm": "waketrack.vane.steps:FarmSteps",
    "vane transfer": "waketrack.vane.transfer:TransferResult",
    "vane correct": "waketrack.vane.correct:CorrectionSummary",
    "vane toggle": "waketrack.vane.toggle:ToggleResult",
    "vane replay": "waketrack.vane.replay:ReplayResult",
}

_ANGLES = ("vane", "wind_direction", "nacelle_position")
_OPERATION = ("power", "power_limit", "pitch", "rotor_speed", "status")

By = StrEnum("By", ["wind_speed", "rotor_speed"])
Model = StrEnum("Model", ["linear", "thrust"])
Mode = StrEnum("Mode", ["off", "target", "both"])
Average = StrEnum("Average", ["moving", "exponential"])
Stop = StrEnum("Stop", ["target", "aligned"])
RatedPower = Annotated[float | None, typer.Option(metavar="KW", help="Else the highest power in the log.")]
Sectors = Annotated[
    list[str] | None,
    typer.Option(
        "--exclude-sector", metavar="FROM:TO", help="Directions to leave out, clockwise. Repeatable."
    ),
]
CorrectionFile = Annotated[
    Path | None,
    typer.Option("--correction", help="A file saved by `vane transfer`, `vane steps` or `compare`."),
]
Slope = Annotated[float | None, typer.Option(help="Instead of a file: true = slope * vane + offset.")]
Offset = Annotated[float | None, typer.Option(metavar="DEGREES", help="See --slope.")]
SavedCorrection = Annotated[
    Path | None, typer.Option("--output", "-o", help="Save the correction as JSON, for `vane correct`.")
]


def _seconds(help_text: str) -> Any:
    return typer.Option(metavar="SECONDS", help=help_text)


@app.command()
@scada_options
def steps(
    scada: ScadaInput,
    partial_load: Annotated[bool, typer.Option("--partial-load", help="Leave out full load too.")] = False,
    exclude_sector: Sectors = None,
    rated_power: RatedPower = None,
    max_duration: Annotated[float, _seconds("Published method: longest manoeuvre.")] = 30.0,
    window: Annotated[float, _seconds("Published method: rest before and after it.")] = 60.0,
    guard: Annotated[float, _seconds("Published method: part of each rest left out.")] = 10.0,
    output: SavedCorrection = None,
    figure: FigureOption = None,
    as_json: JsonOption = False,
) -> None:
    """The vane's slope from yaw manoeuvres, in a log of vane and heading at 1 to 10 s.

    In a farm's log each turbine gets its own, and -o c.json saves T1.c.json, T2.c.json and so on.
    """
    from waketrack.core.result import for_each_turbine
    from waketrack.io.correction import write_correction
    from waketrack.scada.filters import mark_stops
    from waketrack.vane import StepSelection, analyse_steps

    _check_outputs([output, figure], scada.inputs)
    selection = _validated(StepSelection, max_duration=max_duration, window=window, guard=guard)
    filters, rated = _chosen_operation(scada, exclude_sector, rated_power)
    logs = mark_stops(scada.read_farm(["nacelle_position"], [*_ANGLES, *_OPERATION]), filters, scada.settings)
    result: StepResult | FarmSteps
    if len(logs) == 1:
        # The log gets no name here, so that the analysis can let go of it.
        result = analyse_steps(logs.popitem()[1], selection, filters, rated, partial_load=partial_load)
        text, to_save = _steps_text(result), {output: result} if output else {}
    else:
        result = for_each_turbine(
            logs, lambda log: analyse_steps(log, selection, filters, rated, partial_load=partial_load)
        )
        for name, reason in result.failed.items():
            warn(f"{name} was left out: {reason}")
        text, each = _farm_text(result), result.turbines.items()
        to_save = {output.with_name(f"{quote(name, ' ')}.{output.name}"): one for name, one in each if output}
    for path, one in to_save.items():
        write_correction(one.correction(), path, scada.inputs)
        if not one.correction_justified:
            warn(f"the slope in {path} does not differ from 1 beyond chance")
    _draw("plot_steps", result, figure, scada.inputs)
    show(result, text, as_json)


@app.command()
@scada_options
def transfer(
    scada: ScadaInput,
    mast: Annotated[
        list[str] | None,
        typer.Option(metavar="FILES", help="A table of wind direction. Else the campaign's."),
    ] = None,
    lidar: Annotated[
        list[str] | None,
        typer.Option(metavar="FILES", help="A table of misalignment, as from a nacelle lidar."),
    ] = None,
    wake: Annotated[Path | None, typer.Option(help="A result of `waketrack track`.")] = None,
    column: Annotated[
        str | None, typer.Option("--reference-column", metavar="NAME", help="In the reference table.")
    ] = None,
    reference_time_zone: Annotated[str | None, typer.Option(metavar="ZONE", help="Of that table.")] = None,
    period: Annotated[float, _seconds("Length of the means, unless an input is slower.")] = 60.0,
    error_ratio: Annotated[
        float | None, typer.Option(help="The reference's noise over the vane's, if it has been measured.")
    ] = None,
    by: Annotated[By | None, typer.Option(help="Also fit each bin of this variable.")] = None,
    bin_width: Annotated[float | None, typer.Option(help="Else 2 m/s or 1 rpm.")] = None,
    thrust_coefficient: Annotated[float | None, typer.Option(help="Hold c_T0 at this value.")] = None,
    exclude_sector: Sectors = None,
    rated_power: RatedPower = None,
    output: SavedCorrection = None,
    model: Annotated[Model | None, typer.Option(help="What to save. Else the recommended one.")] = None,
    keep_offset: Annotated[
        bool, typer.Option("--keep-offset/--no-offset", help="Save the offset too.")
    ] = True,
    figure: FigureOption = None,
    as_json: JsonOption = False,
) -> None:
    """The vane against a mast, a lidar or the wake: a line and the non-linear thrust model."""
    from waketrack.io.correction import write_correction
    from waketrack.vane import fit_transfer, pair_with_reference

    reference, files = _chosen_reference(scada, mast, lidar, wake, column, reference_time_zone)
    inputs = [*scada.inputs, *files]
    _check_outputs([output, figure], inputs)
    filters, rated = _chosen_operation(scada, exclude_sector, rated_power)
    pairs = pair_with_reference(_read(scada, filters), reference, period, filters, rated)
    result = fit_transfer(pairs, error_ratio, _word(by), bin_width, thrust_coefficient)
    if output and result.no_answer:
        warn(f"no correction is saved{f'; {output} is from an earlier run' * output.exists()}")
    elif output:
        write_correction(result.correction(_word(model), keep_offset), output, inputs)
    _draw("plot_transfer", result, figure, inputs)
    show(result, _transfer_text(result), as_json)


@app.command()
@scada_options
def correct(
    scada: ScadaInput,
    output: Annotated[Path, typer.Option("--output", "-o", help="The corrected copy, as CSV.")],
    correction: CorrectionFile = None,
    slope: Slope = None,
    offset: Offset = None,
    figure: FigureOption = None,
    as_json: JsonOption = False,
) -> None:
    """Copy a log, and add the corrected vane and wind direction as new columns."""
    from waketrack.io.paths import expand_files
    from waketrack.vane import write_corrected_log

    chosen = _chosen_correction(correction, slope, offset)
    inputs = [*scada.inputs, *([correction] if correction else [])]
    _check_outputs([output, figure], inputs)
    first, *others = expand_files(scada.settings.files)
    if others:
        raise SettingsError(others[0], "this is a second log", "Correct one file at a time")
    result = write_corrected_log(first, output, chosen, scada.settings, inputs)
    _draw("plot_correction", chosen, figure, inputs)
    show(result, _correct_text(result, output), as_json)


@app.command()
@scada_options
def toggle(
    scada: ScadaInput,
    mode_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column that says when the correction is on.")
    ] = None,
    on: Annotated[
        str | None, typer.Option(metavar="VALUE", help="Its value for on. Else 1, on or true.")
    ] = None,
    first_on: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Instead of a column: when it was first on, in the log's time zone."
        ),
    ] = None,
    minutes: Annotated[float, typer.Option(help="With --first-on: how long each mode lasts.")] = 60.0,
    weibull: Annotated[
        tuple[float, float] | None, typer.Option(metavar="A K", help="The site's wind. Else the log's.")
    ] = None,
    exclude_sector: Sectors = None,
    rated_power: RatedPower = None,
    figure: FigureOption = None,
    as_json: JsonOption = False,
) -> None:
    """Yaw activity, power and annual energy in a test that switched the correction on and off."""
    from waketrack.core.aep import Weibull
    from waketrack.core.settings.tables import parse_time_zone
    from waketrack.core.times import parse_moment
    from waketrack.vane import analyse_toggle, read_toggle_modes, toggle_schedule

    if bool(mode_column) == bool(first_on):
        cause = "it must be known when the correction was on"
        raise SettingsError(None, cause, "Give either --mode-column NAME or --first-on TIME")
    _check_outputs([figure], scada.inputs)
    (filters, rated), wind = (
        _chosen_operation(scada, exclude_sector, rated_power),
        weibull and Weibull(*weibull),
    )
    start = first_on and parse_moment(first_on, parse_time_zone(scada.settings.time_zone or "UTC"))
    log = _read(scada, filters)
    if mode_column:
        modes = read_toggle_modes(scada.settings, log, mode_column, on)
    else:
        modes = toggle_schedule(log.time.values, cast(Any, start), minutes)
    result = analyse_toggle(log, modes, wind, filters, rated)
    _draw("plot_toggle", result, figure, scada.inputs)
    show(result, _toggle_text(result), as_json)


@app.command()
@scada_options
def replay(
    scada: ScadaInput,
    correction: CorrectionFile = None,
    slope: Slope = None,
    offset: Offset = None,
    true_slope: Annotated[
        float | None, typer.Option(help="The vane's real slope, to see what a wrong correction does.")
    ] = None,
    trigger: Annotated[float, typer.Option(metavar="DEGREES", help="The dead band.")] = 8.0,
    averaging: Annotated[float, _seconds("Length of the controller's average.")] = 60.0,
    average: Annotated[Average, typer.Option(help="Kind of average.")] = Average.moving,
    delay: Annotated[float, _seconds("How long the trigger must be exceeded.")] = 0.0,
    pause: Annotated[float | None, _seconds("Least rest between manoeuvres. Else --averaging.")] = None,
    yaw_rate: Annotated[float, typer.Option(metavar="DEG/S", help="Speed of the yaw drive.")] = 0.5,
    stop: Annotated[Stop, typer.Option(help="Turn by the average, or until the reading is 0.")] = Stop.target,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save the simulated log as CSV.")
    ] = None,
    mode: Annotated[Mode, typer.Option(help="Which use of the correction that log shows.")] = Mode.off,
    figure: FigureOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a recorded wind through a dead-band controller, with and without a correction."""
    from waketrack.core.correction import LinearTransfer
    from waketrack.io.tables import write_csv
    from waketrack.vane import YawController, replay_wind

    chosen = _chosen_correction(correction, slope, offset).transfer
    inputs = [*scada.inputs, *([correction] if correction else [])]
    _check_outputs([output, figure], inputs)
    timing = {"averaging": averaging, "average": _word(average), "delay": delay, "pause": pause}
    controller = _validated(YawController, trigger=trigger, yaw_rate=yaw_rate, stop=_word(stop), **timing)
    vane = None if true_slope is None else _validated(LinearTransfer, slope=true_slope, offset=chosen.offset)
    result = replay_wind(scada.read(variables=_ANGLES), chosen, controller, vane)
    if output:
        write_csv(result.log(_word(mode)).round(3), output, inputs)
    _draw("plot_replay", result, figure, inputs)
    show(result, _replay_text(result), as_json)


# --- From the flags to what the functions take


def _word(choice: StrEnum | None) -> Any:
    return choice and choice.value


def _draw(plot: str, subject: object, path: Path | None, inputs: list[Path]) -> None:
    if path:
        from waketrack.report import vane_figures
        from waketrack.report.style import save_figure

        save_figure(getattr(vane_figures, plot)(subject), path, inputs)


def _chosen_operation(
    scada: ScadaInput, sectors: list[str] | None, rated_power: float | None
) -> "tuple[FilterSettings, float | None]":
    """The filters and the rated power: the campaign's, under the flags."""
    from waketrack.core.settings.tables import FilterSettings

    excluded = [_sector(text) for text in sectors] if sectors else None
    filters = scada.section("filters", FilterSettings, excluded_sectors=excluded)
    return filters, scada.setting("turbine", "rated_power") if rated_power is None else rated_power


def _read(scada: ScadaInput, filters: "FilterSettings") -> "xr.Dataset":
    """One turbine's log, with its logged stops, which are stamped in the log's time zone."""
    from waketrack.scada.filters import mark_stops

    log = scada.read()
    return mark_stops({log.attrs["turbine"]: log}, filters, scada.settings).popitem()[1]


def _sector(text: str) -> tuple[float, float]:
    try:
        start, end = map(float, text.split(":"))
    except ValueError:
        raise SettingsError(None, f"{text!r} is no sector", "Write two directions, such as 350:20") from None
    return start, end


def _check_outputs(outputs: Iterable[Path | None], inputs: Iterable[str | Path]) -> None:
    """Refuse, before any work, outputs that would overwrite an input or each other."""
    from waketrack.io.paths import refuse_overwriting

    paths, inputs = [path for path in outputs if path], list(inputs)
    if len({path.resolve() for path in paths}) < len(paths):
        raise SettingsError(paths[0], "two outputs have this name", "Give each its own")
    for path in paths:
        refuse_overwriting(path, inputs)


def _chosen_correction(file: Path | None, slope: float | None, offset: float | None) -> "Correction":
    """The correction in a file, or the line that the flags give."""
    from waketrack.core.correction import Correction, LinearTransfer
    from waketrack.io.correction import read_correction

    line = {key: value for key, value in {"slope": slope, "offset": offset}.items() if value is not None}
    if bool(file) == bool(line):
        cause = "two corrections are given" if file else "no correction is given"
        raise SettingsError(None, cause, "Give either --correction FILE, or --slope and --offset")
    return read_correction(file) if file else Correction(transfer=_validated(LinearTransfer, **line))


def _validated(model: Any, **flags: Any) -> Any:
    """A group of settings from the flags that were given."""
    from waketrack.io.settings_file import validate_section

    return validate_section(model, {key: value for key, value in flags.items() if value is not None})


def _chosen_reference(
    scada: ScadaInput,
    mast: list[str] | None,
    lidar: list[str] | None,
    wake: Path | None,
    column: str | None,
    time_zone: str | None,
) -> "tuple[xr.Dataset, list[Path]]":
    """The one reference that is named, else the campaign's mast, and the files that it came from."""
    from waketrack.core.settings import MastSettings
    from waketrack.io.paths import expand_files
    from waketrack.io.results import open_result
    from waketrack.vane import read_reference

    named = sum(bool(source) for source in (mast, lidar, wake))
    if named > 1 or not (named or scada.setting("mast", "files")):
        cause = "there are several references" if named else "there is no reference"
        raise SettingsError(None, cause, "Give one of --mast, --lidar and --wake, or use `vane steps`")
    if wake:
        return open_result(wake, snapshots=False), [wake]
    files = expand_files(lidar or mast or scada.setting("mast", "files"))
    own = None if lidar else scada.section("mast", MastSettings)
    settings = scada.settings if files[0] in scada.inputs else own
    return read_reference(files, "lidar" if lidar else "mast", settings, column, time_zone), files


# --- The summaries


def _number(value: float, digits: int = 2) -> str:
    return f"{value:.{digits}f}" if isfinite(value) else "none"


def _estimate(value: float, interval: tuple[float, float], digits: int = 2, unit: str = "") -> str:
    return with_interval(value, interval, f".{digits}f", unit)


def _joined(lines: list[str], notes: list[str]) -> str:
    return "\n".join([*lines, "Intervals are 95 %.", *notes])


def _steps_text(result: "StepResult") -> str:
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
    return _joined(lines, [_advice(result), *result.notes])


def _advice(result: "StepResult") -> str:
    if not result.correction_justified:
        return "The interval includes 1, so this log justifies no correction."
    return f"The vane reads {'high' if result.slope < 1 else 'low'}: multiply it by {result.slope:.2f}."


def _farm_text(farm: "FarmSteps") -> str:
    """A line for each turbine, the clearest fault first."""
    width = max(map(len, ["turbine", *farm.turbines]))
    lines = [f"{'turbine':<{width}}  manoeuvres  slope, in true = slope * vane"]
    beyond_one = {
        name: max(r.slope_interval[0] - 1, 1 - r.slope_interval[1]) for name, r in farm.turbines.items()
    }
    for name in sorted(beyond_one, key=lambda name: -beyond_one[name]):
        one = farm.turbines[name]
        slope = _estimate(one.slope, one.slope_interval)
        lines.append(f"{name:<{width}}  {one.manoeuvres:>10}  {slope}  {_advice(one)}")
    chance = "By chance one sound vane in twenty seems faulty. --turbine gives a turbine's details."
    return _joined(lines, [chance])


def _transfer_text(result: "TransferResult") -> str:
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


def _correct_text(result: "CorrectionSummary", output: object) -> str:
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


def _toggle_text(result: "ToggleResult") -> str:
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


def _replay_text(result: "ReplayResult") -> str:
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
