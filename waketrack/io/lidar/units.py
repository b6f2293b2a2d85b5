"""Units of a scan's variables."""

from pathlib import Path

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError
from waketrack.core.scan_variables import SCAN_VARIABLES
from waketrack.core.units import unit_named

# Halo's intensity has six decimals, so this is the weakest signal that it can tell from none.
NO_SIGNAL_DB = -60.0

QUANTITIES = {"radial_velocity": "speed", "range": "length", "cnr": "level"} | dict.fromkeys(
    ("azimuth", "elevation", "pitch", "roll"), "angle"
)
"""What each variable that has a unit measures."""
_UNSTATED = {"", "-", "none", "unknown", "n/a", "unitless", "1"}


def unit_factor(name: str, units: object, source: str | Path | None, convert: bool = True) -> float:
    """Factor from `units` to those of the scan model; without `convert`, any other units are refused.

    >>> unit_factor("range", "km", None)
    1000.0
    """
    text = str(units or "")
    if name not in QUANTITIES or text.strip(" ()[]").lower() in _UNSTATED:
        return 1.0
    wanted = SCAN_VARIABLES[name].units
    unit = unit_named(text, QUANTITIES[name])
    factor = unit.factor if unit and unit.quantity == QUANTITIES[name] else None
    if factor is not None and (convert or factor == 1.0):
        return factor
    true_units = wanted if factor is None else units
    raise InputError(
        source,
        f"{name} has the units '{units}', not '{wanted}'",
        f'Convert it, or state its true units under [lidar], as units = {{ {name} = "{true_units}" }}',
    )


def in_model_units(
    name: str, values: Floats, units: object, source: str | Path, convert: bool = True
) -> Floats:
    """`values` in the units of the scan model; see `unit_factor`."""
    if name == "cnr" and convert and str(units).lower() == "linear":
        return decibels(values)
    factor = unit_factor(name, units, source, convert)
    return values if factor == 1 else values * factor


def decibels(ratio: Floats) -> Floats:
    """A linear signal-to-noise ratio in dB; `NO_SIGNAL_DB` where it is not positive.

    >>> decibels(np.array([0.1, -0.02])).tolist()
    [-10.0, -60.0]
    """
    return 10 * np.log10(np.maximum(ratio, 10 ** (NO_SIGNAL_DB / 10)))
