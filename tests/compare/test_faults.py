"""The campaigns of faults/verdict, simulated by a model that shares nothing with the project's."""

import json
import warnings
from functools import cache

import numpy as np
import pytest

from tests.compare.made import covers
from waketrack import compare_campaign, track_campaign


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")

    @cache
    def result(case):
        with warnings.catch_warnings(action="ignore"):
            track_campaign(case / "campaign.toml", folder / f"{case.name}.nc", workers=1)
        return folder / f"{case.name}.nc"

    return result


@pytest.fixture
def files(shared_data, tracked):
    def of(case, name="campaign"):
        folder = shared_data / "faults/verdict" / case
        return folder / f"{name}.toml", tracked(folder)

    return of


@pytest.mark.parametrize(
    "case", ["sloping-ground", "floating", "other-skew-law", "continuous-halo", "heading-off-north"]
)
def test_a_sound_vane_is_not_corrected(files, case):
    found = compare_campaign(*files(case))
    assert not found.correction_justified and covers(found.offset_interval, 0)
    assert covers(found.slope_interval, 1) or np.isnan(found.slope)
    assert not any("position" in caution for caution in found.verdict.cautions)
    if case == "heading-off-north":
        assert found.verdict.outcome == "check" and found.budget[0].component == "heading's north"


@pytest.mark.parametrize("name", ["campaign", "anemometer"])
def test_an_offset_under_ordinary_control_is_corrected(files, name):
    found = compare_campaign(*files("ordinary-control", name))
    line = found.verdict.correction.transfer
    assert (line.slope, line.offset) == (1, pytest.approx(4, abs=0.5))
    assert covers(found.offset_interval, 4) and np.ptp(found.offset_interval) / 2 <= 1.5
    assert found.slope == pytest.approx(1, abs=0.07) and covers(found.slope_interval, 1)


def test_a_correction_is_confirmed(files):
    found = compare_campaign(*files("ordinary-control", "mended"))
    before, after = found.periods
    assert covers(before.offset_interval, 4) and covers(after.offset_interval, 0)
    assert f"{after.start:%H:%M}" == "03:00" and covers(after.change_interval, -4)
    assert found.verdict.outcome == "leave" and covers(found.offset_interval, 0)


def test_missing_scada_is_named(files):
    found = compare_campaign(*files("ordinary-control", "short"))
    assert "SCADA is missing for 33 of the 36 blocks" in found.verdict.headline
    assert covers(found.offset_interval, 4)


def test_flags_choose_the_period_and_the_settings(files, cli):
    mended = files("ordinary-control", "mended")
    before = cli("compare", *mended, "--end", "2025-03-10T04:00+01:00", "--json").json
    assert (before["blocks"], before["periods"], before["verdict"]["outcome"]) == (18, [], "correct")
    after = cli("compare", *mended, "--start", "2025-03-10T03:00", "--set", "lidar.mounting_uncertainty=2")
    assert "The offset is +0." in after.stdout.replace("-0.", "+0.") and "Period" not in after.stdout
    assert "Lidar's mounting" in after.stdout and "(-3." in after.stdout
    for flags, words in [
        (("--start", "2026-01-01"), "the period holds no rows"),
        (("--start", "2025-03-11", "--end", "2025-03-10"), "is empty"),
        (("--end", "noon"), "is no time"),
        (("--set", "lidar.mounting=1"), "mounting"),
    ]:
        outcome = cli("compare", *mended, *flags)
        assert outcome.code == 2 and words in outcome.stderr


def test_a_run_takes_a_period_and_settings(shared_data, cli, tmp_path):
    folder = shared_data / "faults/verdict/ordinary-control"
    only_scada = ("--set", "lidar.files=[]", "--set", "turbine.rated_power=9000")
    period = ("--start", "2025-03-10T01:00", "--end", "2025-03-10T06:00")
    assert cli("run", folder / "campaign.toml", "-o", tmp_path, *only_scada, *period).code == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    rows = summary["comparison"]["power"]["selection"]
    assert summary["tracking"] is None and (rows["rows"], rows["rated_power"]) == (300, 9000)


def test_a_mast_that_has_turned_gives_no_offset(shared_data):
    found = compare_campaign(shared_data / "faults/farm/reference-turned/campaign.toml")
    mast = next(each for each in found.estimates if each.source == "mast")
    assert np.isnan(mast.offset) and not found.correction_justified
    assert any("The mast therefore gives no offset" in caution for caution in found.verdict.cautions)
