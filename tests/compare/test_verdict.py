import numpy as np
import pytest

from tests.compare.made import SETTINGS, covers, made
from waketrack.compare import compare_vane
from waketrack.compare.comparison import compare_sources
from waketrack.compare.evidence import CURVATURE, Evidence
from waketrack.compare.history import follow_vane
from waketrack.compare.verdict import weigh
from waketrack.core.errors import InputError
from waketrack.core.flags import InflowStatus
from waketrack.core.settings import LidarSettings, TurbineSettings
from waketrack.simulate.scada_log import simulate_scada_log
from waketrack.stats.uncertainty import Uncertain


def transfer(comparison):
    line = comparison.verdict.correction.transfer
    return line.slope, line.offset


@pytest.mark.parametrize(("slope", "offset"), [(0.8, -2.4), (1.3, 6.0), (0.6, 12.0)])
def test_a_faulty_vane_is_corrected(slope, offset):
    found = made(slope, offset, mean=3).compare(mast=True)
    assert found.slope == pytest.approx(slope, abs=0.04)
    assert (found.slope_source, found.offset_source) == ("mast", "wake")
    assert found.offset == pytest.approx(offset, abs=0.3)
    assert transfer(found) == pytest.approx((found.slope, found.offset), abs=0.01)
    assert found.correction_justified and found.slopes_agree and found.offsets_agree
    assert ("to the right" if offset > 0 else "to the left") in found.verdict.reasons[0]
    low, high = found.verdict.energy_gain_interval
    assert low < found.verdict.energy_gain < high
    # Less than cos^2 of all the energy, since nothing is lost above rated wind speed.
    assert 0.4 < found.verdict.energy_gain / np.sin(np.radians(offset)) ** 2 < 0.8


@pytest.mark.parametrize("seed", range(5))
def test_a_sound_vane_is_left_alone(seed):
    found = made(seed=seed).compare(mast=True)
    assert (found.verdict.outcome, found.verdict.headline) == ("leave", "No correction is justified.")
    assert transfer(found) == (1, 0) and found.verdict.energy_gain == 0


def test_errors_that_do_not_average_out_are_not_taken_for_faults():
    found = made(0.96, askew=1.4, blocks=600).compare()
    wake = found.estimates[0]
    assert not covers(wake.slope_statistical_interval, 1) and not covers(wake.offset_statistical_interval, 0)
    assert covers(found.slope_interval, 1) and covers(found.offset_interval, 0)
    assert found.verdict.outcome == "leave"


def test_a_well_aligned_lidar_resolves_a_smaller_offset():
    settings = SETTINGS.model_copy(update={"lidar": LidarSettings(mounting_uncertainty=0.2)})
    assert transfer(made(offset=1.4).compare(settings=settings)) == (1, pytest.approx(1.4, abs=0.2))


def test_only_the_faulty_part_is_corrected():
    assert transfer(made(0.75).compare()) == (pytest.approx(0.75, abs=0.03), 0)


@pytest.mark.parametrize("askew", [-3.0, 7.0])
def test_a_mast_exposes_a_lidar_mounted_askew(askew):
    data = made(askew=askew)
    alone, checked = data.compare().verdict, data.compare(mast=True).verdict
    assert alone.outcome == "correct" and "askew" in alone.cautions[0]
    assert checked.outcome == "check" and "the mast finds no fault" in checked.headline


@pytest.mark.parametrize("north", [25.0, 178.0])
def test_a_masts_north_neither_makes_nor_blocks_a_correction(north):
    data = made(offset=-5, north=north)
    found = data.compare(mast=True)
    assert transfer(found) == (1, pytest.approx(-5, abs=0.3)) and found.offsets_agree is False
    assert any("north" in caution for caution in found.verdict.cautions)
    assert compare_vane(data.scada, mast=data.mast).verdict.outcome == "check"


def test_without_spread_the_slope_is_not_determined_but_the_offset_is():
    found = made(0.8, 5.0, spread=0.3, mean=5.0).compare()
    assert np.isnan(found.slope) and not found.slope_determined
    assert "slope is not determined" in found.verdict.reasons[1]
    assert transfer(found) == (1, pytest.approx(5, abs=0.3))


def test_an_unknown_slope_widens_an_offset_that_is_extrapolated():
    found = made(0.6, spread=0.2, mean=8.0).compare()
    assert abs(found.offset) > 4 and covers(found.offset_interval, 0) and not found.correction_justified


def test_a_reversed_vane_is_reported_and_not_corrected():
    found = made(-0.8, 3.0).compare(mast=True)
    assert found.opposite_sign and "opposite sign" in found.verdict.headline
    assert (found.slope, found.offset) == (pytest.approx(-0.8, abs=0.03), pytest.approx(3, abs=0.3))
    assert transfer(found) == (1, 0) and "vane_sign" in found.verdict.cautions[0]


def test_a_mast_tells_a_mirrored_lidar_from_a_reversed_vane():
    data = made()
    data.wake["misalignment"] = -data.wake.misalignment
    assert "the wake has the opposite sign" in data.compare(mast=True).verdict.headline


def stuck(data):
    data.scada["vane"][:] = 2.0


def of_another_turbine(data):
    data.scada = made(seed=9).scada


def stuck_for_a_time(data):
    data.scada["vane"][100:170] = 25.0


def brief(data):
    data.wake = data.wake.isel(block=slice(4))


def zero_at_180(data):
    data.scada["vane"] = data.scada.vane % 360 - 180


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (stuck, "do not move together"),
        (of_another_turbine, "do not move together"),
        (stuck_for_a_time, "many blocks"),
        (brief, "too few blocks"),
        (zero_at_180, "implausible"),
    ],
)
def test_doubtful_data_withhold_the_correction(fault, words):
    data = made(0.8, 6.0)
    fault(data)
    found = data.compare()
    assert words in found.verdict.headline and transfer(found) == (1, 0)
    if fault not in (brief, zero_at_180):
        assert np.isnan([found.offset, found.slope]).all() and found.no_answer == found.verdict.cautions[0]


def in_difficult_air(data, waked, veered):
    numbers = np.arange(data.wake.sizes["block"])
    # 0.12 degrees a metre are 12 across the rotor, and 0.08 are 8.
    data.wake["veer"] = "block", np.where(np.isin(numbers, veered), -0.12, 0.08)
    data.wake["inflow_status"] = (
        "block",
        np.where(np.isin(numbers, waked), InflowStatus.WAKED, InflowStatus.FREE),
    )
    return data


def test_a_verdict_that_holds_without_the_difficult_blocks():
    found = in_difficult_air(made(offset=5), range(6), range(4, 12)).compare()
    blocks = found.difficult_blocks
    assert (blocks.waked, blocks.veered, blocks.others, blocks.verdict_holds) == (6, 8, 18, True)
    assert (
        found.correction_justified and "6 stood in another wake and 8 in strong" in found.verdict.reasons[-1]
    )


def test_a_fault_that_only_waked_blocks_show_is_not_corrected():
    waked = [number for number in range(60) if number % 6]
    data = made(blocks=60)
    data.wake["misalignment"][waked] += 2.6
    assert data.compare().correction_justified
    found = in_difficult_air(data, waked, []).compare()
    assert found.difficult_blocks.offset_without == pytest.approx(0, abs=0.4)
    assert "rests on blocks in another wake" in found.verdict.headline and transfer(found) == (1, 0)


def test_shear_stands_in_for_a_veer_that_was_not_seen():
    data = made(offset=5)
    data.wake["shear"] = "block", np.r_[np.full(27, 0.35), 0.1, 0.1, np.nan]
    blocks = data.compare().difficult_blocks
    assert (blocks.veered, blocks.verdict_holds) == (27, None)


def test_a_power_without_a_peak_gives_no_angle_and_no_energy():
    log = simulate_scada_log(30, 28.0, two_anemometers=False)
    found = compare_vane(log)
    assert np.isnan(found.offset) and "peak of power" in found.no_answer
    assert found.verdict.outcome == "check" and found.verdict.energy_gain == 0


def test_an_interval_that_reaches_outwards_still_shows_the_fault():
    power = Evidence("power", "", "", reading=Uncertain(8.0, {"wind": 1.5, CURVATURE: 6.0}))
    offset = weigh([Evidence("steps", "", "", slope=Uncertain(1.0)), power])[1]
    assert offset.faulty and offset.interval == pytest.approx((-8 - 1.96 * np.hypot(1.5, 6), -8 + 1.96 * 1.5))


def test_paths_that_start_aside_widen_the_offset():
    data = made()
    usual = np.ptp(data.compare().offset_interval) / 2
    data.wake["origin_y"] = 0 * data.wake.misalignment - 3.0
    found = data.compare()
    assert np.ptp(found.offset_interval) / 2 == pytest.approx(np.hypot(usual, 1.96 * 0.6))
    assert "0.030 rotor diameters right" in found.verdict.cautions[0]


def test_the_published_method_alone_proves_no_slope():
    data = made(0.8)
    data.wake.attrs["method"] = "published"
    assert not data.compare().correction_justified
    assert data.compare(mast=True).slope_source == "mast"


def test_every_block_is_accounted_for():
    data = made(0.8)
    data.scada["vane"][:10], data.scada["power"][10:30], data.scada["power"][30:60] = np.nan, 0, 2000
    data.scada["vane"][60:70] += 20
    settings = SETTINGS.model_copy(update={"turbine": TurbineSettings(rotor_diameter=100, rated_power=2000)})
    found = data.compare(settings=settings)
    assert list(found.blocks_left_out.values()) == [1, 2, 3, 1]
    assert found.blocks == sum(each.blocks for each in found.bins) == 23


def test_full_load_is_used_with_a_caution_if_there_is_nothing_else():
    settings = SETTINGS.model_copy(update={"turbine": TurbineSettings(rotor_diameter=100, rated_power=900)})
    found = made(0.9).compare(settings=settings)
    assert found.blocks == 30 and "thrust_curve" in found.verdict.cautions[0]
    assert covers(found.slope_interval, 1)


def test_scores_are_the_vane_less_the_wake():
    data = made(0.8, -4.0)
    raw, *corrected = data.compare(mast=True).scores
    difference = data.scada.vane.values.reshape(-1, 10).mean(axis=1) - data.wake.misalignment.values
    assert (raw.bias, raw.scatter) == pytest.approx((difference.mean(), difference.std(ddof=1)))
    assert [each.fitted_to_wake for each in corrected] == [True, True, False, True]
    assert all(abs(each.bias) < 0.3 and each.scatter < 0.6 for each in corrected)


def test_a_reading_of_zero_misalignment_becomes_an_offset_by_the_slope():
    steps = Evidence("steps", "", "", slope=Uncertain(0.5, {"scatter": 0.01}))
    power = Evidence("power", "", "", reading=Uncertain(-8.0, {"wind": 0.5}))
    assert weigh([steps, power])[1].combined.value == pytest.approx(4.0)


def test_scada_alone_gives_the_offset_since_its_change():
    found = compare_vane(simulate_scada_log(30, -2.0, [(12, 7.0)]))
    assert {each.source: each.offset for each in found.estimates} == pytest.approx(
        {"power": 5, "equilibrium": 5}, abs=1.5
    )
    assert "changed on 2024-01-1" in found.verdict.cautions[0]
    assert [each.analysis for each in found.skipped] == [
        "Vane against wake",
        "Vane against mast",
        "Yaw steps",
    ]


def test_a_log_without_a_vane_is_an_error():
    with pytest.raises(InputError, match="no vane"):
        compare_vane(made().scada[["power"]])


def test_an_offset_that_has_drifted_is_no_answer():
    log = simulate_scada_log(40, two_anemometers=False)
    steady = compare_vane(log)
    history = follow_vane(log, SETTINGS, None, None)
    windows = history.monitoring.details
    windows["power_offset"] = windows.power_offset + np.linspace(-5, 5, windows.sizes["time"])
    found = compare_sources(log, log, None, None, SETTINGS, history)
    assert np.isfinite(steady.offset) and np.isnan(found.offset) and "not steady" in found.no_answer
