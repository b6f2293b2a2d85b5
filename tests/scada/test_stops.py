import numpy as np
import pytest
import xarray as xr

from waketrack import FilterSettings, InputError, ScadaSettings, WaketrackWarning, filter_operation
from waketrack.scada.filters import mark_stops

TIME = np.datetime64("2024-02-01", "ns") + np.arange(12) * np.timedelta64(10, "m")
LOG = xr.Dataset({"power": ("time", np.full(12, 700.0))}, {"time": TIME}, {"turbine": "T2"})


@pytest.fixture
def marked(tmp_path):
    def marked(text, name="stops.csv", turbines=("T1", "T2"), **clock):
        (tmp_path / name).write_text(text)
        filters = FilterSettings(stop_logs=tmp_path / name)
        logs = mark_stops(dict.fromkeys(turbines, LOG), filters, ScadaSettings(**clock))
        return [np.flatnonzero(log["logged_stop"]).tolist() for log in logs.values()]

    return marked


def test_a_spell_marks_each_row_that_it_touches_and_no_other(marked):
    text = """turbine,start,end
t02,2024-02-01 00:19,2024-02-01 00:40
t02,2024-02-01 00:21,2024-02-01 00:22
all,2024-02-01 01:30,2024-02-01 01:31
"""
    assert marked(text) == [[9], [1, 2, 3, 9]]


def test_dates_beside_times_on_the_clock_of_scada(marked):
    text = "WTG;Start date;Start time;End date;End time\n1;01/02/2024;01:00;01/02/2024;01:20\n"
    assert marked(text, time_zone="Europe/Paris", day_first=True) == [[0, 1], []]


def test_a_status_log_counts_stops_and_reductions_only(marked):
    text = """# Turbine: Site 2
# Time zone: UTC
#
Timestamp start,Timestamp end,Duration,Status,Code,Message
2024-02-01 00:00:00,2024-02-01 02:00:00,02:00:00,Informational,0,System OK
2024-02-01 00:05:00,-,-,Informational,0,Mains operation
2024-02-01 00:10:00,2024-02-01 00:20:00,00:10:00,Stop,111,Emergency stop
2024-02-01 00:30:00,2024-02-01 00:40:00,00:10:00,Warning,5720,Brake accumulator
2024-02-01 00:50:00,2024-02-01 01:00:00,00:10:00,Warning,9000,Output externally reduced
"""
    assert marked(text) == [[], [1, 5]]


def test_without_a_turbine_column_the_file_name_tells_or_all_are_meant(marked):
    text = "TimeOn,TimeOff\n2024-02-01 00:10,2024-02-01 00:20\n"
    assert marked(text, "stops_T01_2024.csv") == [[1], []]
    assert marked(text, "Turbine 2 stops.csv") == [[], [1]]
    with pytest.warns(WaketrackWarning, match="taken for all"):
        assert marked(text, "grid_2024.csv") == [[1], [1]]


def test_one_date_serves_a_stop_over_midnight(marked):
    assert marked("Turbine,Date,From,To\nT1,31/01/2024,22:00,00:20\n") == [[0, 1], []]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("T1,2024-02-01 00:30,2024-02-01 00:10\nT1,2024-02-01 01:00,2024-02-01 01:10", "end before"),
        ("T1,2024-02-01 00:30,\nT1,2024-02-01 01:00,2024-02-01 01:10", "lack a start or an end"),
        ("T1,2023-02-01 00:10,2023-02-01 00:30", "check their dates"),
        ("T9,2024-02-01 00:10,2024-02-01 00:30", "are not used"),
        ("", "lists no stops"),
    ],
)
def test_stops_that_cannot_be_used_are_warned_of(marked, row, words):
    with pytest.warns(WaketrackWarning, match=words):
        assert 2 not in marked(f"turbine,start,end\n{row}\n")[0]


def test_bad_stop_logs_get_one_message(marked):
    with pytest.raises(InputError, match="when a stop ends"):
        marked("turbine,start,minutes\nT1,2024-02-01 00:10,20\n")
    two = "turbine,start,end\nT1,2024-02-01,2024-02-02\nT2,2024-02-01,2024-02-02\n"
    with pytest.raises(InputError, match="which turbine"):
        marked(two, turbines=["scada"])


def test_the_filters_read_a_stop_log_themselves(tmp_path):
    (tmp_path / "s.csv").write_text(
        "turbine,start,end\nT1,2024-02-01,2024-02-02\nT2,2024-02-01,2024-02-01 00:30"
    )
    operation = filter_operation(LOG, FilterSettings(stop_logs=tmp_path / "s.csv"), 2000)
    assert operation.removed["stop_log"] == 3 and operation.keep[3:].all()


SPELLS = "{},2024-02-01 00:10,2024-02-01 00:20\n{},2024-02-01 00:30,2024-02-01 00:50\n"


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Turbine No,start,end", "T1", "T2"),
        ("WEA-Nr,Störungsbeginn,Störungsende", "1", "2"),
        ("Unidad,Fecha de inicio,Fecha de fin", "t01", "T02"),
        ("Unit,Stop time,Restart time", "1", "2"),
        ("Ticket,Part,from,to", "T1045,Turbine 1 gearbox", "T1046,Farm/WTG02"),
        ("Objet,Début,Fin", "E1", "E2"),
        ("风机编号,开始时间,结束时间", "1", "2"),
        ("Data Column,Start Time,End Time", "T1 vane", "T2 wind_speed_1"),
    ],
)
def test_the_column_of_names_is_known_by_its_heading_or_its_values(marked, header, first, second):
    assert marked(f"{header}\n{SPELLS.format(first, second)}") == [[1], [3, 4]]


def test_a_cell_may_name_several_turbines(marked):
    text = "turbine,start,end\n" + SPELLS.format("T1-T3", "T3 + T4")
    assert marked(text, turbines=("T1", "T2", "T3", "T4")) == [[1], [1], [1, 3, 4], [3, 4]]


def test_codes_and_row_numbers_are_no_turbines(marked):
    with pytest.warns(WaketrackWarning, match="taken for all"):
        assert marked("No,Code,start,end\n" + SPELLS.format("1,E2", "2,E1")) == [[1, 3, 4]] * 2


@pytest.mark.parametrize(
    ("heading", "names", "words"),
    [("turbine", ("North", "South"), "North and South.*T1 and T2"), ("Place", ("2", "1"), "could be those")],
)
def test_names_that_match_nothing_or_are_in_doubt_are_an_error(marked, heading, names, words):
    with pytest.raises(InputError, match=words):
        marked(f"{heading},start,end\n{SPELLS.format(*names)}")


@pytest.mark.parametrize(
    "text",
    [
        "turbine,start,end\nT2,2024-01-31,2024-02-01\n",
        "turbine,start,end\nT2,45322,45323\n",
        "turbine;Start date;Start time;End date;End time\nT2;31.01.2024;10:00;01.02.2024;\n",
    ],
)
def test_an_end_without_a_time_includes_its_day(marked, text):
    assert marked(text) == [[], list(range(12))]


def test_an_end_at_midnight_does_not(marked):
    text = "turbine,start,end\nT2,2024-01-31,2024-02-01 00:00\nT1,2024-02-01,2024-02-01 00:05\n"
    assert marked(text) == [[0], []]


def test_quoted_cells_may_span_lines(marked):
    text = '"long\ncomment",turbine,start,end\n' + SPELLS.format(
        '"oil,\n\nsaid ""a, b, c, d""",T1', "grid,T2"
    )
    assert marked(text) == [[1], [3, 4]]


def test_entries_that_stop_nothing_are_listed_with_their_hours(marked):
    rows = SPELLS.format("T1,Informational,Manual yaw", "T1,Warning,Oil level")
    with pytest.warns(WaketrackWarning, match=r"Oil level \(0.33 h\)"):
        assert marked(f"turbine,status,message,start,end\n{rows}") == [[1], []]


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("sheets/stops_a.xlsx", [6, 60, 0]),
        ("sheets/stops_b.xlsx", [6, 60, 0]),
        ("stop-logs/by_folder", [6, 60, 0]),
        ("stop-logs/whole_days.csv", [144, 288, 0]),
        ("stop-logs/two_line_comment.csv", [13, 4, 0]),
    ],
)
def test_sheets_and_folders(shared_data, name, rows):
    log = xr.Dataset(
        coords={"time": np.datetime64("2024-03-13", "ns") + np.arange(432) * (TIME[1] - TIME[0])}
    )
    filters = FilterSettings(stop_logs=shared_data / "faults/files" / name)
    logs = mark_stops(dict.fromkeys(["T1", "T2", "T3"], log), filters)
    assert [each["logged_stop"].sum() for each in logs.values()] == rows
