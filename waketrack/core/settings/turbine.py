"""The [turbine] and [farm] sections."""

from itertools import pairwise

from pydantic import Field, PositiveFloat, field_validator

from waketrack.core.settings.base import Section


class TurbineSettings(Section):
    """The turbine whose wake is tracked, or what the turbines of a farm have in common."""

    rotor_diameter: PositiveFloat
    """Rotor diameter in m."""
    hub_height: PositiveFloat | None = None
    """Hub height above ground in m; needed to use a mast's profile."""
    thrust_coefficient: float | None = Field(None, ge=0, le=1)
    """Thrust coefficient, to turn the wake angle into misalignment; 0.8 is assumed, with a warning."""
    thrust_curve: tuple[tuple[float, float], ...] | None = Field(None, min_length=2)
    """Pairs of hub-height wind speed (m/s) and thrust coefficient; wins over `thrust_coefficient`."""
    rated_power: PositiveFloat | None = None
    """Rated power in kW; taken from the SCADA data when not given."""

    @field_validator("thrust_curve")
    @classmethod
    def _check_curve(
        cls, curve: tuple[tuple[float, float], ...] | None
    ) -> tuple[tuple[float, float], ...] | None:
        if curve is not None:
            if any(slow[0] >= fast[0] for slow, fast in pairwise(curve)):
                raise ValueError("the wind speeds must increase")
            if any(not 0 <= thrust <= 2 for _, thrust in curve):
                raise ValueError("each pair is [wind speed, thrust coefficient], the second from 0 to 2")
        return curve


class FarmSettings(Section):
    """The wind farm around the turbine."""

    layout: str | None = None
    """Where the turbines stand, relative to the settings file: a table of `turbine` with `east`, `north` in m
    or `latitude`, `longitude`, or a windIO or FLORIS farm file. A column `crs` states a map grid."""
