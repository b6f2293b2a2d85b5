"""The one table of units, as files spell them."""

import re
import unicodedata
from dataclasses import dataclass
from math import pi


@dataclass(frozen=True)
class Unit:
    """A unit of a quantity: waketrack's own value is `factor` * value + `offset`."""

    quantity: str
    factor: float = 1.0
    offset: float = 0.0


def _per(lengths: str, times: str) -> str:
    """Every way to write a length per time: m/s, mps, m per s, m s-1."""
    forms = ("{}/{}", "{}p{}", "{}per{}", "{}{}-1")
    return " ".join(form.format(a, b) for form in forms for a in lengths.split() for b in times.split())


_METRE = "m meter meters metre metres"
_KILOMETRE = "km kilometer kilometers kilometre kilometres"
_SECOND, _HOUR = "s sec secs second seconds", "h hr hrs hour hours"
# In lower case, without spaces and punctuation.
_SPELLINGS = {
    Unit("speed"): _per(_METRE, _SECOND) + " ms",
    Unit("speed", 0.01): _per("cm", _SECOND),
    Unit("speed", 0.001): _per("mm", _SECOND),
    Unit("speed", 1 / 3.6): _per(_KILOMETRE, _HOUR) + " kmh kph",
    Unit("speed", 0.3048): _per("ft feet", _SECOND),
    Unit("speed", 0.44704): _per("mi mile miles", _HOUR) + " mph",
    Unit("speed", 1852 / 3600): "knots knot kn kt kts",
    Unit("power"): "kw kilowatt kilowatts",
    Unit("power", 1e-3): "w watt watts",
    Unit("power", 1e3): "mw megawatt megawatts",
    Unit("angle"): "deg degs degree degrees grad degtrue degreetrue degreestrue",
    Unit("angle", 180 / pi): "rad radian radians",
    Unit("rotation"): "rpm 1/min min-1 u/min r/min",
    Unit("rotation", 30 / pi): "rad/s rads-1",
    Unit("rotation", 1 / 6): "deg/s",
    Unit("density"): "kg/m3 kgm-3 kgm3",
    Unit("temperature"): "c degc celsius celcius degreecelsius degreescelsius degreesc",
    Unit("temperature", 1.0, -273.15): "k kelvin degk",
    Unit("temperature", 5 / 9, -160 / 9): "f degf fahrenheit",
    Unit("time"): "s sec secs seconds",
    Unit("time", 60.0): "minutes",
    Unit("time", 3600.0): "h hours",
    Unit("other"): "% pu wh kwh mwh kvar kva hpa mbar v w/m2",
}
# These could as well be a sensor's height, a minimum or another unit, so they count only where expected.
_SPELLINGS_IN_CONTEXT = {
    Unit("length"): _METRE,
    Unit("length", 1e-3): "mm millimeter millimeters millimetre millimetres",
    Unit("length", 1e-2): "cm centimeter centimeters centimetre centimetres",
    Unit("length", 1e3): _KILOMETRE,
    Unit("length", 0.3048): "ft foot feet",
    Unit("length", 0.0254): "in inch inches",
    Unit("time", 1e-9): "ns nanosecond nanoseconds",
    Unit("time", 1e-6): "us microsecond microseconds",
    Unit("time", 1e-3): "ms msec msecs millisecond milliseconds",
    Unit("time"): _SECOND,
    Unit("time", 60.0): "min mins minute",
    Unit("time", 3600.0): _HOUR,
    Unit("time", 86400.0): "d day days",
    Unit("level"): "db dbm dbz decibel decibels 01lgre1",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_UNITS_IN_CONTEXT = {
    (spelling, unit.quantity): unit
    for unit, spellings in _SPELLINGS_IN_CONTEXT.items()
    for spelling in spellings.split()
}
_DEGREES = re.compile(r"(arc|decimal)?deg[a-z]*")


def unit_named(text: str, quantity: str | None = None) -> Unit | None:
    """The unit that `text` spells, if it is a known one. It may be another quantity's than the one expected.

    The quantities are length (m), time (s), speed (m/s), angle (degrees), power (kW), rotation (rpm), density
    (kg/m3), temperature (Celsius) and level (dB). Lengths and levels are found only when they are expected.

    >>> unit_named("[MW]").factor, unit_named("°C").quantity, unit_named("ft", "length").factor
    (1000.0, 'temperature', 0.3048)
    >>> unit_named("ms").quantity, unit_named("ms", "time").factor
    ('speed', 0.001)
    """
    plain = unicodedata.normalize("NFKC", text.replace("\u00ba", "\u00b0")).replace("\u2212", "-")
    plain = plain.replace("\u03bcs", "us").replace("\u03bcm", "um")
    # The degree sign is the first thing a wrong encoding garbles, and says nothing that the rest does not.
    spelling = re.sub(r"[^!-~]|[_(){}\[\].?*^]", "", plain).lower()
    if unit := _UNITS_IN_CONTEXT.get((spelling, quantity or "")) or _UNITS.get(spelling):
        return unit
    if quantity == "angle" and (_DEGREES.fullmatch(spelling) or (not spelling and not plain.isascii())):
        return Unit("angle")
    return None
