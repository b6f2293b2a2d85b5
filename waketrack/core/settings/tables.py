"""The [scada], [mast] and [filters] sections."""

import re
from collections.abc import Collection
from datetime import datetime, timedelta, timezone, tzinfo
from difflib import get_close_matches
from os import PathLike
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, PositiveFloat, field_validator, model_validator

from waketrack.core.settings.base import Section
from waketrack.core.variables import (
    DIRECTIONS,
    MAST_VARIABLES,
    SCADA_VARIABLES,
    mast_height,
    mast_speed_name,
)

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])\s*(\d{1,2})(?::?([0-5]\d)|[.,](\d+))?\s*h?", re.IGNORECASE)
# No place on Earth is further from UTC.
_MAX_OFFSET = timedelta(hours=14)
_ZONES_BY_OFFSET = {
    "-08": "PST", "-07": "PDT MST", "-06": "MDT", "-05": "CDT EST", "-04": "EDT", "-03": "BRT", "+01": "MEZ",
    "+02": "CEST MESZ SAST", "+03": "EEST MSK", "+08": "AWST 北京时间", "+09": "JST KST", "+09:30": "ACST",
    "+10": "AEST", "+11": "AEDT", "+12": "NZST", "+13": "NZDT",
}  # fmt: skip
ZONE_NAMES = {name: offset for offset, names in _ZONES_BY_OFFSET.items() for name in names.split()} | {
    "CET": "Europe/Brussels",
    "EET": "Europe/Athens",
}
"""Short names of zones. CET and EET have summer time, as in IANA's database. IST, CST and BST are left out,
since each stands for several zones."""


def parse_time_zone(name: str) -> tzinfo:
    """The zone of an IANA name, one of `ZONE_NAMES` or an offset east of Greenwich; else ValueError.

    >>> str(parse_time_zone("UTC-5:00")), str(parse_time_zone("Europe/Paris"))
    ('UTC-05:00', 'Europe/Paris')
    """
    name = ZONE_NAMES.get(name.strip().upper(), name.strip())
    if name.upper() in ("UTC", "GMT", "Z"):
        return timezone(timedelta(0))
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=float(f"{match[2]}.{match[4] or 0}"), minutes=int(match[3] or 0))
        if offset <= _MAX_OFFSET:
            return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("it is neither a zone such as Europe/Berlin nor an offset such as +01:00") from None


def _check_names(names: Collection[str], variables: Collection[str]) -> None:
    pairs = [f"{name}_{part}" for name in DIRECTIONS if name in variables for part in ("sin", "cos")]
    for name in names:
        if name not in (known := [*variables, "date", "tag", "value", *pairs]) or "<" in name:
            nearest = get_close_matches(name.lower(), known, 1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"the names are {', '.join(known)}"
            raise ValueError(f"there is no variable {name}; {hint}")


class TableSettings(Section):
    """How to read a table."""

    files: tuple[str, ...] = ()
    """Files, archives, folders or globs, relative to the settings file."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Variable = column, for columns that are not recognised by name. An empty name leaves the variable
    out. `date` is a date column beside `time`; an angle may be a pair, `<variable>_sin` and `_cos`;
    `tag` and `value` are the columns of a table with a row for each signal."""
    time_zone: str | None = None
    """Zone of time stamps that carry no offset: Europe/Berlin, or +01:00. Else the header's, else UTC."""
    day_first: bool | None = None
    """Whether 01/02/2024 is 1 February. Needed only if no date in the files settles it."""
    time_format: str | None = None
    """A strptime format for unusual time stamps, such as %y%m%d %H%M."""
    time_origin: datetime | None = None
    """The moment from which plain seconds count, or at which day 1 starts; 1970-01-01 if not given. Without
    an offset it is in the table's time zone."""
    stamp: Literal["start", "middle", "end"] | None = None
    """Where in its interval a row's time stamp lies. Else what the header says, else the start."""
    interval: PositiveFloat | None = None
    """Length of a row's interval in s, for `stamp`; the usual step between rows if not given."""
    wind_speed_unit: Literal["m/s", "km/h", "mph", "knots"] | None = None
    """Unit of the wind speeds. Else the header's, else m/s."""
    missing_values: tuple[float, ...] = ()
    """Numbers that stand for no value, besides -9999 and the other usual ones."""
    encoding: str | None = None
    """Text encoding, such as cp1250. UTF-8, UTF-16, Western European and Chinese logs are recognised."""
    separator: str | None = Field(None, min_length=1, max_length=1)
    """The character between cells; found from the file if not given."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark; found from the file if not given."""

    @field_validator("time_zone")
    @classmethod
    def _check_zone(cls, name: str | None) -> str | None:
        if name is not None:
            parse_time_zone(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("it is not a text encoding, such as utf-8 or cp1252") from None
        return name

    @field_validator("separator", mode="before")
    @classmethod
    def _check_separator(cls, separator: Any) -> Any:
        if separator in ("\n", "\r", '"') or not str(separator).isascii():
            raise ValueError("it cannot separate cells")
        return "\t" if separator in ("tab", "\\t") else separator


class ScadaSettings(TableSettings):
    """How to read the turbines' own logs: the [scada] section.

    >>> ScadaSettings(turbine="T01", time_zone="Europe/Berlin", columns={"vane": "Fahne"}).turbine
    'T01'
    """

    turbine: str | None = Field(None, coerce_numbers_to_str=True)
    """Which turbine to take from files that hold several: its name, or a word of it that no other has."""
    power_unit: Literal["W", "kW", "MW"] | None = None
    """Unit of the power and its limit. Else the header's, else kW."""
    vane_zero: float = Field(0.0, ge=-360, le=360)
    """What the vane reads in a wind along the rotor axis, in degrees: 180 on some turbines."""
    vane_sign: Literal[1, -1] = 1
    """-1 if the vane column is positive for a wind that is anticlockwise from the heading."""

    @field_validator("columns")
    @classmethod
    def _check_columns(cls, columns: dict[str, str]) -> dict[str, str]:
        _check_names(columns, [*SCADA_VARIABLES, "turbine"])
        return columns

    @field_validator("power_unit", mode="before")
    @classmethod
    def _any_case(cls, unit: Any) -> Any:
        return {"w": "W", "kw": "kW", "mw": "MW"}.get(str(unit).lower(), unit)


class MastSettings(TableSettings):
    """How to read the log of a met mast or profiling lidar in the free wind: the [mast] section.

    >>> MastSettings(columns={"wind_speed_80.0m": "Top"}, stamp="end").columns
    {'wind_speed_80m': 'Top'}
    """

    @field_validator("columns")
    @classmethod
    def _check_columns(cls, columns: dict[str, str]) -> dict[str, str]:
        _check_names([name for name in columns if mast_height(name) is None], MAST_VARIABLES)
        return {
            mast_speed_name(height) if (height := mast_height(name)) else name: column
            for name, column in columns.items()
        }


class FilterSettings(Section):
    """Which SCADA rows count as normal operation. A filter whose column is absent removes nothing."""

    normal_status: tuple[float | str, ...] | None = Field(None, min_length=1)
    """Status codes or words of normal operation. Else each that covers a fifth of the producing rows."""
    stop_logs: tuple[str, ...] = ()
    """Tables of stops and curtailments with `start`, `end` and `turbine`, relative to the settings file."""
    min_power_share: float = Field(0.01, ge=0, lt=1)
    """At or below this share of rated power the turbine counts as stopped."""
    max_power_share: float = Field(0.95, gt=0)
    """Above this share of rated power, misalignment no longer shows in the power."""
    curtailment_margin: float = Field(0.1, ge=0, lt=1)
    """A row is curtailed if its power comes within this share of a lowered power limit."""
    max_pitch: float | None = None
    """Highest pitch angle in degrees. Else 2 degrees above the turbine's usual pitch at partial load."""
    min_temperature: float = 2.0
    """Icing is assumed below this temperature in degrees Celsius. Use 8 with an unheated anemometer."""
    max_temperature: float = 45.0
    """Highest temperature in degrees Celsius."""
    stuck_minutes: PositiveFloat = 10.0
    """A vane or anemometer is stuck if it repeats one value for this long, and in three rows or more."""
    excluded_sectors: tuple[tuple[float, float], ...] = ()
    """Headings to leave out, each clockwise [from, to] in degrees: [[350, 20]] spans north."""
    max_vane: float = Field(30.0, gt=0, le=45)
    """Largest vane reading in degrees, on either side."""
    outlier_deviations: PositiveFloat = 7.0
    """An outlier's wind speed is this many median absolute deviations from the median at its power."""
    correct_density: bool = True
    """Scale power to 1.225 kg/m3 by the air density, or else by the temperature."""

    @field_validator("stop_logs", mode="before")
    @classmethod
    def _as_names(cls, files: object) -> object:
        files = [files] if isinstance(files, str | PathLike) else files
        if isinstance(files, list | tuple):
            return [str(file) if isinstance(file, PathLike) else file for file in files]
        return files

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if self.min_power_share >= self.max_power_share:
            raise ValueError("min_power_share must be below max_power_share")
        if self.min_temperature >= self.max_temperature:
            raise ValueError("min_temperature must be below max_temperature")
        return self
