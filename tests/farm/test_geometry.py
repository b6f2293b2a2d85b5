import numpy as np
import pytest

from waketrack import InputError, WaketrackWarning
from waketrack.farm import (
    bearings,
    distances,
    in_wake,
    locate,
    match_layout,
    suitable_neighbours,
    waked_sectors,
    wind_frame,
)
from waketrack.io.positions import make_layout

LAYOUT = make_layout(["A", "B", "C"], east=[0, 300, 0], north=[0, 400, 3000], rotor_diameter=100)


def named(*names):
    return make_layout(names, east=500.0 * np.arange(len(names)), north=np.zeros(len(names)))


def test_bearing_and_distance_of_a_3_4_5_triangle():
    assert distances(LAYOUT).sel(turbine="A", other="B") == 500
    assert bearings(LAYOUT).sel(turbine="A", other="B") == pytest.approx(36.87, abs=0.01)
    assert bearings(LAYOUT).sel(turbine="B", other="A") == pytest.approx(216.87, abs=0.01)


def test_east_is_left_in_a_north_wind():
    assert wind_frame(30.0, -400.0, 0.0) == pytest.approx((400, 30))


def test_a_turbine_is_waked_when_the_wind_comes_from_its_neighbour():
    (sector,) = waked_sectors(LAYOUT, "A")  # C is 30 diameters away
    assert sector == ("B", pytest.approx(36.87, abs=0.01), pytest.approx(52.93, abs=0.01), 5)
    waked = in_wake(LAYOUT, "A", [10, 11, 63, 64, 217, 397, -323, np.nan])
    assert waked.tolist() == [False, True, True, False, False, True, True, False]


def test_a_neighbour_on_a_hill_ranks_behind_a_farther_one_on_the_plain():
    layout = make_layout(list("ABC"), east=[0, 300, -600], north=[0, 0, 0], elevation=[10, 90, 10])
    assert suitable_neighbours(layout, "A") == ["C", "B"]
    assert suitable_neighbours(layout, "A", among=["A", "B"]) == ["B"]


@pytest.mark.parametrize(
    ("own", "scada", "expected"),
    [
        (["wtg-1", "wtg-2", "wtg-3"], ["WTG02", "WTG01"], ["WTG01", "WTG02", "wtg-3"]),
        (["T1", "T2", "T12"], ["Kelmarsh 02"], ["T1", "Kelmarsh 02", "T12"]),
    ],
)
def test_names_match_by_spelling_or_by_number(own, scada, expected):
    assert match_layout(named(*own), scada)["turbine"].values.tolist() == expected


def test_a_number_does_not_match_across_rows_of_turbines():
    with pytest.warns(WaketrackWarning, match="no turbine C3"):
        matched = match_layout(named("A1", "A2", "B3"), ["A1", "C3"])
    assert matched["turbine"].values.tolist() == ["A1", "A2", "B3"]


@pytest.mark.parametrize("scada", [["T0", "T1", "T2"], ["000", "001", "002"], ["WTG1", "WTG2", "WTG3"]])
def test_turbines_that_a_file_does_not_name_go_by_their_order(scada):
    layout = make_layout(None, east=[0, 500, 1000], north=[0, 0, 0])
    with pytest.warns(WaketrackWarning, match="in its order"):
        assert match_layout(layout, scada[::-1])["turbine"].values.tolist() == scada
    with pytest.raises(InputError, match="does not name its turbines"):
        match_layout(layout, ["R80711", "R80721", "R80736"])


def test_a_place_in_a_layout_of_degrees():
    # At 60 degrees north, a degree of latitude is 111412 m and one of longitude 55800 m.
    layout = make_layout(["A", "B"], latitude=[60, 60.01], longitude=[5, 5])
    assert layout["north"].values == pytest.approx([0, 1114.12], abs=0.05)
    assert locate(layout, 4.99, 60.0) == locate(layout, 60.0, 4.99) == pytest.approx((-558.0, 0), abs=0.05)
    assert locate(layout, -720.0, 60.0) == (-720, 60)
