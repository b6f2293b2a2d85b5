"""The default method from the command line, on campaigns that other models made."""

import runpy

import pytest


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
