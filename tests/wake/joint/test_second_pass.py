import json

import numpy as np
import pytest
import xarray as xr

from tests.wake.joint.tracked import campaign, rms, track
from waketrack.campaign.track import track_campaign
from waketrack.io.results import open_result
from waketrack.simulate import Scenario, write_campaign
from waketrack.wake.joint.line import EVIDENCE, apply_priors, learn
from waketrack.wake.track import first_pass, track_scans

DIAMETER = 116
ASIDE = 0.04 * DIAMETER


def learnt(result):
    return json.loads(result.attrs.get("learnt_from_campaign", "{}"))


def first(simulated):
    return first_pass(simulated.scans, simulated.settings, simulated.mast, None, None, None)


@pytest.fixture(scope="module")
def offset():
    return campaign(blocks=10, origin=(ASIDE, 0))


def test_an_origin_too_small_for_one_block_is_learnt_from_ten(offset):
    before, after = (each.sel(block=offset.truth.block) for each in (first(offset), track(offset)))
    assert learnt(after)["origin_y"]["constant"] == pytest.approx(0.04, abs=0.01)
    assert EVIDENCE not in after
    errors = [each.misalignment - offset.truth.misalignment for each in (before, after)]
    assert rms(errors[1]) < 0.7 * rms(errors[0])
    assert 0.4 < rms(errors[1] / after.misalignment_error) < 1.5
    np.testing.assert_allclose(after.skew, after.wake_angle - after.misalignment)


def test_nothing_is_learnt_from_a_straight_wake_and_one_stray_block_does_not_change_that():
    straight = first(campaign(blocks=10)).drop_dims("time")
    stray = first(campaign(misalignments=(3,), origin=(22, 0))).drop_dims("time")
    assert stray.misalignment.notnull().any()
    campaign_priors = learn([straight, stray])
    assert not campaign_priors.attributes()
    after = apply_priors(straight, campaign_priors)
    np.testing.assert_allclose(after.misalignment, straight.misalignment, atol=0.03)


def test_a_bend_common_to_all_blocks_mends_the_wake_angle_and_is_followed_back_to_the_rotor():
    simulated = campaign(blocks=10, bend=1, stations=(1, 2, 3, 4), scan_width=30)
    before, after = (each.sel(block=simulated.truth.block) for each in (first(simulated), track(simulated)))
    # An angle that gains 1 degree in each diameter is y = -x^2 tan(1 degree) / 2.
    assert learnt(after)["bend"]["constant"] == pytest.approx(-0.0087, rel=0.35)
    assert rms(after.wake_angle - simulated.truth.wake_angle) < rms(
        before.wake_angle - simulated.truth.wake_angle
    )
    assert rms(after.misalignment - simulated.truth.misalignment) < 0.7
    assert (abs(after.misalignment - simulated.truth.misalignment) < 3 * after.misalignment_error).all()


def test_how_the_blocks_are_cut_into_parts_changes_no_digit(offset):
    whole = first(offset).drop_dims("time")
    parts = [whole.isel(block=rows) for rows in (slice(1), slice(1, 4), slice(4, None))]
    campaign_priors = learn(parts)
    expected = apply_priors(whole, learn([whole]))
    for name in ("misalignment", "misalignment_error"):
        joined = np.concatenate([apply_priors(part, campaign_priors)[name] for part in parts])
        np.testing.assert_array_equal(joined, expected[name])


def test_a_span_of_blocks_learns_nothing(offset):
    start, end = offset.truth.block.values[[0, -1]]
    assert not learnt(track_scans(offset.scans, offset.settings, offset.mast, start=start, end=end))


def test_files_give_the_same_and_a_resumed_run_learns_from_the_kept_chunks(offset, tmp_path):
    write_campaign(Scenario(seed=7, blocks=10, origin=(ASIDE, 0)), tmp_path, file_minutes=30)
    results = []
    for _ in range(2):
        summary = track_campaign(tmp_path / "campaign.toml", tmp_path / "wake.nc", workers=1)
        results.append(open_result(tmp_path / "wake.nc"))
    assert summary.chunks_reused == summary.chunks
    xr.testing.assert_equal(*results)
    assert "origin_y" in learnt(results[1]) and EVIDENCE not in results[1]
    np.testing.assert_allclose(results[1].misalignment[:10], track(offset).misalignment, atol=0.03)


def test_near_the_rotor_a_bend_that_the_wakes_shape_mimics_turns_no_angle():
    simulated = campaign(blocks=10, misalignment=-6, misalignment_spread=2, beams=(11, 11))
    result = track(simulated)
    assert "bend" not in learnt(result)
    assert abs((result.misalignment - simulated.truth.misalignment).mean()) < 0.3
