"""The sheets of an xlsx workbook as comma-separated text, which the reader of text then takes."""

import csv
import io
import re
import zipfile
from collections.abc import Collection, Iterator
from datetime import datetime, time, timedelta
from functools import lru_cache
from pathlib import Path
from typing import IO

from waketrack.core.errors import InputError
from waketrack.io.archives import check_zip, file_identity, open_file, stored_size
from waketrack.io.limits import check_declared

_WORKBOOK_PART = "xl/workbook.xml"
# What calamine takes for each cell of a sheet's rectangle, filled or not.
_CELL_BYTES = 32
_CHUNK_BYTES = 1 << 20
_NO_SHEET = re.compile(r"(?i)/(calcChain|sharedStrings|styles)\.xml$|/(media|pivotCache|externalLinks)/")
_ROW = re.compile(rb"<(?:\w+:)?row\b")
_CELL = re.compile(rb"<(?:\w+:)?c[\s/>]")
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br\s*=\s*["']([A-Za-z]+)(\d{1,15})[^>]*(?<!/)>""")
_UNPLACED_CELL = re.compile(rb"<(?:\w+:)?c(?=[\s>])(?![^>]*\sr\s*=)")
_ROW_NUMBER = re.compile(rb"""<(?:\w+:)?row\s[^>]*?\br\s*=\s*["'](\d{1,15})""")
_SHARED_TEXT = re.compile(rb"""\bt=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d{1,9})""")


def is_workbook(path: str | Path) -> bool:
    """Whether the file is an xlsx workbook."""
    try:
        with open_file(path) as file:
            return file.read(4) == b"PK\x03\x04" and _WORKBOOK_PART in zipfile.ZipFile(file).namelist()
    except InputError:
        return False


def sheet_texts(path: str | Path) -> dict[str, bytes]:
    """UTF-8 text of each visible sheet that has cells, by its name. Lines are numbered as the rows are."""
    return {name: text for name, text in _sheet_texts(Path(path), file_identity(path)).items() if text}


def sheets_left_out(path: str | Path, used: Collection[str | None]) -> str:
    """The sheets with cells that are not among those `used`, for a message."""
    sheets = _sheet_texts(Path(path), file_identity(path))
    return ", ".join(f"{name!r}{'' if sheets[name] else ' (hidden)'}" for name in sheets if name not in used)


@lru_cache(maxsize=1)
def _sheet_texts(path: Path, identity: object) -> dict[str, bytes]:
    """A workbook must be parsed whole, so the last one is kept: its header and its rows are read in turn.

    A hidden sheet has no text.
    """
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    check_zip(path)
    _weigh_sheets(path)
    texts = {}
    try:
        with open_file(path) as file, CalamineWorkbook.from_filelike(file) as workbook:
            for about in workbook.sheets_metadata:
                if about.typ != SheetTypeEnum.WorkSheet:
                    continue
                if about.visible != SheetVisibleEnum.Visible:
                    texts[about.name] = b""
                elif (sheet := workbook.get_sheet_by_name(about.name)).start is not None:
                    text = io.StringIO()
                    rows = ([_as_text(cell) for cell in row] for row in sheet.iter_rows())
                    csv.writer(text, lineterminator="\n").writerows(rows)
                    texts[about.name] = text.getvalue().encode(errors="replace")
    except CalamineError as error:
        cause = f"the workbook is damaged or has a password ({str(error)[:120]})"
        raise InputError(path, cause, "Save it again as xlsx or CSV, without a password") from error
    if not any(texts.values()):
        raise InputError(path, "the workbook has no visible sheet with cells", "Export it again")
    return texts


def _weigh_sheets(path: Path) -> None:
    """Apply the rule of `io.limits` before calamine allocates: two cells can span billions."""
    stored, declared = stored_size(path), 0
    with open_file(path) as file, zipfile.ZipFile(file) as archive:
        parts = [name for name in archive.namelist() if name.lower().startswith("xl/")]
        shared = b"".join(archive.read(name) for name in parts if name.lower() == "xl/sharedstrings.xml")
        lengths = dict(enumerate(map(len, re.split(rb"<(?:\w+:)?si\b", shared)[1:])))
        for name in (name for name in parts if not _NO_SHEET.search(name)):
            rows = columns = 0
            with archive.open(name) as part:
                for xml in _whole_rows(part):
                    rows, columns = _extent(xml, rows, columns)
                    # Each cell gets its own copy of a text that the workbook stores once.
                    declared += sum(lengths.get(int(index), 0) for index in _SHARED_TEXT.findall(xml))
                    check_declared(path, declared + _CELL_BYTES * rows * columns, "its cells", stored)
            declared += _CELL_BYTES * rows * columns


def _whole_rows(part: IO[bytes]) -> Iterator[bytes]:
    """A sheet's XML in pieces that end between rows."""
    rest = b""
    while chunk := part.read(_CHUNK_BYTES):
        xml, end, rest = (rest + chunk).rpartition(b"row>")
        yield xml + end
    yield rest


def _extent(xml: bytes, rows: int, columns: int) -> tuple[int, int]:
    """The last row and column that hold a value, given those of the XML before."""
    if cells := _FILLED_CELL.findall(xml):
        letters, numbers = zip(*cells, strict=True)
        last = max(map(bytes.upper, set(letters)), key=lambda name: (len(name), name))[:9]
        columns = max(columns, sum((letter - 64) * 26**place for place, letter in enumerate(last[::-1])))
        rows = max(rows, *map(int, set(numbers)))
    if _UNPLACED_CELL.search(xml):
        # A cell that does not state its place follows the one before it.
        lines = _ROW.split(xml)
        rows = max([rows + len(lines), *map(int, _ROW_NUMBER.findall(xml))])
        columns = max(columns, *(len(_CELL.findall(line)) for line in lines))
    return rows, columns


def _as_text(cell: object) -> object:
    if isinstance(cell, float):
        # Turbine 7 is stored as 7.0.
        return int(cell) if cell.is_integer() and abs(cell) < 1e15 else cell
    if isinstance(cell, str):
        return re.sub(r"\s*[\r\n]\s*", " ", cell)
    if isinstance(cell, timedelta):
        # Spreadsheets hold the 24:00 that closes a day as a duration.
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return cell.isoformat() if isinstance(cell, time) else str(cell) if isinstance(cell, datetime) else cell
