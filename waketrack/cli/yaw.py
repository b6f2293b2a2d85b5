"""The yaw commands."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from waketrack.cli import yaw_summaries as summaries
from waketrack.cli.output import FigureOption, JsonOption, show
from waketrack.cli.table_options import ScadaInput, scada_options
from waketrack.cli.yaw_options import (
    Anemometer,
    End,
    Filters,
    FreeWind,
    Height,
    Job,
    Mast,
    RatedPower,
    Speeds,
    Start,
    between,
    whole_farm,
)
from waketrack.core.errors import SettingsError

if TYPE_CHECKING:
    import xarray as xr

app = typer.Typer(no_args_is_help=True, help="Misalignment from SCADA alone.")

JSON_OUTPUTS = {
    "yaw static": "waketrack.yaw.static:StaticOffset",
    "yaw optimum": "waketrack.yaw.optimum:Optimum",
    "yaw anemometer": "waketrack.yaw.anemometer:AnemometerFit",
    "yaw monitor": "waketrack.yaw.monitor.offset:Monitoring",
    "yaw forecast": "waketrack.yaw.forecast:Forecast",
    "yaw farm": "waketrack.yaw.farm:AnyFarmResult",
}

StaticMethod = StrEnum("StaticMethod", ["free", "curve", "binned"])
MonitorMethod = StrEnum("MonitorMethod", ["auto", "equilibrium", "power"])
Response = StrEnum("Response", ["power", "rotor_speed"])
Sensor = StrEnum("Sensor", ["wind_speed", "wind_speed_1", "wind_speed_2"])


def _flag(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar)


@app.command()
@scada_options
def static(
    scada: ScadaInput,
    method: Annotated[StaticMethod | None, _flag("By default curve with a reference, else free.")] = None,
    power_curve: Annotated[Path | None, _flag("An aligned turbine's curve: m/s and kW.", "FILE")] = None,
    benchmark: Annotated[
        list[str] | None,
        _flag("A run with a known offset: a file, a turbine or START/END. Repeatable.", "RUN=DEGREES"),
    ] = None,
    exponent: Annotated[float | None, _flag("Fix the cosine's exponent.")] = None,
    vane_slope: Annotated[float, _flag("The vane's known slope, as from `vane steps`.")] = 1.0,
    bin_width: Annotated[float | None, _flag("In m/s; 0.5, or 1 for binned.")] = None,
    speeds: Speeds = None,
    start: Start = None,
    end: End = None,
    rated_power: RatedPower = None,
    filters: Filters = None,
    anemometer: Anemometer = None,
    free_wind: FreeWind = None,
    mast: Mast = None,
    height: Height = None,
    figure: FigureOption = None,
    as_json: JsonOption = False,
) -> None:
    """The vane's offset, from the power that misalignment costs."""
    from waketrack import yaw

    job = Job(scada, start, end, rated_power, filters, [power_curve] if power_curve else [])
    keywords: dict[str, Any] = job.keywords() | {"exponent": exponent, "vane_slope": vane_slope}
    wind = job.best_wind(anemometer, free_wind, mast, height)
    curve = yaw.read_power_curve(power_curve) if power_curve else None
    reference: yaw.PowerCurve | yaw.Benchmark | None = curve
    if benchmark:
        everyone, farm = whole_farm(scada, ["vane", "power"])
        runs = [_benchmark_run(job, everyone, farm, run) for run in benchmark]
        reference = yaw.fit_benchmark([(wind(log), offset) for log, offset in runs], curve, **keywords)
    else:
        farm = scada.read_farm(["vane", "power"])
    keywords |= {"method": method and method.value, "bin_width": bin_width, "speeds": speeds}
    results = job.each(farm, lambda log: yaw.static_offset(wind(log), reference, **keywords))
    job.report(results, summaries.static, figure, as_json)


def _benchmark_run(
    job: Job, everyone: "dict[str, xr.Dataset]", chosen: "dict[str, xr.Dataset]", run: str
) -> "tuple[xr.Dataset, float]":
    source, _, degrees = run.rpartition("=")
    try:
        offset = float(degrees if source else "")
    except ValueError:
        raise SettingsError(None, f"--benchmark {run} gives no offset", "Write it as run.csv=-8") from None
    if (
        source not in everyone
        and source[:4].isdigit()
        and source.count("/") == 1
        and not Path(source).exists()
    ):
        if len(chosen) > 1:
            raise SettingsError(None, f"the period {source} is no one turbine's", "Add --turbine")
        return between(next(iter(chosen.values())), *source.split("/")), offset
    return job.other_log(everyone, source), offset


@app.command()
@scada_options
def optimum(
    scada: ScadaInput,
    response: Annotated[Response, _flag("What should peak.")] = Response.power,
    bin_width: Annotated[float, _flag("In m/s.")] = 1.0,
    weibull: Annotated[tuple[float, float] | None, _flag("The site's wind, for the energy.", "A K")] = None,
    exponent: Annotated[float, _flag("The cosine's exponent, for the energy.")] = 2.0,
    speeds: Speeds = None,
    start: Start = None,
    end: End = None,
    rated_power: RatedPower = None,
    filters: Filters = None,
    anemometer: Anemometer = None,
    free_wind: FreeWind = None,
    mast: Mast = None,
    height: Height = None,
    figure: FigureOption = None,
    as_json: JsonOption = False,
) -> None:
    """The vane reading of best production at each wind speed, and the energy at stake."""
    from waketrack import yaw
    from waketrack.core.aep import Weibull

    job = Job(scada, start, end, rated_power, filters)
    keywords: dict[str, Any] = job.keywords() | {
        "response": response.value,
        "bin_width": bin_width,
        "speeds": speeds,
    }
    keywords |= {"exponent": exponent, "wind": Weibull(*weibull) if weibull else None}
    wind = job.best_wind(anemometer, free_wind, mast, height)
    farm = scada.read_farm(["vane", response.value])
    job.report(
        job.each(farm, lambda log: yaw.find_optimum(wind(log), **keywords)),
        summaries.optimum,
        figure,
        as_json,
    )


@app.command()
@scada_options
def anemometer(
    scada: ScadaInput,
    sensor: Annotated[Sensor, _flag("The anemometer to fit.")] = Sensor.wind_speed,
    save: Annotated[Path | None, _flag("Save the fitted model here.", "FILE")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Copy the log here, with wind_speed_corrected.")
    ] = None,
    start: Start = None,
    end: End = None,
    rated_power: RatedPower = None,
    filters: Filters = None,
    anemometer: Anemometer = None,
    free_wind: FreeWind = None,
    mast: Mast = None,
    height: Height = None,
    figure: FigureOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit how the nacelle anemometer responds to yaw, against a mast or lidar; or apply a saved model."""
    from waketrack import yaw

    job = Job(scada, start, end, rated_power, filters)
    if anemometer:
        if not output or free_wind or mast or save or figure:
            raise SettingsError(None, "--anemometer applies a model, and fits none", "Give it with -o alone")
        model = job.anemometer_model(anemometer)
        _write_corrected(job, model, output)
        show(model, f"Wrote {output}", as_json)
        return
    keywords: dict[str, Any] = job.keywords() | {"sensor": sensor.value}
    add = job.with_free_wind(free_wind, mast, height)
    farm = scada.read_farm(["vane"])
    if (save or output) and len(farm) > 1:
        raise SettingsError(save or output, "a model belongs to one turbine", "Choose it with --turbine")
    results = job.each(farm, lambda log: yaw.fit_anemometer(add(log), **keywords))
    model = next(iter(results.turbines.values())).model
    if save:
        yaw.write_anemometer_model(model, save, job.inputs)
        job.other_inputs.append(save)
    if output:
        _write_corrected(job, model, output)
    job.report(results, summaries.anemometer, figure, as_json)


def _write_corrected(job: Job, model: Any, output: Path) -> None:
    from waketrack.io.paths import expand_files
    from waketrack.io.tables import add_columns
    from waketrack.yaw import correct_anemometer

    first, *others = expand_files(job.scada.settings.files)
    if others:
        raise SettingsError(
            output, "the output is a copy of one file", "Apply the saved model to each in turn"
        )

    def corrected(log: "xr.Dataset") -> dict[str, Any]:
        return {"wind_speed_corrected": correct_anemometer(log, model).wind_speed}

    add_columns(first, output, corrected, job.scada.settings, ["vane"], job.inputs)


@app.command()
@scada_options
def monitor(
    scada: ScadaInput,
    method: Annotated[MonitorMethod, _flag("auto follows both where the log allows.")] = MonitorMethod.auto,
    false_alarms: Annotated[float, _flag("Tolerated per turbine and year.")] = 0.01,
    min_size: Annotated[float, _flag("Smallest change to report, in degrees.")] = 1.5,
    window: Annotated[float | None, _flag("Moving window; 3, or 30 for ten-minute data.", "DAYS")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the moving windows to this CSV file.")
    ] = None,
    start: Start = None,
    end: End = None,
    rated_power: RatedPower = None,
    filters: Filters = None,
    figure: FigureOption = None,
    as_json: JsonOption = False,
) -> None:
    """When the vane's offset changed, and by how much; and jumps of the heading's north mark."""
    import pandas as pd

    from waketrack import yaw
    from waketrack.io.tables import write_csv

    job = Job(scada, start, end, rated_power, filters)
    keywords: dict[str, Any] = job.keywords() | {
        "false_alarms": false_alarms,
        "min_size": min_size,
        "window_days": window,
    }
    keywords["method"] = method.value
    everyone, farm = whole_farm(scada, ["vane"])
    names = list(everyone)

    def analyse(log: "xr.Dataset") -> yaw.Monitoring:
        # Turbines with neighbouring names usually stand near each other.
        own = names.index(log.turbine) if len(names) > 1 else 0
        nearest = sorted(names, key=lambda name: abs(names.index(name) - own))[1:]
        return yaw.monitor_offset(log, neighbours={name: everyone[name] for name in nearest}, **keywords)

    results = job.each(farm, analyse)
    if output:
        tables = {name: result.details.to_dataframe() for name, result in results.turbines.items()}
        write_csv(pd.concat(tables, names=["turbine"]).round(3), output, job.inputs)
    job.report(results, summaries.monitor, figure, as_json)


@app.command()
@scada_options
def forecast(
    scada: ScadaInput,
    train: Annotated[str | None, _flag("Train on this file or turbine; test on all.", "FILE|TURBINE")] = None,
    offset: Annotated[float, _flag("The static offset in degrees, for the correction factor.")] = 0.0,
    start: Start = None,
    end: End = None,
    rated_power: RatedPower = None,
    filters: Filters = None,
    figure: FigureOption = None,
    as_json: JsonOption = False,
) -> None:
    """How well the vane's reading can be forecast a minute ahead. Needs the extra `forecast`."""
    from waketrack import yaw

    job = Job(scada, start, end, rated_power, filters)
    keywords: dict[str, Any] = job.keywords() | {"offset": offset}
    everyone, farm = whole_farm(scada, ["vane"])
    training = job.other_log(everyone, train) if train else None

    def analyse(log: "xr.Dataset") -> yaw.Forecast:
        # The training turbine is never scored on the rows that it was trained on.
        own = training is None or (log.turbine, log.source) == (training.turbine, training.source)
        return yaw.forecast_yaw_error(log, None if own else training, **keywords)

    job.report(job.each(farm, analyse), summaries.forecast, figure, as_json)
