"""However a text file was saved, it gives the clean file's result or says what is wrong."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pytest

from tests.io.tables.logs import CLEAN, assert_is_clean, refused, scada, table, warned
from waketrack.io.text import delimited, header

HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(*contents):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        for number, content in enumerate(contents):
            file.writestr(f"{number}.csv", content)
    return archive.getvalue()


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(" ", "T").replace(",", "   "),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1548", "1.548"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "quoted thousands": CLEAN.replace("1548.5", '"1,548.5"'),
    "typographic minus": CLEAN.replace("-5", "\u22125"),
    "spaces": CLEAN.replace(",", " , "),
    "upper case": CLEAN.upper(),
    "other names": "Date/Time,Yaw Error [deg],WindSpeed_Avg,Active Power (kW)\n" + BODY,
    "Windows": CLEAN.replace("\n", "\r\n"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "titles": "Export, March\nMade 2024-04-01, by hand\n\n" + CLEAN,
    "separator hint": "sep=;\n" + GERMAN,
    "units row": HEADER + ",deg,m/s,kW\n" + BODY,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "comments": HEADER + ROWS[0] + "# service\n" + "".join(ROWS[1:]),
    "trailing separator": HEADER + BODY.replace("\n", ",\n"),
    "index column": "," + HEADER + "".join(f"{number},{row}" for number, row in enumerate(ROWS)),
    "unnamed time": CLEAN.removeprefix("time"),
    "joined files": HEADER + ROWS[0] + HEADER + "".join(ROWS[1:]),
    "cell of two lines": HEADER.replace("\n", ",note\n") + BODY.replace("\n", ",\n", 2)[:-1] + ',"a,\nb"\n',
    "newest first": HEADER + "".join(reversed(ROWS)),
    "repeated row": CLEAN + ROWS[1],
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.replace("vane", "vane (°)").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("form", FORMS)
def test_same_result_as_the_clean_file(write, form):
    assert_is_clean(scada(write(FORMS[form])))


@pytest.mark.parametrize("form", ["decimal commas", "empty rows", "joined files", "utf-16"])
def test_block_boundaries_do_not_matter(write, monkeypatch, form):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 10)
    assert_is_clean(scada(write(FORMS[form])))


def test_separator_and_encoding_can_be_set(write):
    path = write(CLEAN.replace(",", "~").replace("vane", "флюгер").encode("cp1251"))
    assert_is_clean(scada(path, separator="~", encoding="cp1251", columns={"vane": "флюгер"}))


def test_a_comma_that_could_mark_thousands_needs_the_setting(write):
    path = write("time;power\n2024-03-13 10:00;1,548\n2024-03-13 10:10;980\n")
    with refused("'1,548'.*decimals or thousands.*`decimal="):
        scada(path)
    assert scada(path, decimal=".").power[0] == 1548
    assert scada(path, decimal=",").power[0] == 1.548


@pytest.mark.parametrize("line", ["2024-03-13 10:30:00,1.5,7", "2024-03-13 10:30:00,1,5,7.5,900"])
def test_a_short_or_long_row_is_left_out_not_shifted(write, line):
    with warned("first in line 5"):
        log = scada(write(CLEAN + line))
    assert_is_clean(log)
    assert (log.attrs["rows_read"], log.attrs["malformed_rows"]) == (4, 1)


def test_a_totals_row_is_left_out(write):
    with warned("'Total' in line 5"):
        assert_is_clean(scada(write(CLEAN + "Total,-1,21.75,3040.75\n")))


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 3", "3\0\0\0", "1.2.3"])
def test_a_cell_without_a_number_is_missing_and_reported(write, cell):
    with warned("hold no number: 1"):
        np.testing.assert_array_equal(scada(write(table(vane=[1.5, cell, 2]))).vane, [1.5, np.nan, 2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (HEADER, "header but no rows"),
        (BODY, "no row of column names"),
        (HEADER + BODY.replace(".", ","), "4 names, but the rows have 7 cells"),
        (CLEAN + "2024-03-13 10:30:00,1\n" * 2 + BODY + "1,2\n" * 2, "4 of 10 rows"),
        (CLEAN + "time,power,wind_speed,vane\n" + ROWS[0], "line 5 starts a table with other columns"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "spreadsheet.*Save it as CSV"),
        (bytes(range(256)) * 8, "not text"),
        ("x" * 2**21, "a line has over"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_says_why(write, content, message):
    with refused(f"log.csv: .*{message}"):
        scada(write(content))


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (delimited, "MAX_ROWS", "over 2 rows"),
        (delimited, "MAX_TABLE_BYTES", "the limit for this file"),
        (header, "MAX_COLUMNS", "4 columns"),
    ],
)
def test_size_limits(write, monkeypatch, module, limit, message):
    monkeypatch.setattr(module, limit, 2)
    with refused(message):
        scada(write(CLEAN))
