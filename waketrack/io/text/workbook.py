"""The sheets of an xlsx workbook as comma-separated text, which the reader of text then takes."""

import csv
import io
import re
import zipfile
from datetime import datetime, time, timedelta
from functools import lru_cache
from pathlib import Path

from waketrack.core.errors import InputError

_WORKBOOK_PART = "xl/workbook.xml"


def is_workbook(path: str | Path) -> bool:
    """Whether the file is an xlsx workbook."""
    try:
        with Path(path).open("rb") as file:
            return file.read(4) == b"PK\x03\x04" and _WORKBOOK_PART in zipfile.ZipFile(file).namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def sheet_texts(path: str | Path) -> dict[str, bytes]:
    """UTF-8 text of each visible sheet that has cells, by its name. Lines are numbered as the rows are."""
    status = Path(path).stat()
    return _sheet_texts(Path(path), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=1)
def _sheet_texts(path: Path, modified: int, size: int) -> dict[str, bytes]:
    """A workbook must be parsed whole, so the last one is kept: its header and its rows are read in turn."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    texts = {}
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            for about in workbook.sheets_metadata:
                if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
                    sheet = workbook.get_sheet_by_name(about.name)
                    if sheet.start is not None:
                        text = io.StringIO()
                        rows = ([_as_text(cell) for cell in row] for row in sheet.iter_rows())
                        csv.writer(text, lineterminator="\n").writerows(rows)
                        texts[about.name] = text.getvalue().encode(errors="replace")
    except CalamineError as error:
        cause = f"the workbook is damaged or has a password ({str(error)[:120]})"
        raise InputError(path, cause, "Save it again as xlsx or CSV, without a password") from error
    if not texts:
        raise InputError(path, "the workbook has no visible sheet with cells", "Export it again")
    return texts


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
