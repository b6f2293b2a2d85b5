import numpy as np
import pytest

from tests.io.tables.logs import CLEAN, mast, refused, row, scada, table, warned
from waketrack.io.tables import read_scada


@pytest.mark.parametrize("spelling", ["Fahne (°)", "fahne (°)", "Fahne"])
def test_a_named_column_wins(write, spelling):
    path = write(table(**{"vane": [1], "Fahne (°)": [2]}))
    assert scada(path, columns={"vane": spelling}).vane == 2


def test_an_empty_name_leaves_a_variable_out(write):
    assert list(scada(write(CLEAN), columns={"power": ""})) == ["vane", "wind_speed"]


def test_a_misspelt_column_gets_the_nearest(write):
    with refused("no column 'wind_sped'.*nearest is 'wind_speed'"):
        scada(write(CLEAN), columns={"wind_speed": "wind_sped"})


def test_a_missing_variable_lists_the_columns_and_the_flag(write):
    with refused("recognised as pitch.*'time', 'vane', 'wind_speed', 'power'.*columns=..pitch"):
        scada(write(CLEAN), ["pitch"])


def test_a_variable_without_values_is_missing(write):
    path = write(table(vane=[1, 2], power=["", "NaN"]))
    with refused("power .* has no usable value"):
        scada(path, ["power"])
    with warned("no values of power"):
        assert list(scada(path)) == ["vane"]


def test_two_columns_of_one_name_are_refused_only_if_needed(write):
    path = write("time,vane,power,power\n2024-03-13 10:00,1,200,300\n")
    with refused("'power', 'power #2' could each be power"):
        scada(path)
    assert list(read_scada(path, variables=["vane"])) == ["vane"]
    assert scada(path, columns={"power": "power #2"}).power == 300


def test_the_vane_is_direction_minus_heading_across_north(write):
    path = write(table(wind_direction=[5, 350, 100], nacelle_position=[355, 10, -270]))
    assert read_scada(path, require=["vane"], variables=[]).vane.values.tolist() == [10, -20, 10]
    assert scada(path).nacelle_position.values.tolist() == [355, 10, 90]


def test_an_empty_vane_column_is_derived(write):
    assert scada(write(table(vane=[""], wind_direction=[5], nacelle_position=[355]))).vane == 10


def test_a_vane_logged_from_0_to_360(write):
    assert scada(write(table(vane=[355, 5, 180, 360]))).vane.values.tolist() == [-5, 5, -180, 0]


def test_a_vane_that_reads_180_when_aligned(write):
    path = write(table(vane=[175, 183] * 6))
    with warned("about 179 degrees"):
        scada(path)
    assert scada(path, vane_zero=180).vane.values[:2].tolist() == [-5, 3]


def test_a_reversed_vane_is_reported_even_if_only_the_vane_is_asked_for(write):
    true = np.random.default_rng(0).normal(2, 8, 60).round(1)
    direction = (200 + true).round(1)
    direction[::20] = 20
    path = write(table(vane=-true, wind_direction=direction, nacelle_position=[200] * 60))
    with warned("`vane_sign=-1`"):
        assert list(read_scada(path, variables=["vane"])) == ["vane"]
    assert scada(path, vane_sign=-1).vane.values.tolist() == true.tolist()


def test_a_sine_and_cosine_win_over_degrees(write):
    path = write(table(wind_direction=[180], sin_wind_dir=[-0.5], cos_wind_dir=[0.5]))
    assert scada(path).wind_direction == pytest.approx(315)
    with refused("half a pair"):
        scada(path, columns={"wind_direction_sin": "sin_wind_dir"})


@pytest.mark.parametrize(
    ("name", "cell", "variable", "value"),
    [
        ("Power (W)", 1500, "power", 1.5),
        ("power_kW", 1500, "power", 1500),
        ("Active power [MW]", 1.5, "power", 1500),
        ("Wind speed (km/h)", 36, "wind_speed", 10),
        ("Wind speed (knots)", 10, "wind_speed", 5.14444),
        ("Vane (rad)", -0.1, "vane", -5.72958),
        ("Rotor speed (rad/s)", 1, "rotor_speed", 9.54930),
        ("Temperature (K)", 283.15, "temperature", 10),
    ],
)
def test_units_in_the_header(write, name, cell, variable, value):
    assert row(scada(write(table(**{name: [cell]})))) == pytest.approx({variable: value}, rel=1e-5)


def test_power_without_a_unit(write):
    with warned("read as W"):
        assert row(scada(write(table(power=[1.5e6], power_limit=[2e6])))) == {
            "power": 1500,
            "power_limit": 2000,
        }
    path = write(table(power=[1.5]))
    with warned('power_unit="MW"'):
        assert scada(path).power == 1.5
    assert scada(path, power_unit="mw").power == 1500


def test_the_unit_of_another_quantity_is_refused(write):
    path = write(table(**{"vane": [1], "Power (kWh)": [250]}))
    for arguments in ({"require": ["power"]}, {"columns": {"power": "Power (kWh)"}}):
        with refused(r"unit of column 'Power \(kWh\)' cannot be converted"):
            scada(path, **arguments)
    assert scada(path, columns={"power": "Power (kWh)"}, power_unit="kW").power == 250


def test_an_unknown_unit_is_reported(write):
    with warned("unit 'hp' of column 'power'"):
        assert scada(write("time,power\n,hp\n2024-03-13 10:00,200\n")).power == 200


@pytest.mark.parametrize(
    ("variable", "cell"),
    [
        *(("power", cell) for cell in (-9999, -999.9, 99999, -32768, 3.4e38, "inf")),
        ("vane", 999),
        ("nacelle_position", 999),
        ("wind_speed", -1),
        ("wind_speed", 99.9),
        ("temperature", -273.2),
    ],
)
def test_sentinels_are_missing_before_any_wrapping(write, variable, cell):
    with warned("sentinels or impossible: 1"):
        log = scada(write(table(**{variable: [25, cell]})))
    np.testing.assert_array_equal(log[variable], [25, np.nan])


def test_a_sentinel_of_the_user_s(write):
    with warned("first -99 in column 'vane'"):
        assert np.isnan(scada(write(table(vane=[1, -99])), missing_values=[-99]).vane[1])


def test_status_in_numbers_or_words(write):
    assert scada(write(table(vane=[1, 2], status=[7, 100]))).status.values.tolist() == [7, 100]
    status = scada(write(table(vane=[1, 2, 3], status=["Stop", "Full run", ""]))).status
    np.testing.assert_array_equal(status, [1, 0, np.nan])
    assert status.attrs["flag_meanings"] == "Full_run Stop"


@pytest.mark.parametrize(
    "name", ["wind_speed_80m", "Spd80mN", "SPD80MN", "WS_80", "Wind Speed (80 m) [m/s]", "U80m", "ws_80m_avg"]
)
def test_names_of_a_mast_s_speed(write, name):
    assert row(mast(write(table(**{"Spd80mNStd": [1], "WS80m_max": [12], name: [8]})))) == {
        "wind_speed_80m": 8
    }


def test_components_are_not_speeds(write):
    assert row(mast(write(table(u_80m=[3], v_80m=[4], ws_80m=[5])))) == {"wind_speed_80m": 5}


def test_the_choice_of_boom_does_not_depend_on_the_order_of_columns(write):
    path = write(table(Spd80mS=[7], Spd80mN=[8]))
    with warned("not 'Spd80mS'"):
        assert mast(path).wind_speed_80m == 8
    assert mast(path, columns={"wind_speed_80m": "Spd80mS"}).wind_speed_80m == 7


def test_a_mast_speed_needs_its_height(write):
    path = write(table(wind_speed=[8], wind_direction=[200]))
    with refused("columns=..wind_speed_<height>m"):
        mast(path, ["wind_speed"])
    assert mast(path, ["wind_speed"], columns={"wind_speed_80.0m": "wind_speed"}).wind_speed_80m == 8


def test_a_derived_vane_is_marked(write):
    columns = {"wind_direction": [10, 12], "nacelle_position": [355, 5]}
    assert "derived" in scada(write(table(**columns))).vane.attrs
    assert "derived" not in scada(write(table(vane=[15, 7], **columns))).vane.attrs


def controlled_log(scale):
    """Ten-minute rows in which the nacelle turns by what the vane showed, newest first."""
    vane = np.random.default_rng(3).normal(0, 5, 600)
    heading = 200 + np.cumsum(vane) - vane
    time = np.datetime64("2024-03-01T00:00") + np.arange(600) * np.timedelta64(10, "m")
    rows = [f"{t},{v:.4f},{h:.1f}\n" for t, v, h in zip(time, scale * vane, heading, strict=True)]
    return "time,vane,nacelle_position\n" + "".join(rows[::-1])


def test_a_reversed_vane_is_known_by_the_nacelle_s_turns(write):
    scada(write(controlled_log(1)))
    with warned("turns away"):
        scada(write(controlled_log(-1)))
    scada(write(controlled_log(-1)), vane_sign=-1)


def test_a_vane_in_radians_gets_a_question(write):
    with warned("radians"):
        scada(write(text := controlled_log(np.pi / 180)))
    assert scada(write(text.replace("vane", "vane (rad)"))).vane.std() == pytest.approx(5, abs=0.3)
