"""A small made-up campaign: a 7 x 7 scan of a flat-topped wake whose angle steps from block to block."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.settings import Settings
from waketrack.io.lidar import write_scans

START = np.datetime64("2024-06-29T00:00", "ns")
MINUTE = np.timedelta64(60, "s")
STATIONS = (1.0, 1.5, 2.0)
ANGLES = (6.0, -3.0, 9.0, 2.0, -7.0, 4.0, 1.0, -5.0)
TOML = """
[turbine]
rotor_diameter = 100.0
hub_height = 90.0
thrust_coefficient = 0.75
[lidar]
files = ["scans/*.nc"]
[tracking]
method = "published"
stations = [1.0, 1.5, 2.0]
[mast]
files = ["mast.csv"]
[scada]
files = ["scada.csv"]
"""


def made_scans(blocks=6, ranges=None, step=0.55, seed=0):
    """Fixed gates, a rotor of 100 m and a wind of 8 m/s. Snapshots straddle the blocks' edges."""
    ranges = np.arange(60.0, 300.0, 20.0) if ranges is None else ranges
    seconds = np.arange(0.2, 600 * blocks, step)
    nodes = np.linspace(-0.6, 0.6, 7)
    ray = np.arange(seconds.size)
    across, up = nodes[ray % 7, None], nodes[ray // 7 % 7, None] / 2
    along = 1 / np.sqrt(1 + across**2 + up**2)
    x = ranges * along
    centre = -x * np.tan(np.radians(np.resize(ANGLES, blocks)))[(seconds // 600).astype(int), None]
    speed = 8 * np.maximum(1 + x * up / 90, 0.05) ** 0.14 - 3.5 * np.exp(
        -((np.hypot(x * across - centre, x * up) / 55) ** 3)
    )
    random = np.random.default_rng(seed)
    return xr.Dataset(
        {
            "radial_velocity": (("time", "gate"), speed * along + random.normal(0, 0.1, x.shape)),
            "cnr": (("time", "gate"), random.normal(-10, 1, x.shape)),
        },
        {
            "time": START + np.round(seconds * 1e3).astype("timedelta64[ms]"),
            "azimuth": ("time", -np.degrees(np.arctan(across[:, 0])) % 360),
            "elevation": ("time", np.degrees(np.arcsin(up * along))[:, 0]),
            "range": ("gate", ranges),
        },
    )


def between(scans, first, last):
    """The rays from one minute of the campaign up to another."""
    time = scans.time.values
    return scans.isel(time=(time >= START + first * MINUTE) & (time < START + last * MINUTE))


def write_tables(folder, minutes=80, step=60):
    """The turbine stands in the third block."""
    time = pd.date_range(START, periods=minutes * 60 // step, freq=f"{step}s", name="time")
    gusts = 0.2 * np.sin(np.arange(time.size))
    speeds = {f"wind_speed_{height}m": 8 * (height / 90) ** 0.14 + gusts for height in (40, 90, 130)}
    pd.DataFrame(speeds, time).to_csv(folder / "mast.csv")
    power = np.where(np.arange(time.size) * step // 600 == 2, -5.0, 900.0)
    pd.DataFrame({"power": power, "nacelle_position": 270 + gusts}, time).to_csv(folder / "scada.csv")


def write_campaign(folder, edges=(0, 13, 31, 44, 60), scans=None):
    """Files that break at these minutes, the tables, and campaign.toml, whose path is returned."""
    scans = made_scans() if scans is None else scans
    for first, last in pairwise(edges):
        write_scans(between(scans, first, last), folder / "scans" / f"scan_{first:03}.nc")
    write_tables(folder)
    (folder / "campaign.toml").write_text(TOML)
    return folder / "campaign.toml"


def settings_for(files, lidar=(), **tracking):
    return Settings(
        turbine={"rotor_diameter": 100, "hub_height": 90, "thrust_coefficient": 0.75},
        lidar={"files": [str(file) for file in files], **dict(lidar)},
        tracking={"method": "published", **tracking},
    )


def assert_same_values(found, expected):
    """To the last bit, with the variables' attributes; the global ones name the files."""
    xr.testing.assert_identical(found.drop_attrs(deep=False), expected.drop_attrs(deep=False))
