import pytest

from tests.io.tables.logs import clock, refused, row, scada, table, warned
from waketrack.io.tables import read_farm

FARM = """turbine,time,vane,power
T02,2024-03-13 10:00,2,
T01,2024-03-13 10:00,1,100
T01,2024-03-13 10:10,3,300
T02,2024-03-13 10:10,4,
"""


def test_several_turbines_need_a_choice(write):
    path = write(FARM)
    with refused("2 turbines: 'T01', 'T02'.*`turbine="):
        scada(path)
    with refused("no turbine 'T03'; the data are of 'T01' and 'T02'"):
        scada(path, turbine="T03")
    log = scada(path, turbine="t01")
    assert (log.attrs["turbine"], log.vane.values.tolist()) == ("T01", [1, 3])


def test_a_farm_leaves_out_a_turbine_that_lacks_what_is_required(write):
    path = write(FARM)
    assert read_farm(path, variables=["vane"])["T02"].vane.values.tolist() == [2, 4]
    with warned("turbine T02 was left out"):
        assert list(read_farm(path, require=["power"])) == ["T01"]


def test_turbines_in_a_column_that_is_not_recognised_are_not_mixed(write):
    rows = [f"{unit},2024-03-13 10:{minute:02},{unit}\n" for minute in range(10) for unit in (1, 2)]
    path = write("Mill,time,vane\n" + "".join(rows))
    with refused('columns={"turbine": "NAME"}'):
        scada(path)
    assert set(scada(path, columns={"turbine": "Mill"}, turbine=2).vane.values) == {2}


def test_each_turbine_has_its_own_repeated_hour(write):
    local = ["02:00", "02:30", "02:00", "02:30"]
    rows = [f"{name},2024-10-27 {time},{vane}\n" for name in "AB" for vane, time in enumerate(local)]
    log = scada(write("turbine,time,vane\n" + "".join(rows)), turbine="B", time_zone="Europe/Paris")
    assert (clock(log), log.vane.values.tolist()) == (["00:00", "00:30", "01:00", "01:30"], [0, 1, 2, 3])


def test_files_that_disagree_are_different_turbines(write, tmp_path):
    write(table(vane=[1, 2, 3]), "north.csv")
    write(table(vane=[4, 5, 6]), "south.csv")
    assert {name: log.vane[0] for name, log in read_farm(tmp_path).items()} == {"north": 1, "south": 4}
    with refused("2 turbines"):
        scada(tmp_path)


def test_a_turbine_s_files_are_found_by_their_names(write, tmp_path):
    for name, vane in (("T1", 1), ("T11", 11)):
        for day in ("13", "14"):
            write(table(vane=[vane]).replace("03-13", f"03-{day}"), f"{name}_{day}.csv")
    assert scada(tmp_path, turbine="T1").vane.values.tolist() == [1, 1]


@pytest.mark.parametrize(("pattern", "turbine"), [("T0{1} {0}", "T02"), ("{0}_{1}_avg", "2")])
def test_a_set_of_columns_for_each_turbine(write, pattern, turbine):
    values = {"wind_speed": 5, "power": 100, "vane": -1}
    path = write(table(**{pattern.format(name, n): [n * values[name]] for name in values for n in (1, 2)}))
    assert row(scada(path, turbine=turbine)) == {"wind_speed": 10, "power": 200, "vane": -2}
    for wrong, message in ((None, "data are of 2 turbines"), ("9", "no turbine '9'")):
        with refused(message):
            scada(path, turbine=wrong)


def test_turbine_1_does_not_claim_the_first_anemometer(write):
    values = {"wind_speed": 5, "wind_speed_1": 6, "wind_speed_2": 4, "power": 100}
    assert row(scada(write(table(**{name: [value] for name, value in values.items()})), turbine=1)) == values


@pytest.mark.parametrize("header", ["device_id,time,variable,value", "Anlage,Zeit,Messgröße,Wert"])
def test_long_tables_under_other_headings(write, header):
    rows = [f"T{unit},2024-03-13 10:{step}0,vane,{unit}\n" for step in range(3) for unit in (1, 2)]
    farm = read_farm(write(f"{header}\n" + "".join(rows)), variables=["vane"])
    assert {name: log.vane.values.tolist() for name, log in farm.items()} == {"T1": [1] * 3, "T2": [2] * 3}


def test_a_repeated_time_is_reported_with_the_file_that_holds_it(write):
    first = write("time,vane\n2024-02-01 00:00,1\n2024-02-01 00:10,2\n", "february.csv")
    second = write("time,vane\n2024-03-01 00:00,1\n2024-03-01 00:10,2\n2024-03-01 00:10,3\n", "march.csv")
    with warned("00:10:00 in march.csv"):
        scada([first, second])
