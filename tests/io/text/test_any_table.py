"""The reader's own entry, on tables that are no logs."""

import zipfile
from datetime import date, datetime, time

import numpy as np
import openpyxl
import pytest

from waketrack.core.errors import InputError, WaketrackWarning
from waketrack.core.units import unit_named
from waketrack.io.text.model import unit_of
from waketrack.io.text.table import find_column, find_table, read_columns


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "x (mm),y,u\n1200,-2.5,8\n1400,3,7.5\n",
        "Plane 1\nx_mm;y;U\n1.200;\u22122,5;8\n1.400,0;3;7,5\n",
        "# x y u\n# mm m m/s\n1200 -2.5 8\n1400   3 7.5\n",
        'x,y,u\nmm,m,m/s\n"1,200",-2.5,8\n"1,400",3,7.5\n',
    ],
)
def test_points(tmp_path, text):
    (tmp_path / "a.txt").write_text(text, "utf-8")
    layout = find_table(tmp_path / "a.txt", expected=["x", "y", "u"])
    x, y = (find_column(layout, name, quantity="length") for name in "xy")
    cells = read_columns(layout, numbers=[x, y])
    assert (cells[x.name] * unit_of(x, "length").factor).tolist() == pytest.approx([1.2, 1.4])
    assert cells[y.name].tolist() == [-2.5, 3]


def test_rows_that_are_mostly_text(tmp_path):
    (tmp_path / "a.csv").write_text("name,maker,type,owner,east,north\nA,b,c,d,1,2\nname 2,b,c,,3,4\n")
    layout = find_table(tmp_path / "a.csv", expected=["east", "north"])
    name, _, _, owner, east, _ = layout.columns
    cells = read_columns(layout, numbers=[east], texts=[name, owner])
    assert {key: list(values) for key, values in cells.items()} == {
        "east": [1, 3],
        "name": ["A", "name 2"],
        "owner": ["d", ""],
    }


def test_one_column_of_dates_settles_the_other(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Time zone: UTC+2\nstart,end\n01/02/2024 10:00,13/02/2024 11:00\n03/02/2024 10:00,\n"
    )
    layout = find_table(tmp_path / "a.csv")
    cells = read_columns(layout, times=layout.columns)
    assert np.datetime_as_string(cells["start"], "m").tolist() == ["2024-02-01T08:00", "2024-02-03T08:00"]
    assert np.datetime_as_string(cells["end"], "m").tolist() == ["2024-02-13T09:00", "NaT"]


def test_no_column_is_lost_without_a_word(tmp_path):
    (tmp_path / "a.csv").write_text("a,b,c,d,e\n1,2,x,0,0\n2,?,y,0,0\n")
    layout = find_table(tmp_path / "a.csv")
    with pytest.warns(WaketrackWarning, match=r"'\?' in column 'b'"):
        read_columns(layout, numbers=layout.columns[:2])
    with pytest.raises(InputError, match="'c' holds no numbers"):
        read_columns(layout, numbers=layout.columns[2:])


def test_workbook(tmp_path):
    rows = [["Stops"], [], ["unit", "day", "at", "until", "Power\n(kW)"]]
    rows += [[7, date(2024, 2, 1), time(10, 30), datetime(2024, 2, 2), 1.234]]
    path = write_workbook(tmp_path / "a.xlsx", About=[["a", "b"], [1, 2]], Stops=rows)
    layout = find_table(path, expected=["unit", "until"])
    unit, day, at, until, power = layout.columns
    cells = read_columns(layout, numbers=[power], texts=[unit], times=[(day, at), until])
    assert (layout.sheet, layout.header_line, cells["unit"][0], cells["Power (kW)"][0]) == (
        "Stops",
        2,
        "7",
        1.234,
    )
    assert (cells["at"][0], cells["until"][0]) == (
        np.datetime64("2024-02-01T10:30"),
        np.datetime64("2024-02-02"),
    )


@pytest.mark.parametrize(
    ("text", "quantity", "factor"),
    [
        ("km h⁻¹", "speed", 1 / 3.6),
        ("metres per second", "speed", 1),
        ("¡ã", "angle", 1),
        ("µs", "time", 1e-6),
    ],
)
def test_units(text, quantity, factor):
    unit = unit_named(text, quantity)
    assert (unit.quantity, unit.factor) == (quantity, factor)


def test_a_workbook_is_weighed_before_it_is_parsed(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match=r"far\.xlsx: its cells claim 524,288 MiB"):
        find_table(tmp_path / "far.xlsx")


def test_a_workbook_that_repeats_one_long_text(tmp_path):
    row = "<row>" + '<c t="s"><v>0</v></c>' * 100 + "</row>"
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("[Content_Types].xml", "xl/workbook.xml"):
            archive.writestr(name, "")
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'x' * 30_000}</t></si></sst>")
        archive.writestr(
            "xl/worksheets/sheet1.xml", f"<worksheet><sheetData>{row * 100}</sheetData></worksheet>"
        )
    with pytest.raises(InputError, match="its cells claim 287 MiB"):
        find_table(tmp_path / "a.xlsx")


def test_a_spreadsheet_s_error_starts_no_comment(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,u\n#DIV/0!,1,7.5\n\n# 3,2,1\n#N/A,2,8\n400,3,9\n")
    layout = find_table(tmp_path / "a.csv")
    assert read_columns(layout, numbers=layout.columns[1:])["y"].tolist() == [1, 2, 3]
