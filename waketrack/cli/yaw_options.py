"""What the yaw commands share: their options, reading the logs, and reporting per turbine.

A command takes a `Job`, and a `Wind` if it needs one.
`yaw_options` turns their fields into flags.
"""

import functools
import inspect
import tomllib
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from waketrack.cli.output import FigureOption, JsonOption, show
from waketrack.cli.table_options import Command, ScadaInput, scada_options
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError, warn

if TYPE_CHECKING:
    import xarray as xr

    from waketrack.core.settings import FilterSettings
    from waketrack.yaw import AnemometerModel, FarmResult, PreparedFarm

    Logs = dict[str, xr.Dataset]
    Change = Callable[[xr.Dataset], xr.Dataset]

ZONE = "in UTC unless it has an offset such as +01:00"
ROWS, WIND = "Choosing rows", "Wind reference"
Reference = StrEnum("Reference", ["auto", "neighbours", "anemometer"])


def flag(text: str, metavar: str | None = None, *names: str, panel: str | None = None) -> Any:
    """An option, by default under its parameter's name."""
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


Speeds = Annotated[
    tuple[float, float] | None, flag("First and last wind-speed bin in m/s.", "LOW HIGH", panel=ROWS)
]
ReferenceOption = Annotated[
    Reference, flag("auto takes the neighbours' power if the table holds other turbines.", panel=WIND)
]
Layout = Annotated[
    Path | None,
    flag(
        "The turbines' positions, for neighbours and wakes; else the campaign's layout.", "FILE", panel=WIND
    ),
]


@dataclass
class Job:
    """The inputs and outputs of every yaw command."""

    scada: ScadaInput
    start: Annotated[str | None, flag(f"First time to use, {ZONE}.", "TIME", panel=ROWS)] = None
    end: Annotated[str | None, flag(f"First time not to use, {ZONE}.", "TIME", panel=ROWS)] = None
    rated_power: Annotated[float | None, flag("Else the log's highest power.", "KW", panel=ROWS)] = None
    settings: Annotated[
        list[str] | None,
        flag(
            "An operating filter's setting, such as max_pitch=0.5. Repeatable.",
            "KEY=VALUE",
            "--filter",
            panel=ROWS,
        ),
    ] = None
    stop_log: Annotated[
        list[str] | None,
        flag("Stops and curtailments to leave out, with start and end. Repeatable.", "FILE", panel=ROWS),
    ] = None
    figure: FigureOption = None
    as_json: JsonOption = False
    other_inputs: list[Path] = field(default_factory=list, init=False)

    @property
    def inputs(self) -> list[Path]:
        """Every file that is read, which no output may overwrite."""
        from waketrack.io.paths import expand_files

        stop_logs = expand_files(self.filters.stop_logs) if self.filters.stop_logs else []
        return self.scada.inputs + self.other_inputs + stop_logs

    @functools.cached_property
    def filters(self) -> "FilterSettings":
        """The campaign's, under the flags."""
        from waketrack.core.settings import FilterSettings

        flags = {"stop_logs": self.stop_log or None} | dict(map(_setting, self.settings or ()))
        return self.scada.section("filters", FilterSettings, **flags)

    def keywords(self, **more: Any) -> dict[str, Any]:
        """The arguments that every method takes, and more."""
        given = self.scada.setting("turbine", "rated_power") if self.rated_power is None else self.rated_power
        return {"filters": self.filters, "rated_power": given} | more

    def read(self, require: Collection[str], others: bool = False) -> "tuple[Logs, Logs]":
        """The logs that --turbine picks; and those together with, if wanted, the table's other turbines."""
        from waketrack.io.tables import read_farm
        from waketrack.scada.filters import mark_stops

        self.check_outputs(self.figure)
        settings, farm = self.scada.settings, {}
        if others and settings.turbine:
            # Some tables can be read only for a named turbine.
            with suppress(InputError):
                farm = read_farm(settings.files, settings.model_copy(update={"turbine": None}), require)
        if len(farm) <= 1:
            farm = mark_stops(self.scada.read_farm(require), self.filters, settings)
            return farm, farm
        farm = mark_stops(farm, self.filters, settings)
        name = self._named(farm, str(settings.turbine))
        return {name: farm[name]}, farm

    def check_outputs(self, *paths: Path | None) -> None:
        """Refuse before the work what could not be written after it."""
        from waketrack.io.paths import refuse_overwriting

        for path in filter(None, paths):
            refuse_overwriting(path, self.inputs)

    def in_period(self, logs: "Logs") -> "Logs":
        """Each log from --start up to --end, without those that have no row then."""
        from waketrack.scada.resample import between

        cut = {}
        for name, log in logs.items():
            with suppress(InsufficientDataError):
                cut[name] = between(log, self.start, self.end)
        # With none left, the first one's error says why.
        return cut or {name: between(log, self.start, self.end) for name, log in logs.items()}

    def layout(self, given: Path | None, names: Collection[str]) -> "xr.Dataset | None":
        """The layout of --layout or the campaign, if there is a farm to use it on."""
        from waketrack.farm import match_layout
        from waketrack.io.layout import read_layout

        if not (path := given or self.scada.setting("farm", "layout")) or (len(names) < 2 and not given):
            return None
        self.other_inputs.append(Path(path))
        layout = match_layout(read_layout(path, list(names)), names)
        diameter = self.scada.setting("turbine", "rotor_diameter")
        return layout.assign(rotor_diameter=layout.rotor_diameter.fillna(diameter)) if diameter else layout

    def each(self, logs: "Logs", method: "Callable[[xr.Dataset], Any]") -> "FarmResult[Any]":
        """`method` on each turbine's period."""
        from waketrack.scada.resample import between
        from waketrack.yaw import for_each_turbine

        return for_each_turbine(logs, lambda log: method(between(log, self.start, self.end)))

    def each_in_farm(
        self,
        chosen: "Logs",
        everyone: "Logs",
        layout: Path | None,
        method: "Callable[[xr.Dataset, PreparedFarm], Any]",
    ) -> "FarmResult[Any]":
        """`method` on each chosen turbine's period, with the farm around it."""
        from waketrack.yaw import PreparedFarm

        farm = PreparedFarm(self.in_period(everyone), self.layout(layout, everyone), **self.keywords())
        return self.each(chosen, lambda log: method(farm[log.attrs["turbine"]], farm))

    def report(self, results: "FarmResult[Any]", summary: Callable[[Any], str]) -> None:
        """Draw, warn and print. One turbine's result stands alone, and a farm's under `turbines`."""
        if self.figure:
            from waketrack.report.style import save_figure
            from waketrack.report.yaw_figures import plot_farm

            save_figure(plot_farm(results.turbines), self.figure, self.inputs)
        alone = len(results.turbines) + len(results.failed) == 1
        for name, reason in results.failed.items():
            warn(f"{name} was left out: {reason}")
        for name, result in results.turbines.items():
            for message in getattr(result, "warnings", ()):
                warn(message if alone else f"{name}: {message}")
        if alone:
            (result,) = results.turbines.values()
            show(result, summary(result), self.as_json)
        else:
            text = "\n\n".join(f"{name}\n{summary(one)}" for name, one in results.turbines.items())
            show(results, text, self.as_json)

    def other_log(self, farm: Mapping[str, "xr.Dataset"], name: str) -> "xr.Dataset":
        """The turbine of that name, or else the file, read with the same flags."""
        from waketrack.io.tables import read_scada

        if name in farm or not (Path(name).exists() or Path(name).suffix):
            return farm[self._named(farm, name)]
        self.other_inputs.append(Path(name))
        settings = self.scada.settings.model_copy(update={"turbine": None})
        return read_scada(name, settings, ["vane"]).assign_attrs(other_file=name)

    def _named(self, names: Collection[str], wanted: str) -> str:
        from waketrack.io.tables.turbines import choose_turbine

        return choose_turbine(names, wanted, Path(self.scada.settings.files[0]))


@dataclass
class Wind:
    """Where a better wind speed than the nacelle anemometer's comes from."""

    anemometer: Annotated[
        str | None,
        flag(
            "Correct the nacelle wind speed by a saved model, or by its three coefficients.",
            "FILE|B0,B1,B2",
            panel=WIND,
        ),
    ] = None
    free_wind: Annotated[
        str | None, flag("The log's column of undisturbed wind speed.", "COLUMN", panel=WIND)
    ] = None
    mast: Annotated[list[str] | None, flag("A mast's or lidar's table. Repeatable.", "FILE", panel=WIND)] = (
        None
    )
    height: Annotated[
        float | None,
        flag("Take the mast's speed nearest to this; else hub height or the top.", "M", panel=WIND),
    ] = None

    @property
    def given(self) -> bool:
        """Whether there is one."""
        return bool(self.anemometer or self.free_wind or self.mast)

    def best(self, job: Job) -> "Change":
        """What puts the corrected or the free wind speed in a log's `wind_speed`, if either was given."""
        from waketrack.yaw import correct_anemometer, use_free_wind

        if self.anemometer and (self.free_wind or self.mast):
            raise SettingsError(None, "a free wind speed needs no correction", "Leave out --anemometer")
        if self.anemometer:
            model = self.model(job)
            return lambda log: correct_anemometer(log, model)
        add = self.free(job)
        return (lambda log: use_free_wind(add(log))) if self.given else add

    def free(self, job: Job) -> "Change":
        """What adds `free_wind_speed` to a turbine's log; it does nothing if no source was given."""
        from waketrack.core.settings import MastSettings
        from waketrack.io.paths import expand_files
        from waketrack.io.tables import read_farm, read_mast
        from waketrack.yaw.anemometer import mast_wind_speed, with_free_wind

        if self.free_wind and self.mast:
            raise SettingsError(
                None, "there are two free wind speeds", "Give --free-wind or --mast, not both"
            )
        if self.mast:
            job.other_inputs += expand_files(self.mast)
            mast = read_mast(self.mast, job.scada.section("mast", MastSettings), ["wind_speed"])
            speed = mast_wind_speed(mast, self.height or job.scada.setting("turbine", "hub_height"))
            return lambda log: with_free_wind(log, speed)
        if not self.free_wind:
            return lambda log: log
        settings = job.scada.settings
        columns = {name: taken for name, taken in settings.columns.items() if taken != self.free_wind}
        columns["wind_speed"] = self.free_wind
        settings = settings.model_copy(update={"columns": columns, "turbine": None})

        @functools.cache
        def read(other_file: str | None) -> "Logs":
            return read_farm(other_file or settings.files, settings, ["wind_speed"], variables=[])

        def add(log: "xr.Dataset") -> "xr.Dataset":
            free = read(log.attrs.get("other_file"))
            return log.assign(free_wind_speed=free[log.turbine].wind_speed) if log.turbine in free else log

        return add

    def model(self, job: Job) -> "AnemometerModel":
        """The model that --anemometer names."""
        from waketrack.yaw import AnemometerModel, read_anemometer_model

        text = str(self.anemometer)
        if text.count(",") != 2 or Path(text).exists():
            job.other_inputs.append(Path(text))
            return read_anemometer_model(text)
        try:
            intercept, speed_slope, yaw_slope = map(float, text.split(","))
            return AnemometerModel(intercept=intercept, speed_slope=speed_slope, yaw_slope=yaw_slope)
        except ValueError:
            cause = f"--anemometer {text} is neither a file nor a model"
            raise SettingsError(None, cause, "Give three numbers such as 1.11,0.94,0.03") from None


def yaw_options(command: Command) -> Command:
    """Replace a command's `Job` and `Wind` by FILES and their flags, which follow its own."""
    parameters = inspect.signature(command).parameters.values()
    groups = {one.name: one.annotation for one in parameters if one.annotation in (Job, Wind)}
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def run(**given: Any) -> None:
        built = {
            name: group(**{key: given.pop(key) for key in fields[name]}) for name, group in groups.items()
        }
        command(**given, **built)

    scada, *shared = (one for group in fields.values() for one in group.values())
    flags = [scada, *(one for one in parameters if one.name not in groups), *shared]
    keywords = [one.replace(kind=inspect.Parameter.KEYWORD_ONLY) for one in flags]
    run.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    return scada_options(run)


def _setting(pair: str) -> tuple[str, Any]:
    key, _, text = pair.partition("=")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        raise SettingsError(
            None,
            f"--filter {pair} is not KEY=VALUE",
            "Write the value as in campaign.toml: max_pitch=0.5, or 'excluded_sectors=[[350,20]]'",
        ) from None
