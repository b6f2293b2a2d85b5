"""Reading tables of stops and curtailments."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from waketrack.core.errors import InputError, warn
from waketrack.core.settings.tables import TableSettings
from waketrack.io.layout import TURBINE_HEADINGS
from waketrack.io.paths import Files, expand_files
from waketrack.io.text import find_column, find_table, read_columns
from waketrack.io.text.model import Column, Ledger, NoTableError, TableLayout

# "Name" and "ID" are as likely the event's.
_TURBINE = (*(name for name in TURBINE_HEADINGS if name not in ("name", "id", "title", "label")), "stationnr")
_STARTS, _ENDS = (
    {"start", "begin", "from", "on", "von", "beginn"},
    {"end", "to", "until", "off", "stop", "bis", "ende"},
)
_OF_TIME = {"time", "timestamp", "stamp", "datetime", "date", "utc", "local", "event", "period"}
# Status logs also list what stops nothing, and "System OK" may last for weeks.
_KIND = ("status", "type", "event type", "severity", "category")
_HARMLESS = re.compile(r"(info\w*|warning|ok|normal|running|communication)", re.IGNORECASE)
_REDUCED = re.compile(r"curtail|derat|reduc", re.IGNORECASE)

Moment = Column | tuple[Column, Column]


def read_stop_logs(files: Files, clock: TableSettings | None = None) -> pd.DataFrame:
    """The spells in these tables: `file`, `turbine` (empty if none is named), and `start` and `end` in UTC.

    The time zone and the order of day and month are those of `clock`, the SCADA log's settings.
    """
    settings = TableSettings(time_zone=clock and clock.time_zone, day_first=clock and clock.day_first)
    spells = pd.concat([_read(path, settings) for path in expand_files(files)], ignore_index=True)
    if (odd := ~(spells["end"] >= spells["start"])).any():
        first = spells[odd].iloc[0]
        warn(
            f"{odd.sum()} stops are left out, as they lack a start or an end, or end before they start "
            f"(the first in {first['file']}, from {first['start']} to {first['end']})"
        )
    return spells[~odd]


def lists_spells(path: Path) -> bool:
    """Whether a table has a column for when something starts, and one for when it ends."""
    try:
        table = find_table(path, expected=lambda name: _tells(name, _STARTS | _ENDS))
        return all(_moment(table, words) for words in (_STARTS, _ENDS))
    except InputError:
        return False


def _read(path: Path, settings: TableSettings) -> pd.DataFrame:
    try:
        table = find_table(path, settings, lambda name: _tells(name, _STARTS | _ENDS))
    except NoTableError as error:
        warn(f"{path.name} lists no stops: {error.cause}")
        never = np.array([], "datetime64[ns]")
        return pd.DataFrame({"file": path.name, "turbine": "", "start": never, "end": never})
    start, end = _moment(table, _STARTS), _moment(table, _ENDS)
    turbine, kind = find_column(table, *_TURBINE), find_column(table, *_KIND)
    message = find_column(table, "message", "description", "reason")
    texts, ledger = [column for column in (turbine, kind, message) if column], Ledger()
    cells = read_columns(table, texts=texts, times=[start, end], settings=settings, ledger=ledger)
    # Spells without a time are reported later, once those that stop nothing are gone.
    ledger.notes.pop("rows_without_time", None)
    ledger.report()
    times = [cells[(each[-1] if isinstance(each, tuple) else each).name] for each in (start, end)]
    names = cells[turbine.name] if turbine else table.turbine or ""
    spells = pd.DataFrame({"file": path.name, "turbine": names, "start": times[0], "end": times[1]})
    if kind is None:
        return spells
    harmless = pd.Series(cells[kind.name]).str.fullmatch(_HARMLESS)
    return spells[~harmless | pd.Series(cells[(message or kind).name]).str.contains(_REDUCED)]


def _words(name: str) -> set[str]:
    plain = re.sub(r"[(\[].*", "", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).lower()
    return set(re.findall(r"[a-z]+", re.sub(r"\b(start|end)(?=time|date)", r"\1 ", plain)))


def _tells(name: str, words: set[str]) -> bool:
    """Whether a heading such as "Timestamp start", "TimeOn" or "stop_end" is one of these moments."""
    own = _words(name) - _OF_TIME - {"curtailment", "downtime"}
    own = own - {"stop"} or own
    return len(own) == 1 and own <= words


def _moment(table: TableLayout, words: set[str]) -> Moment:
    found = [column for column in table.columns if _tells(column.name, words)]
    if not found:
        names = ", ".join(column.name for column in table.columns[:12])
        cause = f"no column says when a stop {'starts' if words is _STARTS else 'ends'} ({names})"
        raise InputError(table.path, cause, "Name two columns start and end, and a third turbine")
    dates = [column for column in found if _words(column.name) & {"date", "time"} == {"date"}]
    clocks = [column for column in found if _words(column.name) & {"date", "time"} == {"time"}]
    return (dates[0], clocks[0]) if dates and clocks else found[0]
