"""The default method from the command line, on campaigns that other models made."""

import runpy

import numpy as np
import pandas as pd
import pytest

from tests.wake.joint.tracked import rms
from tests.wake.joint.virtual_lidar import FAR, NEAR, others_wakes, track_flow
from waketrack.core.flags import InflowStatus
from waketrack.io.results import open_result


@pytest.fixture
def scores(shared_data, cli, tmp_path):
    def score(name, *, mast=True):
        folder, output = shared_data / "campaigns" / name, tmp_path / "wake.nc"
        settings = folder / "campaign.toml"
        if not mast:
            text = settings.read_text().split("[mast]")[0]
            settings = tmp_path / "campaign.toml"
            settings.write_text(text.replace("scans.nc", (folder / "scans.nc").as_posix()))
        assert cli("track", settings, "-o", output).code == 0
        return runpy.run_path(str(shared_data.parent / "score.py"))["score"](output, folder)

    return score


@pytest.mark.parametrize("mast", [True, False])
def test_turbulent(scores, mast):
    found = scores("turbulent", mast=mast)
    assert found["wake_angle_rmse"] <= 0.5
    assert found["blocks_found"] >= 0.95
    assert 0.7 <= found["error_over_stated_rms"] <= 1.4
    assert found["centre_rmse_1D_D"] <= 0.04
    assert found["meander_correlation_1D"] >= 0.5
    assert found["stopped_snapshots_tracked"] <= 0.02


@pytest.mark.parametrize("name", ["les_grid20", "les_grid30"])
def test_large_eddy_simulation(scores, name):
    found = scores(name)
    assert found["blocks_found"] == 1
    assert found["misalignment_rmse"] <= 0.5
    assert found["path_rmse_D"] <= 0.025


def test_large_eddy_simulation_seen_by_a_horizontal_sector(scores):
    found = scores("les_ppi")
    assert found["blocks_found"] == 1
    assert found["wake_angle_rmse"] <= 0.7
    assert found["path_rmse_D"] <= 0.04


@pytest.mark.parametrize("mast", [True, False])
@pytest.mark.parametrize("scan", ["grid", "sector"])
@pytest.mark.parametrize(("flow", "share", "error"), [("alone", 0.9, 0.5), ("farm", 0.8, 0.8)])
def test_navier_stokes_wakes(scores, shared_data, tmp_path, flow, share, error, scan, mast):
    name = f"flow_{flow}_{scan}"
    found = scores(name, mast=mast)
    assert found["blocks_found"] >= share
    assert found["misalignment_rmse"] <= error
    assert 0.6 <= found["error_over_stated_rms"] <= 1.4
    assert found["confidently_wrong"] == 0

    result = open_result(tmp_path / "wake.nc")
    truth = pd.read_csv(shared_data / "campaigns" / name / "blocks.csv")
    if flow == "farm":
        partly = truth.neighbour.abs().values == 0.5
        assert (result.inflow_status[partly] == InflowStatus.WAKED).all()
        # The side that lies in the neighbour's wake is the slow one.
        assert (result.inflow_gradient[partly] * np.sign(truth.neighbour.values[partly]) < -0.2).all()
    else:
        assert (result.inflow_status == InflowStatus.FREE).all()
    if (flow, scan) == ("alone", "grid"):
        np.testing.assert_allclose(result.veer, truth.veer, atol=0.03)
        assert (result.lopsidedness[-3:] > 0.1).all()
    if flow == "alone" and mast:
        np.testing.assert_allclose(result.shear, truth.shear, atol=0.07)


def test_a_navier_stokes_wake_behind_a_turning_nacelle(scores):
    found = scores("flow_yawing")
    assert found["blocks_found"] == 1
    assert found["misalignment_rmse"] <= 0.6
    assert 0.6 <= found["error_over_stated_rms"] <= 1.4
    assert found["confidently_wrong"] == 0


@pytest.mark.parametrize("stations", [NEAR, FAR], ids=str)
def test_other_peoples_wakes_up_to_thirty_degrees(shared_data, stations):
    errors = [
        track_flow(wind, misalignment, "sector", stations).misalignment.item() - misalignment
        for misalignment, wind in others_wakes(shared_data)
    ]
    assert np.isfinite(errors).all()
    assert rms(errors) < 0.7
