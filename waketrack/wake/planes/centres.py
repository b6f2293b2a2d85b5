"""One plane's wake, without a template.

1. The deficit is the field against a given inflow, or against the plane's own wind beside the wake.
2. A wake is plain if it stands out all round, whatever its shape. Others get the Gaussian's test.
3. Three centres that assume no shape cross-check the Gaussian's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from waketrack.core.arrays import Bools, Floats
from waketrack.core.errors import SettingsError
from waketrack.core.settings import Settings
from waketrack.io.planes.names import without_fill, without_holes

CENTRE_NAMES = tuple(f"{kind}_{axis}" for kind in ("centroid", "contour", "least_power") for axis in "yz")

_NOWHERE = (np.nan, np.nan)

MIN_EXTENT = 1.1
"""A plane no wider than this many diameters may lie wholly inside the wake."""


@dataclass(frozen=True)
class _Assumptions:
    """D is the rotor diameter. A number with no origin named is a judgement."""

    # The free wind.
    clearance: float = 1.5  # [D] the wind counts as free this far from the wake,
    outer_part: float = 0.7  # or in a narrower plane, beyond this share of its reach
    foot: float = 0.2  # a flank is followed from half the wake's depth to this share,
    beyond_foot: float = 2.0  # and ends so many times further: 3 sigma of a Gaussian, or a top hat's edge
    # A wake that is plain in its profile.
    contrast: float = 6.0  # it is this many times as deep as the wind beside it is uneven,
    depth: float = 0.02  # deeper than this share of the wind where a diameter of free wind is in view,
    depth_unseen: float = 0.2  # and than this where not,
    width: float = 0.4  # [D] and wider than a tower's wake or a stray value
    # A wake that is plain in two dimensions. Chosen on samwich's ten snapshots, which reach 2.1 and more,
    # and on von Karman turbulence of 12 and 20 %, which passes in about one snapshot of a hundred.
    rim: tuple[float, float] = (0.65, 1.1)  # [D] the ring around a rotor's disc that it is held against
    enclosure: float = 1.8  # by how many standard deviations the disc is slower than every side of the rim
    least_gusts: float = 0.05  # share of the wind added to that deviation: a plane may be even by chance
    coarse_cells: int = 8  # to a diameter; noise averages out in them
    # The centres.
    cells: int = 32  # to a diameter, whatever the plane's own grid
    reach: int = 2  # [D] contours are sought this near to the disc with the least power
    least_cover: float = 0.8  # a disc needs data on this share of its area
    bisections: int = 12
    max_samples: int = 32  # of the plane's own grid in a cell


_PLANE = _Assumptions()

# --- The deficit in one plane, against a given inflow or the plane's own free stream.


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
    enclosed = _stands_out(y, z, deficit, speed, diameter)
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
        least, uneven = _PLANE.depth, np.nanstd(beside - _mean(beside, axis=0))
    else:
        least = np.inf if snapshot else _PLANE.depth_unseen
        uneven = max(across[0], across[-1]) - across.min()
    plain = depth > max(least * speed, _PLANE.contrast * uneven) and width > _PLANE.width * diameter
    background = 0.0 if planes.quantity == "speed" and planes.free_speed is None else float(level)
    return Deficit(deficit - background, speed, background, bool(plain) or enclosed)


def plane_deficit(field: Floats, y: Floats, z: Floats, settings: Settings) -> tuple[Floats, float]:
    """The deficit (y, z) that is fitted, and the free speed, as in `Deficit`."""
    found = separate_wake(without_fill(field, settings.planes), y, z, settings)
    return found.values, found.free_speed


def _stands_out(y: Floats, z: Floats, deficit: Floats, speed: float, diameter: float) -> bool:
    """Whether a rotor's disc is far slower than the air on every side of it.

    A wake is, however ragged or far off the axis. A lull of the wind is seldom closed all round.
    """
    if np.ptp(z) < diameter:
        return False
    y, z, cells = _to_cells(y, z, deficit, diameter / _PLANE.coarse_cells)
    means = _disc_means(cells, _disc(_PLANE.coarse_cells))
    i, j = np.unravel_index(means.argmax(), means.shape)
    known = np.isfinite(cells)
    place, values = ((y[:, None] - y[i] + 1j * (z - z[j])) / diameter)[known], cells[known]
    outside = np.abs(place) > _PLANE.rim[0]
    rim = outside & (np.abs(place) < _PLANE.rim[1])
    # Eight overlapping thirds of the rim.
    sides = rim & (np.cos(np.angle(place) - np.arange(8)[:, None] * np.pi / 4) > 0.5)
    if not sides.any(axis=1).all():
        return False
    gusts = np.sqrt(np.mean((values[outside] - values[rim].mean()) ** 2) + (_PLANE.least_gusts * speed) ** 2)
    return bool(means[i, j] - (sides @ values / sides.sum(axis=1)).max() > _PLANE.enclosure * gusts)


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
        half = np.flatnonzero(flank >= 0.5)[-1]
        falling = np.minimum.accumulate(flank[half:])
        at_half, at_foot = np.interp([-0.5, -_PLANE.foot], -falling, distance[half:])
        sides.append(way * (y - y[peak]) > at_foot + _PLANE.beyond_foot * (at_foot - at_half))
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
        _mean(speed[distance >= min(_PLANE.clearance * diameter, _PLANE.outer_part * reach)], axis=0)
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


# --- Centres without a template.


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
        y, z, cells = _to_cells(y[columns], z[rows], deficit[columns][:, rows], diameter / _PLANE.cells)
        places = _in_cells(cells, free_speed)
        step = diameter / _PLANE.cells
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
    disc = _disc(_PLANE.cells, flat=cells.shape[1] == 1)
    loss = _disc_means(free_speed**3 - np.maximum(free_speed - cells, 0) ** 3, disc)
    i, j = (int(index) for index in np.unravel_index(loss.argmax(), loss.shape))
    if not loss[i, j] > 0:
        return [_NOWHERE] * 3
    least = (i + _vertex(loss[:, j], i), j + (_vertex(loss[i], j) if cells.shape[1] > 1 else 0.0))

    low_i, low_j = max(i - _PLANE.reach * _PLANE.cells, 0), max(j - _PLANE.reach * _PLANE.cells, 0)
    near = cells[low_i : i + _PLANE.reach * _PLANE.cells + 1, low_j : j + _PLANE.reach * _PLANE.cells + 1]
    at_i, at_j = np.indices(near.shape) + np.reshape([low_i, low_j], (2, 1, 1))
    core = np.hypot(at_i - i, at_j - j) <= _PLANE.cells / 2

    def middle(region: Bools, weights: Floats) -> tuple[float, float]:
        if not region.any() or _cut_off(region, near):
            return _NOWHERE
        return tuple(np.average(at[region], weights=weights[region]) for at in (at_i, at_j))

    peak = np.nanmax(near[core])
    low, high = 0.0, peak
    for _ in range(_PLANE.bisections):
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


def _disc(cells: int, flat: bool = False) -> Floats:
    """The share of each cell in a disc that is so many `cells` wide, or in its middle row."""
    offsets = np.arange(-cells // 2, cells // 2 + 1)
    return np.clip(cells / 2 + 0.5 - np.hypot(offsets[:, None], 0 if flat else offsets), 0, 1)


def _disc_means(field: Floats, disc: Floats) -> Floats:
    """The mean of a field (y, z) over the disc around each cell; -inf where too little of it has data."""
    known = np.isfinite(field)
    shape = [fft.next_fast_len(n + m - 1, real=True) for n, m in zip(field.shape, disc.shape, strict=True)]
    fields = np.stack([known, np.where(known, field, 0.0)])
    full = fft.irfft2(fft.rfft2(fields, shape) * fft.rfft2(disc / disc.sum(), shape), shape)
    i, j = disc.shape[0] // 2, disc.shape[1] // 2
    cover, sums = full[:, i : i + field.shape[0], j : j + field.shape[1]]
    return np.where(cover >= _PLANE.least_cover, sums / np.maximum(cover, _PLANE.least_cover), -np.inf)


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
    samples = int(min(np.ceil(step / np.diff(old).min()), _PLANE.max_samples))
    within = ((np.arange(samples) + 0.5) / samples - 0.5) * step
    place = np.interp(new[:, None] + within, old, np.arange(old.size))
    below = np.minimum(place.astype(int), old.size - 2)
    weights, cell = np.zeros((count, old.size)), np.arange(count)[:, None]
    np.add.at(weights, (cell, below), 1 - (place - below))
    np.add.at(weights, (cell, below + 1), place - below)
    return new, weights / samples
