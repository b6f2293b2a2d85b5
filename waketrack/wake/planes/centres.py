"""Wake centres in a plane that need no template, as cross-checks of the Gaussian fit."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from waketrack.core.arrays import Bools, Floats
from waketrack.core.errors import SettingsError
from waketrack.core.settings import Settings
from waketrack.io.planes.names import without_fill, without_holes

CENTRE_NAMES = tuple(f"{kind}_{axis}" for kind in ("centroid", "contour", "least_power") for axis in "yz")

# The plane is averaged to square cells of this many to a diameter, whatever its own grid.
_CELLS = 32
# The contours are sought within this many diameters of the disc with the least power.
_REACH = 2
# A disc needs data on this share of its area.
_MIN_COVER = 0.8
_BISECTIONS = 12
_MAX_SAMPLES = 32
_NOWHERE = (np.nan, np.nan)


def template_free_centres(
    y: Floats, z: Floats, deficit: Floats, free_speed: float, diameter: float
) -> dict[str, float]:
    """Three centres (m) of a deficit (y, z) on increasing coordinates (m), under their result names.

    - `least_power`: where a disc of the rotor's size has the least mean (free_speed - deficit)^3.
    - `centroid`: the deficit-weighted mean position of the area above half the peak deficit.
    - `contour`: the middle of the contour that encloses the rotor's area.

    A centre is NaN where the plane cuts off its disc or contour, and z is NaN for a single row.
    """
    known = np.isfinite(deficit)
    columns, rows = known.any(axis=1), known.any(axis=0)
    found = [_NOWHERE] * 3
    if columns.sum() > 1:
        y, z, cells = _to_cells(y[columns], z[rows], deficit[columns][:, rows], diameter / _CELLS)
        places = _in_cells(cells, free_speed)
        step = diameter / _CELLS
        found = [(y[0] + i * step, z[0] + j * step if z.size > 1 else np.nan) for i, j in places]
    return dict(zip(CENTRE_NAMES, (float(value) for pair in found for value in pair), strict=True))


def lopsidedness(y: Floats, z: Floats, deficit: Floats, centre_y: float, centre_z: float) -> float:
    """Root mean square of the part of a deficit (y, z) that changes sign when mirrored through its centre.

    Only this part can move a Gaussian's centre: a ring or a flat top fits badly, but is placed well.
    """
    columns = np.isfinite(deficit).any(axis=1)
    y, deficit = y[columns], deficit[columns]
    across = np.interp(2 * centre_y - y, y, np.arange(y.size), left=np.nan, right=np.nan)
    up = np.arange(z.size, dtype=float)
    if np.isfinite(centre_z):
        up = np.interp(2 * centre_z - z, z, up, left=np.nan, right=np.nan)
    at = np.nan_to_num(np.meshgrid(across, up, indexing="ij"), nan=-2.0)
    odd = (deficit - ndimage.map_coordinates(deficit, at, order=1, cval=np.nan)) / 2
    return float(np.sqrt(np.nanmean(odd**2))) if np.isfinite(odd).any() else np.nan


def _in_cells(cells: Floats, free_speed: float) -> list[tuple[float, float]]:
    """Centroid, contour centre and least-power position, in cells."""
    offsets = np.arange(-_CELLS // 2, _CELLS // 2 + 1)
    radius = np.hypot(offsets[:, None], offsets if cells.shape[1] > 1 else 0)
    disc = np.clip(_CELLS / 2 + 0.5 - radius, 0, 1)
    known = np.isfinite(cells)
    lost = np.where(known, free_speed**3 - np.maximum(free_speed - cells, 0) ** 3, 0.0)
    cover, lost = _disc_sums(np.stack([known, lost]), disc / disc.sum())
    loss = np.where(cover >= _MIN_COVER, lost / np.maximum(cover, _MIN_COVER), -np.inf)
    i, j = (int(index) for index in np.unravel_index(loss.argmax(), loss.shape))
    if not loss[i, j] > 0:
        return [_NOWHERE] * 3
    least = (i + _vertex(loss[:, j], i), j + (_vertex(loss[i], j) if cells.shape[1] > 1 else 0.0))

    low_i, low_j = max(i - _REACH * _CELLS, 0), max(j - _REACH * _CELLS, 0)
    near = cells[low_i : i + _REACH * _CELLS + 1, low_j : j + _REACH * _CELLS + 1]
    at_i, at_j = np.indices(near.shape) + np.reshape([low_i, low_j], (2, 1, 1))
    core = np.hypot(at_i - i, at_j - j) <= _CELLS / 2

    def middle(region: Bools, weights: Floats) -> tuple[float, float]:
        if not region.any() or _cut_off(region, near):
            return _NOWHERE
        return tuple(np.average(at[region], weights=weights[region]) for at in (at_i, at_j))

    peak = np.nanmax(near[core])
    low, high = 0.0, peak
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        low, high = (level, high) if _enclosed(near, level, core).sum() > disc.sum() else (low, level)
    return [
        middle(_above(near, peak / 2, core), near),
        middle(_enclosed(near, high, core), np.ones(near.shape)),
        _NOWHERE if np.isnan(least).any() else least,
    ]


def _above(cells: Floats, level: float, core: Bools) -> Bools:
    """The patches above a level that reach into the core."""
    labels, count = ndimage.label(cells > level)
    reaches = np.zeros(count + 1, dtype=bool)
    reaches[labels[core]] = True
    reaches[0] = False
    return reaches[labels]


def _enclosed(cells: Floats, level: float, core: Bools) -> Bools:
    """The same with their holes, such as a hub jet, filled."""
    region = _above(cells, level, core)
    labels, count = ndimage.label(~region)
    outside = np.zeros(count + 1, dtype=bool)
    outside[labels[[0, -1]]] = True
    if cells.shape[1] > 1:
        outside[labels[:, [0, -1]]] = True
    return region | ~outside[labels]


def _cut_off(region: Bools, cells: Floats) -> bool:
    """Whether a region meets the sides or the top of the data. The ground may bound it from below."""
    known = np.isfinite(cells)
    left, right = known.argmax(axis=0), len(cells) - 1 - known[::-1].argmax(axis=0)
    rows = np.arange(cells.shape[1])
    at_top = rows.size > 1 and region[:, -1].any()
    return bool(at_top or region[left, rows].any() or region[right, rows].any())


def _vertex(values: Floats, at: int) -> float:
    """Offset of the top of a parabola through a maximum and its neighbours; NaN if one is lacking."""
    if not 0 < at < len(values) - 1 or not np.isfinite(values[at - 1 : at + 2]).all():
        return np.nan
    before, top, after = values[at - 1 : at + 2]
    bend = 2 * top - before - after
    return float((after - before) / (2 * bend)) if bend > 0 else 0.0


def _disc_sums(fields: Floats, disc: Floats) -> Floats:
    """Convolve each of (field, y, z) with the disc."""
    shape = [
        fft.next_fast_len(n + m - 1, real=True) for n, m in zip(fields.shape[1:], disc.shape, strict=True)
    ]
    full = fft.irfft2(fft.rfft2(fields, shape) * fft.rfft2(disc, shape), shape)
    i, j = disc.shape[0] // 2, disc.shape[1] // 2
    return full[:, i : i + fields.shape[1], j : j + fields.shape[2]]


def _to_cells(y: Floats, z: Floats, deficit: Floats, step: float) -> tuple[Floats, Floats, Floats]:
    (y, across), (z, up) = _averaging(y, step), _averaging(z, step)
    known = np.isfinite(deficit)
    sums = across @ np.where(known, deficit, 0.0) @ up.T
    if known.all():
        return y, z, sums
    cover = across @ known @ up.T
    return y, z, sums / np.where(cover > 0.25, cover, np.nan)


def _averaging(old: Floats, step: float) -> tuple[Floats, Floats]:
    """Cell middles, and the (cell, old point) weights that average a linear interpolant over each cell."""
    if np.ptp(old) < step:
        return old[:1], np.full((1, old.size), 1 / old.size)
    count = int(np.ptp(old) / step) + 1
    new = (old[0] + old[-1]) / 2 + (np.arange(count) - (count - 1) / 2) * step
    samples = int(min(np.ceil(step / np.diff(old).min()), _MAX_SAMPLES))
    within = ((np.arange(samples) + 0.5) / samples - 0.5) * step
    place = np.interp(new[:, None] + within, old, np.arange(old.size))
    below = np.minimum(place.astype(int), old.size - 2)
    weights, cell = np.zeros((count, old.size)), np.arange(count)[:, None]
    np.add.at(weights, (cell, below), 1 - (place - below))
    np.add.at(weights, (cell, below + 1), place - below)
    return new, weights / samples


# --- The deficit in one plane, against a given inflow or the plane's own free stream.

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
