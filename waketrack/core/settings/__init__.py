"""A campaign's settings: the contents of campaign.toml."""

from typing import Literal

from waketrack.core.settings.base import Section
from waketrack.core.settings.lidar import LidarSettings
from waketrack.core.settings.tables import FilterSettings, MastSettings, ScadaSettings
from waketrack.core.settings.tracking import (
    ForwardLidarSettings,
    InflowSettings,
    PlaneSettings,
    TrackingSettings,
)
from waketrack.core.settings.turbine import FarmSettings, TurbineSettings

__all__ = [
    "FarmSettings",
    "FilterSettings",
    "ForwardLidarSettings",
    "InflowSettings",
    "LidarSettings",
    "MastSettings",
    "PlaneSettings",
    "ScadaSettings",
    "Settings",
    "TrackingSettings",
    "TurbineSettings",
]


class Settings(Section):
    """Everything that describes a campaign and its analysis."""

    format_version: Literal[1] = 1
    """Version of the settings format."""
    turbine: TurbineSettings
    lidar: LidarSettings = LidarSettings()
    forward_lidar: ForwardLidarSettings = ForwardLidarSettings()
    planes: PlaneSettings = PlaneSettings()
    tracking: TrackingSettings = TrackingSettings()
    inflow: InflowSettings = InflowSettings()
    mast: MastSettings = MastSettings()
    scada: ScadaSettings = ScadaSettings()
    filters: FilterSettings = FilterSettings()
    farm: FarmSettings = FarmSettings()
