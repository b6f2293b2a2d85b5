import numpy as np
import pandas as pd
import pytest

from waketrack.core.errors import WaketrackWarning
from waketrack.core.settings import Settings, TurbineSettings
from waketrack.wake.skew import (
    induction,
    misalignment_arrays,
    misalignment_from_wake_angle,
    skew_factor,
    thrust_for,
)


def test_induction_inverts_momentum_theory():
    a = np.array([0, 0.1, 1 / 3, 0.5])
    assert induction(4 * a * (1 - a)) == pytest.approx(a)
    assert induction(1.3) == 0.5


def test_the_skew_stays_under_the_papers_three_degrees():
    assert 1 < 10.5 * (skew_factor(0.77) - 1) < 3


def test_thrust_comes_from_the_curve_then_the_constant_then_a_warning():
    curve = {"rotor_diameter": 100, "thrust_curve": [(10, 0.8), (20, 0.2)]}
    speeds = [5, 15, np.nan]
    assert thrust_for(TurbineSettings(**curve), speeds) == pytest.approx([0.8, 0.5, np.nan], nan_ok=True)
    assert thrust_for(TurbineSettings(**curve, thrust_coefficient=0.7), speeds) == pytest.approx(
        [0.8, 0.5, 0.7]
    )
    with pytest.warns(WaketrackWarning, match="thrust_coefficient"):
        assert thrust_for(TurbineSettings(rotor_diameter=100), [8]) == [0.8]


def test_the_wake_turns_further_than_the_wind():
    settings = Settings(
        turbine={"rotor_diameter": 100, "thrust_coefficient": 0.75}, lidar={"mounting_uncertainty": 2.3}
    )
    found = misalignment_arrays(np.array([-11.5]), np.array([1.15]), np.array([8.0]), settings)
    assert {name: value.item() for name, value in found.items()} == pytest.approx(
        {
            "misalignment": -10,
            "misalignment_error": 1,
            "misalignment_mounting_error": 2,
            "misalignment_skew_error": 10 * 0.35 * 0.25 / 1.15,
            "skew": -1.5,
            "thrust_coefficient": 0.75,
        }
    )


@pytest.mark.filterwarnings("error")
def test_no_thrust_is_asked_for_without_an_angle():
    unknown = np.array([np.nan])
    found = misalignment_arrays(unknown, unknown, np.array([8.0]), Settings(turbine={"rotor_diameter": 100}))
    assert np.isnan(found["misalignment"]).all()


@pytest.mark.parametrize(("yaw", "thrust"), [(10, 0.78), (20, 0.73), (30, 0.66)])
@pytest.mark.parametrize(("near", "far"), [(1, 4), (3, 7), (5, 9)])
def test_measured_centre_lines_give_their_yaw_at_any_distance(shared_data, yaw, thrust, near, far):
    lines = pd.read_csv(shared_data / "planes" / "tunnel" / "epfl_centre_lines.csv")
    line = lines[(lines.yaw == yaw) & lines.x_D.between(near, far)]
    wake_angle = yaw + np.degrees(np.arctan(np.polyfit(line.x_D, line.y_D, 1)[0]))
    assert misalignment_from_wake_angle(wake_angle, thrust, line.x_D) == pytest.approx(yaw, rel=0.06)
