"""Wake results and logs with a known vane, made without any tracking."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from waketrack.compare import compare_vane
from waketrack.core.settings import Settings
from waketrack.wake.provenance import result_attributes

START, MINUTE = np.datetime64("2024-06-01", "ns"), np.timedelta64(1, "m")
SETTINGS = Settings(turbine={"rotor_diameter": 100, "thrust_coefficient": 0.75})


@dataclass
class Made:
    scada: xr.Dataset
    wake: xr.Dataset
    mast: xr.Dataset

    def compare(self, mast=False, **options):
        return compare_vane(self.scada, self.wake, self.mast if mast else None, **options)


def made(
    slope=1.0,
    offset=0.0,
    *,
    blocks=30,
    spread=6.0,
    mean=0.0,
    askew=0.0,
    north=0.0,
    shift=0,
    seed=0,
    noise=0.4,
):
    """`askew` is added to the wake's misalignment, `north` to the mast's, and `shift` s to SCADA's times."""
    random = np.random.default_rng(seed)
    true = random.normal(mean, spread, blocks)
    block, stations = START + 10 * MINUTE * np.arange(blocks), np.array([1.0, 1.5, 2.0])
    seen = true + askew + random.normal(0, 0.25, blocks)
    path = -100 * stations * np.tan(np.radians(1.15 * seen[:, None]))
    wake = xr.Dataset(
        {
            "misalignment": ("block", seen),
            "misalignment_error": ("block", np.full(blocks, 0.25)),
            "thrust_coefficient": ("block", np.full(blocks, 0.75)),
            "block_status": ("block", np.zeros(blocks, np.int8)),
            "path_y": (("block", "station"), path),
            "path_z": (("block", "station"), 0 * path),
        },
        {"block": block, "station": stations},
        result_attributes(SETTINGS, "joint"),
    )
    vane = np.repeat((true - offset) / slope + random.normal(0, noise, blocks), 10)
    columns = {
        "vane": (vane + random.normal(0, noise, vane.size) + 180) % 360 - 180,
        # Near north, so that the mast's direction wraps.
        "nacelle_position": np.full(vane.size, 358.0),
        "power": np.full(vane.size, 900.0),
    }
    time = START + MINUTE * np.arange(vane.size) + np.timedelta64(shift, "s")
    scada = xr.Dataset({name: ("time", values) for name, values in columns.items()}, {"time": time})
    direction = (358 + true + north + random.normal(0, 0.5, blocks)) % 360
    return Made(scada, wake, xr.Dataset({"wind_direction": ("time", direction)}, {"time": block}))


def covers(interval, value):
    return interval[0] <= value <= interval[1]
