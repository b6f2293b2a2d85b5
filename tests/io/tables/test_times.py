import numpy as np
import pytest

from tests.io.tables.logs import clock, refused, scada, stamped, table, times, warned


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-03-13 14:05",
        "2024-03-13T14:05:00.000Z",
        "2024-03-13T15:05:00+01:00",
        "2024-03-13 08:35:00 -0530",
        "2024/3/13 14:05:00 UTC",
        "13.03.2024 14:05",
        "13.03.24 14:05",
        "13/03/2024 14:05",
        "13 03 2024 14:05",
        "3/13/2024 2:05:00 PM",
        "13-Mar-2024 14:05:00",
        "March 13, 2024 14:05",
        "20240313T140500",
        "202403131405",
        "20240313140500",
        "1710338700",
        "1710338700000",
    ],
)
def test_spellings_of_one_moment(write, stamp):
    assert times(scada(write(stamped(stamp)))) == ["2024-03-13 14:05:00"]


def test_fractions_of_a_second(write):
    log = scada(write(stamped("2024-03-13 14:05:00", "2024-03-13 14:05:00.25", "2024-03-13 14:05:00,5")))
    assert np.diff(log.time).tolist() == [250_000_000] * 2


def test_spreadsheet_days(write):
    with warned("spreadsheet dates"):
        log = scada(write(stamped(45364.5, 45364.506944)))
    assert times(log) == ["2024-03-13 12:00:00", "2024-03-13 12:10:00"]


def test_seconds_count_from_the_origin(write):
    path = write(stamped(0, 60))
    with warned("time_origin"):
        assert times(scada(path))[1] == "1970-01-01 00:01:00"
    assert times(scada(path, time_origin="2024-03-13T10:00+01:00"))[1] == "2024-03-13 09:01:00"


@pytest.mark.parametrize("name", ["Date", "Day"])
def test_date_and_time_in_two_columns(write, name):
    log = scada(write(f"{name},Time,vane\n13.03.2024,23:50,1\n14.03.2024,00:00,2\n"))
    assert times(log) == ["2024-03-13 23:50:00", "2024-03-14 00:00:00"]


def test_unknown_stamps_need_a_format(write):
    path = write(stamped("2024 073 1405"))
    with refused("'2024 073 1405' in line 2.*`time_format="):
        scada(path)
    assert times(scada(path, time_format="%Y %j %H%M")) == ["2024-03-13 14:05:00"]


def test_a_short_year_that_comes_first_is_not_taken_for_the_day(write):
    path = write(stamped("24/03/01 23:50", "24/03/02 00:00"))
    with refused("year first.*`time_format="):
        scada(path)
    assert times(scada(path, time_format="%y/%m/%d %H:%M"))[1] == "2024-03-02 00:00:00"


def test_day_or_month_first_needs_the_setting(write):
    path = write(stamped("01/02/2024 10:00", "01/02/2024 10:10"))
    with refused("'01/02/2024 10:00', could have the day or the month first.*day_first"):
        scada(path)
    assert times(scada(path, day_first=True))[0] == "2024-02-01 10:00:00"
    assert times(scada(path, day_first=False))[0] == "2024-01-02 10:00:00"


def test_one_file_settles_the_day_order_for_all(write):
    files = [write(stamped("01/02/2024 10:00"), "a.csv"), write(stamped("01/13/2024 10:00"), "b.csv")]
    assert times(scada(files)) == ["2024-01-02 10:00:00", "2024-01-13 10:00:00"]
    with refused("against day_first"):
        scada(files, day_first=True)


def test_midnight_settles_the_day_order(write):
    with warned("read month first"):
        assert times(scada(write(stamped("1/2/2024 23:50", "1/3/2024 00:00"))))[1] == "2024-01-03 00:00:00"


def test_mixed_day_orders_are_refused(write):
    with refused("some dates have the day first and others the month"):
        scada(write(stamped("13/01/2024 10:00", "01/14/2024 10:00")))


def test_an_impossible_date_is_left_out(write):
    with warned("'2023-02-29 10:00' in line 3"):
        assert scada(write(stamped("2023-02-28 10:00", "2023-02-29 10:00"))).vane.values.tolist() == [1]


@pytest.mark.parametrize(
    ("zone", "expected"), [("Europe/Berlin", ["11:00", "10:00"]), ("UTC-5", ["17:00", "17:00"])]
)
def test_time_zone(write, zone, expected):
    assert clock(scada(write(stamped("2024-01-15 12:00", "2024-07-15 12:00")), time_zone=zone)) == expected


def test_a_stamp_s_own_offset_wins_over_the_setting(write):
    path = write(stamped("2024-01-15 12:00+03:00", "2024-01-15 12:00"))
    assert clock(scada(path, time_zone="+01:00")) == ["09:00", "11:00"]
    with refused("others do not.*`time_zone="):
        scada(path)


def test_the_time_column_may_name_its_zone(write):
    assert clock(scada(write(stamped("2024-01-15 12:00", name="Time (UTC+2)")))) == ["10:00"]


@pytest.mark.parametrize(
    ("title", "name", "expected"),
    [
        ("", "Time (CET)", ["11:00", "10:00"]),
        ("", "time_cet", ["11:00", "10:00"]),
        ("", "Zeit MEZ", ["11:00", "11:00"]),
        ("", "Timestamp [JST]", ["03:00", "03:00"]),
        ("# All times are in EST\n", "Time", ["17:00", "17:00"]),
        ("Time zone: CEST\n", "Time", ["10:00", "10:00"]),
    ],
)
def test_a_zone_s_short_name_is_read_and_its_meaning_is_told(write, title, name, expected):
    path = write(title + stamped("2024-01-15 12:00", "2024-07-15 12:00", name=name))
    with warned("was taken as"):
        assert clock(scada(path)) == expected
    assert clock(scada(path, time_zone="+03:00")) == ["09:00", "09:00"]


@pytest.mark.parametrize(
    ("title", "name", "expected"),
    [
        ("Time zone: UTC+1\n", "Time (CET)", "11:00"),
        ("# TZ: Europe/Paris\n", "Time", "10:00"),
        ("Site: PARC EST\n", "Time", "12:00"),
    ],
)
def test_zones_in_the_title_that_need_no_word(write, title, name, expected):
    assert clock(scada(write(title + stamped("2024-07-15 12:00", name=name)))) == [expected]


@pytest.mark.parametrize(
    "name", ["Time (IST)", "Local time", "Time [Canada/Central]", "Time (W. Europe Standard Time)"]
)
def test_local_time_without_a_zone_is_reported(write, name):
    path = write(stamped("2024-01-15 12:00", name=name))
    with warned("`time_zone="):
        assert clock(scada(path)) == ["12:00"]
    assert clock(scada(path, time_zone="+01:00")) == ["11:00"]


@pytest.mark.parametrize(
    ("local", "order"),
    [
        ("01:30 02:00 02:30 02:00 02:30 03:00", [1, 2, 3, 4, 5, 6]),
        ("03:00 02:30 02:00 02:30 02:00 01:30", [6, 5, 4, 3, 2, 1]),
        ("01:30 02:00 02:00 02:30 02:30 03:00", [1, 2, 4, 3, 5, 6]),
    ],
)
def test_the_hour_that_autumn_repeats(write, local, order):
    path = write(stamped(*(f"2024-10-27 {time}" for time in local.split())))
    log = scada(path, time_zone="Europe/Paris")
    assert clock(log) == ["23:30", "00:00", "00:30", "01:00", "01:30", "02:00"]
    assert log.vane.values.tolist() == order


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_a_local_time_that_is_skipped_or_open_is_left_out(write, day):
    path = write(stamped(f"{day} 01:30", f"{day} 02:30", f"{day} 03:30"))
    with warned("fixed offset"):
        assert scada(path, time_zone="Europe/Paris").vane.values.tolist() == [1, 3]


def test_end_stamps_move_by_the_usual_step_despite_a_gap(write):
    path = write(stamped(*(f"2024-03-13 {time}" for time in ("10:10", "10:20", "10:30", "14:00"))))
    assert clock(scada(path, stamp="end")) == ["10:00", "10:10", "10:20", "13:50"]
    assert clock(scada(path, stamp="end", interval=60))[0] == "10:09"


def test_one_end_stamp_needs_the_interval(write):
    with refused("Set interval"):
        scada(write(stamped("2024-03-13 10:10")), stamp="end")


def test_a_repeated_time_keeps_the_first_value_and_fills_gaps(write):
    text = "time,vane,power\n2024-03-13 10:10,1,\n2024-03-13 10:00,2,200\n2024-03-13 10:10,3,300\n"
    with warned("1 had other values"):
        log = scada(write(text))
    assert (log.vane.values.tolist(), log.power.values.tolist()) == ([2, 1], [200, 300])
    assert (log.attrs["duplicate_rows"], log.attrs["unsorted_rows"]) == (1, 1)


def test_stamps_that_lost_their_seconds_are_refused(write):
    with refused("lack the seconds"):
        scada(write(stamped(*["2024-03-13 10:00"] * 20)))


def test_overlapping_files_with_other_columns_are_joined(write):
    files = [write(table(vane=[1, 2]), "a.csv"), write(table(vane=[1, 2, 3], power=[50, 60, 70]), "b.csv")]
    log = scada(files)
    assert (log.vane.values.tolist(), log.power.values.tolist()) == ([1, 2, 3], [50, 60, 70])
    assert log.attrs["source"] == "a.csv, b.csv"
