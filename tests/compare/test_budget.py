"""How the sources are combined, and what the budget says."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from tests.compare.made import MINUTE, SETTINGS, START, covers, made
from waketrack.compare.evidence import HEADING, REMEDIES, Evidence, power_evidence, step_evidence
from waketrack.compare.verdict import decide, weigh
from waketrack.core.settings import LidarSettings
from waketrack.scada.resample import resample_means
from waketrack.simulate import simulate_scada_log
from waketrack.stats.uncertainty import Uncertain
from waketrack.wake.provenance import result_attributes
from waketrack.yaw import static_offset


def source(name, offset=None, error=0.25, slope=None, slope_error=0.01, **more):
    return Evidence(
        name,
        "",
        "",
        Uncertain() if slope is None else Uncertain(slope, {f"scatter {name} slope": slope_error}),
        Uncertain() if offset is None else Uncertain(0.0),
        Uncertain(offset or 0.0, {f"scatter {name}": error}),
        **more,
    )


def with_lidar(**keys):
    return SETTINGS.model_copy(update={"lidar": LidarSettings(**keys)})


def sizes(found, quantity):
    return {each.component: getattr(each, f"{quantity}_error") for each in found.budget}


def test_a_vague_source_changes_nothing():
    slope, offset = weigh([source("wake", 4.0), source("power", -2.7, 18.0)])
    assert offset.interval == pytest.approx((3.51, 4.49), abs=0.01) and offset.agree
    assert decide(slope, offset).headline == "Correct the vane: true = vane + 4.0°."


def test_sharp_sources_are_averaged_by_their_precision():
    slope, offset = weigh([source("wake", 4.0, 0.5), source("power", 5.0, 1.0)])
    assert (offset.combined.value, offset.combined.error) == pytest.approx((4.2, 0.2**0.5))
    assert "by the wake and the power" in (reason := decide(slope, offset).reasons[0])
    assert "also follows from the power" in reason


@pytest.mark.parametrize(
    "sources",
    [
        [source("wake", 4.0), source("power", -1.0, 1.0)],
        [source("wake", 0.0), source("power", 5.0, 1.0)],
        [source("wake", 4.0, slope=0.7), source("steps", slope=0.9)],
    ],
)
def test_sharp_sources_that_disagree_give_check_and_a_wider_interval(sources):
    findings = weigh(sources)
    verdict, (disputed,) = decide(*findings), (each for each in findings if each.agree is False)
    assert verdict.outcome == "check" and "the sources disagree" in verdict.headline
    assert disputed.combined.error > 3 * min(each.error for each in disputed.sources.values())


@pytest.mark.parametrize(
    ("offset", "error", "outcome"),
    [
        (0.9, 0.05, "leave"),
        (-1.1, 0.05, "correct"),
        (2.2, 1.0, "leave"),
        (-2.2, 1.0, "leave"),
        (2.6, 1.0, "correct"),
        (-2.0, 2.0, "check"),
        (2.0, 2.0, "check"),
    ],
)
def test_the_decision_on_an_offset(offset, error, outcome):
    assert decide(*weigh([source("wake", offset, error)])).outcome == outcome


def test_power_and_equilibrium_do_not_shrink_an_unknown_slope():
    readings = {"power": -9.0, "equilibrium": -12.0}
    both = [Evidence(name, "", "", reading=Uncertain(at, {name: 1.0})) for name, at in readings.items()]
    assert weigh(both)[1].combined.value == pytest.approx(10.5)


@pytest.mark.parametrize("offset", [-7.0, 7.0])
def test_the_powers_own_interval_is_kept(offset):
    power = static_offset(simulate_scada_log(8, offset, two_anemometers=False))
    power = power.model_copy(update={"offset_interval": np.add(power.offset_interval, [offset / 7, offset])})
    row = power_evidence(power, None).estimate(Uncertain(1.0))
    assert row.offset == power.offset
    assert row.offset_interval == pytest.approx(tuple(power.offset_interval), abs=0.1)


def test_an_offset_that_the_heading_sized_needs_no_slope():
    power = static_offset(simulate_scada_log(8, two_anemometers=False))
    sized = {"offset": 9.0, "offset_interval": (6.0, 12.0), "offset_statistical_interval": (8.0, 10.0)}
    assert weigh([power_evidence(power.model_copy(update=sized), None)])[1].interval == pytest.approx((6, 12))


def test_the_yaw_steps_own_interval_is_kept():
    steps = SimpleNamespace(slope=0.8, slope_interval=(0.75, 0.85), manoeuvres_used=90)
    assert step_evidence(steps).estimate(Uncertain()).slope_interval == pytest.approx((0.75, 0.85))


def test_the_budget_adds_up_to_the_intervals():
    found = made(0.8, -6.0, mean=4).compare(mast=True)
    for quantity in ("slope", "offset"):
        reach = np.ptp(getattr(found, f"{quantity}_interval")) / 2
        assert 1.96 * np.linalg.norm(list(sizes(found, quantity).values())) == pytest.approx(reach, rel=1e-3)
    first = found.budget[0]
    assert (first.component, first.remedy) == ("lidar's mounting", REMEDIES["lidar's mounting"])
    assert first.offset_error == pytest.approx(1 / 1.15, rel=0.03)
    assert {each.component for each in found.budget if each.statistical} == {
        "scatter of the wake",
        "scatter of the mast",
    }


def test_a_mast_tells_the_skew_factor_and_mends_the_wakes_offset():
    data, settings = made(0.9, 10.0, blocks=100, mean=8), with_lidar(mounting_uncertainty=0.1)
    data.wake["misalignment"] = 1.15 * data.wake.misalignment
    alone, both = data.compare(settings=settings), data.compare(mast=True, settings=settings)
    assert alone.offset == pytest.approx(11.5, abs=0.2) and covers(alone.offset_interval, 10)
    assert np.isnan(alone.skew_factor)
    assert both.offset == pytest.approx(10, abs=0.3) and np.ptp(both.offset_interval) < 1.2
    assert both.skew_factor == pytest.approx(1.15 * 1.15, abs=0.03)
    assert covers(both.skew_factor_interval, 1.15 * 1.15) and np.ptp(both.skew_factor_interval) < 0.15


def test_an_error_that_the_blocks_share_goes_into_offset_and_slope():
    data = made()
    vane = data.scada.vane.values.reshape(-1, 10).mean(axis=1)
    data.wake["misalignment_height_error"] = "block", 2.0 + 0.05 * vane
    data.wake["misalignment_angle_lead_error"] = "block", np.full(30, 0.7)
    found = data.compare()
    offset, slope = sizes(found, "offset"), sizes(found, "slope")
    assert (offset["wake's height in veer"], slope["wake's height in veer"]) == pytest.approx((2.0, 0.05))
    assert offset["timing of the beam's angle"] == pytest.approx(0.7)


def test_a_surveyed_heading_lets_a_mast_prove_an_offset():
    data = made(offset=-7.0, north=20.0)
    data.wake = None
    unsurveyed = data.compare(mast=True)
    assert unsurveyed.verdict.outcome == "check" and unsurveyed.offset == pytest.approx(13, abs=0.3)
    found = data.compare(mast=True, settings=with_lidar(north_offsets={"T1": 20.0}, north_uncertainty=0.3))
    assert found.correction_justified and found.offset == pytest.approx(-7, abs=0.3)


def test_a_ground_lidar_and_a_mast_share_the_headings_north():
    data = made(offset=9.0)
    data.wake.attrs = result_attributes(with_lidar(ground_position=(0, -300, 2)), "joint")
    found = data.compare(mast=True)
    assert found.verdict.outcome == "check" and "not surveyed" in found.verdict.headline
    # Two independent errors of 6 and 7 degrees would leave 4.6.
    assert sizes(found, "offset")[HEADING] > 5


def test_a_sharp_power_decides_where_the_heading_was_not_surveyed():
    wake = source("wake", 40.0, 6.0, unsurveyed=True)
    slope, offset = weigh([wake, source("power", -6.0, 1.0)])
    verdict = decide(slope, offset)
    assert verdict.correction.transfer.offset == -6 and "error of north" in verdict.cautions[0]


def under_control(delay, blocks=150):
    """A wake that shows the wind of `delay` minutes ago, behind a nacelle that follows the wind."""
    wind = lfilter([1.2], [1, -0.99], np.random.default_rng(0).normal(size=10 * blocks + 10))
    heading = np.zeros(wind.size)
    for minute in range(1, wind.size):
        seen = wind[minute - 1] - heading[minute - 1]
        heading[minute] = heading[minute - 1] + seen * (abs(seen) > 5)
    then = np.roll(wind, delay) - heading + 0.15 * np.roll(wind - heading, delay)
    data = made(blocks=blocks)
    data.wake["misalignment"] = "block", then[10:].reshape(-1, 10).mean(axis=1) / 1.15
    columns = {"vane": ("time", wind - heading), "nacelle_position": ("time", (358 + heading) % 360)}
    data.scada = xr.Dataset(columns, {"time": START + MINUTE * np.arange(-10, 10 * blocks)})
    return data


@pytest.mark.parametrize("delay", [1, 2])
def test_the_vane_is_read_when_the_air_passed_it(delay):
    data = under_control(delay)
    assert data.compare().slope < 0.95
    data.wake["travel_time"] = "block", np.full(150, 60.0 * delay)
    found = data.compare()
    assert found.slope == pytest.approx(1, abs=0.002) and found.scores[0].scatter < 0.01
    assert found.clock_shift == 0
    stated = sizes(found, "slope")["travel time"]
    data.wake["travel_time"] = 1.3 * data.wake.travel_time
    assert data.compare().slope - found.slope == pytest.approx(stated, rel=0.2)


def test_the_travel_time_with_a_poorer_log():
    data = under_control(2)
    data.wake["travel_time"] = "block", np.full(150, 120.0)
    data.scada = resample_means(data.scada, 600)
    # Without the travel time it is 0.91.
    assert data.compare().slope == pytest.approx(1, abs=0.05)
    data.scada = data.scada[["vane"]]
    assert sizes(data.compare(), "slope")["travel time"] == pytest.approx(0.18, abs=0.03)


def test_long_rows_are_shifted_by_their_trend():
    data = made(blocks=6)
    data.scada["vane"][:] = np.repeat(np.arange(6.0), 10)
    data.scada = resample_means(data.scada, 600)
    data.wake["travel_time"] = "block", np.full(6, 60.0)
    # The first and the last row have a neighbour on one side only.
    assert data.compare().pairs.vane.values[1:-1] == pytest.approx(np.arange(1, 5) - 0.1)
