"""The [filters] section."""

from os import PathLike
from typing import Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from waketrack.core.settings.base import Section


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
