"""How a family of netCDF files names and arranges its variables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.errors import warn
from waketrack.core.settings import LidarSettings

Group = Any
"""A netCDF4 Dataset or Group."""

# Galion's standard gate, and that of the Halo instruments which it is built on.
DEFAULT_GATE_LENGTH = 30.0

# What the converters in common use call the variables: xradar, Py-ART, dl_toolbox, doppy and others.
_COMMON_NAMES = {
    "time": ("time", "time_offset", "timestamp"),
    "azimuth": ("azimuth", "azi", "azimuth_angle"),
    "elevation": ("elevation", "ele", "elev", "elevation_angle"),
    "zenith": ("zenith", "zenith_angle"),
    "range": ("range", "distance"),
    "radial_velocity": (
        "radial_velocity", "radial_wind_speed", "doppler_velocity", "mean_doppler_velocity", "dv",
        "VEL", "RWS", "rws",
    ),
    "cnr": ("cnr", "CNR"),
    "intensity": ("intensity",),
    "pitch": ("pitch",),
    "roll": ("roll",),
}  # fmt: skip


@dataclass(frozen=True)
class NetcdfFormat:
    """One netCDF format."""

    name: str
    recognise: Callable[[Group], bool]
    names: Mapping[str, tuple[str, ...]]
    """The file's names for each variable, best first; the common names are tried after them."""
    flags: Mapping[str, int] = field(default_factory=dict)
    """Variables that hold the instrument's verdict, each with the value that means good."""
    sweeps: Callable[[Group, Path], list[Group]] = lambda root, path: [root]
    ranges: Callable[[Group, slice, int, LidarSettings], Floats | None] = lambda *_: None
    """Ranges in m for some rows and a number of gates, where no variable simply holds them."""
    converts_units: bool = True

    def candidates(self, name: str) -> tuple[str, ...]:
        """The names under which the file may hold a variable."""
        return (*self.names.get(name, ()), *_COMMON_NAMES.get(name, ()))


def numbered_gates(numbers: Floats, settings: LidarSettings, recorded_length: float | None = None) -> Floats:
    """Ranges in m of gates that are numbered from 0."""
    length = settings.gate_length or recorded_length
    if length is None:
        warn(
            f"these lidar files do not record their gate length, so {DEFAULT_GATE_LENGTH:g} m is assumed; "
            "set gate_length under [lidar]"
        )
    return (np.asarray(numbers, float) + 0.5) * (length or DEFAULT_GATE_LENGTH)
