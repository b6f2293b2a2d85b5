"""Taking a column's name apart into words and a unit."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import lru_cache

from waketrack.core.units import Unit, unit_named
from waketrack.io.text.model import Column

_TIMES = """timeutc timestamputc datetimeutc utc utctime utctimestamp dateandtimeutc time timestamp datetime
    dateandtime timeanddate datetimestamp pctimestamp timestampstart starttime timestampstartformat localtime
    timelocal timestamplocal datetimelocal zeitstempel zeit uhrzeit datumzeit datumuhrzeit tmstamp raytime
    timeofday clock fechahora fechayhora hora horodatage dateheure heure 时间 日期时间 统计时间 采样时间
    时间戳 北京时间 ts t elapsedtime seconds"""
TIME_NAMES = tuple(_TIMES.split())
"""What the column of times is called, best first, as `Name.key` spells it."""
DATE_NAMES = ("date", "datum", "fecha", "日期", "day", "daynumber", "dayofyear", "doy")
FILLERS = frozenset(("avg", "ava", "ave", "average", "mean", "value", "val", "smp", "mittelwert", "moyenne"))
"""Words that say no more than that a column holds its signal's mean."""
WORD = re.compile(r"\d+(?:\.\d+)?|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_A-Za-z]+")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_LAST_FILLER = re.compile(r"(?<=\w)[\s_]+(avg|ave|average|mean)\.?$", re.IGNORECASE)
_GAPS = re.compile(r"(?<=\w),?[\s_]+")
# A known quantity also allows AzimuthDeg and x/mm.
_GAPS_IN_CONTEXT = re.compile(r"(?<=\w),?[\s_/]+|(?<=[a-z])(?=[A-Z][a-z])")
# Chinese for "mean", and the number that Vestas puts after each heading: "Power Avg. (4)".
_NOISE = re.compile(r"平均值?|均值|(?<=\.) \(\d+\)$")
REPEAT_MARK = " #"
"""Put with a number after a name that the header has had before."""


@dataclass(frozen=True)
class Name:
    """A column's name in lower-case words, without its unit and without words such as "avg"."""

    words: tuple[str, ...]
    unit: Unit | None
    text: str = field(default="", compare=False)
    """The name as it is written, but for its unit and a last "avg"."""
    spelling: str = field(default="", compare=False)
    """The unit as it is written."""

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
    text = _NOISE.sub(" ", unicodedata.normalize("NFKC", text.replace("\u00ba", "\u00b0"))).strip()
    unit, spelling = None, ""
    for match in _BRACKETS.finditer(text):
        if found := unit_named(match[1], quantity):
            unit, spelling = found, match[1]
        if found or not re.search(r"[A-Za-z0-9]", match[1]):
            text = text.replace(match[0], " ").strip()
    text = _LAST_FILLER.sub("", text)
    for gap in (_GAPS_IN_CONTEXT if quantity else _GAPS).finditer(text) if unit is None else ():
        end = text[gap.end() :]
        found = unit_named(end, quantity)
        # A lone letter is more often a boom or a blade than a unit, and "80 m S" is a height and a boom.
        if not found or (len(end) == 1 and found.quantity != quantity and "power" not in text.lower()):
            continue
        if end.lower() == "m_s" or not (_GAPS.search(end) and text[gap.start() - 1].isdigit()):
            unit, spelling, text = found, end, text[: gap.start()]
            break
    return Name(words_of(text), unit, text, spelling)


def words_of(text: str) -> tuple[str, ...]:
    """The words of a name in lower case, without accents and `FILLERS`."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    words = (word.casefold() for word in WORD.findall(text))
    return tuple(word for word in words if word not in FILLERS)


def unit_of(column: Column, quantity: str | None = None) -> Unit | None:
    """A column's unit, from wherever the header states it; see `unit_named` for `quantity`."""
    return unit_named(column.unit, quantity) or parse_name(column.name, quantity).unit


def is_time_name(text: str) -> bool:
    """Whether a header's cell names the time or the date."""
    # A zone or a format may follow in brackets.
    key = parse_name(re.split(r"(?<=\w) *[(\[]", text)[0]).key
    return key in TIME_NAMES or key in DATE_NAMES
