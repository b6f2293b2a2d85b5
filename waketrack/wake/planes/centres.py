"""Wake centres in a plane that need no template, as cross-checks of the Gaussian fit."""

import numpy as np
from scipy import fft, ndimage

from waketrack.core.arrays import Bools, Floats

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
