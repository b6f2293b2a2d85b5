"""What tracking fitted, at the places of a picture. Nothing is fitted here.

The joint method and a ground lidar's fit store their models' parameters, and evaluate them themselves. The
published method and planes store a Gaussian for each snapshot and station. Results from before format 3 lack
the parameters, and then have no fitted picture.
"""

from functools import partial

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Ints
from waketrack.core.settings import Settings
from waketrack.fit.gaussians import DOUBLE
from waketrack.lidar.site import compass_beams
from waketrack.scenes.views import FittedSpeeds, Rays
from waketrack.wake.ground.model import fitted_wind
from waketrack.wake.joint.fitted import between_stations, fitted_flow, has_fitted_wake

# In diameters: how far one wake's fit is shown beyond the outer stations, and to either side of its path.
_BEYOND, _ASIDE = 0.2, 2.0
_USUAL_HUB_HEIGHT = 0.85

_NOT_STORED = (
    "This result is from an earlier release, which did not store the fitted model, so only its centres and "
    "widths are drawn. Track again to see the fit and the residual."
)
_NO_PROFILE = (
    "The fitted picture is the result's Gaussians in a power-law wind, since an earlier release did not "
    "store the wind profile that it used. Track again to see that one."
)


def fitted_speeds(
    block: xr.Dataset, fits: xr.Dataset, settings: Settings
) -> tuple[FittedSpeeds | None, list[str]]:
    """The model of one `block`, with all its turbines, and the snapshots `fits`; and what to say of it."""
    if "fitted_flow" in block:
        return partial(_farm_speeds, block, settings), []
    if has_fitted_wake(block):
        return partial(_joint_speeds, block, fits, settings), []
    if fits.attrs.get("method") != "published" or "frame_direction" in block:
        return None, [_NOT_STORED]
    return partial(_published_speeds, block, fits, settings), [_NO_PROFILE] * ("inflow_profile" not in block)


def gaussian_deficit(fits: xr.Dataset, diameter: float, snapshot: Ints | int, place: Floats) -> Floats:
    """The deficit of the snapshots' Gaussians at `place` (x, y and z in m), in the unit of their `depth`."""
    absent = {"width_z": 1.0, "rho": 0.0, "jet_width": 1.0, "jet_depth": 0.0}
    table = [
        fits.get(name, fits["depth"] * np.nan).fillna(absent.get(name, np.nan)).values.astype(float)
        for name in DOUBLE.parameters
    ]
    x, y, z = place
    centre_y, centre_z, *shape = between_stations(
        np.array(table), snapshot, fits["station"].values, x / diameter
    )
    # A fit along a level line has no centre in height, and holds at the line's own.
    deficit, _ = DOUBLE.model((centre_y, np.where(np.isnan(centre_z), z, centre_z), *shape), (y, z))
    return np.where(_near_stations(fits, place / diameter, centre_y / diameter), deficit, np.nan)


def _farm_speeds(block: xr.Dataset, settings: Settings, rays: Rays, mean: bool) -> Floats:
    """A ground lidar's model is the block's mean flow, for a snapshot too."""
    assert settings.lidar.ground_position
    beams = compass_beams(rays.angles[:, 0], rays.angles[:, 1], settings.lidar)[:, None]
    place = beams * rays.range[..., None] + (0.0, 0.0, settings.lidar.ground_position[2])
    wind = fitted_wind(block, place.reshape(-1, 3))
    return rays.speed * np.nan if wind is None else (wind.reshape(place.shape) * beams).sum(axis=-1)


def _joint_speeds(block: xr.Dataset, fits: xr.Dataset, settings: Settings, rays: Rays, mean: bool) -> Floats:
    place, diameter = rays.place, settings.turbine.rotor_diameter
    # The block's own wake holds for one heading, and only the snapshots' follow a nacelle that turns.
    own = None if mean and not block.get("nacelle_movement", 0.0) > 0 else fits
    flow = fitted_flow(block, settings, place, rays.beam.T[..., None], own, rays.snapshot[:, None])
    path = np.interp(place[0], block["station"].values * diameter, np.nan_to_num(block["path_y"].values))
    return np.where(_near_stations(fits, place / diameter, path / diameter), flow.speed, np.nan)


def _published_speeds(
    block: xr.Dataset, fits: xr.Dataset, settings: Settings, rays: Rays, mean: bool
) -> Floats:
    """The published method takes the wind to blow along the rotor axis."""
    place, diameter = rays.place, settings.turbine.rotor_diameter
    if "inflow_profile" in block:
        free = np.interp(place[2] / diameter, block["level"].values, block["inflow_profile"].values)
    else:
        height = 1 + place[2] / (settings.turbine.hub_height or _USUAL_HUB_HEIGHT * diameter)
        free = float(block["inflow_speed"]) * np.maximum(height, 0.1) ** settings.inflow.shear_exponent
    return (free - gaussian_deficit(fits, diameter, rays.snapshot[:, None], place)) * rays.beam[:, :1]


def _near_stations(fits: xr.Dataset, place: Floats, centre: Floats) -> np.ndarray:
    """Where a fit says anything. All lengths are in diameters."""
    first, last = fits["station"].values[[0, -1]]
    return (place[0] > first - _BEYOND) & (place[0] < last + _BEYOND) & (np.abs(place[1] - centre) < _ASIDE)
