import numpy as np
import pytest

from waketrack import SettingsError, wrap_180
from waketrack.io.positions import make_layout
from waketrack.simulate.farm_log import TurbineFaults, simulate_farm

# B stands four diameters north-east of A, which is downwind in the prevailing wind.
PAIR = make_layout(["A", "B"], east=[0, 300], north=[0, 200])
FAULTS = {
    "A": TurbineFaults(slips=[(100, 8.0)], north_error=20.0),
    "B": TurbineFaults(north_steps=[(150, -5.0)], anemometer_steps=[(150, 0.1)]),
}


@pytest.fixture(scope="module")
def farms():
    return simulate_farm(PAIR, 200), simulate_farm(PAIR, 200, FAULTS)


def change(farms, turbine, column, days):
    sound, faulty = (farm.logs[turbine][column].values[144 * days[0] : 144 * days[1]] for farm in farms)
    return np.mean(faulty) / np.mean(sound) if column == "wind_speed" else np.mean(wrap_180(faulty - sound))


def test_a_slip_turns_the_heading_and_leaves_the_vane(farms):
    assert change(farms, "A", "nacelle_position", (0, 99)) == pytest.approx(20, abs=0.1)
    assert change(farms, "A", "nacelle_position", (101, 200)) == pytest.approx(12, abs=0.3)
    assert change(farms, "A", "vane", (101, 200)) == pytest.approx(0, abs=0.3)


def test_a_north_step_and_an_anemometer_step_change_their_own_column(farms):
    assert change(farms, "B", "nacelle_position", (151, 200)) == pytest.approx(-5, abs=0.1)
    assert change(farms, "B", "wind_speed", (151, 200)) == pytest.approx(1.1, abs=0.01)


def test_the_anemometer_reads_low_by_its_response_to_a_slip(farms):
    sound, faulty = (farm.logs["A"]["wind_speed"].values[144 * 101 :].mean() for farm in farms)
    assert faulty - sound == pytest.approx(-0.03 * 8, abs=0.02)


def test_the_wake_falls_on_the_downwind_turbine_unless_the_other_is_stopped(farms):
    farm = farms[0]
    in_line = (abs(farm.truth["wind_direction"] - 236.3) < 3) & (abs(farm.truth["wind_speed"] - 7) < 2)
    running = farm.logs["A"]["power"] > 0
    ratio = farm.logs["B"]["wind_speed"] / farm.logs["A"]["wind_speed"]
    assert 0.65 < ratio.where(in_line & running).median() < 0.85
    assert ratio.where(in_line & ~running).median() == pytest.approx(1, abs=0.1)


def test_the_stop_log_tells_when_the_power_was_held(farms):
    farm = farms[0]
    for reason, most in (("stop", 0), ("curtailment", 700)):
        spells = farm.stops.query(f"turbine == 'B' and reason == {reason!r}")
        time = farm.logs["B"]["time"].values[:, None]
        within = ((time >= spells["start"].values) & (time < spells["end"].values)).any(axis=1)
        assert 0.01 < within.mean() < 0.04
        assert farm.logs["B"]["power"].values[within].max() <= most


def test_the_nacelle_rests_in_its_dead_band(farms):
    assert 0.3 < np.mean(np.diff(farms[0].logs["A"]["nacelle_position"]) == 0) < 0.8


def test_a_fault_of_no_turbine_is_refused():
    with pytest.raises(SettingsError, match="no turbine T9"):
        simulate_farm(2, 1, {"T9": TurbineFaults()})
