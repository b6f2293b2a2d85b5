import numpy as np
import pandas as pd
import pytest

from waketrack import (
    Settings,
    WaketrackWarning,
    align_lidar,
    load_settings,
    open_result,
    track_campaign,
    write_scans,
)
from waketrack.core.flags import InflowStatus
from waketrack.io.lidar.model import to_dataset
from waketrack.lidar.alignment import Alignment, share_out

START = np.datetime64("2024-06-01", "ns")
TOWERS = {"A": 0j, "B": 600 + 130j, "C": 900 - 250j}


def echo_campaign(folder, mounting, north, **lidar):
    """A lidar on A that faces B and C at two headings. Its azimuths and the headings are logged too low."""
    seconds = np.arange(0, 3600, 0.25)
    heading, azimuth = (
        np.where(seconds < 1800, 265.0, 280.0),
        np.resize(np.arange(-30, 30, 0.25), seconds.size),
    )
    ranges, random = np.arange(100, 1100, 25.0), np.random.default_rng(0)
    speed, cnr = random.normal([[[7.0]], [[-15.0]]], 0.3, (2, seconds.size, ranges.size))
    for tower in (TOWERS["B"], TOWERS["C"]):
        aside = heading - 180 + azimuth - np.degrees(np.arctan2(tower.real, tower.imag))
        hit = (np.abs(aside)[:, None] < 0.3) & (np.abs(ranges - abs(tower)) < 13)
        speed[hit], cnr[hit] = 0.02, 8.0
    rays = {"time": START + (seconds * 1e3).astype("m8[ms]"), "azimuth": (azimuth - mounting) % 360}
    rays |= {"elevation": 0 * azimuth, "range": ranges, "radial_velocity": speed, "cnr": cnr}
    write_scans(to_dataset(rays), folder / "scans.nc")
    log = {"time": rays["time"][::240], "turbine": "A", "nacelle_position": heading[::240] - north}
    pd.DataFrame(log).to_csv(folder / "scada.csv", index=False)
    places = {
        "turbine": list(TOWERS),
        "east": np.real([*TOWERS.values()]),
        "north": np.imag([*TOWERS.values()]),
    }
    pd.DataFrame(places).to_csv(folder / "layout.csv", index=False)
    return Settings(
        turbine={"rotor_diameter": 120},
        farm={"layout": str(folder / "layout.csv")},
        lidar={"files": [str(folder / "scans.nc")], **lidar},
        scada={"files": [str(folder / "scada.csv")]},
    )


def test_echoes_alone_give_only_the_sum_of_mounting_and_north(tmp_path):
    found = align_lidar(echo_campaign(tmp_path, mounting=1.5, north=-12.0))
    assert found.north_sum == pytest.approx(-10.5, abs=0.2)
    assert (found.azimuth_offset, found.azimuth_offset_error, found.settings_lines) == (0.0, 1.0, [])
    assert found.contradiction is None and "All 1.0 degrees" in found.note


def test_a_surveyed_heading_narrows_the_mounting_error(tmp_path):
    found = align_lidar(
        echo_campaign(tmp_path, 1.5, -12.0, north_offsets={"A": -12.0}, north_uncertainty=0.2)
    )
    assert found.azimuth_offset == pytest.approx(1.5, abs=0.3) and found.azimuth_offset_error < 0.35
    assert found.contradiction is None


def test_a_surveyed_heading_shows_a_lidar_that_is_far_askew(tmp_path):
    found = align_lidar(echo_campaign(tmp_path, -5.0, 3.0, north_offsets={"A": 3.0}, north_uncertainty=0.2))
    assert found.azimuth_offset == pytest.approx(-5.0, abs=0.2) and found.lidar_is_wrong


def test_the_farms_calibration_checks_the_vane_and_narrows_nothing():
    # A heading 7 low and a vane 4 low are calibrated by +11. The lidar is 0.5 askew.
    echoes = Alignment.model_construct(azimuth_change=7.0 + 0.5 - 11.0, azimuth_offset_error=0.2)
    found = share_out(echoes, Settings(turbine={"rotor_diameter": 1}).lidar, "A", 11.0, 11.0)
    assert (found.north_sum, found.vane_offset, found.azimuth_offset_error) == (7.5, 3.5, 1.0)


def test_the_layout_knows_the_wakes_of_the_large_eddy_simulation(shared_data, tmp_path):
    campaign = shared_data / "campaigns" / "flow_farm_grid"
    truth = pd.read_csv(campaign / "blocks.csv")
    # Each block has its own neighbour, 4 diameters upwind in a west wind; the others stand still.
    names = [f"N{k}" for k in range(len(truth))]
    layout = {"turbine": ["own", *names], "east": [0] + [-480] * 6, "north": [0, *(120 * truth.neighbour)]}
    pd.DataFrame(layout).to_csv(tmp_path / "layout.csv", index=False)
    own = pd.DataFrame(
        {"time": truth.time, "turbine": "own", "power": 900.0, "nacelle_position": 270.0 - truth.yaw}
    )
    others = [
        own.assign(turbine=name, power=900.0 * (own.index == k), nacelle_position=np.nan)
        for k, name in enumerate(names)
    ]
    pd.concat([own, *others]).to_csv(tmp_path / "scada.csv", index=False)
    given = load_settings(campaign / "campaign.toml").model_dump()
    given["farm"]["layout"] = str(tmp_path / "layout.csv")
    given["scada"] |= {"files": [str(tmp_path / "scada.csv")], "turbine": "own"}
    track_campaign(Settings(**given), tmp_path / "wake.nc", workers=1)
    result = open_result(tmp_path / "wake.nc")
    # Thrust goes as the square of the rotor's wind.
    lost = 1 - np.sqrt(truth.thrust / truth.thrust.max())
    assert result.neighbour_deficit.values == pytest.approx(lost, abs=0.1)
    assert (result.inflow_status.values[lost > 0.1] == InflowStatus.WAKED).all()
    assert result.neighbour_y.values[:5] == pytest.approx(truth.neighbour[:5], abs=0.25)
    assert result.neighbour_deficit_in_view[2] > 0.1 > result.neighbour_deficit[2]

    given["scada"]["files"] = []
    with pytest.warns(WaketrackWarning, match="neighbours' wakes are not known"):
        track_campaign(Settings(**given), tmp_path / "wake.nc", workers=1)
