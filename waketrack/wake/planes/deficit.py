"""The deficit in one plane, against a given inflow or the plane's own free stream."""

from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Bools, Floats
from waketrack.core.errors import SettingsError
from waketrack.core.settings import Settings
from waketrack.io.planes.fill import without_fill, without_holes

# Lengths in rotor diameters. A plane no wider than this may lie wholly inside the wake.
MIN_EXTENT = 1.1
# The wind counts as free this far from the wake, or in a narrower plane, over the outer part of its reach.
_CLEARANCE = 1.5
_OUTER_PART = 0.7
# A flank is followed from half the wake's depth to a fifth, and the wake ends twice as far again. That is
# three standard deviations of a Gaussian, and just outside the edge of a top hat.
_HALF, _FOOT, _BEYOND_FOOT = 0.5, 0.2, 2.0
# A wake is plain if it is this many times as deep as the wind beside it is uneven,
_PLAIN_CONTRAST = 6.0
# and deeper than this share of the wind speed: where a diameter of free wind is in view, and where not.
_PLAIN_DEPTH, _PLAIN_DEPTH_UNSEEN = 0.02, 0.2
# It must also be wider than this at half its depth, unlike a tower's wake or a stray value.
_PLAIN_WIDTH = 0.4


class Deficit(NamedTuple):
    """A plane's deficit. Speeds are in m/s, or for a relative field without a free speed, shares of it."""

    values: Floats
    """(y, z), without the background."""
    free_speed: float
    """At hub height; NaN if the plane does not show it."""
    background: float
    """What a given inflow leaves beside the wake: negative where a tunnel's walls speed the flow up."""
    plain: bool
    """Whether there is a wake beyond doubt, whatever its shape."""


def separate_wake(field: Floats, y: Floats, z: Floats, settings: Settings, snapshot: bool = True) -> Deficit:
    """The wake in a field (y, z) free of fill values. A `snapshot`, unlike a mean field, may hold lulls."""
    diameter, planes = settings.turbine.rotor_diameter, settings.planes
    deficit, speed = _against_inflow(field, y, z, settings)
    across = _mean(deficit[:, _rotor_rows(deficit, z, diameter / 4)], axis=1)
    known = np.isfinite(across)
    if known.sum() < 3 or not speed > 0:
        return Deficit(deficit, speed, 0.0, False)
    y, across = y[known], across[known]
    sides, width = _beside_wake(y, across)
    clear = [across[side] for side in sides if side.any()]
    seen = sum(np.ptp(y[side]) for side in sides if side.any())
    level = np.mean([np.median(each) for each in clear]) if clear else min(across[0], across[-1])
    if seen < diameter / 2:
        # With so little free wind in view, a deficit at the edges may be the wake's own. A surplus is not.
        level = min(level, 0.0)
    depth = across.max() - max(level, across[0], across[-1])
    if seen >= diameter:
        # All heights count, since one row holds so few eddies that it may be even by chance.
        beside = deficit[known][sides[0] | sides[1]]
        least, uneven = _PLAIN_DEPTH, np.nanstd(beside - _mean(beside, axis=0))
    else:
        least = np.inf if snapshot else _PLAIN_DEPTH_UNSEEN
        uneven = max(across[0], across[-1]) - across.min()
    plain = depth > max(least * speed, _PLAIN_CONTRAST * uneven) and width > _PLAIN_WIDTH * diameter
    background = 0.0 if planes.quantity == "speed" and planes.free_speed is None else float(level)
    return Deficit(deficit - background, speed, background, bool(plain))


def plane_deficit(field: Floats, y: Floats, z: Floats, settings: Settings) -> tuple[Floats, float]:
    """The deficit (y, z) that is fitted, and the free speed, as in `Deficit`."""
    found = separate_wake(without_fill(field, settings.planes), y, z, settings)
    return found.values, found.free_speed


def _beside_wake(y: Floats, deficit: Floats) -> tuple[list[Bools], float]:
    """Which points of a lateral profile lie clear of the wake on each side, and its width at half depth."""
    floor = np.quantile(deficit, 0.1)
    if not deficit.max() > floor:
        return [], 0.0
    share = (deficit - floor) / (deficit.max() - floor)
    peak = int(share.argmax())
    sides, width = [], 0.0
    for way in (-1, 1):
        distance, flank = way * (y[peak::way] - y[peak]), share[peak::way]
        # The outermost half depth, since a hub jet may cut a near wake in two.
        half = np.flatnonzero(flank >= _HALF)[-1]
        falling = np.minimum.accumulate(flank[half:])
        at_half, at_foot = np.interp([-_HALF, -_FOOT], -falling, distance[half:])
        sides.append(way * (y - y[peak]) > at_foot + _BEYOND_FOOT * (at_foot - at_half))
        width += at_half
    return sides, width


def _rotor_rows(field: Floats, z: Floats, reach: float) -> Bools:
    """The heights within `reach` of the hub's, or else the nearest that has data."""
    from_hub = np.where(np.isfinite(field).any(axis=0), np.abs(z - _hub_level(field, z)), np.inf)
    return from_hub <= max(reach, from_hub.min())


def _hub_level(field: Floats, z: Floats) -> float:
    """0, unless the heights leave that out: then where the field varies most from side to side."""
    if z[0] < 0 < z[-1]:
        return 0.0
    return float(z[np.nan_to_num(_mean((field - _mean(field, axis=0)) ** 2, axis=0)).argmax()])


def _against_inflow(field: Floats, y: Floats, z: Floats, settings: Settings) -> tuple[Floats, float]:
    planes = settings.planes
    hub_speed = planes.free_speed or 1.0
    field = field * (hub_speed if planes.quantity.startswith("relative") else 1.0)
    if planes.flip_sign:
        field = -field
    if planes.quantity.endswith("deficit"):
        return without_holes(field), hub_speed
    if planes.quantity == "speed" and planes.free_speed is None:
        profile = _own_profile(field, y, z, settings.turbine.rotor_diameter)
        return profile - field, float(np.interp(_hub_level(field, z), z, profile))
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
    across = _mean(speed[:, _rotor_rows(speed, z, diameter / 2)], axis=1)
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
