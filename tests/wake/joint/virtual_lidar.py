"""A nacelle lidar in a steady flow that is given as a function."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

from waketrack.core.settings import Settings
from waketrack.wake.track import track_scans

DIAMETER, SPEED = 100.0, 8.0
NEAR, FAR = (1.5, 2, 2.5, 3, 4), (3, 4, 5, 6)
_GRID = np.degrees(np.arctan(np.tan(np.radians(20)) * np.linspace(-1, 1, 7)))
PATTERNS = {
    "grid": (np.tile(_GRID, 7), np.repeat(_GRID, 7)),
    "sector": (np.arange(-50, 50.1, 2), np.zeros(51)),
}


def track_flow(wind, misalignment, pattern, stations, thrust_coefficient=0.77):
    """One block's result, without a mast.

    `wind(x, y, z)` is u, v and w over the free speed, in rotor diameters and with x along the wind.
    """
    azimuth, elevation = PATTERNS[pattern]
    turned, raised = np.radians(azimuth - misalignment), np.radians(elevation)
    beam = np.array([np.cos(raised) * np.cos(turned), -np.cos(raised) * np.sin(turned), np.sin(raised)])[
        ..., None
    ]
    ranges = np.arange(0.3, 1.6 * max(stations), 0.1)
    speed = SPEED * sum(part * along for part, along in zip(wind(*beam * ranges), beam, strict=True))
    speed = np.tile(speed, (30, 1))
    seconds = np.linspace(0, 600, len(speed), endpoint=False)
    scans = xr.Dataset(
        {"radial_velocity": (("time", "gate"), speed + np.random.default_rng(0).normal(0, 0.1, speed.shape))},
        {
            "time": np.datetime64("2024-01-01", "ns") + (seconds * 1e9).astype("timedelta64[ns]"),
            "range": ("gate", ranges * DIAMETER),
            "azimuth": ("time", np.tile(azimuth % 360, 30)),
            "elevation": ("time", np.tile(elevation, 30)),
        },
    )
    settings = Settings(
        turbine={
            "rotor_diameter": DIAMETER,
            "hub_height": 0.75 * DIAMETER,
            "thrust_coefficient": thrust_coefficient,
        },
        lidar={"probe_length": 5},
        tracking={"stations": stations},
    )
    return track_scans(scans, settings).isel(block=0)


def others_wakes(data):
    """The misalignment and the wind of ten mean wakes from SOWFA and from DART's simulation.

    Both give only u, at whole diameters. They are used at hub height.
    """

    def wind_from(speeds):
        table = RegularGridInterpolator((speeds.index, speeds.columns), speeds.to_numpy())
        return lambda x, y, z: (table((x.clip(1, 10), y.clip(-2, 2))), 0, 0)

    for yaw, case in pd.read_csv(data / "planes" / "sowfa" / "yaw_profiles.csv").groupby("case"):
        yield yaw, wind_from(case.pivot(index="x_D", columns="y_D", values="u") / SPEED)
    for yaw in (-30, 0, 30):
        deficit = xr.load_dataset(data / "planes" / "dart" / f"yaw_{yaw:02d}.nc").u_normdef
        yield -yaw, wind_from(1 + deficit.interp(z=0).transpose("x", "y").to_pandas())
