"""The deficit in one plane, against a given inflow or the plane's own free stream."""

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.errors import SettingsError
from waketrack.core.settings import Settings

# Lengths in rotor diameters. A plane no wider than this may lie wholly inside the wake.
MIN_EXTENT = 1.1
# The wind counts as free this far from the wake, or in a narrower plane, over the outer part of its reach.
_CLEARANCE = 1.5
_OUTER_PART = 0.7


def plane_deficit(field: Floats, y: Floats, z: Floats, settings: Settings) -> tuple[Floats, float]:
    """The deficit (y, z) and the free speed at hub height, which is NaN if the plane does not show it.

    Both are in m/s, or for a relative field without `planes.free_speed`, shares of the free speed.
    """
    planes = settings.planes
    hub_speed = planes.free_speed or 1.0
    field = field * (hub_speed if planes.quantity.startswith("relative") else 1.0)
    if planes.flip_sign:
        field = -field
    if planes.quantity.endswith("deficit"):
        return field, hub_speed
    if planes.quantity == "speed" and planes.free_speed is None:
        profile = _own_profile(field, y, z, settings.turbine.rotor_diameter)
        return profile - field, float(np.interp(0.0, z, profile))
    return hub_speed * _shear(z, settings) - field, hub_speed


def _shear(z: Floats, settings: Settings) -> Floats:
    exponent, hub_height = settings.planes.shear_exponent, settings.turbine.hub_height
    if not exponent:
        return np.ones_like(z)
    if hub_height is None:
        raise SettingsError(None, "planes.shear_exponent needs the hub height", "Set turbine.hub_height")
    return np.where(z > -hub_height, 1 + z / hub_height, np.nan) ** exponent


def _own_profile(speed: Floats, y: Floats, z: Floats, diameter: float) -> Floats:
    """At each height, the speed well clear of the wake. Both sides count alike: eddies set them apart."""
    from_hub = np.abs(z)
    across = _mean(speed[:, from_hub <= max(diameter / 2, from_hub.min())], axis=1)
    known = np.isfinite(across)
    if not known.any() or np.ptp(y[known]) <= MIN_EXTENT * diameter:
        return np.full(z.shape, np.nan)
    slow = np.maximum(np.median(across[known]) - across[known], 1e-30) ** 4
    offset = y - np.average(y[known], weights=slow)
    # A side that ends inside the wake is no free stream, unless the other reaches little further.
    least_reach = min(diameter, np.abs(offset[known]).max() / 2)
    sides = [
        _mean(speed[distance >= min(_CLEARANCE * diameter, _OUTER_PART * reach)], axis=0)
        for distance in (offset, -offset)
        if (reach := distance[known].max()) >= least_reach
    ]
    profile = _mean(np.array(sides), axis=0)
    known = np.isfinite(profile)
    return np.interp(z, z[known], profile[known])


def _mean(table: Floats, axis: int) -> Floats:
    known = np.isfinite(table)
    count = known.sum(axis=axis)
    return np.where(known, table, 0.0).sum(axis=axis) / np.where(count, count, np.nan)
