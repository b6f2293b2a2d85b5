"""The vane commands."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from waketrack.cli import vane_inputs as given
from waketrack.cli import vane_text as text
from waketrack.cli.output import FigureOption, JsonOption, show
from waketrack.cli.table_options import ScadaInput, scada_options
from waketrack.core.errors import SettingsError, warn

app = typer.Typer(no_args_is_help=True, help="Find, apply and test a wind-vane correction.")

JSON_OUTPUTS = {
    "vane steps": "waketrack.vane.steps.analysis:StepResult",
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
SavedCorrection = Annotated[
    Path | None, typer.Option("--output", "-o", help="Save the correction as JSON, for `vane correct`.")
]


def _seconds(help_text: str) -> Any:
    return typer.Option(metavar="SECONDS", help=help_text)


def _word(choice: StrEnum | None) -> Any:
    return choice and choice.value


def _draw(plot: str, subject: object, path: Path | None, inputs: list[Path]) -> None:
    if path:
        from waketrack.report import vane_figures
        from waketrack.report.style import save_figure

        save_figure(getattr(vane_figures, plot)(subject), path, inputs)


@app.command()
@scada_options
def steps(
    scada: ScadaInput,
    partial_load: Annotated[bool, typer.Option("--partial-load", help="Leave out full load too.")] = False,
    exclude_sector: given.Sectors = None,
    rated_power: given.RatedPower = None,
    max_duration: Annotated[float, _seconds("Published method: longest manoeuvre.")] = 30.0,
    window: Annotated[float, _seconds("Published method: rest before and after it.")] = 60.0,
    guard: Annotated[float, _seconds("Published method: part of each rest left out.")] = 10.0,
    output: SavedCorrection = None,
    figure: FigureOption = None,
    as_json: JsonOption = False,
) -> None:
    """The vane's slope from yaw manoeuvres, in a log of vane and heading at 1 to 10 s."""
    from waketrack.io.correction import write_correction
    from waketrack.vane import StepSelection, analyse_steps

    given.check_outputs([output, figure], scada.inputs)
    selection = given.validated(StepSelection, max_duration=max_duration, window=window, guard=guard)
    filters, rated_power = given.operation(scada, exclude_sector, rated_power)
    wanted = [*_ANGLES, *_OPERATION]
    # The log gets no name here, so that the analysis can let go of it.
    result = analyse_steps(
        scada.read(["nacelle_position"], wanted), selection, filters, rated_power, partial_load=partial_load
    )
    if output:
        write_correction(result.correction(), output, scada.inputs)
        if not result.correction_justified:
            warn(f"the slope in {output} does not differ from 1 beyond chance")
    _draw("plot_steps", result, figure, scada.inputs)
    show(result, text.steps_text(result), as_json)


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
    reference_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="In the reference table.")
    ] = None,
    reference_time_zone: Annotated[str | None, typer.Option(metavar="ZONE", help="Of that table.")] = None,
    period: Annotated[float, _seconds("Length of the means, unless an input is slower.")] = 60.0,
    error_ratio: Annotated[
        float | None, typer.Option(help="The reference's noise over the vane's, if it has been measured.")
    ] = None,
    by: Annotated[By | None, typer.Option(help="Also fit each bin of this variable.")] = None,
    bin_width: Annotated[float | None, typer.Option(help="Else 2 m/s or 1 rpm.")] = None,
    thrust_coefficient: Annotated[float | None, typer.Option(help="Hold c_T0 at this value.")] = None,
    exclude_sector: given.Sectors = None,
    rated_power: given.RatedPower = None,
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

    reference, files = given.chosen_reference(scada, mast, lidar, wake, reference_column, reference_time_zone)
    inputs = [*scada.inputs, *files]
    given.check_outputs([output, figure], inputs)
    operation = given.operation(scada, exclude_sector, rated_power)
    pairs = pair_with_reference(scada.read(), reference, period, *operation)
    result = fit_transfer(pairs, error_ratio, _word(by), bin_width, thrust_coefficient)
    if output and result.no_answer:
        warn(f"no correction is saved{f'; {output} is from an earlier run' * output.exists()}")
    elif output:
        write_correction(result.correction(_word(model), keep_offset), output, inputs)
    _draw("plot_transfer", result, figure, inputs)
    show(result, text.transfer_text(result), as_json)


@app.command()
@scada_options
def correct(
    scada: ScadaInput,
    output: Annotated[Path, typer.Option("--output", "-o", help="The corrected copy, as CSV.")],
    correction: given.CorrectionFile = None,
    slope: given.Slope = None,
    offset: given.Offset = None,
    figure: FigureOption = None,
    as_json: JsonOption = False,
) -> None:
    """Copy a log, and add the corrected vane and wind direction as new columns."""
    from waketrack.io.paths import expand_files
    from waketrack.io.tables import add_columns
    from waketrack.vane import correct_vane, summarise_correction

    chosen = given.chosen_correction(correction, slope, offset)
    inputs = [*scada.inputs, *([correction] if correction else [])]
    given.check_outputs([output, figure], inputs)
    first, *others = expand_files(scada.settings.files)
    if others:
        raise SettingsError(others[0], "this is a second log", "Correct one file at a time")

    def new_columns(log: Any) -> dict[str, Any]:
        return {
            str(name): column.values for name, column in correct_vane(log, chosen).items() if name not in log
        }

    result = summarise_correction(
        add_columns(first, output, new_columns, scada.settings, inputs=inputs), chosen
    )
    _draw("plot_correction", chosen, figure, inputs)
    show(result, text.correct_text(result, output), as_json)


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
    exclude_sector: given.Sectors = None,
    rated_power: given.RatedPower = None,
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
    given.check_outputs([figure], scada.inputs)
    operation, wind = given.operation(scada, exclude_sector, rated_power), weibull and Weibull(*weibull)
    start = first_on and parse_moment(first_on, parse_time_zone(scada.settings.time_zone or "UTC"))
    log = scada.read()
    if mode_column:
        modes = read_toggle_modes(scada.settings, log, mode_column, on)
    else:
        modes = toggle_schedule(log.time.values, cast(Any, start), minutes)
    result = analyse_toggle(log, modes, wind, *operation)
    _draw("plot_toggle", result, figure, scada.inputs)
    show(result, text.toggle_text(result), as_json)


@app.command()
@scada_options
def replay(
    scada: ScadaInput,
    correction: given.CorrectionFile = None,
    slope: given.Slope = None,
    offset: given.Offset = None,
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

    chosen = given.chosen_correction(correction, slope, offset).transfer
    inputs = [*scada.inputs, *([correction] if correction else [])]
    given.check_outputs([output, figure], inputs)
    timing = {"averaging": averaging, "average": _word(average), "delay": delay, "pause": pause}
    controller = given.validated(
        YawController, trigger=trigger, yaw_rate=yaw_rate, stop=_word(stop), **timing
    )
    vane = (
        None
        if true_slope is None
        else given.validated(LinearTransfer, slope=true_slope, offset=chosen.offset)
    )
    result = replay_wind(scada.read(variables=_ANGLES), chosen, controller, vane)
    if output:
        write_csv(result.log(_word(mode)).round(3), output, inputs)
    _draw("plot_replay", result, figure, inputs)
    show(result, text.replay_text(result), as_json)
