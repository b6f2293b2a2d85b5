"""The [tracking] section."""

from itertools import pairwise
from typing import Literal

from pydantic import Field, PositiveFloat, field_validator

from waketrack.core.settings.base import Section


class TrackingSettings(Section):
    """The [tracking] section of campaign.toml: by which method, where and over what periods wakes are found.

    >>> TrackingSettings(method="published", stations=(1, 2, 3)).block_minutes
    10.0
    """

    method: Literal["joint", "published"] = "joint"
    """`joint` fits line-of-sight speeds at all stations at once; `published` is Trujillo et al. (2016)."""
    template: Literal["single", "double"] | None = None
    """Gaussian fitted to each snapshot. The published method takes `single` when none is named."""
    stations: tuple[PositiveFloat, ...] | None = Field(None, min_length=1, max_length=200)
    """Distances downstream in rotor diameters; chosen from the scan when not given."""
    block_minutes: float = Field(10.0, ge=1, le=1440)
    """Length of the clock-aligned averaging period; it must divide a day."""
    centre_bound: PositiveFloat | None = None
    """Largest centre offset in rotor diameters (0.5 in the paper); the scanned area when not given."""
    min_tracked_share: float = Field(0.7, gt=0, le=1)
    """Share of a block's snapshots that must be tracked for a mean of Gaussian centres."""
    max_nacelle_movement: PositiveFloat | None = None
    """Reject a block whose heading changes by more degrees than this. When not given, turns are followed."""
    solver: Literal["compiled", "scipy"] = "compiled"
    """`scipy` is the slow reference, `least_squares(method="trf")`."""

    @field_validator("stations")
    @classmethod
    def _check_stations(cls, stations: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if stations is not None and any(near >= far for near, far in pairwise(stations)):
            raise ValueError("the stations must increase")
        return stations

    @field_validator("block_minutes")
    @classmethod
    def _check_block(cls, minutes: float) -> float:
        if 86400 % round(minutes * 60):
            raise ValueError("a day must hold a whole number of blocks")
        return minutes
