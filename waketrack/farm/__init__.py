"""The layout of a farm: bearings, distances, and who stands in whose wake."""

from waketrack.farm.layout import farm_layout, locate, match_layout, with_turbine_sizes
from waketrack.farm.wakes import (
    WakedSector,
    bearings,
    distances,
    in_wake,
    suitable_neighbours,
    waked_sectors,
    wind_frame,
)

__all__ = [
    "WakedSector",
    "bearings",
    "distances",
    "farm_layout",
    "in_wake",
    "locate",
    "match_layout",
    "suitable_neighbours",
    "waked_sectors",
    "wind_frame",
    "with_turbine_sizes",
]
