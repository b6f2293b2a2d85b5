"""The round trip through FLORIS and PyWake: scan their wake, fit it, and get their parameters back."""

import re

import numpy as np
import pytest
import xarray as xr

from tests.wake.statistics import virtual
from tests.wake.statistics.virtual import floris_wind, hub_profiles, pywake_wind, scans_of
from waketrack.core.errors import SettingsError
from waketrack.wake.statistics.analysis import wake_statistics
from waketrack.wake.statistics.gaussian_model import gaussian_wake
from waketrack.wake.track import track_scans

FAR = np.array([5.0, 6.5, 8.0])


def along(group, name):
    return np.array([getattr(station, name) for station in group.stations])


def scanned(wind, misalignment, volume=False, probe=0.0, method="joint", **options):
    scans = scans_of(wind, misalignment, volume, probe=probe)
    result = track_scans(scans, virtual.settings(method=method, probe=probe))
    (group,) = wake_statistics(result, reference=misalignment, **options).groups
    depth, width, centre = hub_profiles(wind, along(group, "distance"))
    assert along(group, "depth") == pytest.approx(depth, abs=0.008)
    assert along(group, "width") == pytest.approx(width, abs=0.015)
    assert along(group, "deflection") == pytest.approx(centre, abs=0.015)
    return group


def assert_same_far_wake(one, other):
    for ours, theirs in zip(hub_profiles(one, FAR), hub_profiles(other, FAR), strict=True):
        assert ours == pytest.approx(theirs, abs=0.015)


@pytest.mark.parametrize(
    ("misalignment", "volume", "probe"), [(0, False, 0), (-18, False, 60), (20, True, 0)]
)
def test_floris_gets_its_parameters_back(misalignment, volume, probe):
    wind = floris_wind(misalignment, 0.07, ka=0.45, alpha=0.5)
    group = scanned(wind, misalignment, volume, probe, turbulence=0.07)
    low, high = group.growth_rate_interval
    assert low < 0.45 * 0.07 + 0.004 < high
    assert group.model.floris == pytest.approx(
        {"ka": 0.45, "kb": 0.004, "alpha": 0.5, "beta": 0.077}, rel=0.1
    )
    assert not group.stations[0].far_wake and group.model.floris_limits is None
    assert group.implied_thrust == pytest.approx(group.given_thrust, rel=0.08)
    assert_same_far_wake(floris_wind(misalignment, 0.07, **group.model.floris), wind)


@pytest.mark.parametrize(("misalignment", "volume", "method"), [(0, False, "published"), (15, True, "joint")])
def test_pywake_gets_its_parameters_back(misalignment, volume, method):
    wind = pywake_wind(misalignment, k=0.028, ceps=0.23)
    group = scanned(wind, misalignment, volume, method=method, turbulence=0.08)
    assert group.model.pywake["BastankhahGaussianDeficit"] == pytest.approx(
        {"k": 0.028, "ceps": 0.23}, rel=0.1
    )
    for model, parameters in group.model.pywake.items():
        assert_same_far_wake(pywake_wind(misalignment, model=model, **parameters), wind)


def test_without_a_turbulence_intensity_the_parameters_still_give_the_wake():
    wind = floris_wind(10, 0.09)
    parameters = scanned(wind, 10).model.floris
    assert parameters["ka"] == parameters["alpha"] == 0
    assert_same_far_wake(floris_wind(10, 0.2, **parameters), wind)


def test_parameters_for_one_thrust_say_so_and_give_those_for_all(monkeypatch):
    model = scanned(floris_wind(0, 0.09), 0).model
    assert "thrust coefficient of 0.78 only" in model.floris_limits
    beta, product = map(float, re.search(r"beta = (\S+) and alpha = (\S+) / I", model.floris_limits).groups())
    monkeypatch.setattr(virtual, "THRUST", 0.3)
    true, general = floris_wind(0, 0.09), model.floris | {"alpha": product / 0.09, "beta": beta}
    assert_same_far_wake(floris_wind(0, 0.09, **general), true)
    assert (
        hub_profiles(floris_wind(0, 0.09, **model.floris), FAR)[0][-1] > 1.3 * hub_profiles(true, FAR)[0][-1]
    )


def test_groups_of_turbulence_tell_ka_from_kb():
    intensities = [0.06, 0.12]
    winds = [floris_wind(0, each, ka=0.25, kb=0.015) for each in intensities]
    scans = xr.concat([scans_of(wind, block=block) for block, wind in enumerate(winds)], "time")
    result = track_scans(scans, virtual.settings())
    conditions = xr.Dataset({"ti_mast": ("time", intensities)}, {"time": result.block.values})
    for group in wake_statistics(result, "turbulence", conditions=conditions, turbulence="ti_mast").groups:
        assert group.model.floris["ka"] == pytest.approx(0.25, abs=0.03)
        assert group.model.floris["kb"] == pytest.approx(0.015, abs=0.003)


@pytest.mark.parametrize("misalignment", [-25, 12])
def test_the_model_is_that_of_floris(misalignment):
    # With alpha = 0, FLORIS's near wake ends at cos g (1 + r) / (sqrt(8) beta (1 - r)).
    cosine = np.cos(np.radians(misalignment))
    root = np.sqrt(1 - virtual.THRUST * cosine)
    length = cosine * (1 + root) / (np.sqrt(8) * 0.35 * (1 - root))
    theirs = hub_profiles(floris_wind(misalignment, ka=0, kb=0.03, alpha=0, beta=0.35), FAR)
    ours = gaussian_wake(FAR, 0.03, length, virtual.THRUST, misalignment)
    assert ours.depth.values == pytest.approx(theirs[0], abs=1e-3)
    assert ours.width_y.values == pytest.approx(theirs[1], abs=1e-3)
    assert ours.deflection.values == pytest.approx(theirs[2], rel=0.03)


def test_the_model_has_no_wake_that_narrows():
    with pytest.raises(SettingsError, match="positive growth rate"):
        gaussian_wake(5, -0.01, 3, 0.8)
