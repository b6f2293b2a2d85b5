"""Tables of several turbines in all their shapes, other vendors' names, and names that mislead."""

import warnings
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from tests.io.tables.logs import clock, refused, row, scada, table, times, warned
from tests.io.text.test_any_table import write_workbook
from waketrack.core.errors import InputError
from waketrack.core.settings import ScadaSettings
from waketrack.io.tables import add_columns, describe_table, read_farm

SIGNALS = {"power": 100, "wind_speed": 5, "vane": -1}
EXPECTED = [{name: n * value for name, value in SIGNALS.items()} for n in (1, 2)]


def first_rows(path, **settings):
    return {name: row(log) for name, log in read_farm(path, ScadaSettings(**settings)).items()}


def wide(pattern, marks=(1, 2), **more):
    columns = {
        pattern.format(name, mark): [n * SIGNALS[name]] for name in SIGNALS for n, mark in enumerate(marks, 1)
    }
    return table(**columns, **{name: [value] for name, value in more.items()})


@pytest.mark.parametrize(
    ("pattern", "marks", "names"),
    [
        ("{}_{}", ("000", "001"), None),
        ("{}_{}", ("T01", "T02"), None),
        ("{}{}", ("1", "12"), None),
        ("{1}_{0}_Avg", ("A01", "B07"), None),
        ("{} ({})", ("WTG 1", "WTG 2"), None),
        ("{1} - {0}", ("Kelmarsh 1", "Kelmarsh 2"), None),
        ("{1}: {0}", ("North", "South"), None),
        ("{1}.{0}", ("Farm.WTG01", "Farm.WTG02"), ("WTG01", "WTG02")),
    ],
)
def test_a_set_of_columns_for_each_turbine(write, pattern, marks, names):
    assert first_rows(write(wide(pattern, marks))) == dict(zip(names or marks, EXPECTED, strict=True))


def test_other_signals_with_a_mark_are_no_turbines(write):
    others = {
        "T1 reactive power": 7,
        "T1 power max": 7,
        "T1 max power": 7,
        "T1 max wind speed": 7,
        "Mast1 ws": 7,
    }
    path = write(wide("T{1} {0}", power=300, temperature=12, **others))
    assert first_rows(path) == {f"T{n}": EXPECTED[n - 1] | {"temperature": 12} for n in (1, 2)}


def test_a_sensor_s_number_is_not_the_turbine_s(write):
    path = write(wide("{}_{}", wind_speed_1_2=7, wind_speed_2_1=8, blade_2_pitch_angle_1=9))
    assert first_rows(path) == {
        "1": EXPECTED[0] | {"wind_speed_2": 8},
        "2": EXPECTED[1] | {"wind_speed_1": 7},
    }


def test_sensors_phases_and_statistics_of_one_turbine_are_no_farm(write):
    more = ["vane 1", "vane 2", "ws 1", "ws 2", "power L1", "power L2", "power 10s", "max power", "max ws"]
    assert list(first_rows(write(table(power=[100], **{name: [3] for name in more})))) == ["log"]


@pytest.mark.parametrize("name", ["Fahne", "T1 Fahne"])
def test_a_named_signal_is_each_turbine_s_own(write, name):
    path = write(wide("T{1} {0}").replace("vane", "Fahne"))
    assert first_rows(path, columns={"vane": name}) == {"T1": EXPECTED[0], "T2": EXPECTED[1]}


def test_a_named_mast_serves_all_turbines_and_is_converted_once(write):
    path = write(wide("T{1} {0}", **{"Free (km/h)": 36}))
    assert [each["wind_speed"] for each in first_rows(path, columns={"wind_speed": "Free"}).values()] == [
        10,
        10,
    ]


@pytest.mark.parametrize(
    "header",
    [
        ",T1,T1,T1,T2,T2,T2\n,power,ws,vane,power,ws,vane\ntime,,,,,,",
        "Report,,,,,,\nTime,T1,,,T2,,\n,power,ws,vane,power,ws,vane\n,kW,m/s,deg,kW,m/s,deg",
        "signal,power,ws,vane,power,ws,vane\nturbine,T1,T1,T1,T2,T2,T2",
    ],
)
def test_two_rows_of_names(write, header):
    path = write(f"{header}\n2024-03-13 10:00,100,5,-1,200,10,-2\n")
    assert first_rows(path) == {"T1": EXPECTED[0], "T2": EXPECTED[1]}


@pytest.mark.parametrize(
    ("header", "pattern", "columns"),
    [
        ("tag,time,value", "T{n}.{name},{time},{value}", {}),
        ("Timestamp;WTG;Signal;Value", "{time};T{n};{name};{value}", {}),
        ("time,what,how much", "{time},Site/T{n}/{name},{value}", {"tag": "what", "value": "how much"}),
    ],
)
def test_a_row_for_each_signal(write, header, pattern, columns):
    lines = [
        pattern.format(n=n, name=name, time=f"2024-03-13 10:{minute}0", value=n * value + minute)
        for name, value in (*SIGNALS.items(), ("oil", 60))
        for minute in (1, 0)
        for n in (2, 1)
    ]
    path = write("\n".join([header, *lines[1:], ""]))
    assert first_rows(path, columns=columns) == {"T1": EXPECTED[0], "T2": EXPECTED[1]}
    log = scada(path, turbine="T2", columns=columns)
    assert (log.vane.values.tolist(), np.isnan(log.power[1])) == ([-2, -1], True)


def test_a_long_table_with_units_a_repeated_hour_and_a_derived_vane(write):
    signals = [("power", "MW", 1.5), ("heading", "deg", 355), ("wind direction", "deg", 5)]
    lines = [
        f"{tag},2024-10-27 {time},{value},{unit}\n"
        for tag, unit, value in signals
        for time in ("02:00", "02:30") * 2
    ]
    log = scada(write("tag,time,value,unit\n" + "".join(lines)), time_zone="Europe/Paris")
    assert (clock(log), set(log.power.values), set(log.vane.values)) == (
        ["00:00", "00:30", "01:00", "01:30"],
        {1500},
        {10},
    )


def test_a_sheet_for_each_turbine_or_month(tmp_path):
    def sheet(month, vane):
        return [["time", "vane"], *([datetime(2024, month, day), vane] for day in (1, 2))]

    path = write_workbook(tmp_path / "farm.xlsx", About=[["Made by", "us"]], T1=sheet(1, 1), T2=sheet(1, 2))
    with warned("read from the sheets 'About'"):
        assert first_rows(path) == {"T1": {"vane": 1}, "T2": {"vane": 2}}
    with warned("About"):
        assert row(scada(path, turbine="T2")) == {"vane": 2}
    path = write_workbook(tmp_path / "log.xlsx", Jan=sheet(1, 1), Feb=sheet(2, 2))
    assert (scada(path).vane.values.tolist(), describe_table(path).rows) == ([1, 1, 2, 2], 4)


def test_a_file_for_each_turbine_and_month(write, tmp_path):
    for turbine in (1, 2):
        for month in ("03", "04"):
            write(table(vane=[turbine] * 3).replace("-03-", f"-{month}-"), f"T{turbine}_2024-{month}.csv")
    assert {name: log.vane.values.tolist() for name, log in read_farm(tmp_path).items()} == {
        "T1": [1] * 6,
        "T2": [2] * 6,
    }


def test_a_column_is_added_for_one_turbine_of_a_wide_table(write, tmp_path):
    settings = ScadaSettings(turbine="T2")
    add_columns(write(wide("T{1} {0}")), tmp_path / "new.csv", lambda log: {"twice": 2 * log.vane}, settings)
    assert pd.read_csv(tmp_path / "new.csv").twice.tolist() == [-4]


@pytest.mark.parametrize("more", [{}, {"time_format": "%j %H:%M"}])
def test_a_day_number_and_a_clock(write, more):
    path = write("Day,Time,vane\n1,23:50,1\n61,00:00,2\n")
    assert times(scada(path, time_origin="2024-01-31", **more)) == [
        "2024-01-31 23:50:00",
        "2024-03-31 00:00:00",
    ]
    with warned("day 1 is 1970-01-01"):
        assert times(scada(path, **more)) == ["1970-01-01 23:50:00", "1970-03-02 00:00:00"]


@pytest.mark.parametrize(
    "text",
    [
        "Year,Month,Day,Time,vane\n2024,3,13,10:00,1\n",
        "Year,DOY,Time,vane\n2024,73,10:00,1\n",
        "Date,Time,vane\n45364,10:00,1\n",
        "Date,Time,vane\n2024-03-13 00:00:00,10:00,1\n",
        "Day,Datum,Time,vane\nWed,13.03.2024,10:00,1\n",
        "时间,对风角度\n2024年3月13日 10:00,1\n".encode("gbk"),
    ],
)
def test_other_dates(write, text):
    assert times(scada(write(text))) == ["2024-03-13 10:00:00"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_twelve_hour_clock_without_am_and_pm(write, order):
    truth = pd.date_range("2024-03-13 15:00", "2024-03-15 09:00", freq="30min")
    lines = [f"{time:%Y-%m-%d %I:%M},{number}\n" for number, time in enumerate(truth)]
    with warned("no AM or PM"):
        log = scada(write("time,power\n" + "".join(lines[::order])))
    assert (log.time.values == truth).all() and log.power.values.tolist() == list(range(truth.size))


RANDOM = np.random.default_rng(0)
HEADING = np.linspace(100, 300, 50).round()
VANE = RANDOM.normal(3, 8, 50).round()


@pytest.mark.parametrize(
    ("columns", "finding"),
    [
        ({"heading": HEADING, "Wdir": VANE}, "'Wdir' is relative"),
        ({"heading": HEADING, "Wdir": VANE % 360}, "'Wdir' is relative"),
        ({"heading": HEADING * 0 + 200, "Wdir": VANE}, "'Wdir' is relative"),
        ({"heading": HEADING, "Wind vane": HEADING + VANE}, "'Wind vane' turns with the nacelle"),
    ],
)
def test_values_overrule_a_name(write, columns, finding):
    with warned(finding):
        assert scada(write(table(**columns)), ["vane"]).vane.values == pytest.approx(VANE)


def test_a_yaw_angle_that_is_no_heading_gives_no_vane(write):
    with warned("'Yaw angle' stays near zero"):
        assert list(scada(write(table(wd=HEADING, **{"Yaw angle": VANE})))) == ["wind_direction"]


@pytest.mark.parametrize("heading", [VANE[::-1], VANE[::-1] * 0 + 30, HEADING])
def test_a_true_compass_direction_is_kept_in_a_northerly(write, heading):
    path = write(table(heading=heading % 360, wd=(heading + VANE) % 360))
    assert scada(path).wind_direction.values == pytest.approx((heading + VANE) % 360)


def test_a_column_that_was_named_is_only_doubted(write):
    with warned("as you named it", "far from zero"):
        log = scada(write(table(heading=HEADING, Wdir=VANE)), columns={"wind_direction": "Wdir"})
    assert log.wind_direction.values == pytest.approx(VANE % 360)


def test_unknown_columns_get_their_likeliest_meaning(write):
    names = ["Gondelazimut", "YawErrFilt", "X7 (m/s)", "Reactive power", "YawErrFilt max", "Pwr setp"]
    path = write(table(power=[100], **{name: [1] for name in names}))
    description = describe_table(path)
    assert description.guesses == {
        "Gondelazimut": "nacelle_position",
        "YawErrFilt": "vane",
        "Pwr setp": "power_limit",
        "X7 (m/s)": "wind_speed",
    }
    assert '`columns={"vane": "YawErrFilt"}`' in description.summary()
    with refused('Likeliest are .*"vane": "YawErrFilt"'):
        scada(path, ["vane"])


def test_no_remedy_asks_for_what_was_given(write):
    with pytest.raises(InputError) as caught:
        scada(write("d,t,vane\nx,10:00,1\n"), columns={"time": "t", "date": "d"}, time_format="%Y %H:%M")
    assert "--" not in caught.value.remedy


@pytest.mark.parametrize(
    ("name", "turbines", "rows", "second_row"),
    [
        ("wide-farm-refused/wide.csv", 4, 1000, {"power": 20.43, "vane": -4.3, "pitch": -0.03}),
        ("flasc-layout/flasc.csv", 7, 300, {"power": 0, "wind_speed": 1.73, "wind_direction": 128.7}),
        (
            "sdwpf-day-and-clock/sdwpf.csv",
            2,
            288,
            {"vane": -14.75, "nacelle_position": 266.93, "pitch": 90.36},
        ),
        (
            "vendor-names/enercon.csv",
            1,
            59,
            {"power": 20.43, "nacelle_position": 182.64, "rotor_speed": 10.43},
        ),
        ("vendor-names/unison.csv", 1, 59, {"power": 20.43, "wind_direction": 178.35, "temperature": 9.04}),
        ("vendor-names/vestas_pc.csv", 1, 59, {"power": 20.43, "vane": -4.3, "wind_direction": 178.35}),
        ("vendor-names/cn.csv", 1, 59, {"power": 20.43, "vane": -4.3, "pitch": -0.03, "wind_speed": 3.47}),
        ("vendor-names/long.csv", 1, 59, {"power": 20.43}),
        ("vendor-names/tworow.csv", 4, 57, {"power": 20.43, "vane": -4.3}),
        ("xlsx-and-zip/kelmarsh_2021.xlsx", 6, 144, {"power": -2.593343498}),
        ("xlsx-and-zip/two_months.zip", 1, 400, {"vane": 2.3}),
    ],
)
def test_files_that_were_refused(shared_data, name, turbines, rows, second_row):
    with warnings.catch_warnings(action="ignore"):
        logs = list(read_farm(shared_data / "faults/scada" / name).values())
    assert [log.sizes["time"] for log in logs] == [rows] * turbines
    assert {name: row(logs[0], 1)[name] for name in second_row} == pytest.approx(second_row)


def test_one_turbine_s_name_in_several_spellings(write):
    names = ["Süd 1", "Süd\xa01", "Süd 1\0", " Süd  1"]
    assert list(
        read_farm(write(table(turbine=names, vane=[1] * 4).encode().replace(b"\xc3\xbc", b"\xfc", 1)))
    ) == ["Süd 1"]
    with warned("another code page"):
        read_farm(write(table(turbine=["Север"], vane=[1]).encode("cp1251")))


@pytest.mark.parametrize("pattern", ["{}_{}_T1", "T1_{}_{}_avg", "{} [{}] T1", "{}_{}_mean"])
def test_a_unit_before_a_mark_or_a_filler(write, pattern):
    columns = {pattern.format("Power", "MW"): [1.5], pattern.format("WindSpeed", "kmh"): [36]}
    assert row(scada(write(table(**columns)))) == {"power": 1500, "wind_speed": 10}


def test_a_named_turbine_s_mark_may_stand_anywhere(write):
    names = [name.format(n) for n in (1, 2) for name in ("wind_T{}_speed", "active_T{}_power")]
    path = write(table(**{name: [value] for name, value in zip(names, (5, 100, 10, 200), strict=True)}))
    assert row(scada(path, turbine="T2")) == {"wind_speed": 10, "power": 200}


def test_a_historian_s_bad_values_are_left_out(write):
    path = write("Tag,Time,Value,Quality\nvane,2024-03-13 10:00,0,Bad\nvane,2024-03-13 10:10,3,Good\n")
    with warned("quality 'Bad'"):
        np.testing.assert_equal(scada(path).vane.values, [np.nan, 3])


def test_a_vane_from_the_farm_s_direction_is_reported(write):
    with warned("the farm's one wind direction"):
        assert row(scada(write(table(wd=[20], yaw_000=[5], yaw_001=[30])), turbine="001"))["vane"] == -10


def test_a_direction_near_zero_beside_a_northerly_heading_is_doubted(write):
    with warned('give `columns={"vane": "Wdir"'):
        scada(write(table(heading=HEADING * 0 + 20, Wdir=VANE)))
