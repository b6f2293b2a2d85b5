"""The yaw commands."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from waketrack.cli import yaw_summaries as summaries
from waketrack.cli.output import show
from waketrack.cli.yaw_options import (
    ZONE,
    Job,
    Layout,
    Reference,
    ReferenceOption,
    Speeds,
    Wind,
    flag,
    yaw_options,
)
from waketrack.core.errors import SettingsError

if TYPE_CHECKING:
    import xarray as xr

    from waketrack.yaw import FarmResult

app = typer.Typer(no_args_is_help=True, help="Misalignment from SCADA alone.")

JSON_OUTPUTS = {
    "yaw static": "waketrack.yaw.static:StaticOffset",
    "yaw optimum": "waketrack.yaw.optimum:Optimum",
    "yaw anemometer": "waketrack.yaw.anemometer:AnemometerFit",
    "yaw monitor": "waketrack.yaw.monitor.results:Monitoring",
    "yaw north": "waketrack.scada.north.calibration:NorthCalibration",
    "yaw forecast": "waketrack.yaw.forecast:Forecast",
    "yaw farm": "waketrack.yaw.farm:AnyFarmResult",
}

StaticMethod = StrEnum("StaticMethod", ["free", "curve", "binned"])
MonitorMethod = StrEnum("MonitorMethod", ["auto", "equilibrium", "power"])
Response = StrEnum("Response", ["power", "rotor_speed"])
Sensor = StrEnum("Sensor", ["wind_speed", "wind_speed_1", "wind_speed_2"])


def _output(text: str) -> Any:
    return flag(text, "FILE", "--output", "-o")


@app.command()
@yaw_options
def static(
    job: Job,
    wind: Wind,
    method: Annotated[
        StaticMethod | None, flag("By default curve with a power curve or benchmark, else free.")
    ] = None,
    power_curve: Annotated[Path | None, flag("An aligned turbine's curve: m/s and kW.", "FILE")] = None,
    benchmark: Annotated[
        list[str] | None,
        flag(
            f"A run with a known offset: a file, a turbine, or START/END, each {ZONE}. Repeatable.",
            "RUN=DEGREES",
        ),
    ] = None,
    exponent: Annotated[
        float | None, flag("The cosine's exponent, if it is known. The data may reject it.")
    ] = None,
    vane_slope: Annotated[float, flag("The vane's known slope, as from `vane steps`.")] = 1.0,
    bin_width: Annotated[
        float | None, flag("In m/s; 0.5, or 1 for binned. Not used with neighbours.")
    ] = None,
    speeds: Speeds = None,
    reference: ReferenceOption = Reference.auto,
    layout: Layout = None,
) -> None:
    """The vane's offset, from the power that misalignment costs."""
    from waketrack import yaw

    job.other_inputs += [power_curve] if power_curve else []
    keywords, best = job.keywords(exponent=exponent, vane_slope=vane_slope), wind.best(job)
    curve = yaw.read_power_curve(power_curve) if power_curve else None
    known: yaw.PowerCurve | yaw.Benchmark | None = curve
    alone = wind.given or reference == "anemometer" or bool(curve) or method == "binned"
    chosen, everyone = job.read(["vane", "power"], others=bool(benchmark) or not alone)
    if benchmark:
        runs = [_benchmark_run(job, everyone, chosen, run) for run in benchmark]
        known = yaw.fit_benchmark([(best(log), offset) for log, offset in runs], curve, **keywords)
    keywords |= {"method": method and method.value, "bin_width": bin_width, "speeds": speeds}
    keywords["wind_reference"] = reference.value

    def analyse(log: "xr.Dataset", **farm: Any) -> yaw.StaticOffset:
        return yaw.static_offset(best(log), known, **keywords, **farm)

    job.report(_each(job, chosen, None if alone else everyone, layout, analyse), summaries.static)


def _each(
    job: Job,
    chosen: "dict[str, xr.Dataset]",
    everyone: "dict[str, xr.Dataset] | None",
    layout: Path | None,
    analyse: Callable[..., Any],
) -> "FarmResult[Any]":
    """`analyse` on each chosen turbine, with `everyone` as its `neighbours` if they are given."""
    if everyone is None:
        return job.each(chosen, analyse)
    return job.each_in_farm(chosen, everyone, layout, lambda log, farm: analyse(log, neighbours=farm))


def _benchmark_run(
    job: Job, everyone: "dict[str, xr.Dataset]", chosen: "dict[str, xr.Dataset]", run: str
) -> "tuple[xr.Dataset, float]":
    from waketrack.scada.tidy import between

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
@yaw_options
def optimum(
    job: Job,
    wind: Wind,
    response: Annotated[Response, flag("What should peak.")] = Response.power,
    bin_width: Annotated[float, flag("In m/s. Not used with neighbours.")] = 1.0,
    weibull: Annotated[tuple[float, float] | None, flag("The site's wind, for the energy.", "A K")] = None,
    exponent: Annotated[float, flag("The cosine's exponent, for the energy.")] = 2.0,
    speeds: Speeds = None,
    reference: ReferenceOption = Reference.auto,
    layout: Layout = None,
) -> None:
    """The vane reading of best production at each wind speed, and the energy at stake."""
    from waketrack import yaw
    from waketrack.core.aep import Weibull

    keywords = job.keywords(response=response.value, bin_width=bin_width, speeds=speeds, exponent=exponent)
    keywords |= {"wind": Weibull(*weibull) if weibull else None, "wind_reference": reference.value}
    best, alone = wind.best(job), wind.given or reference == "anemometer" or response != "power"
    chosen, everyone = job.read(["vane", response.value], others=not alone)

    def analyse(log: "xr.Dataset", **farm: Any) -> yaw.Optimum:
        return yaw.find_optimum(best(log), **keywords, **farm)

    job.report(_each(job, chosen, None if alone else everyone, layout, analyse), summaries.optimum)


@app.command()
@yaw_options
def anemometer(
    job: Job,
    wind: Wind,
    sensor: Annotated[Sensor, flag("The anemometer to fit.")] = Sensor.wind_speed,
    save: Annotated[Path | None, flag("Save the fitted model here.", "FILE")] = None,
    output: Annotated[Path | None, _output("Copy the log here, with wind_speed_corrected.")] = None,
) -> None:
    """Fit how the nacelle anemometer responds to yaw, against a mast or lidar; or apply a saved model."""
    from waketrack import yaw

    if wind.anemometer:
        if not output or wind.free_wind or wind.mast or save or job.figure:
            raise SettingsError(None, "--anemometer applies a model, and fits none", "Give it with -o alone")
        model = wind.model(job)
        _write_corrected(job, model, output)
        show(model, f"Wrote {output}", job.as_json)
        return
    keywords, add = job.keywords(sensor=sensor.value), wind.free(job)
    farm, _ = job.read(["vane"])
    if (save or output) and len(farm) > 1:
        raise SettingsError(save or output, "a model belongs to one turbine", "Choose it with --turbine")
    results = job.each(farm, lambda log: yaw.fit_anemometer(add(log), **keywords))
    model = next(iter(results.turbines.values())).model
    if save:
        yaw.write_anemometer_model(model, save, job.inputs)
        job.other_inputs.append(save)
    if output:
        _write_corrected(job, model, output)
    job.report(results, summaries.anemometer)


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
@yaw_options
def monitor(
    job: Job,
    method: Annotated[
        MonitorMethod, flag("The turbine's own signals; auto follows both.")
    ] = MonitorMethod.auto,
    false_alarms: Annotated[float, flag("Tolerated per turbine and year.")] = 0.01,
    min_size: Annotated[float, flag("Smallest change to report, in degrees.")] = 1.5,
    window: Annotated[float | None, flag("Moving window; 3, or 30 for ten-minute data.", "DAYS")] = None,
    output: Annotated[Path | None, _output("Write the moving windows to this CSV file.")] = None,
    reference: ReferenceOption = Reference.auto,
    layout: Layout = None,
) -> None:
    """When a vane slipped and by how much, told apart from a new north mark or anemometer."""
    import pandas as pd

    from waketrack import yaw
    from waketrack.io.tables import write_csv

    keywords = job.keywords(method=method.value, false_alarms=false_alarms, min_size=min_size)
    keywords |= {"window_days": window, "wind_reference": reference.value}
    chosen, everyone = job.read(["vane"], others=True)
    results = _each(
        job, chosen, everyone, layout, lambda log, **farm: yaw.monitor_offset(log, **keywords, **farm)
    )
    if output:
        tables = {name: result.details.to_dataframe() for name, result in results.turbines.items()}
        write_csv(pd.concat(tables, names=["turbine"]).round(3), output, job.inputs)
    job.report(results, summaries.monitor)


@app.command()
@yaw_options
def north(
    job: Job,
    output: Annotated[
        Path | None, _output("Write the logs with calibrated headings to this CSV file.")
    ] = None,
    layout: Layout = None,
) -> None:
    """What to add to each heading so that the farm agrees, and with a layout points to true north."""
    from waketrack import yaw

    chosen, everyone = job.read([], others=True)
    logs = job.in_period(everyone)
    calibration = yaw.calibrate_north(logs, job.layout(layout, everyone), **job.keywords())
    shown = {name: stretches for name, stretches in calibration.turbines.items() if name in chosen}
    calibration = calibration.model_copy(update={"turbines": shown})
    if output:
        yaw.write_calibrated_logs(job.in_period(chosen), calibration, output, job.inputs)
    if job.figure:
        from waketrack.report.style import save_figure
        from waketrack.report.yaw_timelines import north_figure

        save_figure(north_figure(calibration), job.figure, job.inputs)
    show(calibration, summaries.north(calibration, chosen), job.as_json)


@app.command()
@yaw_options
def forecast(
    job: Job,
    train: Annotated[str | None, flag("Train on this file or turbine; test on all.", "FILE|TURBINE")] = None,
    offset: Annotated[float, flag("The static offset in degrees, for the correction factor.")] = 0.0,
) -> None:
    """How well the vane's reading can be forecast a minute ahead. Needs the extra `forecast`."""
    from waketrack import yaw

    chosen, everyone = job.read(["vane"], others=bool(train))
    training = job.other_log(everyone, train) if train else None

    def analyse(log: "xr.Dataset") -> yaw.Forecast:
        # The training turbine is never scored on the rows that it was trained on.
        own = training is None or (log.turbine, log.source) == (training.turbine, training.source)
        return yaw.forecast_yaw_error(log, None if own else training, **job.keywords(offset=offset))

    job.report(job.each(chosen, analyse), summaries.forecast)
