"""The yaw commands: the summaries that they print, then their flags and their calls into `waketrack.yaw`."""

from collections.abc import Callable, Iterable
from enum import StrEnum
from math import isnan
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated, Any

import typer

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
from waketrack.core.formatting import with_interval

if TYPE_CHECKING:
    import xarray as xr

    from waketrack.core.result import Interval
    from waketrack.yaw import (
        AnemometerFit,
        Event,
        FarmResult,
        Forecast,
        Monitoring,
        NorthCalibration,
        Optimum,
        StaticOffset,
    )
    from waketrack.yaw.rows import Selection


# --- The summaries


def _estimate(value: float, interval: "Interval | None", unit: str = " deg", form: str = "+.2f") -> str:
    return with_interval(value, interval, form, unit).replace(" (", " (95 %: ")


def _headline(value: float, interval: "Interval", statistical: "Interval") -> str:
    whole = _estimate(value, interval, form="+.1f").removesuffix(")")
    return f"{whole}; statistical {statistical[0]:+z.1f} to {statistical[1]:+z.1f})"


def _percent(share: float, interval: "Interval") -> str:
    return _estimate(100 * share, (100 * interval[0], 100 * interval[1]), " %", "+.1f")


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


def static_text(result: "StaticOffset") -> str:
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


def optimum_text(result: "Optimum") -> str:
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


def anemometer_text(result: "AnemometerFit") -> str:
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
    "power loss": "Power loss",
    "power gain": "Power gain",
}


def _event(event: "Event") -> list[tuple[str, str]]:
    what = event.kind + (" on all turbines" if event.farm_wide else "")
    if not isnan(event.size):
        what += f" of {_headline(event.size, event.size_interval, event.size_statistical_interval)}"
    what += f", repaired {event.repaired:%Y-%m-%d}" if event.repaired else f", {event.status}"
    figures = (
        []
        if isnan(event.probability)
        else [f"the probability of a slip is {min(event.probability, 0.99):.2f}"]
    )
    if not isnan(event.power_change):
        figures.append(f"power changed by {_percent(event.power_change, event.power_change_interval)}")
    if event.energy_lost_interval[1] > 0:
        figures.append(
            f"energy lost: {_estimate(event.energy_lost, event.energy_lost_interval, ' MWh', '.0f')}"
        )
    sentences = [event.finding, *figures, event.no_answer, event.check]
    text = " ".join(f"{one[0].upper()}{one[1:]}." for one in sentences if one)
    return [(_EVENT_LABELS[event.kind], f"{event.time:%Y-%m-%d %H:%M}  {what}"), ("", text)]


def north_text(result: "NorthCalibration", names: Iterable[str]) -> str:
    """Of `yaw north`."""
    rotation = _estimate(result.rotation, result.rotation_interval, form="+.1f")
    pairs = [("True north", result.no_answer or f"from the wakes: {rotation} from the median turbine's")]
    for name in names:
        stretches = [
            f"{one.start:%Y-%m-%d %H:%M} to {one.end:%Y-%m-%d %H:%M}  "
            f"add {_estimate(one.correction, one.correction_interval, form='+.1f')}"
            for one in result.turbines.get(name, ())
        ]
        if name in result.unreliable:
            stretches = [f"unreliable: {result.unreliable[name].finding}", f"latest: {stretches[-1]}"]
        pairs += [
            ("" if i else name, text) for i, text in enumerate(stretches or ["no heading to calibrate"])
        ]
    return _table(pairs)


def monitor_text(result: "Monitoring") -> str:
    """Of `yaw monitor`."""
    pairs = [] if result.changes else [("Offset change", "none found")]
    pairs += [pair for event in result.events for pair in _event(event)]
    for asked in result.power_changes:
        energy = _estimate(
            asked.energy_gain_per_year, asked.energy_gain_per_year_interval, " MWh a year", "+.0f"
        )
        change = f"{_percent(asked.power_change, asked.power_change_interval)}, or {energy}"
        pairs.append(("Power change", f"{asked.time:%Y-%m-%d %H:%M}  {asked.no_answer or change}"))
    for fault in result.faults:
        pairs.append(
            (fault.kind.capitalize(), f"{fault.start:%Y-%m-%d} to {fault.end:%Y-%m-%d}: {fault.finding}")
        )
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


def forecast_text(result: "Forecast") -> str:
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


# --- The commands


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

    job.report(_each(job, chosen, None if alone else everyone, layout, analyse), static_text)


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
    from waketrack.scada.resample import between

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

    job.report(_each(job, chosen, None if alone else everyone, layout, analyse), optimum_text)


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
    job.check_outputs(save, output)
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
    job.report(results, anemometer_text)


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
    date: Annotated[
        list[str] | None,
        flag(f"Measure the change of power at this time, {ZONE}: did a correction pay? Repeatable.", "TIME"),
    ] = None,
    output: Annotated[Path | None, _output("Write the moving windows to this CSV file.")] = None,
    reference: ReferenceOption = Reference.auto,
    layout: Layout = None,
) -> None:
    """When a vane slipped or power fell and what that cost, told apart from a new north mark or sensor."""
    import pandas as pd

    from waketrack import yaw
    from waketrack.io.tables import write_csv

    keywords = job.keywords(method=method.value, false_alarms=false_alarms, min_size=min_size)
    keywords |= {"window_days": window, "dates": date or (), "wind_reference": reference.value}
    job.check_outputs(output)
    chosen, everyone = job.read(["vane"], others=True)
    results = _each(
        job, chosen, everyone, layout, lambda log, **farm: yaw.monitor_offset(log, **keywords, **farm)
    )
    if output:
        tables = {name: result.details.to_dataframe() for name, result in results.turbines.items()}
        write_csv(pd.concat(tables, names=["turbine"]).round(3), output, job.inputs)
    job.report(results, monitor_text)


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

    job.check_outputs(output)
    chosen, everyone = job.read([], others=True)
    logs = job.in_period(everyone)
    calibration = yaw.calibrate_north(logs, job.layout(layout, everyone), **job.keywords())
    shown = {name: stretches for name, stretches in calibration.turbines.items() if name in chosen}
    unreliable = {name: fault for name, fault in calibration.unreliable.items() if name in chosen}
    calibration = calibration.model_copy(update={"turbines": shown, "unreliable": unreliable})
    if output:
        yaw.write_calibrated_logs(job.in_period(chosen), calibration, output, job.inputs)
    if job.figure:
        from waketrack.report.style import save_figure
        from waketrack.report.yaw_figures import north_figure

        save_figure(north_figure(calibration), job.figure, job.inputs)
    show(calibration, north_text(calibration, chosen), job.as_json)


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

    job.report(job.each(chosen, analyse), forecast_text)
