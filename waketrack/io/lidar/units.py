"""Units of a scan's variables."""

import re
from math import pi
from pathlib import Path

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError
from waketrack.core.scan_variables import SCAN_VARIABLES

# Halo's intensity has six decimals, so this is the weakest signal that it can tell from none.
NO_SIGNAL_DB = -60.0

# Patterns for units in lower case without spaces or punctuation, and their factors to the model's.
_METRE = "(m|met(er|re)s?)"
_PER_SECOND = "((/|per|p)(s|sec|seconds?)|(s|sec|seconds?)-1)"
# The degree sign also comes as ø, from a DOS code page.
_ANGLE = {"deg.*|.?[°ºø\ufffd]|arcdeg.*|decimaldeg.*": 1.0, "rad(ians?)?": 180 / pi}
_FACTORS = {
    "radial_velocity": {
        _METRE + _PER_SECOND: 1.0,
        "cm" + _PER_SECOND: 0.01,
        "mm" + _PER_SECOND: 0.001,
        "km(/h|/hr|h-1|h)|kph": 1 / 3.6,
        "kts?|kn|knots?": 1852 / 3600,
    },
    "range": {_METRE: 1.0, "km|kilomet(er|re)s?": 1000.0, "ft|feet": 0.3048},
    "cnr": {"db.?|decibels?": 1.0},
    "azimuth": _ANGLE,
    "elevation": _ANGLE,
    "pitch": _ANGLE,
    "roll": _ANGLE,
}
_UNSTATED = {"", "-", "none", "unknown", "n/a", "unitless", "1"}


def unit_factor(name: str, units: object, source: str | Path | None, convert: bool = True) -> float:
    """Factor from `units` to those of the scan model; without `convert`, any other units are refused.

    >>> unit_factor("range", "km", None)
    1000.0
    """
    plain = re.sub(r"[\s_.*^{}()\[\]·]", "", str(units or "").lower()).replace("⁻¹", "-1")
    if name not in _FACTORS or plain in _UNSTATED:
        return 1.0
    wanted = SCAN_VARIABLES[name].units
    factor = next((factor for form, factor in _FACTORS[name].items() if re.fullmatch(form, plain)), None)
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
