"""Finding the table in a text file: its separator, its names, and where its rows start.

Every row of names with data below it is a candidate, under every separator. The best one is completed from a
second row of names, from rows of units, and from what the title lines state.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path

from waketrack.core.errors import InputError
from waketrack.core.settings.tables import ZONE_NAMES, TableSettings
from waketrack.core.units import unit_named
from waketrack.io.text.model import (
    MAX_COLUMNS,
    MAX_LINE_CHARACTERS,
    NO_TEXT,
    REPEAT_MARK,
    Column,
    NoTableError,
    TableLayout,
    is_time_name,
    setting,
)
from waketrack.io.text.numbers import decimal_mark
from waketrack.io.text.opening import STRAY_BYTES, detect_encoding, read_start
from waketrack.io.text.stamps import has_date
from waketrack.io.text.workbook import is_workbook, sheet_texts

# How far the search for the table looks. Judgements, unless a format is named.
_MAX_PREAMBLE_LINES = 5000  # an NRG logger describes each of its channels in some fifteen lines
_HEADER_ROWS = 4  # TOA5 has the most: a title, names, units and statistics
SAMPLE_ROWS = 30  # of data, which show the table's width and its kinds of cells
_SAMPLE_BYTES = 4 * MAX_LINE_CHARACTERS  # at the file's start, in which all of these must lie
MAX_LINES_IN_CELL = 100  # a quote that is still open after these is a stray one


# --- Headers of two rows: turbines over signals, or signals over turbines

STATISTICS = frozenset(("avg", "smp", "std", "max", "min", "tot", "wvc", "mean", "sd"))
"""What a row below the names may say of each column."""


def stacked_names(rows: Sequence[list[str]], width: int) -> tuple[int, list[str]] | None:
    """The first of two `rows` that only together tell the columns apart, and the names that they make.

    >>> stacked_names([["", "T1", "", "T2", ""], ["time", "P", "ws", "P", "ws"]], 5)
    (0, ['time', 'T1 P', 'T1 ws', 'T2 P', 'T2 ws'])
    """
    for number, (upper, lower) in enumerate(pairwise(rows)):
        if len(lower) != width or not width / 2 <= len(upper) <= width or _describes(lower):
            continue
        upper = upper + [""] * (width - len(upper))
        # pandas puts the index's name in a row of its own.
        third = rows[number + 2] if number + 2 < len(rows) else []
        index = third[0] if third and not any(third[1:]) else ""
        keys = {
            at: key
            for at, cells in enumerate(zip(upper, lower, strict=True))
            for key in (*cells, index * (at == 0))
            if key and (is_time_name(key) or key == index)
        }
        signals = [at for at in range(width) if at not in keys and lower[at]]
        written = [upper[at] for at in signals if upper[at]]
        # A spreadsheet's merged cells hold their text only in the first.
        cells = [upper[at] for at in signals]
        filled = list(accumulate(cells, _or_last))
        names = {at: f"{above} {lower[at]}".strip() for at, above in zip(signals, filled, strict=True)}
        repeats = len(set(written)) <= (len(written) + 1) / 2 and len(written) > 1
        merged = len(set(written)) > 1 and len({lower[at] for at in signals}) < len(signals) > len(written)
        if (repeats or merged) and len(set(names.values())) == len(names) >= (width - len(keys)) / 2:
            return number, [keys.get(at) or names.get(at) or upper[at] for at in range(width)]
    return None


def _describes(row: list[str]) -> bool:
    """Whether a row holds units or statistics, and no names."""
    cells = [cell for cell in row if cell]
    known = sum(cell.lower() in STATISTICS or bool(unit_named(cell, "angle")) for cell in cells)
    return known > len(cells) / 2


def _or_last(last: str, cell: str) -> str:
    return cell or last


# --- What loggers and export programs state above the column names

_FORMATS = {
    r'\A"?TOA5\b': "Campbell TOA5",
    r"exported by Greenbyte": "Greenbyte",
    r"by Windographer": "Windographer",
    r"\A\W*(NRG|SymphoniePRO|SDR\b)": "NRG",
}
_STAMPS = {"beginning": "start", "start": "start", "middle": "middle", "end": "end"}
_OFFSET_KEYS = r"(?:Time offset \(hrs\)|UTC[ _]offset(?: *[(\[]h\w*[)\]])?)"
_UTC_OFFSET = re.compile(r"\b(?:UTC|GMT) ?[+-] ?\d{1,2}(?::?\d\d|\.\d+)?\b", re.IGNORECASE)
ZONE_NAME = (
    rf"(?<![A-Za-z])(?:{'|'.join(ZONE_NAMES)})(?![A-Za-z])"
    r"|\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific)/[A-Z][\w/-]+"
)
"""A pattern for zones such as CET and Europe/Berlin."""
_ZONE_OF_TIMES = re.compile(rf"(?i:\b(?:times?|timestamps?|tz|zeit\w*)\b).*?({ZONE_NAME})")
_GAP = r'[ \t:=,;"]+'
_VALUE = r'([^\t\n,;"]*)'


def apply_preamble(layout: TableLayout, lines: list[str]) -> TableLayout:
    """Add the format's name, time zone, stamp position, turbine and channels that `lines` state."""
    text = "\n".join(lines)
    name = next(
        (name for mark, name in _FORMATS.items() if re.search(mark, text, re.IGNORECASE)), layout.format
    )
    stamp = re.search(rf"time stamps indicate the ({'|'.join(_STAMPS)})", text, re.IGNORECASE)
    turbine = re.search(rf"^#? *Turbine: *{_VALUE}", text, re.IGNORECASE | re.MULTILINE)
    return replace(
        layout,
        format=name,
        title=text,
        columns=_with_channels(layout.columns, text),
        time_zone=stated_zone(text),
        stamp=_STAMPS[stamp[1].lower()] if stamp else None,
        turbine=(turbine[1].strip() or None) if turbine else None,
    )


def _stated(key: str, text: str) -> str | None:
    match = re.search(rf'^[#" ]*{key}{_GAP}{_VALUE}', text, re.IGNORECASE | re.MULTILINE)
    return (match[1].strip() or None) if match else None


def stated_zone(text: str) -> str | None:
    """The time zone that title lines state, as they spell it."""
    text = text.replace("\u2212", "-")
    zone = _stated(r"(?:.*\W)?(?:Time[ _-]?zone|Zeitzone)(?: is)?", text) or _stated(_OFFSET_KEYS, text)
    if zone is None:
        # An offset beside a time of day is that of the export, not of the log.
        rest = re.sub(r"(?m)^.*(?<![+\-\d])\d\d?:\d\d.*$", "", text)
        offset, named = _UTC_OFFSET.search(rest), _ZONE_OF_TIMES.search(rest)
        return offset[0] if offset else named[1] if named else None
    if zone.upper().startswith(("UTC", "GMT")) and (match := _UTC_OFFSET.match(zone)):
        return match[0]
    if zone and re.fullmatch(r"[+-]?\d{1,2}(\.\d+)?", zone):
        minutes = round(abs(float(zone)) * 60)
        return f"{'-' if float(zone) < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"
    # NRG's loggers name a Windows zone, "(UTC-05:00) Eastern Time", and keep to its standard time.
    windows = re.match(r"\(((?:UTC|GMT)[^)]*)\)", zone or "")
    return windows[1] if windows else zone


def _with_channels(columns: tuple[Column, ...], text: str) -> tuple[Column, ...]:
    """Older NRG exports call a column CH1Avg, and describe the channel above the table."""
    text = re.sub(r"(?im)^(Height\t *\d+),", r"\1.", text)
    blocks = re.split(rf"(?im)^Channel #{_GAP}(\d+)", text)
    channels = dict(zip(blocks[1::2], blocks[2::2], strict=True))
    described = []
    for column in columns:
        match = re.fullmatch(r"CH(\d+)Avg", column.name, re.IGNORECASE)
        if match and (block := channels.get(match[1])):
            unit, height = _stated("Units", block) or "", _stated("Height", block) or ""
            sensor = (
                "vane" if re.match(r"deg\w*$|\u00b0$", unit, re.IGNORECASE) else "anemometer" if unit else ""
            )
            # A bare height is in the site's own system of units.
            length = "" if re.search(r"[a-z]", height, re.IGNORECASE) else "ft" if unit == "mph" else "m"
            if sensor == "vane" or unit.lower() in ("m/s", "mph"):
                column = replace(column, unit=unit, note=f"{sensor} {height} {length}")
        described.append(column)
    return tuple(described)


# --- The search

Known = Callable[[str], bool]

SEPARATORS = ",;\t| "
_HASH_IN_CELL = re.compile(r"#([A-Z/0]+[!?]|N/?[ADV]\b|(#+|\d{1,3})[,;\t|])")
_NUMERIC = re.compile(r"[-+\u2212(]?[.,]?\d[\d\s.,:/+\-eE)]*")
QUANTITY = re.compile(
    r"[NSEWO]? ?[-+\u2212]?\d+([.,:'\s]\s?\d| ?[\u00b0\u00bad] ?\d| ?[\u00b0\u00ba]|\d\d m$| ?[NSEW]$)"
)
"""The start of a number that has letters or signs with it, such as 52.4 N or 52\u00b024'02"."""
_OPEN_CELL = re.compile(r'(^|[,;\t|] ?)"([^"]|"")*$')


@dataclass(frozen=True)
class _Candidate:
    separator: str
    header: int
    data: int
    score: tuple[int, bool, bool, int]


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line, without quotes and outer spaces. A space separates in runs."""
    line = line.strip() if separator == " " else line
    if '"' in line:
        try:
            return [
                cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            ]
        except csv.Error:
            pass
    return [cell.strip() for cell in line.split(None if separator == " " else separator)]


def records(lines: list[str], fits: Callable[[list[str]], bool]) -> Iterator[tuple[int, str]]:
    """The lines with their numbers. Those that a quoted cell spans become one, if that `fits`."""
    at = 0
    while at < len(lines):
        spanned = [lines[at]]
        if lines[at].count('"') % 2 and _OPEN_CELL.search(lines[at]):
            ahead = range(at + 1, min(at + MAX_LINES_IN_CELL, len(lines)))
            last = next((other for other in ahead if lines[other].count('"') % 2), at)
            spanned = lines[at : last + 1] if fits(lines[at : last + 1]) else spanned
        yield at, " ".join(spanned)
        at += len(spanned)


def is_comment(line: str) -> bool:
    """Whether the line starts with #, other than in a name such as #7 or an error such as #DIV/0!."""
    return line.startswith("#") and not _HASH_IN_CELL.match(line)


def text_layouts(path: Path, settings: TableSettings, known: Known | None = None) -> list[TableLayout]:
    """The layout of a delimited text file, or of each sheet of a workbook that holds a table.

    `known` recognises names that the caller expects, which tells the header from the lines around it.
    """
    if not is_workbook(path):
        return [_layout(path, None, settings, known)]
    settings = settings.model_copy(update={"encoding": "utf-8", "separator": ","})
    layouts, refused = [], []
    for sheet in sheet_texts(path):
        try:
            layouts.append(_layout(path, sheet, settings, known))
        except NoTableError as error:
            refused.append(error)
    if not layouts:
        raise NoTableError(path, refused[0].cause, "A sheet needs a row of names with values below it")
    return layouts


def _layout(path: Path, sheet: str | None, settings: TableSettings, known: Known | None) -> TableLayout:
    # With short lines an eighth is enough, which counts in a folder of daily files.
    start = read_start(path, _SAMPLE_BYTES // 8, sheet)
    if start.count(b"\n") <= _MAX_PREAMBLE_LINES + SAMPLE_ROWS:
        start = read_start(path, _SAMPLE_BYTES, sheet)
    encoding = settings.encoding or detect_encoding(start)
    lines = _lines(start, encoding, path)
    best = _best_candidate(lines, settings, known)
    if best is None:
        raise _no_table(path, lines, settings)
    separator = best.separator
    names = _names(lines[best.header], separator)
    if len(names) > MAX_COLUMNS:
        raise InputError(path, f"the table has {len(names)} columns", f"Export at most {MAX_COLUMNS}")
    rows = [split_line(line, separator) for line in lines[best.data : best.data + SAMPLE_ROWS]]
    rows = [row for row in rows if any(row)]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    header, last_header = best.header, best.header
    top = max(0, min(best.header - 1, best.data - _HEADER_ROWS))
    if stacked := stacked_names([_names(line, separator) for line in lines[top : best.data]], width):
        header, last_header, names = top + stacked[0], top + stacked[0] + 1, stacked[1]
    # A last column may have no name; but a row that spills over is better refused than shifted.
    named = max(position for position, name in enumerate(names) if name) + 1
    if sum(any(row[len(names) :]) for row in rows) > len(rows) / 2:
        cause = f"the header in line {best.header + 1} has {named} names, but the rows have {width} cells"
        raise InputError(path, cause, "Name every column, and put numbers that hold the separator in quotes")
    units, notes = _rows_below_names([_names(line, separator) for line in lines[last_header + 1 : best.data]])
    columns = tuple(
        Column(
            name,
            units.get(at, ""),
            notes.get(at, ""),
            tuple(row[at] for row in rows if any(row[at : at + 1])),
        )
        for at, name in enumerate(_unique(names[:named]))
    )
    decimal = settings.decimal or decimal_mark(cell for row in rows[:10] for cell in row[:200])
    layout = TableLayout(
        path,
        "delimited text" if sheet is None else "xlsx workbook",
        columns,
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        # A workbook's commas are ours, and say nothing of the numbers that it holds as text.
        decimal=settings.decimal if sheet else decimal or ("." if separator == "," else None),
        header_line=header,
        data_line=best.data,
        cells_per_row=width,
    )
    return apply_preamble(layout, lines[:header])


def _lines(start: bytes, encoding: str, path: Path) -> list[str]:
    try:
        text = start.decode(encoding, STRAY_BYTES).lstrip("\ufeff")
    except UnicodeError as error:
        raise InputError(path, f"the text is not {encoding}", f"Correct {setting('encoding')}") from error
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:4096])) > 16:
        raise NoTableError(path, NO_TEXT, "Export the table as CSV")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n", _MAX_PREAMBLE_LINES + SAMPLE_ROWS)
    whole = len(start) < _SAMPLE_BYTES and len(lines) <= _MAX_PREAMBLE_LINES + SAMPLE_ROWS
    if max(map(len, lines if whole or len(lines) < 5 else lines[:-1])) > MAX_LINE_CHARACTERS:
        raise line_too_long(path)
    lines = lines if whole else lines[:-1]
    joined = dict(records(lines, lambda spanned: bool(re.search(r'"([,;\t|]|$)', spanned[-1]))))
    return [joined.get(number, "") for number in range(len(lines))]


def line_too_long(path: Path) -> InputError:
    """The error for a line beyond the limit."""
    return InputError(
        path, f"a line has over {MAX_LINE_CHARACTERS} characters", "Check that the file is a table"
    )


def _names(line: str, separator: str) -> list[str]:
    # Greenbyte and numpy.savetxt write the header as a comment.
    return split_line(line.lstrip("#% ") if line.startswith(("#", "%")) else line, separator)


def _best_candidate(lines: list[str], settings: TableSettings, known: Known | None) -> _Candidate | None:
    candidates = [
        candidate
        for separator in settings.separator or SEPARATORS
        for candidate in _candidates(lines, separator, settings.columns.get("time", ""), known)
    ]
    return max(candidates, key=lambda candidate: (candidate.score, -candidate.header), default=None)


def _candidates(
    lines: list[str], separator: str, time_name: str, known: Known | None
) -> Iterator[_Candidate]:
    """Rows of names that have data just below them. The best has known names, a time, and the most names."""
    above: list[tuple[int, list[str], int]] = []
    run = 0
    for number, line in enumerate(lines):
        if separator not in line or not (cells := [cell for cell in _names(line, separator) if cell]):
            continue
        # A time's name and a date may share a row of the preamble; that one has no data below it.
        dated = any(map(has_date, cells))
        numbers = sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells)
        below_known = any(hits > 1 and len(names) >= len(cells) for _, names, hits in above)
        values = below_known and sum(bool(_NUMERIC.fullmatch(c) or QUANTITY.match(c)) for c in cells) > 1
        if not (dated or values) and (2 * numbers < len(cells) or any(map(is_time_name, cells))):
            hits = sum(map(known, cells)) if known else 0
            above, run = [*above, (number, cells, hits)][-_HEADER_ROWS:], 0
        elif not is_comment(line):
            for header, names, hits in above:
                timed = any(name == time_name or is_time_name(name) for name in names)
                spaced = (
                    (timed or hits > 1)
                    and len(names) == len(cells)
                    and not re.search("[,;]|: ", lines[header])
                )
                if separator != " " or spaced:
                    score = (hits, timed and len(names) > 1, separator != " ", len(set(names)))
                    yield _Candidate(separator, header, number, score)
            above, run = [], run + 1
            if run > SAMPLE_ROWS:
                return


def _rows_below_names(rows: list[list[str]]) -> tuple[dict[int, str], dict[int, str]]:
    """Each column's unit and statistic, where rows between the names and the data give them."""
    units: dict[int, str] = {}
    notes: dict[int, str] = {}
    for row in rows:
        statistics = any(cell.lower() in STATISTICS for cell in row) and not any(map(unit_named, row))
        (notes if statistics else units).update({at: cell for at, cell in enumerate(row) if cell})
    return units, notes


def _unique(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for position, name in enumerate(names):
        seen[name] += 1
        repeat = f"{REPEAT_MARK}{seen[name]}" if seen[name] > 1 else ""
        unique.append(name + repeat if name else f"column {position + 1}")
    return unique


def _no_table(path: Path, lines: list[str], settings: TableSettings) -> NoTableError:
    if not any(line.strip() for line in lines):
        return NoTableError(path, "the file is empty", "Export it again")
    last = next(line for line in reversed(lines) if line.strip())
    if any(is_time_name(name) for separator in SEPARATORS[:-1] for name in _names(last, separator)):
        return NoTableError(path, "the table has a header but no rows", "Export a period that has data")
    hint = "Correct" if settings.separator else "For an unusual separator, set"
    return NoTableError(
        path,
        "no row of column names with data below it was found",
        f"A table needs a header, a time column and values. {hint} {setting('separator')}",
    )
