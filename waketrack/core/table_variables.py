"""The variables of SCADA and mast tables."""

import re

from waketrack.core.variables import Variable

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
