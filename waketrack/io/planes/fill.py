"""Values that stand for "no data" in a file that does not declare them."""

import numpy as np
from scipy import ndimage

from waketrack.core.arrays import Bools, Floats
from waketrack.core.errors import warn
from waketrack.core.settings import PlaneSettings

# No wind reaches these: 99 m/s, or 9 times the free speed. -9999 and netCDF's 9.97e36 lie beyond both.
MAX_SPEED, _MAX_SHARE = 99.0, 9.0
# A deficit that drops to exactly 0 from this share of its peak was masked.
_MASK_RIM = 0.2


def without_fill(values: Floats, settings: PlaneSettings) -> Floats:
    """`values` with NaN, and a warning, for what cannot be wind: huge numbers, and air exactly at rest."""
    relative = settings.quantity.startswith("relative")
    fill = np.abs(values) >= (_MAX_SHARE if relative else MAX_SPEED)
    signed = -values if settings.flip_sign else values
    if settings.quantity.endswith("deficit"):
        fill |= signed == (1.0 if relative else settings.free_speed)
    else:
        fill |= signed == 0
        wind = signed[~fill & ~np.isnan(signed)]
        # Air behind a rotor may flow back, but not as fast as the wind blows: -9.99 is a code too.
        if wind.size and wind.min() <= -1 and (typical := float(np.median(wind))) > 0:
            fill |= signed <= -max(typical, 1.0)
    return _masked(values, fill)


def without_holes(deficit: Floats) -> Floats:
    """A stored deficit (y, z) with NaN for patches of zeros within the wake. Beside it, zero is a value."""
    zero = deficit == 0
    if not zero.any():
        return deficit
    patches, _ = ndimage.label(zero)
    size = np.nan_to_num(np.abs(deficit))
    steep = zero & (ndimage.maximum_filter(size, 3) > _MASK_RIM * size.max())
    # The zeros around a model's top-hat wake have a steep rim too, but they reach the plane's sides.
    seen = np.flatnonzero(np.isfinite(deficit).any(axis=1))
    holes = np.setdiff1d(patches[steep], patches[seen[[0, -1]]])
    return _masked(deficit, np.isin(patches, holes))


def _masked(values: Floats, fill: Bools) -> Floats:
    if not fill.any():
        return values
    codes = np.unique(values[fill]) + 0.0
    shown = (
        " and ".join(f"{code:g}" for code in codes) if codes.size <= 3 else f"up to {np.abs(codes).max():.0g}"
    )
    warn(
        f"The planes hold values of {shown}, which cannot be wind and are taken as missing. "
        "If they are data, check their unit and planes.quantity."
    )
    return np.where(fill, np.nan, values)
