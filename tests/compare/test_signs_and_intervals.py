"""The signs and intervals of a comparison, on cases small enough to work by hand."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import stats

from tests.compare.made import MINUTE, SETTINGS, START, made
from waketrack.compare import evidence, pairing, parts, verdict
from waketrack.compare.evidence import CURVATURE, HEADING, MAST_NORTH, Blocks, Evidence
from waketrack.compare.verdict import Caution, decide, weigh
from waketrack.core.aep import energy_at_stake
from waketrack.core.result_variables import COMMON_ERRORS
from waketrack.core.settings import Settings
from waketrack.lidar.site import HeadingNorth
from waketrack.stats.uncertainty import Uncertain
from waketrack.wake.provenance import result_attributes


def level(value, error, source="wake", **more):
    """A source that knows the offset alone."""
    point = {"reading": Uncertain(0.0), "misalignment": Uncertain(value, {f"scatter {source}": error})}
    return Evidence(source, "", "", **point, **more)


def steepness(value, error, source="steps"):
    return Evidence(source, "", "", slope=Uncertain(value, {f"scatter {source} slope": error}))


def said(*sources, cautions=()):
    return decide(*weigh(sources), cautions)


def times(count):
    return START + 10 * MINUTE * np.arange(count)


# --- The verdict


@pytest.mark.parametrize(
    ("slope", "error", "faulty"),
    [
        (1.04, 0.001, False),  # certain, but too small to mend
        (1.06, 0.015, True),  # from 1.031
        (1.06, 0.020, False),  # from 1.021, which is not half of 0.05 clear
        (0.94, 0.015, True),
        (0.94, 0.020, False),
    ],
)
def test_a_slope_is_faulty_if_it_is_both_large_and_clear(slope, error, faulty):
    assert weigh([steepness(slope, error)])[0].faulty == faulty


def test_only_another_source_that_shows_the_fault_confirms_it():
    sources = [level(3, 0.2), level(3, 1, "mast"), level(3, 2, "forward_lidar")]
    assert weigh(sources)[1].confirming == ["mast"]


def test_disagreement_stretches_the_error_by_the_birge_ratio():
    # Each lies 6 errors from the mean or on it: chi-square 72 with 2 degrees of freedom.
    offset = weigh([level(1, 0.5), level(4, 0.5, "mast"), level(7, 0.5, "forward_lidar")])[1]
    assert (offset.test.chi_square, offset.test.freedom) == (approx(72), 2)
    assert (offset.combined.value, offset.combined.error) == approx((4, 6 * 0.5 / np.sqrt(3)))


def test_the_slopes_scatter_is_not_counted_against_the_offsets():
    sources = [steepness(0.8, 0.05), steepness(0.9, 0.05, "mast"), level(1, 1), level(2, 1, "forward_lidar")]
    slope, offset = weigh(sources)
    assert (slope.test.chi_square, offset.test.chi_square) == approx((2, 0.5))


def test_a_zero_reading_takes_the_slopes_error_with_the_opposite_sign():
    power = Evidence("power", "", "", reading=Uncertain(5.0, {"scatter": 0.5}))
    offset = weigh([steepness(0.8, 0.1), power])[1].combined
    assert offset.value == approx(-4)
    assert offset.components == approx({"scatter": -0.4, "scatter steps slope": -0.5})


def test_an_unsurveyed_source_is_left_out_only_if_it_disagrees():
    near, far = (weigh([level(2, 0.5), level(each, 1, "mast", unsurveyed=True)])[1] for each in (3, 12))
    assert (near.left_out, near.combined.value) == ((), approx(2.2))
    assert (far.left_out, far.combined.value) == (("mast",), approx(2))


@pytest.mark.parametrize(
    ("sources", "outcome"),
    [
        ([level(0, 2.5)], "leave"),  # within 4.9 degrees
        ([level(0, 2.6)], "check"),
        ([level(0, 0.5, unsurveyed=True)], "check"),
        ([level(0, 0.5), steepness(0.8, 0.01)], "correct"),
        ([level(3, 0.5), steepness(1, 0.01)], "correct"),
        ([level(26, 0.5)], "check"),
    ],
)
def test_the_outcome(sources, outcome):
    assert said(*sources).outcome == outcome


def test_the_reasons_say_which_way_and_how_much():
    offset, slope, _ = said(level(-3, 0.5), steepness(0.8, 0.01)).reasons
    assert "3.0° to the left" in offset and "10° as 12.5°" in slope
    offset, slope, _ = said(level(3, 0.5)).reasons
    assert "3.0° to the right" in offset and slope.endswith("any slope from 0.5 to 1.5.")


@pytest.mark.parametrize(("value", "words"), [(0.1, "lies within"), (0.6, "too near"), (-0.6, "too near")])
def test_a_small_offset_is_placed_against_zero(value, words):
    reasons = said(level(value, 0.1), steepness(1, 0.01)).reasons
    assert words in reasons[0]
    assert not any(claim in " ".join(reasons) for claim in ("wind comes", "vane shows", "any slope"))


def test_an_obstacle_comes_first_and_silences_the_advice():
    cautions = [Caution("A remark."), Caution("An obstacle.", "of it")]
    found = said(level(3, 0.5), steepness(0.8, 0.01), cautions=cautions)
    assert found.cautions == ["An obstacle.", "A remark."]
    assert found.reasons[0].endswith("by the wake.") and found.reasons[1].endswith("by the yaw steps.")


def test_a_reversed_slope_may_be_the_lidars_fault_only_if_a_lidar_alone_shows_it():
    assert "azimuth" in said(steepness(-1, 0.01, "wake")).cautions[0]
    assert "azimuth" not in said(steepness(-1, 0.01)).cautions[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_gain_is_less_what_the_correction_leaves(sign):
    # If the truth is 4 or 8 degrees, a correction of 6 leaves 2.
    found = said(level(6 * sign, 2 / 1.96))
    least, most = (energy_at_stake(true) - energy_at_stake(2) for true in (4, 8))
    assert (found.energy_gain, *found.energy_gain_interval) == approx((energy_at_stake(6), least, most))
    assert all(f"{100 * share:.2f}" in found.reasons[-1] for share in (found.energy_gain, least, most))


@pytest.mark.parametrize(("ends", "least", "most"), [((2, 5), 2, 5), ((-5, -2), 2, 5), ((-1, 5), 0, 5)])
def test_the_loss_may_be_nothing_only_if_the_offset_may(ends, least, most):
    lost = verdict.energy_lost(np.mean(ends), ends)[1]
    assert lost == approx((energy_at_stake(least), energy_at_stake(most)))


# --- What each source knows


@pytest.mark.parametrize(("value", "ends"), [(10, (4.12, 19.8)), (-10, (-19.8, -4.12))])
def test_curvature_widens_only_the_side_away_from_zero(value, ends):
    assert evidence.bounds(Uncertain(value, {"scatter": 3, CURVATURE: 4})) == approx(ends)


def test_a_level_alone_has_students_interval():
    vane, residual = np.array([1.0, 2.0, 6.0]), np.array([1.0, 2.0, 4.5])
    line = evidence.fit_line(Blocks("mast", times(3), vane, 0.5 * vane + residual), 0.5)
    offset = line.evidence("mast").offset(Uncertain(0.5))
    assert offset.interval == approx(stats.ttest_1samp(residual, 0).confidence_interval())


def test_shared_errors_go_into_slope_and_level_with_their_signs():
    vane = np.array([-8.0, -2.0, 4.0, 10.0, 16.0])
    shared = {"levels": {"askew": -0.7, "leaning": 0.1 * vane + 1}, "scales": {"stretch": 0.05}}
    line = evidence.fit_line(Blocks("wake", times(5), vane, 0.8 * vane + 2, np.full(5, 0.2), **shared))
    assert (line.slope.value, line.reading, line.misalignment.value) == approx((0.8, 4, 5.2))
    assert [line.slope.components[name] for name in ("askew", "leaning", "stretch")] == approx([0, 0.1, 0.04])
    level = line.misalignment.components
    assert [level[name] for name in ("askew", "leaning", "stretch")] == approx([-0.7, 1.4, 0.26])


def test_a_lines_errors_are_the_textbooks_where_the_stated_ones_fit():
    # The residuals are at right angles to the line, and their chi-square is just under its 3 degrees.
    vane, error = np.array([-8.0, -2.0, 4.0, 10.0, 16.0]), 0.2
    residual = error * np.array([1, -2, 0, 2, -1]) * np.sqrt(0.29999)
    line = evidence.fit_line(Blocks("wake", times(5), vane, 0.8 * vane + residual, np.full(5, error)))
    reach = stats.t.ppf(0.975, 3) * error
    assert np.ptp(line.misalignment.interval) / 2 == approx(reach / np.sqrt(5), rel=1e-3)
    half = reach / np.sqrt(360)
    assert np.ptp(line.slope.interval) / 2 == approx(half / (1 - half / 0.8), rel=1e-3)


def test_scatter_that_may_be_either_sides_spans_the_slopes_of_both_regressions():
    vane = np.linspace(-20, 20, 12)
    true = 0.6 * vane + np.tile([1.0, -1.0, -1.0, 1.0], 3)
    line = evidence.fit_line(Blocks("mast", times(12), vane, true))
    ends = np.array([np.polyfit(vane, true, 1)[0], 1 / np.polyfit(true, vane, 1)[0]])
    assert ends[0] < line.slope.value < ends[1]
    rectangular = np.abs(ends - line.slope.value).max() / np.sqrt(3)
    assert line.slope.components[f"{evidence.ATTRIBUTION}: mast"] == approx(rectangular)


def test_scatter_beyond_the_stated_errors_is_the_vanes_in_its_own_degrees():
    # The residuals' 3 degrees of freedom have a variance of 0.25, of which 0.09 is stated.
    vane = np.array([-80.0, -20.0, 40.0, 100.0, 160.0])
    true = 0.5 * vane + np.array([1, -2, 0, 2, -1]) * np.sqrt(0.075)
    assert evidence.fit_line(Blocks("wake", times(5), vane, true, np.full(5, 0.3))).vane_error == approx(0.8)


def test_few_points_that_lie_close_hardly_shrink_the_stated_error():
    # Three blocks without scatter count as 2 against the stated errors' 4.
    line = evidence.fit_line(Blocks("wake", times(3), np.zeros(3), np.ones(3), np.full(3, 0.3)))
    reach = stats.t.ppf(0.975, 2) * 0.3 / np.sqrt(3) * np.sqrt(4 / 6)
    assert line.misalignment.interval == approx((1 - reach, 1 + reach))


@pytest.mark.parametrize(("error", "unrelated"), [(2.0, True), (2.1, False)])
def test_blocks_are_unrelated_if_they_scatter_beyond_their_own_intervals(error, unrelated):
    blocks = Blocks("wake", times(4), np.zeros(4), np.array([4.0, -4, 4, -4]), np.full(4, error))
    assert evidence.fit_line(blocks).unrelated == unrelated


def test_a_ground_lidars_north_and_the_headings_act_in_opposite_senses():
    lidar = {"ground_position": (0, 0, 0), "north_uncertainty": 2.3}
    settings = Settings(turbine=SETTINGS.turbine, lidar=lidar)
    wake = made(blocks=4).wake.assign(lidar_north_error=0.46)
    wake.attrs = result_attributes(settings, "joint")
    wake[COMMON_ERRORS["skew"]] = 0.05 * wake.misalignment
    pairs = wake[["misalignment", "misalignment_error"]].assign(vane=wake.misalignment)
    paired = pairing.Pairing(pairs.assign(travel_time_error=0 * pairs.vane), 0.0, False, {}, 0.0)
    blocks = evidence.wake_blocks(paired, wake, settings)
    assert (blocks.levels[evidence.MOUNTING], blocks.levels[HEADING]) == approx((0.46 / 1.15, -2.3 / 1.15))
    assert (blocks.scales[evidence.SKEW_LAW], blocks.scales[evidence.THRUST]) == approx((0.05, 0))


def test_stretches_of_time_count_as_single_points():
    days = START + np.repeat(np.arange(10), 2) * np.timedelta64(1, "D")
    means = np.arange(10.0) - 4.5
    error = evidence._error_by_stretches(days, np.repeat(means, 2) / 20)
    assert 1.96 * error == approx(stats.ttest_1samp(means, 0).confidence_interval().high)


def test_blocks_that_err_together_day_by_day_count_as_days():
    days = START + np.repeat(np.arange(10), 4) * np.timedelta64(1, "D")
    means = np.array([1.0, -2, 0.5, 3, -1, 0, 2, -3, 1.5, 4])
    line = evidence.fit_line(Blocks("mast", days, np.zeros(40), np.repeat(means, 4)))
    assert line.misalignment.interval == approx(stats.ttest_1samp(means, 0).confidence_interval())


def test_a_heading_that_reads_too_high_lowers_the_masts_misalignment():
    columns = {"vane": ("block", [1.0, 2.0, 4.0]), "misalignment": ("block", [1.0, 2.5, 4.0])}
    found = evidence.mast_evidence(xr.Dataset(columns, {"block": times(3)}), HeadingNorth(0.0, 2.0, True))
    assert found.misalignment.components[HEADING] == approx(-2) and not found.unsurveyed
    assert found.misalignment.components[MAST_NORTH] > 0


# --- Parts and pairs


def test_a_change_is_the_later_offset_less_the_earlier_without_what_they_share():
    true = np.r_[5.0, 5.1, 4.9, 1.0, 1.1, 0.9]
    blocks = Blocks("wake", times(6), np.zeros(6), true, levels={"askew": 2.0})
    (_, last), _ = parts.periods(blocks, np.repeat([0, 1], 3), 10)
    reach = np.sqrt(2) * stats.t.ppf(0.975, 2) * 0.1 / np.sqrt(3)
    assert last.change == approx(-4) and last.change_interval == approx((-4 - reach, -4 + reach))
    assert (last.end - last.start).total_seconds() == 1800


def test_the_blocks_that_bring_the_interval_within_a_tenth_of_its_floor():
    # The scatter's variance of 4 must fall to 0.21 of the floor's 9, which takes 6 * 4 / 1.89 blocks.
    seen = Uncertain(2.0, {"scatter": 2.0, "askew": 3.0})
    wake = Evidence("wake", "", "", reading=Uncertain(0.0), misalignment=seen)
    blocks = Blocks("wake", times(6), np.zeros(6), np.zeros(6))
    found = parts.narrowing(blocks, wake, lambda each: weigh([each]))
    assert (found.more_blocks, *found.floor_interval) == approx((13 - 6, 2 - 5.88, 2 + 5.88))


def test_the_narrowing_starts_from_the_first_blocks():
    blocks = Blocks("wake", times(9), np.zeros(9), np.repeat([1.0, 4.0], [6, 3]))
    found = parts.narrowing(blocks, evidence.fit_line(blocks).evidence("wake"), lambda each: weigh([each]))
    assert [(step.blocks, step.offset) for step in found.steps] == [(6, approx(1)), (9, approx(2))]


def ramps(minutes=90):
    """A log whose vane rises by 0.1 degree a minute, and whose heading by 0.3."""
    middle = np.arange(minutes) + 0.5
    columns = {"vane": ("time", 0.1 * middle), "nacelle_position": ("time", (350 + 0.3 * middle) % 360)}
    return xr.Dataset(columns, {"time": START + MINUTE * np.arange(minutes)})


@pytest.mark.parametrize("rows", [1, 10])
def test_a_block_is_taken_back_to_when_its_air_passed_the_rotor(rows):
    log = ramps().coarsen(time=rows, coord_func="min").reduce(lambda x, axis: np.median(x, axis))
    block = times(7)[5:]
    columns = {"misalignment": 2.0, "misalignment_error": 0.2, "thrust_coefficient": 0.75}
    wake = xr.Dataset({name: ("block", [each] * 2) for name, each in columns.items()}, {"block": block})
    pairs = pairing._at_the_rotor(wake, log, pairing.seconds(block), 600, np.full(2, 120.0))
    # In two minutes the vane rose by 0.2 and the nacelle turned by 0.6, which the skew of 1.15 had shrunk.
    assert pairs.vane.values == approx([5.3, 6.3])
    assert pairs.misalignment.values == approx(2 + 0.6 / 1.15, abs=1e-3)
    assert pairs.travel_time_error.values == approx(0.3 * (0.6 / 1.15 + 0.2), abs=1e-3)


def test_without_a_heading_the_travel_times_error_follows_the_misalignment():
    columns = {"misalignment": ("block", [1.0, 2.0, 7.0]), "misalignment_error": ("block", [0.2] * 3)}
    wake = xr.Dataset(columns, {"block": times(6)[3:]})
    starts = pairing.seconds(wake.block.values)
    pairs = pairing._at_the_rotor(wake, ramps()[["vane"]], starts, 600, np.full(3, 120.0))
    assert pairs.travel_time_error.values == approx([-0.2, 0, 1])


def test_the_masts_misalignment_is_its_direction_less_the_true_heading():
    mast = xr.Dataset({"wind_direction": ("time", np.full(6, 10.0))}, {"time": times(6)})
    pairs = pairing.pair_with_mast(mast, ramps(), SETTINGS, 0.0, north_offset=4.0)
    assert pairs.misalignment.values == approx(10 - 4 - (-8.5 + 3 * np.arange(6)), abs=1e-3)


def test_a_mast_on_the_lidars_clock_is_paired_with_scadas_later_rows():
    true = np.array([3.0, -5.0, 8.0, 0.0, -2.0, 6.0])
    heading = np.array([100.0, 130, 90, 120, 105, 140])
    mast = xr.Dataset({"wind_direction": ("time", heading + true)}, {"time": times(6)})
    log = xr.Dataset({"vane": ("time", true), "nacelle_position": ("time", heading)}, {"time": times(8)[2:]})
    pairs = pairing.pair_with_mast(mast, log, SETTINGS, 1200.0, north_offset=0.0)
    assert pairs.misalignment.values == approx(true) and pairs.vane.values == approx(true)
