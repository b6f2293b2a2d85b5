"""How a netCDF variable is defined, and datasets built from such definitions."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.flags import Rejection


@dataclass(frozen=True)
class Variable:
    """One variable of a data model. The published CDL is generated from these."""

    dims: tuple[str, ...]
    long_name: str
    units: str | None = None
    dtype: str = "float64"
    standard_name: str | None = None
    flags: type[IntEnum] | None = None
    required: bool = False

    def attributes(self) -> dict[str, Any]:
        """The CF attributes."""
        attributes: dict[str, Any] = {"long_name": self.long_name}
        if self.units:
            attributes["units"] = self.units
        if self.standard_name:
            attributes["standard_name"] = self.standard_name
        if self.flags:
            attributes["flag_values"] = np.array(list(self.flags), dtype=self.dtype)
            attributes["flag_meanings"] = " ".join(flag.name.lower() for flag in self.flags)
        return attributes


def build_dataset(model: Mapping[str, Variable], arrays: Mapping[str, ArrayLike]) -> xr.Dataset:
    """Give each array the dimensions, type and attributes that `model` defines for its name."""
    return xr.Dataset(
        {
            name: (model[name].dims, np.asarray(values, dtype=model[name].dtype), model[name].attributes())
            for name, values in arrays.items()
        }
    )


# The scan model: what every lidar reader returns, one row per ray

SCAN_FORMAT_VERSION = 1

_RAY = ("time",)
_GATE = ("time", "gate")

SCAN_VARIABLES = {
    "time": Variable(_RAY, "time of the ray", None, "datetime64[ns]", "time", required=True),
    "azimuth": Variable(_RAY, "beam azimuth, clockwise seen from above", "degree", required=True),
    "elevation": Variable(_RAY, "beam elevation, up from horizontal", "degree", required=True),
    # Where all rays share their gates, range has the dimension gate alone.
    "range": Variable(_GATE, "distance from the lidar to the gate's centre", "m", "float32", required=True),
    "radial_velocity": Variable(
        _GATE,
        "line-of-sight speed, positive away from the lidar",
        "m s-1",
        "float32",
        "radial_velocity_of_scatterers_away_from_instrument",
        required=True,
    ),
    # This is the decibel as UDUNITS spells it, which CF requires.
    "cnr": Variable(_GATE, "carrier-to-noise ratio in dB", "0.1 lg(re 1)", "float32"),
    "vendor_flag": Variable(_GATE, "1 where the instrument rejected the gate, else 0", "1", "int8"),
    "pitch": Variable(_RAY, "pitch from the lidar's inclinometer, as recorded", "degree"),
    "roll": Variable(_RAY, "roll from the lidar's inclinometer, as recorded", "degree"),
    # NaN where the head may have turned during the ray, and the format does not say how.
    "time_to_middle": Variable(_RAY, "from the recorded time to the middle of the ray", "s"),
    "azimuth_to_middle": Variable(_RAY, "from the recorded azimuth to the middle of the ray", "degree"),
    "elevation_to_middle": Variable(_RAY, "from the recorded elevation to the middle of the ray", "degree"),
}

TO_MIDDLE = {name: f"{name}_to_middle" for name in ("time", "azimuth", "elevation")}
"""For each recorded value, the variable that cleaning adds to it. Where there is none, nothing is added."""

ZERO_IF_ABSENT = ("vendor_flag", *TO_MIDDLE.values())
"""Rays that lack one of these get 0 beside rays that have it; any other is NaN."""

REJECTION = Variable(_GATE, "why cleaning removed the speed", dtype="int8", flags=Rejection)
"""The variable `rejection`, which cleaning adds."""


# The variables of a file of planes

PLANE_VARIABLES = {
    "time": Variable(("time",), "time of the field; a mean field has none", None, "datetime64[ns]", "time"),
    "x": Variable(("x",), "distance downstream, along the rotor axis or the wind", "m", required=True),
    "y": Variable(("y",), "distance left of the rotor axis, looking downstream", "m", required=True),
    "z": Variable(("z",), "height above the rotor axis; a lateral profile may have none", "m"),
    "u": Variable(("time", "x", "y", "z"), "wind speed along x", "m s-1", "float32", required=True),
}


# The variables of SCADA and mast tables

_ROW = ("time",)
_TIME = Variable(_ROW, "start of the interval, UTC", None, "datetime64[ns]", "time", required=True)
_DIRECTION = Variable(_ROW, "where the wind comes from", "degree", standard_name="wind_from_direction")
_TEMPERATURE = Variable(_ROW, "outdoor temperature", "degree_Celsius", standard_name="air_temperature")

SCADA_VARIABLES = {
    "time": _TIME,
    "vane": Variable(
        _ROW, "wind direction relative to the nacelle, clockwise, as the vane reads it", "degree"
    ),
    "nacelle_position": Variable(_ROW, "nacelle heading, clockwise from north", "degree"),
    "wind_direction": _DIRECTION,
    "wind_speed": Variable(_ROW, "wind speed at the nacelle", "m s-1", standard_name="wind_speed"),
    "wind_speed_1": Variable(_ROW, "wind speed at the first anemometer", "m s-1"),
    "wind_speed_2": Variable(_ROW, "wind speed at the second anemometer", "m s-1"),
    "power": Variable(_ROW, "active power", "kW"),
    "power_limit": Variable(_ROW, "highest power that the turbine was allowed", "kW"),
    "pitch": Variable(_ROW, "blade pitch angle", "degree"),
    "rotor_speed": Variable(_ROW, "rotor speed", "min-1"),
    "air_density": Variable(_ROW, "air density", "kg m-3", standard_name="air_density"),
    "temperature": _TEMPERATURE,
    "status": Variable(_ROW, "the turbine's own state code"),
}

MAST_VARIABLES = {
    "time": _TIME,
    "wind_speed_<height>m": Variable(
        _ROW, "wind speed at this height above ground", "m s-1", standard_name="wind_speed"
    ),
    "wind_direction": _DIRECTION,
    "temperature": _TEMPERATURE,
}

DIRECTIONS = ("vane", "nacelle_position", "wind_direction")
"""Angles, which a file may also hold as a pair `<name>_sin` and `<name>_cos`."""

_MAST_SPEED = re.compile(r"wind_speed_(\d+(?:\.\d+)?)m")


def mast_speed_name(height: float) -> str:
    """Name of the wind speed at `height` m above ground.

    >>> mast_speed_name(80.0), mast_speed_name(51.5)
    ('wind_speed_80m', 'wind_speed_51.5m')
    """
    return f"wind_speed_{height:g}m"


def mast_height(name: object) -> float | None:
    """Height in m that a mast variable's name states; None if it is no wind speed.

    >>> mast_height("wind_speed_51.5m"), mast_height("wind_direction")
    (51.5, None)
    """
    match = _MAST_SPEED.fullmatch(str(name))
    return float(match[1]) if match else None
