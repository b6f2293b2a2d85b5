"""Taking a column's name apart into words and a unit."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from math import pi

from waketrack.io.tables.model import Column


@dataclass(frozen=True)
class Unit:
    """A unit of a quantity: waketrack's own value is `factor` * value + `offset`."""

    quantity: str
    factor: float = 1.0
    offset: float = 0.0


_SPELLINGS = {
    Unit("speed"): """m/s ms mps ms-1 m/sec meters/second metres/second meter/second metre/second
        metersecond-1 metresecond-1 meterspersecond metrespersecond""",
    Unit("speed", 0.01): "cm/s cms-1",
    Unit("speed", 1 / 3.6): "km/h kmh kph km/hr kmh-1",
    Unit("speed", 0.3048): "ft/s",
    Unit("speed", 0.44704): "mph miles/hour",
    Unit("speed", 1852 / 3600): "knots knot kn kt kts",
    Unit("power"): "kw kilowatt kilowatts",
    Unit("power", 1e-3): "w watt watts",
    Unit("power", 1e3): "mw megawatt megawatts",
    Unit("angle"): "deg degs degree degrees grad degtrue degreetrue degreestrue",
    Unit("angle", 180 / pi): "rad radian radians",
    Unit("rotation"): "rpm 1/min min-1 u/min",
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
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_MEANS = frozenset(("avg", "ave", "average", "mean", "value", "val", "smp"))
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_LAST_WORD = re.compile(r"(?<=\w)[\s_]+(m_s|[^\s_]+)$")
_WORD = re.compile(r"\d+(?:\.\d+)?|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_]+")
REPEAT_MARK = " #"
"""Put with a number after a name that the header has had before."""


@dataclass(frozen=True)
class Name:
    """A column's name in lower-case words, without its unit and without words such as "avg"."""

    words: tuple[str, ...]
    unit: Unit | None

    @property
    def key(self) -> str:
        """The words run together, so that spacing and letter case do not matter."""
        return "".join(self.words)


def unit_named(text: str) -> Unit | None:
    """The unit that `text` spells, if it is a known one.

    >>> unit_named("[MW]").factor, unit_named("°C").quantity
    (1000.0, 'temperature')
    """
    # The degree sign is the first thing a wrong encoding garbles, and says nothing that the rest does not.
    plain = unicodedata.normalize("NFKC", text.replace("\u00ba", "")).replace("\u2212", "-")
    return _UNITS.get(re.sub(r"[^!-~]|[_()\[\].?*^]", "", plain).lower())


@lru_cache(maxsize=4096)
def parse_name(text: str) -> Name:
    """The words and unit of a name.

    >>> name = parse_name("Grd_ActivePower_Avg [MW]")
    >>> name.words, name.unit.factor
    (('grd', 'active', 'power'), 1000.0)
    """
    text = re.sub(rf"{REPEAT_MARK}\d+$", "", text).strip()
    unit = None
    for match in _BRACKETS.finditer(text):
        found = unit_named(match[1])
        if found or not re.search(r"[A-Za-z0-9]", match[1]):
            unit, text = found or unit, text.replace(match[0], " ").strip()
    if unit is None and (last := _LAST_WORD.search(text)):
        # A lone letter is more often a boom or a blade than a unit.
        found = unit_named(last[1]) if len(last[1]) > 1 or "power" in text.lower() else None
        if found:
            unit, text = found, text[: last.start()]
    words = (word.lower() for word in _WORD.findall(text))
    return Name(tuple(word for word in words if word not in _MEANS), unit)


def unit_of(column: Column) -> Unit | None:
    """A column's unit, from wherever the header states it."""
    return unit_named(column.unit) or parse_name(column.name).unit
