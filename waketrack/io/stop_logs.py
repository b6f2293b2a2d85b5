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
        # The nearest folder, and those in which the files differ.
        labels = [path.name, *reversed(path.absolute().parent.relative_to(shared.parent).parts)]
        labels = labels[:-1] if len(labels) > 2 else labels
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
    others = pd.DataFrame(
        {each.name: cells[each.name] for each in table.columns if each not in (*start, *end)}
    )
    spells = pd.DataFrame({"file": table.path.name, "start": times[0], "end": times[1], "harmless": ""})
    if kind := find_column(table, *_KIND):
        message = others[(find_column(table, *_MESSAGE) or kind).name]
        harmless = others[kind.name].map(_HARMLESS.fullmatch).notna() & message.map(_NOT_NORMAL.search).isna()
        spells["harmless"] = message.where(message != "", others[kind.name]).where(harmless, "")
    # A row of bare separators, a total or a footer is no spell.
    dated = [pd.Series(cells[group[0].name]).str.contains(r"\d") for group in (start, end)]
    kept = dated[0] | dated[1]
    spells = spells[kept].assign(
        turbine=_owners(table, others[kept] if len(others) else others, names, labels)
    )
    spells["turbine"] = spells["turbine"].str.split("\n")
    return spells.explode("turbine")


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
    return _tells(heading, _STARTS + _ENDS)


def _has_spells(table: TableLayout) -> bool:
    return all(_moments(table))


def _moments(table: TableLayout) -> list[tuple[Column, ...]]:
    """The columns of the start and of the end: none, one of stamps, or a date and a time of day."""
    moments: list[tuple[Column, ...]] = []
    for words in (_STARTS, _ENDS):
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


def _owners(
    table: TableLayout, cells: pd.DataFrame, names: list[str], labels: list[str]
) -> "pd.Series | str":
    """Each row's turbines, a line each, under their `names` if they have one."""
    column = _name_column(cells, names, sure=True)
    if column is None:
        for label in (table.sheet or "", *labels):
            found = [label] if label in names else names_within(label, names) or _ONE_TURBINE.findall(label)
            if table.turbine or len(found) == 1:
                own = table.turbine or found[0]
                return match_names([own], names).get(own, own)
        column = _name_column(cells, names, sure=False)
    place = f"{table.path.name}{f', sheet {table.sheet!r},' if table.sheet else ''}"
    if column is None:
        if len(names) > 1:
            warn(f"{place} names no turbine, so its stops are taken for all. Else add a column turbine")
        return ALL_TURBINES
    if not names_turbines(column) and cells[column].str.isdigit().all():
        cause = f"the numbers in column {column!r} could be those of turbines"
        raise InputError(
            table.path, cause, 'Call that column turbine, or add a column turbine that says "all"'
        )
    if len(names) > 1 and (empty := (cells[column] == "").sum()):
        warn(f"{place} names no turbine in {empty} of its rows, so these stops are taken for all")
    parts = {cell: _named_in(cell, names) for cell in set(cells[column])}
    spellings = {name_words(part): part for each in parts.values() for part in each if part != ALL_TURBINES}
    # Each name stands alone, since one turbine may be written in several ways.
    matched = {key: match_names([part], names, by_number=False).get(part) for key, part in spellings.items()}
    if not any(matched.values()):
        matched = {name_words(part): name for part, name in match_names(spellings.values(), names).items()}
    return cells[column].map(
        {
            cell: "\n".join(matched.get(name_words(part)) or part for part in each)
            for cell, each in parts.items()
        }
    )


def _named_in(cell: str, names: list[str]) -> list[str]:
    """The turbines in a cell such as "T2", "T2 vane", "T1, T3" or "T1-T3"."""
    if cell in names:
        return [cell]
    if not cell or _WHOLE_FARM.fullmatch(cell):
        return [ALL_TURBINES]
    within = names_within(cell, names)
    if len(within) == 2 and re.fullmatch(rf"{within[0]}\s*(-|\u2013|to|bis|\.\.+)\s*{within[1]}", cell):
        first, last = (int(re.findall(r"\d+", "0 " + each)[-1]) for each in within)
        return [
            *within,
            *(re.sub(r"\d+(?=\D*$)", str(number), within[0]) for number in range(first + 1, last)[:1000]),
        ]
    return [
        name for part in _LIST_MARK.split(cell) if part for name in names_within(part, names) or [part]
    ] or [cell]


def _name_column(cells: pd.DataFrame, names: list[str], sure: bool) -> str | None:
    """The heading of the column of names. It is `sure` if its heading says so, or most cells hold a name."""

    def evidence(heading: str) -> tuple[float, bool]:
        values = [cell for cell in cells[heading].unique() if cell and not _WHOLE_FARM.fullmatch(cell)]
        if names_turbines(heading):
            matches = any(match_names([cell], names, by_number=False) for cell in values)
            return (cells[heading] != "").any() * (2 + matches), len(match_names(values, names)) > 0
        if not values:
            return 0, False
        other = _NO_NAMES.search("".join(words_of(heading)))
        if sure:
            # A comment may mention a turbine in passing, so there every cell must.
            share = np.mean([bool(names_within(cell, names)) for cell in values])
            return (1 + 1.5 * share if share >= (1 if other else 0.5) else 0), False
        running = cells[heading].tolist() in ([str(n + first) for n in range(len(cells))] for first in (0, 1))
        numbers = all(cell.isdigit() and match_names([cell], names) for cell in values)
        counts_rows = running and re.fullmatch(
            r"(lfd)?(no|nr|n|id|index|row|number|column\d+|)", "".join(words_of(heading))
        )
        return not other and bool(
            all(map(_LIKE_A_NAME.fullmatch, values)) or (numbers and not counts_rows)
        ), False

    best = max(cells.columns, key=evidence, default=None)
    return best if best is not None and evidence(best)[0] else None


def _of_known_turbines(spells: pd.DataFrame, names: Sequence[str], source: Path) -> pd.DataFrame:
    own = [name for name in spells["turbine"].unique() if name != ALL_TURBINES]
    if not (strangers := [name for name in own if name not in names]):
        return spells
    cause = f"the stop logs are of {some_names(strangers)}, and the SCADA data of {some_names(names, 40)}"
    if len(names) == 1 and not re.search(r"\d", names[0]) and names[0] not in own:
        # A SCADA log that is named after its file, such as "scada".
        if len(own) > 1:
            raise InputError(source, cause, "Say which turbine the log is of, with turbine in [scada]")
        return spells.assign(turbine=names[0])
    # A farm's stop log may well name turbines without data, but in the manner of those with.
    alike = [
        name
        for name in strangers
        if names_within(name, names) or _ONE_TURBINE.fullmatch(name) or name.isdigit()
    ]
    if len(strangers) == len(own) and not alike and (len(names) > 1 or not re.search(r"\d", own[0])):
        raise InputError(source, cause, 'Name the turbines as SCADA does, or write "all"')
    if len(names) > 1 or len(strangers) == len(own) or len(alike) < len(strangers):
        warn(f"{cause}, so those stops are not used")
    return spells[~spells["turbine"].isin(strangers)]
