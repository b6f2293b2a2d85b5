"""What really happened in a simulated campaign."""

from typing import Any

import numpy as np

from waketrack.core.variables import Variable
from waketrack.core.version import __version__
from waketrack.simulate.flow import Flow
from waketrack.simulate.logs import SECONDS, Columns
from waketrack.simulate.scanner import snapshot_middles
from waketrack.simulate.scenario import Scenario

TRUTH_FORMAT_VERSION = 1

_SNAPSHOT, _PATH, _BLOCK = ("time", "station"), ("block", "station"), ("block",)

TRUTH_VARIABLES = {
    "time": Variable(("time",), "middle of the snapshot", None, "datetime64[ns]", "time"),
    "station": Variable(("station",), "distance downstream in rotor diameters", "1"),
    "block": Variable(_BLOCK, "start of the block", None, "datetime64[ns]", "time"),
    "centre_y": Variable(_SNAPSHOT, "wake centre, left of the rotor axis", "m", "float32"),
    "centre_z": Variable(_SNAPSHOT, "wake centre, above the rotor axis", "m", "float32"),
    "path_y": Variable(_PATH, "mean wake centre, left of the rotor axis", "m"),
    "path_z": Variable(_PATH, "mean wake centre, above the rotor axis", "m"),
    "wake_angle": Variable(_BLOCK, "angle of the straight line fitted to the mean path", "degree"),
    "misalignment": Variable(_BLOCK, "mean wind direction over the rotor minus heading", "degree"),
    "wind_speed": Variable(_BLOCK, "mean free wind speed at the hub", "m s-1"),
    "turbulence_intensity": Variable(_BLOCK, "that speed's standard deviation over its mean", "1"),
    "operating": Variable(_BLOCK, "whether the turbine ran", dtype="bool"),
    "fog": Variable(_BLOCK, "whether fog took the signal", dtype="bool"),
    "nacelle_moved": Variable(_BLOCK, "whether the nacelle turned", dtype="bool"),
}


def truth_block(scenario: Scenario, flow: Flow) -> Columns:
    """The block's share of every variable that runs along `time` or `block`."""
    conditions = flow.conditions
    x = np.array(scenario.stations) * scenario.rotor_diameter
    middles = snapshot_middles(scenario, conditions.number)
    centres = flow.centres(middles, x)
    path_y, path_z = flow.centres(SECONDS, x).mean(axis=0).T
    lever = x - x.mean()
    speed, _ = flow.at_point(SECONDS)
    block = {
        "block": conditions.start,
        "path_y": path_y,
        "path_z": path_z,
        "wake_angle": -np.degrees(np.arctan(lever @ path_y / (lever @ lever))),
        "misalignment": flow.mean_misalignment(),
        "wind_speed": speed.mean(),
        "turbulence_intensity": speed.std() / speed.mean(),
        "operating": conditions.operating,
        "fog": conditions.fog,
        "nacelle_moved": conditions.moved,
    }
    snapshots = {"time": conditions.clock(middles), "centre_y": centres[..., 0], "centre_z": centres[..., 1]}
    return snapshots | {name: np.array([value]) for name, value in block.items()}


def truth_attributes(scenario: Scenario) -> dict[str, Any]:
    """The faults that an analysis should find, and the whole scenario as JSON."""
    faults = ("vane_slope", "vane_offset", "mounting_error", "scada_clock_shift")
    return {
        "title": "Truth of a simulated campaign",
        "history": f"simulated by waketrack {__version__}",
        "truth_format_version": TRUTH_FORMAT_VERSION,
        **{name: getattr(scenario, name) for name in faults},
        "scenario": scenario.model_dump_json(),
    }
