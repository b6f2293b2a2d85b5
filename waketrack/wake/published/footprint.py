"""Where each fit's points lie and what they hold, in one compiled pass.

The sums run in order and skip missing points, so that padding cannot change a single bit.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.compiled import compiled


class Footprint(NamedTuple):
    """One value per fit. All but `points` are NaN for a fit without points."""

    points: Floats
    y_min: Floats
    y_max: Floats
    z_min: Floats
    z_max: Floats
    y_spread: Floats
    """Standard deviation of the positions."""
    z_spread: Floats
    z_levels: Floats
    """Kurtosis - skewness^2 - 1 of the heights: 0 for two levels, 0.5 for three, 0.8 for many."""
    squares: Floats
    """Sum of the squared deficits."""
    y_deep: Floats
    """Middle of the deepest part of the deficit."""
    z_deep: Floats
    deep: Floats
    """Typical deficit there."""
    mean: Floats
    """Mean deficit."""

    @property
    def y_extent(self) -> Floats:
        return self.y_max - self.y_min

    @property
    def z_extent(self) -> Floats:
        return self.z_max - self.z_min


def footprint(y: Floats, z: Floats, deficit: Floats) -> Footprint:
    """Summarise (fit, point) arrays, in which NaN marks a missing point."""
    out = np.full((len(Footprint._fields), len(deficit)), np.nan)
    _compiled_summary()(*(np.asarray(table, dtype=np.float64) for table in (y, z, deficit)), out)
    return Footprint(*out)


@cache
def _compiled_summary() -> Callable[..., None]:
    """One signature serves every layout. Compiled at import, it would delay runs that fit no Gaussian."""
    table = "Array(float64, 2, 'A', readonly=True)"
    return compiled(f"void({table}, {table}, {table}, float64[:, ::1])", error_model="numpy")(_summarise)


def _summarise(y: Floats, z: Floats, deficit: Floats, out: Floats) -> None:
    for fit in range(deficit.shape[0]):
        count = total = squares = weight = y_deep = z_deep = deep = 0.0
        y0 = z0 = y1 = y2 = z1 = z2 = z3 = z4 = 0.0
        y_min = z_min = np.inf
        y_max = z_max = -np.inf
        for point in range(deficit.shape[1]):
            across, up, value = y[fit, point], z[fit, point], deficit[fit, point]
            if not np.isfinite(across + up + value):
                continue
            if count == 0:  # Moments about the first point do not cancel when the scan is far off the axis.
                y0, z0 = across, up
            count += 1
            y_min, y_max = min(y_min, across), max(y_max, across)
            z_min, z_max = min(z_min, up), max(z_max, up)
            dy, dz = across - y0, up - z0
            y1 += dy
            y2 += dy * dy
            z1 += dz
            z2 += dz * dz
            z3 += dz * dz * dz
            z4 += dz * dz * dz * dz
            total += value
            squares += value * value
            # The fourth power picks the wake out of a wide scan's eddies, yet does not follow one point.
            pull = max(value, 1e-30) ** 4
            weight += pull
            y_deep += pull * across
            z_deep += pull * up
            deep += pull * value
        out[0, fit] = count
        if count == 0:
            continue
        y1, y2, z1, z2, z3, z4 = y1 / count, y2 / count, z1 / count, z2 / count, z3 / count, z4 / count
        second = max(z2 - z1 * z1, 0.0)
        third = z3 - 3 * z1 * z2 + 2 * z1**3
        fourth = z4 - 4 * z1 * z3 + 6 * z1 * z1 * z2 - 3 * z1**4
        out[1, fit], out[2, fit], out[3, fit], out[4, fit] = y_min, y_max, z_min, z_max
        out[5, fit], out[6, fit] = np.sqrt(max(y2 - y1 * y1, 0.0)), np.sqrt(second)
        out[7, fit] = fourth / second**2 - third**2 / second**3 - 1
        out[8, fit], out[12, fit] = squares, total / count
        out[9, fit], out[10, fit], out[11, fit] = y_deep / weight, z_deep / weight, deep / weight
