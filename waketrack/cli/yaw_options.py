"""What the yaw commands share: their options, reading the logs, and reporting per turbine."""

import tomllib
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from waketrack.cli.output import show
from waketrack.cli.table_options import ScadaInput
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError, warn

if TYPE_CHECKING:
    import xarray as xr

    from waketrack.yaw import AnemometerModel, FarmResult


_ROWS, _WIND = "Choosing rows", "Wind speed"
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="First time to use, in UTC.", rich_help_panel=_ROWS)
]
End = Annotated[
    str | None, typer.Option(metavar="TIME", help="First time not to use, in UTC.", rich_help_panel=_ROWS)
]
RatedPower = Annotated[
    float | None, typer.Option(metavar="KW", help="Else the log's highest power.", rich_help_panel=_ROWS)
]
Filters = Annotated[
    list[str] | None,
    typer.Option(
        "--filter",
        metavar="KEY=VALUE",
        help="An operating filter's setting, such as max_pitch=0.5. Repeatable.",
        rich_help_panel=_ROWS,
    ),
]
Speeds = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="LOW HIGH", help="First and last wind-speed bin in m/s.", rich_help_panel=_ROWS),
]
Anemometer = Annotated[
    str | None,
    typer.Option(
        metavar="FILE|B0,B1,B2",
        help="Correct the nacelle wind speed by a saved model, or by its three coefficients.",
        rich_help_panel=_WIND,
    ),
]
FreeWind = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="The log's column of undisturbed wind speed.", rich_help_panel=_WIND),
]
Mast = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE", help="A mast's or lidar's table. Repeatable.", rich_help_panel=_WIND),
]
Height = Annotated[
    float | None,
    typer.Option(
        metavar="M",
        help="Take the mast's speed nearest to this; else hub height or the top.",
        rich_help_panel=_WIND,
    ),
]


@dataclass
class Job:
    """A yaw command's inputs."""

    scada: ScadaInput
    start: str | None
    end: str | None
    rated_power: float | None
    filters: Sequence[str] | None
    other_inputs: list[Path] = field(default_factory=list)

    @property
    def inputs(self) -> list[Path]:
        """Every file that is read, which no output may overwrite."""
        return self.scada.inputs + self.other_inputs

    def keywords(self) -> dict[str, Any]:
        """The arguments that every method takes."""
        from waketrack.core.settings import FilterSettings

        filters = self.scada.section("filters", FilterSettings, **dict(map(_setting, self.filters or ())))
        given = self.scada.setting("turbine", "rated_power") if self.rated_power is None else self.rated_power
        return {"filters": filters, "rated_power": given}

    def cut(self, log: "xr.Dataset") -> "xr.Dataset":
        """The log from --start up to --end."""
        return between(log, self.start, self.end)

    def each(
        self, farm: Mapping[str, "xr.Dataset"], method: Callable[["xr.Dataset"], Any]
    ) -> "FarmResult[Any]":
        """`method` on each turbine's period."""
        from waketrack.yaw import for_each_turbine

        return for_each_turbine(farm, lambda log: method(self.cut(log)))

    def report(
        self, results: "FarmResult[Any]", summary: Callable[[Any], str], figure: Path | None, as_json: bool
    ) -> None:
        """Draw, warn and print. One turbine's result stands alone, and a farm's under `turbines`."""
        if figure:
            from waketrack.report.style import save_figure
            from waketrack.report.yaw_figures import plot_farm

            save_figure(plot_farm(results.turbines), figure, self.inputs)
        alone = len(results.turbines) + len(results.failed) == 1
        for name, reason in results.failed.items():
            warn(f"{name} was left out: {reason}")
        for name, result in results.turbines.items():
            for message in getattr(result, "warnings", ()):
                warn(message if alone else f"{name}: {message}")
        if alone:
            (result,) = results.turbines.values()
            show(result, summary(result), as_json)
        else:
            show(
                results,
                "\n\n".join(f"{name}\n{summary(one)}" for name, one in results.turbines.items()),
                as_json,
            )

    def other_log(self, farm: Mapping[str, "xr.Dataset"], name: str) -> "xr.Dataset":
        """The turbine of that name, or else the file, read with the same flags."""
        from waketrack.io.tables import read_scada

        if name in farm or not (Path(name).exists() or Path(name).suffix):
            return farm[_turbine_named(farm, name, self.scada)]
        self.other_inputs.append(Path(name))
        settings = self.scada.settings.model_copy(update={"turbine": None})
        return read_scada(name, settings, ["vane"]).assign_attrs(other_file=name)

    def with_free_wind(
        self, column: str | None, mast: list[str] | None, height: float | None
    ) -> "Callable[[xr.Dataset], xr.Dataset]":
        """What adds `free_wind_speed` to a turbine's log; it does nothing if no source was given."""
        from waketrack.io.tables import read_farm
        from waketrack.yaw import with_free_wind

        if column and mast:
            raise SettingsError(
                None, "there are two free wind speeds", "Give --free-wind or --mast, not both"
            )
        if mast:
            speed = self._mast_speed(mast, height)
            return lambda log: with_free_wind(log, speed)
        if not column:
            return lambda log: log
        settings = self.scada.settings
        columns = {name: taken for name, taken in settings.columns.items() if taken != column}
        settings = settings.model_copy(update={"columns": columns | {"wind_speed": column}, "turbine": None})

        @cache
        def read(other_file: str | None) -> "dict[str, xr.Dataset]":
            return read_farm(other_file or settings.files, settings, ["wind_speed"], variables=[])

        def add(log: "xr.Dataset") -> "xr.Dataset":
            free = read(log.attrs.get("other_file"))
            return log.assign(free_wind_speed=free[log.turbine].wind_speed) if log.turbine in free else log

        return add

    def _mast_speed(self, files: list[str], height: float | None) -> "xr.DataArray":
        from waketrack.core.settings import MastSettings
        from waketrack.core.table_variables import mast_height
        from waketrack.io.paths import expand_files
        from waketrack.io.tables import read_mast

        self.other_inputs += expand_files(files)
        mast = read_mast(files, self.scada.section("mast", MastSettings), ["wind_speed"])
        heights = {level: name for name in mast if (level := mast_height(name)) is not None}
        wanted = height or self.scada.setting("turbine", "hub_height") or max(heights)
        return mast[heights[min(heights, key=lambda level: abs(level - wanted))]]

    def anemometer_model(self, text: str) -> "AnemometerModel":
        """The model that --anemometer names."""
        from waketrack.yaw import AnemometerModel, read_anemometer_model

        if text.count(",") != 2 or Path(text).exists():
            self.other_inputs.append(Path(text))
            return read_anemometer_model(text)
        try:
            intercept, speed_slope, yaw_slope = map(float, text.split(","))
            return AnemometerModel(intercept=intercept, speed_slope=speed_slope, yaw_slope=yaw_slope)
        except ValueError:
            cause = f"--anemometer {text} is neither a file nor a model"
            raise SettingsError(None, cause, "Give three numbers such as 1.11,0.94,0.03") from None

    def best_wind(
        self, anemometer: str | None, column: str | None, mast: list[str] | None, height: float | None
    ) -> "Callable[[xr.Dataset], xr.Dataset]":
        """What puts the corrected or the free wind speed in a log's `wind_speed`, if either was given."""
        from waketrack.yaw import correct_anemometer, use_free_wind

        if anemometer and (column or mast):
            raise SettingsError(None, "a free wind speed needs no correction", "Leave out --anemometer")
        if anemometer:
            model = self.anemometer_model(anemometer)
            return lambda log: correct_anemometer(log, model)
        add = self.with_free_wind(column, mast, height)
        return (lambda log: use_free_wind(add(log))) if column or mast else add


def between(log: "xr.Dataset", start: str | None, end: str | None) -> "xr.Dataset":
    """The rows from `start` up to, but not including, `end`."""
    from waketrack.core.times import parse_moment

    time = log.time.values
    first = time.searchsorted(parse_moment(start)) if start else 0
    last = time.searchsorted(parse_moment(end)) if end else time.size
    if first >= last:
        span = " to ".join(str(time[row].astype("datetime64[m]")) for row in (0, -1))
        raise InsufficientDataError(
            log.attrs.get("source"), f"the period holds no rows; the log runs from {span}", "Choose another"
        )
    return log.isel(time=slice(first, last))


def _turbine_named(names: Collection[str], wanted: str, scada: ScadaInput) -> str:
    from waketrack.io.tables.turbines import choose_turbine

    return choose_turbine(names, wanted, Path(scada.settings.files[0]))


def whole_farm(
    scada: ScadaInput, require: Collection[str]
) -> "tuple[dict[str, xr.Dataset], dict[str, xr.Dataset]]":
    """Every turbine in the files, and those that --turbine picks."""
    from waketrack.io.tables import read_farm

    if not scada.settings.turbine:
        farm = scada.read_farm(require)
        return farm, farm
    farm = {}
    # Some tables can be read only for a named turbine, such as those with columns for each.
    with suppress(InputError):
        farm = read_farm(scada.settings.files, scada.settings.model_copy(update={"turbine": None}), require)
    if len(farm) <= 1:
        farm = scada.read_farm(require)
        return farm, farm
    name = _turbine_named(farm, scada.settings.turbine, scada)
    return farm, {name: farm[name]}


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
