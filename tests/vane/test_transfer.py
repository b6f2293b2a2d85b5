import numpy as np
import pytest
import xarray as xr

from tests.vane.logs import START, table, wander
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.settings.tables import FilterSettings
from waketrack.stats.regression import ordinary_line
from waketrack.vane import fit_thrust_model, fit_transfer, pair_with_reference

CFD_TRUE, CFD_VANE = [20, 10, 0, -10, -20], [22.8, 9.3, -4.0, -17.2, -27.0]


def notes_vane(true, s, p, thrust):
    induction = (1 - np.sqrt(1 - thrust * np.cos(np.radians(true)) ** p)) / 2
    return np.degrees(np.arctan(np.tan(np.radians(true)) / (1 - s * induction)))


def pairs(reading, spread=6, noise=(2, 2), size=1200, **more):
    rng = np.random.default_rng(0)
    true = spread * wander(rng, size, 3)
    vane, reference = reading(true) + rng.normal(0, noise[0], size), true + rng.normal(0, noise[1], size)
    return table(600, vane=vane, reference=reference, **more)


def test_the_papers_cfd_points():
    assert ordinary_line(CFD_TRUE, CFD_VANE).slope == pytest.approx(1.26, abs=0.005)
    result = fit_transfer(table(60, vane=CFD_VANE, reference=CFD_TRUE))
    assert result.slope == pytest.approx(0.79, abs=0.005)
    assert np.isnan(result.slope_interval).all()
    assert result.validation is None


def test_the_orthogonal_line_escapes_the_dilution_of_the_ordinary_one():
    result = fit_transfer(pairs(lambda true: (true + 2) / 0.8))
    assert result.slope_interval[0] < 0.8 < result.slope_interval[1]
    assert result.offset_interval[0] < -2 < result.offset_interval[1]
    assert result.ordinary.slope == pytest.approx(0.8 * 7.5**2 / (7.5**2 + 2**2), abs=0.02)
    assert (result.recommended, result.validation.held_out) == ("linear", "days")


def test_the_error_ratio_is_the_references_noise_over_the_vanes():
    noisy_mast = pairs(lambda true: true, noise=(1, 4))
    assert fit_transfer(noisy_mast, error_ratio=4).slope == pytest.approx(1, abs=0.04)
    assumed_equal = fit_transfer(noisy_mast)
    assert assumed_equal.orthogonal.slope > 1.15
    assert np.isnan([assumed_equal.slope, assumed_equal.offset]).all()
    with pytest.raises(InsufficientDataError, match="noisier"):
        assumed_equal.correction()


@pytest.mark.parametrize("noise", [(0.3, 2), (2, 0.3)])
def test_the_headline_interval_holds_whichever_instrument_is_the_noisier(noise):
    result = fit_transfer(pairs(lambda true: (true + 2) / 0.8, noise=noise))
    assert result.slope_interval[0] < 0.8 < result.slope_interval[1]
    assert not result.slope_statistical_interval[0] < 0.8 < result.slope_statistical_interval[1]


def test_the_offset_allows_for_the_masts_north():
    data = pairs(lambda true: true, noise=(0.5, 0.5))
    log = data[["vane"]].assign(nacelle_position=data.vane * 0 + 200)
    result = fit_transfer(pair_with_reference(log, (data.reference + 203).to_dataset(name="wind_direction")))
    assert result.offset_interval[0] < 0 < result.offset_statistical_interval[0] < 3


@pytest.mark.parametrize(("log", "mast"), [("R80736", "R80721"), ("R80721", "R80736")])
def test_two_like_vanes_get_no_correction_either_way(cli, shared_data, tmp_path, log, mast):
    folder, saved = shared_data / "faults/scada/transfer-slope-both-ways", tmp_path / "c.json"
    command = ["vane", "transfer", folder / f"{log}.csv.xz", "--mast", folder / f"{mast}_as_mast.csv.xz"]
    result = cli(*command, "-o", saved, "--json").json
    assert (result["slope"], result["offset"], result["recommended"]) == (None, None, None)
    assert result["ordinary"]["slope"] == pytest.approx(1, abs=0.04)
    assert not saved.exists()
    assert "No slope" in cli(*command, "--figure", tmp_path / "f.png").stdout


def test_the_thrust_model_wins_where_the_vane_follows_it():
    result = fit_transfer(pairs(lambda true: notes_vane(true, 1.1, 2, 0.8) + 3, spread=18, noise=(1, 1)))
    assert result.recommended == "thrust"
    true = np.array([-30, -5, 10, 30])
    assert result.correction().apply(notes_vane(true, 1.1, 2, 0.8) + 3) == pytest.approx(true, abs=0.3)
    assert result.correction("linear", keep_offset=False).apply(0) == 0


def test_the_limit_on_the_range_does_not_bend_a_straight_vane():
    data = pairs(lambda true: true / 0.8, spread=18, noise=(4, 4), size=4000)
    result = fit_transfer(pair_with_reference(data[["vane"]], data.rename(reference="misalignment")))
    assert result.points < 3700
    assert result.slope == pytest.approx(0.8, abs=0.015)
    assert result.recommended == "linear"


def test_exact_points_give_all_three_parameters():
    true = np.linspace(-60, 60, 41)
    fit = fit_thrust_model(notes_vane(true, 0.9, 2.6, 0.7), true)
    assert (fit.s, fit.p, fit.thrust_coefficient) == pytest.approx((0.9, 2.6, 0.7), abs=0.01)


def test_each_bin_gets_its_own_slope():
    speed = np.resize([5.0, 9.0], 1200)
    data = pairs(lambda true: true / np.where(speed < 7, 0.7, 0.9), noise=(0.5, 0.5), wind_speed=speed)
    result = fit_transfer(data, by="wind_speed")
    assert [(each.low, each.high) for each in result.bins] == [(4, 6), (8, 10)]
    assert result.correction("linear").apply([10, 10], [5, 9]) == pytest.approx([7, 9], abs=0.15)


def test_a_mast_turned_by_half_a_circle_with_wild_values_keeps_the_slope():
    data = pairs(lambda true: true / 0.8)
    data.reference.values[::40] += 70
    result = fit_transfer(data.assign(reference=(data.reference + 178 + 180) % 360 - 180))
    assert (result.slope, result.offset) == pytest.approx((0.8, 178), rel=0.04)
    assert (result.outliers, result.thrust) == (30, None)
    with pytest.raises(InsufficientDataError, match="northing"):
        result.correction("thrust")


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (pairs(lambda true: -true), {}, InputError, "vane_sign="),
        (pairs(lambda true: true[::-1]), {}, InsufficientDataError, "hardly move together"),
        (pairs(lambda true: true, size=4), {}, InsufficientDataError, "5 are needed"),
        (pairs(lambda true: true), {"error_ratio": 0}, SettingsError, "error ratio"),
        (pairs(lambda true: true), {"by": "rotor_speed"}, InputError, "rotor_speed"),
    ],
)
def test_refusals(data, options, error, message):
    with pytest.raises(error, match=message):
        fit_transfer(data, **options)


def minutes_log():
    heading, power = np.repeat([355, 355, 90, 355, 355], 60), np.repeat([800, 0, 800, 2000, 800], 60)
    return table(vane=np.resize([9, 11], 300), nacelle_position=heading, power=power)


def test_pairs_are_minutes_at_partial_load_in_free_sectors():
    mast = table(10, wind_direction=np.resize([358, 8], 30))
    found = pair_with_reference(minutes_log(), mast, 60, FilterSettings(excluded_sectors=[(80, 100)]), 2000)
    assert ((found.time - START) / np.timedelta64(1, "m")).values.tolist() == [0, 4]
    assert found.reference.values == pytest.approx([8, 8])
    assert found.vane.values == pytest.approx([10, 10])


def test_a_wake_result_sets_the_period_by_its_blocks():
    blocks = START + np.array([0, 10, 30, 50, 70]) * np.timedelta64(1, "m")
    wake = xr.Dataset({"misalignment": ("block", [1, np.nan, 3, 4, 5])}, {"block": blocks})
    found = pair_with_reference(table(60, vane=np.arange(40) / 2), wake)
    assert found.attrs["period"] == 600
    assert found.vane.values == pytest.approx([2.25, 17.25], abs=0.001)
    assert found.reference.values == pytest.approx([1, 3])


def test_inputs_from_different_days_are_refused_with_both_dates():
    mast = table(60, wind_direction=[1, 2, 3])
    with pytest.raises(InsufficientDataError, match=r"2024-01-01.*2024-01-03"):
        pair_with_reference(minutes_log(), mast.assign_coords(time=mast.time + np.timedelta64(2, "D")))
