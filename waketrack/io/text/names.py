"""Taking a column's name apart into words and a unit."""

import re
from dataclasses import dataclass
from functools import lru_cache

from waketrack.core.units import Unit, unit_named
from waketrack.io.text.model import Column

_TIMES = """timeutc timestamputc datetimeutc utc utctime utctimestamp dateandtimeutc time timestamp datetime
    dateandtime timeanddate datetimestamp pctimestamp timestampstart starttime timestampstartformat localtime
    timelocal timestamplocal datetimelocal zeitstempel zeit uhrzeit datumzeit datumuhrzeit ts t elapsedtime
    seconds tmstamp raytime"""
TIME_NAMES = tuple(_TIMES.split())
"""What the column of times is called, best first, as `Name.key` spells it."""
DATE_NAMES = ("date", "datum", "fecha", "day")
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


@lru_cache(maxsize=1 << 16)
def parse_name(text: str, quantity: str | None = None) -> Name:
    """The words and unit of a name. The `quantity` that is expected settles units such as m and ms.

    >>> name = parse_name("Grd_ActivePower_Avg [MW]")
    >>> name.words, name.unit.factor
    (('grd', 'active', 'power'), 1000.0)
    """
    text = re.sub(rf"{REPEAT_MARK}\d+$", "", text).strip()
    unit = None
    for match in _BRACKETS.finditer(text):
        found = unit_named(match[1], quantity)
        if found or not re.search(r"[A-Za-z0-9]", match[1]):
            unit, text = found or unit, text.replace(match[0], " ").strip()
    if unit is None and (last := _LAST_WORD.search(text)):
        # A lone letter is more often a boom or a blade than a unit.
        found = unit_named(last[1], quantity)
        if found and (len(last[1]) > 1 or found.quantity == quantity or "power" in text.lower()):
            unit, text = found, text[: last.start()]
    words = (word.lower() for word in _WORD.findall(text))
    return Name(tuple(word for word in words if word not in _MEANS), unit)


def unit_of(column: Column, quantity: str | None = None) -> Unit | None:
    """A column's unit, from wherever the header states it; see `unit_named` for `quantity`."""
    return unit_named(column.unit, quantity) or parse_name(column.name, quantity).unit


def is_time_name(text: str) -> bool:
    """Whether a header's cell names the time or the date."""
    # A zone or a format may follow in brackets.
    key = parse_name(re.split(r"(?<=\w) *[(\[]", text)[0]).key
    return key in TIME_NAMES or key in DATE_NAMES
