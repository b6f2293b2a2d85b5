"""The offset by period, by group, and as the blocks come in."""

from datetime import UTC, datetime

import numpy as np
import pytest

from tests.compare.made import SETTINGS, covers, made
from waketrack.compare.pairing import find_changes, pair_with_wake
from waketrack.core.settings import LidarSettings, ScadaSettings


@pytest.mark.parametrize("before", [15, 45])
def test_the_verdict_rests_on_the_time_since_a_change(before):
    data = made(0.8, 6.0, blocks=60, shift=3600)
    data.scada["vane"][10 * before :] += 4
    found = data.compare(mast=True)
    first, second = found.periods
    assert (first.blocks, second.blocks, found.blocks) == (before, 60 - before, 60 - before)
    assert (first.offset, second.offset, found.offset) == pytest.approx((6, 2.8, 2.8), abs=0.4)
    assert first.end == second.start and np.isnan(first.change)
    # The mounting's 1.7 degrees cancel.
    assert covers(second.change_interval, -3.2) and np.ptp(second.change_interval) / 2 < 1
    assert found.correction_justified and found.estimates[1].offset == pytest.approx(2.8, abs=0.5)
    assert found.blocks_left_out == {"before the offset changed": before}


def test_a_correction_just_before_the_end_is_not_recommended_again():
    data = made(offset=6.0, blocks=60)
    data.scada["vane"][560:] += 6
    found = data.compare()
    assert "too few blocks since the offset changed" in found.verdict.headline
    assert found.offset == pytest.approx(0, abs=1)


def test_a_slip_and_its_repair_are_both_found():
    data = made(blocks=90)
    data.scada["vane"][300:600] -= 5
    assert [each.change for each in data.compare().periods[1:]] == pytest.approx([5, -5], abs=0.5)


def test_an_offset_that_keeps_changing_gives_no_answer():
    data = made(offset=6.0, blocks=120)
    data.scada["vane"] += np.repeat([0, 5, 10, 15], 300)
    found = data.compare()
    assert "keeps changing" in found.verdict.headline and np.isnan(found.offset)
    assert [each.offset for each in found.periods] == pytest.approx([6, 1, -4, -9], abs=0.5)
    assert found.narrowing is None and not found.budget


def test_a_vane_that_stuck_at_first_gets_no_offset_for_then():
    data = made(0.8, 6.0)
    data.scada["vane"][:70] = 25.0
    found = data.compare()
    assert np.isnan(found.periods[0].offset) and found.offset == pytest.approx(6, abs=0.3)
    assert any("may have stuck" in caution for caution in found.verdict.cautions)


def test_neither_noise_nor_steering_is_taken_for_a_change():
    for seed in range(100):
        random = np.random.default_rng(seed)
        size = random.integers(9, 300)
        true = random.normal(0, 2, size) + (seed % 2) * np.where(np.arange(size) < size / 2, -20, 20)
        seen = true + 0.8 * random.standard_t(4, size)
        assert not find_changes(true + random.normal(0, 0.8, size), seen, np.full(size, 0.8))


def test_a_slip_in_scada_begins_a_period_if_enough_blocks_follow():
    data = made(blocks=30)
    for hour, used in ((3, 12), (23, 30)):
        slip = datetime(2024, 6, 1, hour, tzinfo=UTC)
        pairing = pair_with_wake(data.wake, data.scada, SETTINGS, slip)
        assert (pairing.used.sizes["block"], pairing.follows(slip)) == (used, used == 12)


def in_changing_weather(data):
    size = data.wake.sizes["block"]
    data.wake["inflow_speed"], data.wake["travel_time"] = (
        ("block", each) for each in (np.resize([5.0, 9.5], size), np.zeros(size))
    )
    data.scada["nacelle_position"][:] = np.repeat(np.resize([358.0, 4.0, 95.0], size), 10)
    return data


def test_groups_of_a_steady_offset_agree():
    found = in_changing_weather(made(0.8, 3.0, blocks=144, mean=5)).compare()
    assert {each.by: [(group.name, group.blocks) for group in each.groups] for each in found.breakdowns} == {
        "wind_speed": [("4 to 6 m/s", 72), ("8 to 10 m/s", 72)],
        "sector": [("headings of 345 to 15°", 96), ("headings of 75 to 105°", 48)],
        "time_of_day": [("day (6 to 18 h UTC)", 72), ("night (18 to 6 h UTC)", 72)],
    }
    for each in found.breakdowns:
        assert each.groups_agree and [group.offset for group in each.groups] == pytest.approx([3, 3], abs=0.2)


def test_an_offset_that_goes_with_the_wind_speed_gets_a_caution():
    data = in_changing_weather(made(offset=3.0, blocks=144))
    data.wake["misalignment"][1::2] += 1.5
    found = data.compare()
    assert [each.groups_agree for each in found.breakdowns] == [False, True, True]
    assert [group.offset for group in found.breakdowns[0].groups] == pytest.approx([3, 4.5], abs=0.2)
    assert "differs by wind speed" in found.verdict.cautions[-1] and found.correction_justified


def test_the_day_is_that_of_scadas_time_zone():
    data = made(blocks=72)
    settings = SETTINGS.model_copy(update={"scada": ScadaSettings(time_zone="UTC+3")})
    assert [group.blocks for group in data.compare(settings=settings).breakdowns[0].groups] == [54, 18]


def test_more_blocks_narrow_the_interval_to_its_floor_as_foreseen():
    settings = SETTINGS.model_copy(update={"lidar": LidarSettings(mounting_uncertainty=0.2)})
    short, long = (made(blocks=size, noise=1.2).compare(settings=settings) for size in (24, 600))
    assert [each.blocks for each in short.narrowing.steps] == [6, 12, 24]
    assert short.narrowing.steps[-1].offset_interval == short.offset_interval
    widths = [np.ptp(each.offset_interval) / 2 for each in long.narrowing.steps]
    floor = 1.96 * 0.2 / 1.15
    assert np.ptp(short.narrowing.floor_interval) / 2 == pytest.approx(floor, rel=0.1)
    assert widths[0] > 2 * floor and floor < widths[-1] < 1.1 * floor
    # A block scatters by 1.3 degrees, and the variance of their mean must fall to 21 % of the floor's.
    assert 0.5 < short.narrowing.more_blocks / (1.3**2 / (0.21 * (floor / 1.96) ** 2)) < 2
    assert long.narrowing.more_blocks == 0 and "can move on" in long.verdict.reasons[-1]
