"""Whole results on the reference data, held against the recorded ones, so that no number moves unnoticed.

These say that a result is unchanged, not that it is right: the other tests do that. After a change that is
meant to move one, run them with WAKETRACK_RECORD=1 and read the difference in git.
"""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import waketrack

FARM = "scada/la-haute-borne-data-2014-2015.csv.gz"
TRACKED = {
    "joint": ("campaigns/flow_farm_sector", {}),
    "published": ("campaigns/les_grid30", {"tracking": {"method": "published"}}),
    "ground": ("campaigns/flow_ground", {"lidar": {"azimuth_offset": 2.4}}),
}
COMMANDS = {
    "compare": (["compare"], "campaigns/turbulent/campaign.toml", ["slope", "offset", "offset_interval"]),
    "vane_steps": (["vane", "steps"], "scada/simulated_1hz_slope_0.8.csv.gz", None),
    "yaw_static": (["yaw", "static", "--turbine", "R80711", "--start", "2015-01-01"], FARM, None),
    "yaw_monitor": (["yaw", "monitor"], "scada/simulated_1min_vane_slip.csv.gz", ["events"]),
}


def numbers(value, path=""):
    """Every number of a JSON value by its path, but for those of long lists."""
    if isinstance(value, dict) or (isinstance(value, list) and len(value) <= 4):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers(item, f"{path}/{key}")
    elif isinstance(value, int | float):
        yield path, float(f"{value:.6g}")


def assert_as_recorded(name, found):
    file = Path(__file__).with_name(f"{name}.json")
    if os.environ.get("WAKETRACK_RECORD"):
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
        file.write_text(f"{{\n{lines}\n}}\n")
    recorded = json.loads(file.read_text())
    assert recorded
    for key, value in recorded.items():
        # Processors round differently, and a fit stops a little earlier or later for it.
        assert found.get(key) == pytest.approx(value, rel=2e-3, abs=0.01, nan_ok=True), key


@pytest.mark.filterwarnings("ignore:The scan does not show both edges")
@pytest.mark.parametrize("name", TRACKED)
def test_tracking_is_as_recorded(name, shared_data, tmp_path):
    folder, changes = TRACKED[name]
    settings = waketrack.load_settings(shared_data / folder / "campaign.toml", changes)
    waketrack.track_campaign(settings, tmp_path / "wake.nc")
    result = waketrack.open_result(tmp_path / "wake.nc")
    kept = [
        key for key in ("misalignment", "misalignment_error", "wake_angle", "block_status") if key in result
    ]
    assert_as_recorded(
        name, {key: np.round(result[key].values.ravel().astype(float), 4).tolist() for key in kept}
    )


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_gives_what_was_recorded(name, shared_data, cli):
    command, file, keys = COMMANDS[name]
    result = cli(*command, shared_data / file, "--json").json
    assert_as_recorded(name, dict(numbers({key: result[key] for key in keys or result})))
