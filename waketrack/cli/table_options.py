"""FILES and the flags that say how to read a table, shared by every command that takes SCADA data.

A command declares one parameter of type `ScadaInput` and gets them all:

    @app.command()
    @scada_options
    def steps(scada: ScadaInput, as_json: JsonOption = False) -> None:
        table = scada.read(require=["vane"], variables=["power"])
"""

import functools
import inspect
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from waketrack.cli.output import EXIT_FILES_UNREADABLE
from waketrack.cli.track import SetOption, overrides_from
from waketrack.core.errors import SettingsError

if TYPE_CHECKING:
    import xarray as xr
    from pydantic import BaseModel

    from waketrack.core.settings import ScadaSettings

Model = TypeVar("Model", bound="BaseModel")
Command = Callable[..., None]

_FILES = Annotated[
    list[str],
    typer.Argument(
        metavar="FILES",
        help="SCADA files, workbooks, archives, folders or globs, or a campaign.toml that names them.",
    ),
]


def _flag(kind: Any, name: str, metavar: str | None, text: str) -> Any:
    option = typer.Option(name, metavar=metavar, help=text, rich_help_panel="Reading tables")
    return Annotated[kind | None, option]


# By the key of [scada] that each one sets.
_FLAGS = {
    "columns": _flag(
        list[str], "--column", "VARIABLE=NAME", "A variable's column, such as vane=Va. Repeatable."
    ),
    "turbine": _flag(str, "--turbine", "NAME", "Which turbine, if the files hold several."),
    "time_zone": _flag(
        str,
        "--time-zone",
        "ZONE",
        "Zone of the time stamps: Europe/Berlin or +01:00. Else the header's, else UTC.",
    ),
    "day_first": _flag(bool, "--day-first/--month-first", None, "How to read 01/02/2024."),
    "time_format": _flag(str, "--time-format", "FORMAT", "A strptime format for unusual time stamps."),
    "time_origin": _flag(
        str,
        "--time-origin",
        "TIME",
        "When plain seconds, or day 1, start: in the table's zone, unless it has an offset.",
    ),
    "stamp": _flag(str, "--stamp", "start|middle|end", "Where in its interval a time stamp lies."),
    "power_unit": _flag(str, "--power-unit", "W|kW|MW", "Unit of power, if the header has none."),
    "wind_speed_unit": _flag(str, "--wind-speed-unit", "UNIT", "m/s, km/h, mph or knots."),
    "vane_zero": _flag(float, "--vane-zero", "DEGREES", "The vane's reading when aligned, if not 0."),
    "vane_sign": _flag(int, "--vane-sign", "1|-1", "-1 if the vane is positive anticlockwise."),
    "missing_values": _flag(list[float], "--missing-value", "NUMBER", "Stands for no value. Repeatable."),
    "encoding": _flag(str, "--encoding", "NAME", "Text encoding, such as cp1250."),
    "separator": _flag(str, "--separator", "CHARACTER", "The character between cells, or tab."),
    "decimal": _flag(str, "--decimal", "MARK", "The decimal mark: a point or a comma."),
}


@dataclass(frozen=True)
class ScadaInput:
    """What FILES and the table flags stand for."""

    settings: "ScadaSettings"
    """The campaign's [scada] section, if any, under the flags. Its `files` are the data files."""
    campaign: Path | None = None
    """The settings file among FILES."""
    sections: Mapping[str, Any] = field(default_factory=dict)
    """That file's contents."""

    @property
    def inputs(self) -> list[Path]:
        """Every file that is read, which no output may overwrite."""
        from waketrack.io.paths import expand_files

        return expand_files(self.settings.files) + ([self.campaign] if self.campaign else [])

    def read(self, require: Collection[str] = (), variables: Collection[str] | None = None) -> "xr.Dataset":
        """One turbine's log; see `waketrack.io.tables.read_scada`."""
        from waketrack.io.tables import read_scada

        return read_scada(self.settings.files, self.settings, require, variables=variables)

    def read_farm(
        self, require: Collection[str] = (), variables: Collection[str] | None = None
    ) -> "dict[str, xr.Dataset]":
        """Each turbine's log; see `waketrack.io.tables.read_farm`."""
        from waketrack.io.tables import read_farm

        return read_farm(self.settings.files, self.settings, require, variables=variables)

    def section(self, name: str, model: type[Model], **flags: Any) -> Model:
        """Another section of the campaign, such as "filters", under those `flags` that are not None."""
        from waketrack.io.settings_file import merge_settings, validate_section

        return validate_section(model, merge_settings(self.sections.get(name, {}), flags), self.campaign)

    def setting(self, section: str, key: str) -> Any:
        """One value of the campaign, such as ("turbine", "rated_power"); None if it is not set."""
        return self.sections.get(section, {}).get(key)


def scada_input(
    files: Sequence[str | Path], assignments: list[str] | None = None, **flags: Any
) -> ScadaInput:
    """Sort FILES into data and settings; `flags` are keys of [scada]. Data files replace the section's."""
    from waketrack.core.settings import ScadaSettings
    from waketrack.io.settings_file import (
        merge_settings,
        read_settings_table,
        settings_from,
        validate_section,
    )

    campaigns = [Path(file) for file in files if Path(file).suffix.lower() == ".toml"]
    data = [str(file) for file in files if Path(file) not in campaigns]
    if len(campaigns) > 1:
        raise SettingsError(campaigns[1], "this is a second settings file", "Give only one")
    campaign = campaigns[0] if campaigns else None
    sections = merge_settings(read_settings_table(campaign) if campaign else {}, overrides_from(assignments))
    if sections:
        # Checks the whole file, although nothing here needs the rotor's size.
        checked = settings_from(merge_settings({"turbine": {"rotor_diameter": 1.0}}, sections), campaign)
        sections = merge_settings(sections, {"turbine": {"rated_power": checked.turbine.rated_power}})
    section = merge_settings(sections.get("scada", {}), {**flags, "files": data or None})
    settings = validate_section(ScadaSettings, section)
    if not settings.files:
        raise SettingsError(campaign, "no SCADA files are named", 'Add files = ["scada.csv"] under [scada]')
    return ScadaInput(settings, campaign, sections)


def scada_options(command: Command) -> Command:
    """Replace a command's first parameter, a `ScadaInput`, by FILES and the table flags."""
    first, *others = inspect.signature(command, eval_str=True).parameters.values()
    files = inspect.Parameter("files", inspect.Parameter.KEYWORD_ONLY, annotation=_FILES)
    sets = inspect.Parameter(
        "assignments", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=SetOption
    )
    return _with_flags(
        _telling_of_damage(command),
        first.name,
        [files, *others, sets],
        lambda given, flags: scada_input(given.pop("files"), given.pop("assignments", None), **flags),
    )


def _telling_of_damage(command: Command) -> Command:
    """The command, with an exit code that says if a damaged table has lost rows."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        from waketrack.execution.notices import tells_of_damage

        show, messages = warnings.showwarning, []

        def noted(message: Warning | str, *others: Any, **more: Any) -> None:
            messages.append(str(message))
            show(message, *others, **more)

        with warnings.catch_warnings():
            warnings.showwarning = noted
            command(**given)
        if any(map(tells_of_damage, messages)):
            raise typer.Exit(EXIT_FILES_UNREADABLE)

    return run


def table_flags(command: Command) -> Command:
    """Replace a command's parameter `table`, a dict of the keys of [scada] that were given, by the flags."""
    parameters = inspect.signature(command, eval_str=True).parameters
    others = [parameter for name, parameter in parameters.items() if name != "table"]
    return _with_flags(command, "table", others, lambda _, flags: flags)


def _with_flags(
    command: Command,
    target: str,
    parameters: list[inspect.Parameter],
    build: Callable[[dict[str, Any], dict[str, Any]], Any],
) -> Command:
    @functools.wraps(command)
    def run(**given: Any) -> None:
        flags = {key: given.pop(f"table_{key}", None) for key in _FLAGS}
        flags["columns"] = _column_mapping(flags["columns"] or []) or None
        value = build(given, {key: value for key, value in flags.items() if value not in (None, [])})
        command(**given, **{target: value})

    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [parameter.replace(kind=keyword) for parameter in parameters] + [
        inspect.Parameter(f"table_{key}", keyword, default=None, annotation=flag)
        for key, flag in _FLAGS.items()
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _column_mapping(pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise SettingsError(
                None, f"--column {pair} names no variable", f'Write it as --column vane="{pair}"'
            )
    return {variable.strip(): column for variable, _, column in (pair.partition("=") for pair in pairs)}
