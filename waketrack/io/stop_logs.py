"""Reading tables of stops and curtailments, and telling whose each one is.

A row's turbine is that in a column of names, which is known by its heading or by its values. A table without
one is of the turbine in its title, or in the name of its sheet, file or folder. Only if nothing names a
turbine is it of all of them.
"""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from waketrack.core.errors import InputError, warn
from waketrack.core.names import match_names, name_words, names_within, some_names
from waketrack.core.settings.tables import TableSettings
from waketrack.io.layout import TURBINE_WORDS, names_turbines
from waketrack.io.paths import Files, expand_files
from waketrack.io.text.model import Column, NoTableError, TableLayout, words_of
from waketrack.io.text.table import find_column, find_table, find_tables, read_columns, spell_times

ALL_TURBINES = "*"

# Headings in the languages of `io.layout`, as `words_of` spells them.
_STARTS = name_words(
    "start started begin from on von ab beginn anfang debut inicio desde inizio van fra 开始"
)
_ENDS = name_words("end ended to until off stop bis ende fin hasta fim fine einde eind tot til slut 结束")
_STOPS, _RESTARTS = ("stop", "stopped"), ("restart", "restarted", "resumed")
_DATES = {"date", "datum", "fecha", "data", "dato", "day", "日期"}
_CLOCKS = {"time", "zeit", "uhrzeit", "heure", "hora", "ora", "tijd", "tid", "时间"}
_FILLERS = name_words(
    """timestamp stamp datetime zeitpunkt utc local event alarm period curtailment downtime outage stillstand
    storung arret parada de d di da del van y et und"""
)
_COMPOUND = re.compile(
    r"(start|end|anfang|begin|eind|slut|开始|结束)s?(time|date|zeit\w*|datum|tijd|tid|时间|日期)"
)
_CLOCK = re.compile(r"\d\d?:\d\d[^-/]*|-*")
_KIND = ("status", "type", "event type", "severity", "category", "typ", "kategorie", "tipo", "statut")
_MESSAGE = ("message", "description", "reason", "meldung", "beschreibung", "grund", "mensaje", "motivo")
# Columns that may hold numbers or codes such as E12, which are no turbine's.
_NO_NAMES = re.compile(
    r"code|codigo|event|alarm|error|fehler|fault|status|typ|categ|kateg|sever|prio|ticket|order|dur|dauer|hour"
    r"|min|sec|step|count|limit|power|energ|loss|mess|meld|descr|reason|grund|cause|comment|remark|note"
)
_ONE_TURBINE = re.compile(rf"(?<![^\W_])(?:{TURBINE_WORDS}|t)[\W_]*\d{{1,3}}(?![^\W_])", re.IGNORECASE)
_LIKE_A_NAME = re.compile(r"[^\W\d][^\d,;]{0,20}\d{1,6}[A-Za-z]?")
_EQUIPMENT = re.compile(r"(unit|device|equipment|obje[ck]t|einheit|unidad|unite)(id|name|no|nr|number)?")
_ROW_NUMBER = re.compile(r"(lfd)?(no|nr|n|id|index|row|number|column\d+|)")
_RANGE_MARK = r"\s*(?:-|\u2013|to|bis|\.\.+)\s*"
_CELLS_EXAMINED = 200
_LIST_MARK = re.compile(r"\s*(?:[,;/+&]|\s(?:and|und|et|y)\s)\s*")
_WHOLE_FARM = re.compile(
    r"\*|((whole|entire|all) )?(wind ?)?(farm|site|plant|park|turbines)"
    r"|alle?|tous|toutes|tod[oa]s|parc|parque",
    re.IGNORECASE,
)
# Status logs also list what stops nothing, and "System OK" may last for weeks.
_HARMLESS = re.compile(r"info\w*|warn\w*|avertissement|aviso|ok|normal|running|communication", re.IGNORECASE)
_NOT_NORMAL = re.compile(
    r"curtail|derat|redu[cz]|\bred\b\.|drossel|abregel|brid[ae]|(power|output) limit|limitat"
    r"|manu[ae]l\w* (yaw|stop)|yaw\w* manu|unwind|untwist",
    re.IGNORECASE,
)
_KINDS_SHOWN = 12


def read_stop_logs(
    files: Files, clock: TableSettings | None = None, names: Collection[str] = ()
) -> pd.DataFrame:
    """The spells in these tables: `file`, `turbine`, and `start` and `end` in UTC.

    The time zone and the order of day and month are those of `clock`, the SCADA log's settings. `names` are
    the turbines that have data: `turbine` is one of them or `ALL_TURBINES`, and others' spells are left out.
    """
    settings = TableSettings(time_zone=clock and clock.time_zone, day_first=clock and clock.day_first)
    paths, never = expand_files(files), np.array([], "datetime64[ns]")
    shared = Path(os.path.commonpath([path.absolute().parent for path in paths]))
    parts = [pd.DataFrame({"file": "", "turbine": "", "start": never, "end": never, "harmless": ""})]
    for path in paths:
        # The folders in which the files differ, and the nearest one that is no year or month.
        folders = path.absolute().parent.parts[::-1]
        nearest = 1 + next(at for at, folder in enumerate(folders) if not folder.isdigit())
        labels = [path.name, *folders[: max(nearest, len(folders) - len(shared.parts))]]
        try:
            tables = find_tables(path, settings, _tells_a_moment, _has_spells)
            parts += [_read(table, settings, list(names), labels) for table in tables]
        except NoTableError as error:
            warn(f"{path.name} lists no stops: {error.cause}")
    spells = pd.concat(parts, ignore_index=True)
    spells = _without_harmless(_of_known_turbines(spells, list(names), paths[0]) if names else spells)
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
        return _has_spells(find_table(path, expected=_tells_a_moment))
    except InputError:
        return False


def _read(table: TableLayout, settings: TableSettings, names: list[str], labels: list[str]) -> pd.DataFrame:
    """A row for each spell and turbine. `harmless` says what an entry is that stops nothing."""
    start, end = _moments(table)
    if not (start and end):
        headings = ", ".join(column.name for column in table.columns[:12])
        cause = f"no column says when a stop {'ends' if start else 'starts'} ({headings})"
        raise InputError(table.path, cause, "Name two columns start and end, and a third turbine")
    cells = read_columns(table, texts=table.columns, settings=settings)
    times = spell_times(table, cells, start, end, settings)
    if len(start) > 1 and start[0] == end[0]:
        # With one date for both times of day, the end may be after midnight.
        times[1] = np.where(times[1] < times[0], times[1] + np.timedelta64(1, "D"), times[1])
    others = pd.DataFrame(cells).drop(columns=[column.name for column in (*start, *end)])
    spells = pd.DataFrame({"file": table.path.name, "start": times[0], "end": times[1], "harmless": ""})
    if kind := find_column(table, *_KIND):
        message = others[(find_column(table, *_MESSAGE) or kind).name]
        harmless = others[kind.name].map(_HARMLESS.fullmatch).notna() & message.map(_NOT_NORMAL.search).isna()
        spells["harmless"] = message.where(message != "", others[kind.name]).where(harmless, "")
    # A row of bare separators, a total or a footer is no spell.
    dated = [pd.Series(cells[group[0].name]).str.contains(r"\d") for group in (start, end)]
    kept = dated[0] | dated[1]
    owners = pd.Series(_owners(table, others[kept], names, labels), spells.index[kept], object)
    return spells[kept].assign(turbine=owners).explode("turbine")


def _without_harmless(spells: pd.DataFrame) -> pd.DataFrame:
    unused = spells[spells["harmless"] != ""]
    if len(unused):
        hours = ((unused["end"] - unused["start"]).dt.total_seconds() / 3600).groupby(unused["harmless"])
        kinds = [
            f"{kind} ({'no end' if np.isnan(total) else f'{total:,.2f} h'})"
            for kind, total in hours.sum(min_count=1).sort_values(ascending=False).items()
        ]
        warn(
            "these entries of the stop logs are notices or warnings, and leave no rows out: "
            f"{some_names(kinds, _KINDS_SHOWN)}. To use one, change its status to Stop"
        )
    return spells[spells["harmless"] == ""].drop(columns="harmless")


# When a spell starts and ends


def _words(heading: str) -> set[str]:
    plain = " ".join(words_of(re.sub(r"[(\[].*", "", heading)))
    return set(_COMPOUND.sub(r"\1 \2", re.sub(r"\w+s(beginn|anfang|ende)\b", r"\1", plain)).split())


def _tells(heading: str, words: tuple[str, ...]) -> bool:
    """Whether a heading such as "Timestamp start", "TimeOn" or "stop_end" is one of these moments."""
    own = _words(heading).difference(_FILLERS, _DATES, _CLOCKS) or _words(heading) & {"van"}
    own = own - {"stop"} or own
    return len(own) == 1 and own.issubset(words)


def _tells_a_moment(heading: str) -> bool:
    return _tells(heading, _STARTS + _ENDS + _STOPS + _RESTARTS)


def _has_spells(table: TableLayout) -> bool:
    return all(_moments(table))


def _moments(table: TableLayout) -> list[tuple[Column, ...]]:
    """The columns of the start and of the end: none, one of stamps, or a date and a time of day."""
    moments: list[tuple[Column, ...]] = []
    restarts = any(_tells(column.name, _RESTARTS) for column in table.columns)
    for words in (_STOPS, _RESTARTS) if restarts else (_STARTS, _ENDS):
        found = [column for column in table.columns if _tells(column.name, words)]
        clocks = [each for each in found if each.sample and all(map(_CLOCK.fullmatch, each.sample))]
        dates = [each for each in found if each not in clocks]
        # One date may serve both times of day.
        dates += [
            each for each in table.columns if clocks and _words(each.name) and _words(each.name) <= _DATES
        ]
        moments.append((dates[0], clocks[0]) if dates and clocks else tuple(found[:1]))
    return moments


# Whose a spell is


def _owners(table: TableLayout, cells: pd.DataFrame, names: list[str], labels: list[str]) -> list[list[str]]:
    """Each row's turbines, under their `names` if they have one. `labels` name its file and folders."""
    column = _sure_column(cells, names)
    named = [each for each in (table.sheet or "", *labels) if each in names or _mentions(each, names)]
    if column is None and (label := table.turbine or next(iter(named), None)):
        return [_matched({label: _named_in(label, names)}, names)[label]] * len(cells)
    column = column or _possible_column(cells, names, table.path)
    texts = cells[column].tolist() if column else [""] * len(cells)
    if len(names) > 1 and "" in texts:
        place = f"{table.path.name}{f', sheet {table.sheet!r},' if table.sheet else ''}"
        rows = f" in {texts.count('')} of its rows" if column else ""
        warn(f"{place} names no turbine{rows}, so these stops are taken for all. Else add its name")
    owners = _matched({text: _named_in(text, names) for text in set(texts)}, names)
    return [owners[text] for text in texts]


def _mentions(text: str, names: list[str]) -> list[str]:
    """The turbines in a text: written as the data's are, or as Turbine 2 or WTG02."""
    return names_within(text, names) or [found[0] for found in _ONE_TURBINE.finditer(text)]


def _named_in(text: str, names: list[str]) -> list[str]:
    """The turbines in a text such as "T2", "T2 vane", "T1, T3", "T1/2" or "T1-T3", as it spells them."""
    if not text or _WHOLE_FARM.fullmatch(text):
        return [ALL_TURBINES]
    if match_names([text], names, by_number=False):
        return [text]
    found, parts = _mentions(text, names), [part for part in _LIST_MARK.split(text) if part]
    if len(found) == 2 and re.search(_RANGE_MARK.join(map(re.escape, found)), text):
        first, last = (int(re.findall(r"\d+", f"0 {name}")[-1]) for name in found)
        found += [re.sub(r"\d+(?=\D*$)", str(number), found[0]) for number in range(first + 1, last)[:1000]]
    return found + [part for part in parts if part.isdigit()] if found else parts or [text]


def _matched(named: dict[str, list[str]], names: list[str]) -> dict[str, list[str]]:
    """The same with the data's `names` for those that have one."""
    spellings = {name_words(name): name for each in named.values() for name in each if name != ALL_TURBINES}
    # Each name is matched alone, since one turbine may be written in several ways.
    matched = {
        words: match_names([name], names, by_number=bool(_ONE_TURBINE.fullmatch(name))).get(name)
        for words, name in spellings.items()
    }
    if not any(matched.values()):
        matched = {
            name_words(ours): theirs for ours, theirs in match_names(spellings.values(), names).items()
        }
    return {text: [matched.get(name_words(name)) or name for name in each] for text, each in named.items()}


def _distinct(cells: pd.Series) -> list[str]:
    return [cell for cell in cells.unique() if cell and not _WHOLE_FARM.fullmatch(cell)]


def _sure_column(cells: pd.DataFrame, names: list[str]) -> str | None:
    """The column whose heading says that it names turbines, or most of whose cells do."""
    evidence = {}
    for heading in cells.columns[(cells != "").any()]:
        values, other = _distinct(cells[heading]), bool(_NO_NAMES.search("".join(words_of(heading))))
        share = np.mean([bool(_mentions(cell, names)) for cell in values[:_CELLS_EXAMINED]] or [False])
        # A comment may mention a turbine in passing, so there every cell must.
        if names_turbines(heading) or share >= (1 if other else 0.5):
            owners = _matched({cell: _named_in(cell, names) for cell in values[:_CELLS_EXAMINED]}, names)
            known = any(name in names for each in owners.values() for name in each)
            if known or not other or names_turbines(heading):
                evidence[heading] = known, not other, share, names_turbines(heading)
    return max(evidence, key=evidence.__getitem__, default=None)


def _possible_column(cells: pd.DataFrame, names: list[str], path: Path) -> str | None:
    """A column that looks like one of names, which must not go unused while stops are taken for all."""
    keys = {heading: "".join(words_of(heading)) for heading in cells.columns if _distinct(cells[heading])}
    for heading in sorted(keys, key=lambda heading: not _EQUIPMENT.fullmatch(keys[heading])):
        values = _distinct(cells[heading])
        if _NO_NAMES.search(keys[heading]):
            continue
        if _EQUIPMENT.fullmatch(keys[heading]) or all(map(_LIKE_A_NAME.fullmatch, values)):
            return heading
        running = any(values == [str(first + row) for row in range(len(cells))] for first in (0, 1))
        counts_rows = running and _ROW_NUMBER.fullmatch(keys[heading])
        if not counts_rows and all(cell.isdigit() and match_names([cell], names) for cell in values):
            cause = f"the numbers in column {heading!r} could be those of turbines"
            raise InputError(path, cause, 'Call that column turbine, or add a column turbine that says "all"')
    return None


def _of_known_turbines(spells: pd.DataFrame, names: Sequence[str], source: Path) -> pd.DataFrame:
    """Without the spells of turbines that have no data. Names that fit nothing at all are an error."""
    own = [name for name in spells["turbine"].unique() if name != ALL_TURBINES]
    if not (strangers := [name for name in own if name not in names]):
        return spells
    cause = f"the stop logs are of {some_names(strangers)}, and the SCADA data of {some_names(names, 40)}"
    none_known = len(strangers) == len(own)
    if none_known and len(names) == 1 and not re.search(r"\d", names[0]):
        # A SCADA log that is named after its file, such as "scada".
        if len(own) > 1:
            raise InputError(source, cause, "Say which turbine the log is of, with turbine in [scada]")
        return spells.assign(turbine=names[0])
    # A farm's stop log may well name turbines without data, but in the manner of those with.
    alike = [name for name in strangers if name.isdigit() or _mentions(name, list(names))]
    if none_known and not alike and (len(names) > 1 or not re.search(r"\d", own[0])):
        raise InputError(source, cause, 'Name the turbines as SCADA does, or write "all"')
    if len(names) > 1 or none_known or alike != strangers:
        warn(f"{cause}, so those stops are not used")
    return spells[~spells["turbine"].isin(strangers)]
