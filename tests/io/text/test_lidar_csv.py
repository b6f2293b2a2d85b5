"""Lidar CSV is read as a log is: zones, units, numbers and stamps in all their spellings."""

import numpy as np
import pytest

from tests.io.text.test_any_table import write_workbook
from waketrack.core.errors import InputError, WaketrackWarning
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar import read_scan_file

HEADER = "time,azimuth,elevation,range,rws,cnr"
ROWS = [
    ["2024-06-29 13:00:00.5", 350, 2, 45, 3.6, -15.5],
    ["2024-06-29 13:00:00.5", 350, 2, 1035, -7.2, -20.25],
    ["2024-06-29 13:00:01.5", 10, 2, 45, 1.8, -16.5],
    ["2024-06-29 13:00:01.5", 10, 2, 1035, 9.0, -21.0],
]
BODY = "".join(",".join(map(str, row)) + "\n" for row in ROWS)
TEXT = f"{HEADER}\n{BODY}"


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8", **settings):
        (tmp_path / "scan.csv").write_text(text, encoding)
        return read_scan_file(tmp_path / "scan.csv", LidarSettings(**settings))

    return read_text


def assert_scan(scans, hour="13:00", length=1.0, speed=1.0):
    assert np.datetime_as_string(scans.time, "ms").tolist() == [f"2024-06-29T{hour}:0{s}.500" for s in "01"]
    np.testing.assert_allclose(scans.azimuth, [350, 10])
    np.testing.assert_allclose(scans.range, np.array([45, 1035]) * length, 1e-6)
    np.testing.assert_allclose(scans.radial_velocity, np.array([[3.6, -7.2], [1.8, 9]]) * speed, 1e-6)
    np.testing.assert_allclose(scans.cnr, [[-15.5, -20.25], [-16.5, -21]])


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("1035", '"1,035"'),
        TEXT.replace(",-", ",\u2212"),
        TEXT.replace(",", ";").replace(".", ",").replace("1035", "1.035"),
        TEXT.replace("range", "Range gate (m)"),
        TEXT.replace(HEADER, "time,azimuth_deg,ElevationDeg,range_m,rws_m_per_s,cnr_dB"),
        TEXT.replace("2024-06-29 13", "06/29/2024 01")
        .replace(".5,350", ".5 PM,350")
        .replace("5,10,", "5 PM,10,"),
        TEXT.replace("time", "Date,Time").replace("2024-06-29 ", "20240629,"),
        TEXT.replace("2024-06-29 13:00:0", "171966600"),
        TEXT.replace("time", "time (seconds since 2024-06-29 13:00)").replace("2024-06-29 13:00:0", ""),
        TEXT.replace(" ", "T").replace(",", "  "),
        "Exported 2024-07-01 09:00 UTC+2\n" + TEXT,
        TEXT + TEXT.replace(BODY, ""),
    ],
)
def test_spellings(read, text):
    assert_scan(read(text))


def test_a_degree_sign_in_any_code_page(read):
    assert_scan(read(TEXT.replace("azimuth", "Azimuth [°]"), "gbk"))


@pytest.mark.parametrize(
    ("text", "hour"),
    [
        (TEXT.replace("time", "Timestamp (UTC+1)"), "12:00"),
        (TEXT.replace("time", "time_UTC\u22123"), "16:00"),
        (TEXT.replace("time", "Time [UTC+5.5]"), "07:30"),
        (TEXT.replace("time", "时间\uff08UTC+8\uff09"), "05:00"),
        (TEXT.replace("time", "Time (Europe/Berlin)"), "11:00"),
        ("timezone=UTC+1\n" + TEXT, "12:00"),
        ("# Site A, all times in GMT+08:00\n" + TEXT, "05:00"),
        ("Site: A; Time zone: UTC-05:00 (standard time)\n" + TEXT, "18:00"),
        (f"{HEADER}\nUTC+2,deg,deg,m,m/s,dB\n{BODY}", "11:00"),
    ],
)
def test_time_zones(read, text, hour):
    assert_scan(read(text), hour)


def test_zones_that_need_a_word(read):
    with pytest.warns(WaketrackWarning, match=r"looks local.*clock_offset under \[lidar\]"):
        read(TEXT.replace("time", "Time (IST)"))
    with pytest.warns(WaketrackWarning, match="CEST was taken as UTC.02"):
        assert_scan(read(TEXT.replace("time", "Time CEST")), "11:00")
    with pytest.warns(WaketrackWarning, match="clock_offset as well"):
        read("timezone=UTC+1\n" + TEXT, clock_offset=-3600)


def test_units_in_a_row_or_a_suffix(read):
    assert_scan(read(f"{HEADER}\nUTC,deg,deg,ft,km/h,dB\n{BODY}"), length=0.3048, speed=1 / 3.6)
    assert_scan(read(TEXT.replace("range,rws", "range_gate_ft,rws_km_h")), length=0.3048, speed=1 / 3.6)


def test_a_workbook_with_a_sheet_for_each_ray(tmp_path):
    sheets = {"one": [HEADER.split(","), *ROWS[:2]], "two": [HEADER.split(","), *ROWS[2:]]}
    assert_scan(read_scan_file(write_workbook(tmp_path / "scan.xlsx", notes=[["a", "b"], [1, 2]], **sheets)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("range", "Range gate"), "named like gate numbers, but holds 45, 1035"),
        (TEXT.replace(",-1", ",dB-1").replace(",-2", ",dB-2"), "'cnr' holds no numbers"),
        (TEXT.replace("2024-06-29 13:00:0", ""), "have no date"),
        (TEXT.replace("azimuth,elevation", "LOSindex,Tilt"), "Wind Iris.*lacks their azimuth and elevation"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_one_unreadable_cell_is_reported(read):
    with pytest.warns(WaketrackWarning, match="'#REF!' in column 'rws'"):
        assert read(TEXT.replace("9.0", "#REF!")).radial_velocity.count() == 3


@pytest.mark.parametrize(
    ("name", "start", "ranges"),
    [
        ("csv-time-zone/heading.csv", "11:00", (15, 465)),
        ("csv-time-zone/title.csv", "11:00", (15, 465)),
        ("csv-range-gate-metres/scan.csv", "12:00", (15, 465)),
        ("csv-units-row/scan.csv", "12:00", (15, 465)),
        ("csv-unreadable-numbers/thousands.csv", "12:00", (45, 1395)),
        ("csv-unreadable-numbers/minus.csv", "12:00", (15, 465)),
        *(
            (f"csv-refusals/{n}.csv", "12:00", (15, 465))
            for n in ("am_pm", "date_and_time", "gbk", "unit_suffix")
        ),
    ],
)
def test_files_that_were_misread(shared_data, name, start, ranges):
    scans = read_scan_file(shared_data / "faults/lidar" / name)
    assert scans.time[0] == np.datetime64(f"2024-06-29T{start}")
    assert scans.range.size == 16 and scans.range.values[[0, -1]] == pytest.approx(ranges, abs=0.01)
    assert (scans.radial_velocity[0, 0], scans.cnr[0, 0]) == pytest.approx((3.38, -15.1), abs=0.01)


def test_a_row_of_totals_adds_no_gate(read):
    with pytest.warns(WaketrackWarning, match="'Total'"):
        assert_scan(read(TEXT + "Total,,,,7.2,\n"))


def test_a_zenith_angle(read):
    assert read(TEXT.replace("elevation", "Zenith (deg)")).elevation.values.tolist() == [88, 88]


@pytest.mark.parametrize(
    ("first", "second", "what"),
    [
        (f"timezone=UTC+1\n{HEADER}", f"timezone=UTC+2\n{HEADER}", "times of another zone"),
        (f"# Time zone: UTC\n{HEADER}", f"# Time zone: UTC+2\n{HEADER}", "times of another zone"),
        (
            HEADER.replace("time", "Time (UTC+1)"),
            HEADER.replace("time", "Time (UTC+2)"),
            "(other columns|times)",
        ),
        (f"{HEADER}\n,deg,deg,m,m/s,dB", f"{HEADER}\n,deg,deg,ft,m/s,dB", "other units"),
    ],
)
def test_files_joined_end_to_end(read, first, second, what):
    later = BODY.replace("13:00", "13:01")
    assert read(f"{first}\n{BODY}{first}\n{later}").sizes == {"time": 4, "gate": 2}
    with pytest.raises(InputError, match=f"starts a table with {what}"):
        read(f"{first}\n{BODY}{second}\n{later}")


@pytest.mark.parametrize(("step", "doubtful"), [(2, True), (0, False), (90, False)])
def test_a_windcube_s_sweeps_may_be_recorded_at_the_rays_ends(read, step, doubtful):
    rows = "".join(f"2024-06-29 13:00:0{ray},{ray * step},2,45,3.6,-15,100\n" for ray in range(4))
    text = f"{HEADER},Confidence Index [%]\n{rows}"
    assert ("azimuth_to_middle" in read(text).variables) == doubtful
    if doubtful:
        assert read(text).azimuth_to_middle.isnull().all()
        np.testing.assert_allclose(read(text, angle_lead=0.5).azimuth_to_middle, -1)
