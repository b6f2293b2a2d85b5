"""Whether a fitted Gaussian is a wake, an eddy or a crosswind, and how well the points place its centre.

Turbulence is correlated in space, so a scan of 49 points holds only a few independent ones. A test that
counts all 49 finds a wake behind most stopped turbines.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numba import njit
from numpy.typing import NDArray

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.flags import FitStatus
from waketrack.fit.solver import Fits
from waketrack.lidar.points import StationPoints
from waketrack.lidar.view import GOOD_WIDTH
from waketrack.wake.published.footprint import Footprint

# Towards the high end of what sites see, so that a lull is seldom taken for a wake.
ASSUMED_TURBULENCE = 0.15
# Lengths in rotor diameters. Twice the lateral integral scale of the wind, which at hub height is some
# 40 to 60 m (IEC 61400-1) and grows with the turbine.
_EDDY = 1.0
# A mast gives the wind at the turbine to about 3 % (Trujillo et al. 2016, section 3.2).
_INFLOW_ERROR = 0.03
# Chi-square of one degree of freedom that 1 % of wake-free snapshots exceed with a deficit, not a surplus.
_CHI_SQUARE = 5.4
_PARAMETERS_PER_AXIS = 3
# Fewer snapshots say less about the gusts than the assumed turbulence does.
_MIN_SNAPSHOTS = 8
# One long lull can carry several snapshots over the bar. Where under a third of a block's snapshots pass,
# the turbine is likely stopped and the bar rises, though not beyond the reach of a near wake.
_RARE_SHARE = 1 / 3
_RAISED_BAR = 4.0
# Where most pass, the turbine runs, and the bar need only keep out the snapshots that show next to nothing.
_COMMON_SHARE = 1 / 2
_LOWERED_BAR = 0.5
# Sine of the largest crosswind angle tried, 45 degrees.
_MAX_SINE = 0.7
# Its ramp must account for this share of the deficit within a rotor radius of the fitted centre.
_EXPLAINED_SHARE = 0.5
# Its residual may be this many times the Gaussian's, which has more parameters to follow eddies with.
_MAX_RESIDUAL = 2.0


def independent_points(seen: Footprint, cell: float) -> Floats:
    """How many cells of this size (m) the points cover, at most one for each point."""
    return np.minimum(seen.points, (1 + seen.y_extent / cell) * (1 + seen.z_extent / cell))


def gust_variance(mean_deficit: Floats, group: Ints) -> Floats:
    """Variance of the scans' mean deficit within each group (a block at one station); NaN in a small one."""
    known = np.isfinite(mean_deficit)
    values = np.where(known, mean_deficit, 0.0)
    count = np.bincount(group, known)[group]
    departure = np.where(known, values - np.bincount(group, values)[group] / np.maximum(count, 1), 0.0)
    variance = np.bincount(group, departure**2)[group] / np.maximum(count - 1, 1)
    return np.where(count >= _MIN_SNAPSHOTS, variance, np.nan)


@dataclass(frozen=True)
class WakeTest:
    """A likelihood-ratio test of fits against the model without a wake. Arrays hold one value per fit."""

    seen: Footprint
    eddies: Floats
    """Number of independent points."""
    unseen: Floats
    """Variance that leaves no residual: eddies larger than the scan, and the error of the inflow."""
    group: Ints | None
    """Fits of one block and station share a number."""

    @classmethod
    def of(
        cls, seen: Footprint, free_speed: Floats, diameter: float, turbulence: float, group: Ints | None
    ) -> Self:
        """Measure the gusts in each group, or where that fails, assume the intensity `turbulence`."""
        eddies = independent_points(seen, _EDDY * diameter)
        gusts = (turbulence * free_speed) ** 2 / eddies
        if group is not None:
            measured = gust_variance(seen.mean, group)
            gusts = np.where(np.isnan(measured), gusts, measured)
        return cls(seen, eddies, gusts + (_INFLOW_ERROR * free_speed) ** 2, group)

    def ratio(self, fits: Fits) -> Floats:
        """The test statistic of single Gaussians over its critical value."""
        explained = (self.seen.squares - 2 * fits.cost) / np.maximum(self.seen.points, 1)
        # A fit picks the deepest of the eddies in view, which raises the bar by twice their logarithm.
        # It picks their shape too; in simulated turbulence, that term once for each axis allows for it.
        axes = fits.parameters.shape[1] // _PARAMETERS_PER_AXIS
        bar = _CHI_SQUARE + 2 * axes * np.log(self.eddies)
        return self.eddies * explained / (fits.variance + self.unseen) / bar

    def passes(self, fits: Fits) -> Bools:
        """Whether each fit is a wake, in the light of the others of its group."""
        ratio = self.ratio(fits)
        if self.group is None:
            return ratio > 1
        share = np.bincount(self.group, ratio > 1) / np.maximum(
            np.bincount(self.group, np.isfinite(ratio)), 1
        )
        bar = np.select([share < _RARE_SHARE, share > _COMMON_SHARE], [_RAISED_BAR, _LOWERED_BAR], 1.0)
        return ratio > bar[self.group]


def centre_error(formal: Floats, extent: Floats, seen: Footprint, diameter: float) -> Floats:
    """Standard error of a centre in m, from the solver's `formal` one, which assumes independent points.

    A scan narrower than the rotor may lie anywhere in a flat-topped wake and look the same. That play,
    taken as uniform, is added: no residual shows it. The error ends at half the range open to the centre.
    """
    repeats = seen.points / independent_points(seen, _EDDY * diameter)
    play = np.maximum(diameter - extent, 0.0)
    return np.minimum(np.sqrt(formal**2 * repeats + play**2 / 12), np.maximum(extent, diameter) / 2)


def drop_crosswinds(
    fits: dict[str, NDArray], points: StationPoints, deficit: Floats, free_speed: Floats, diameter: float
) -> None:
    """Turn the fits that a crosswind explains into "no wake", in place.

    The published method takes the wind as aligned. A wind of speed U at the angle g then shows as the deficit
    U (1 - cos g) + U sin g e_y / e_x: a ramp, whose high end passes for a wake behind a stopped turbine.
    """
    with np.errstate(divide="ignore"):
        sideways = points.direction[:, 1] / points.direction[:, 0]
    spurious = _explained(
        points.y, deficit, sideways, free_speed, fits["centre_y"], fits["residual"], diameter
    )
    if not spurious.any():
        return
    # Where it explains most of a block's fits at a station, the others are the same ramp with an eddy on it.
    group = (points.block[:, None] * points.x.size + np.arange(points.x.size)).ravel()
    good = fits["status"] == FitStatus.GOOD
    most = np.bincount(group, spurious.ravel()) > np.bincount(group, good.ravel()) / 2
    spurious |= good & most[group].reshape(good.shape)
    for name, values in fits.items():
        values[spurious] = FitStatus.NO_WAKE if name == "status" else np.nan


@njit(cache=True, error_model="numpy")
def _explained(
    y: Floats,
    deficit: Floats,
    sideways: Floats,
    free_speed: Floats,
    centre: Floats,
    residual: Floats,
    diameter: float,
) -> Bools:
    """Which fits (snapshot, station) a crosswind matches about as well, and whose deficit it accounts for.

    `y` and `deficit` are (snapshot, station, ray), and `sideways` is e_y / e_x (snapshot, ray). `centre` and
    the root mean square `residual` are the fits', NaN where there is none.
    """
    explained = np.zeros(centre.shape, np.bool_)
    for snapshot, station in np.ndindex(centre.shape):
        count = total = squares = product = lean = lean_squares = 0.0
        near = near_total = near_lean = 0.0
        lowest, highest = np.inf, -np.inf
        for ray in range(deficit.shape[2]):
            value, slant = deficit[snapshot, station, ray], sideways[snapshot, ray]
            if np.isnan(value):
                continue
            count, total, squares = count + 1, total + value, squares + value * value
            product, lean, lean_squares = product + slant * value, lean + slant, lean_squares + slant * slant
            across = y[snapshot, station, ray] - centre[snapshot, station]
            lowest, highest = min(lowest, across), max(highest, across)
            if abs(across) < diameter / 2:
                near, near_total, near_lean = near + 1, near_total + value, near_lean + slant
        # The flank of a true wake looks like a ramp too, in a scan with no room for the rest of it.
        if not (near and highest - lowest >= GOOD_WIDTH * diameter):
            continue
        speed = float(free_speed[snapshot])
        offset = slope = 0.0
        # The offset is of second order in the angle, so two rounds settle it.
        for _ in range(2):
            sine = min(max((product - offset * lean) / lean_squares / speed, -_MAX_SINE), _MAX_SINE)
            offset, slope = speed * (1 - np.sqrt(1 - sine * sine)), speed * sine
        left = squares - 2 * (offset * total + slope * product)
        left += offset * offset * count + 2 * offset * slope * lean + slope * slope * lean_squares
        explained[snapshot, station] = (
            left < count * (_MAX_RESIDUAL * residual[snapshot, station]) ** 2
            and offset * near + slope * near_lean > _EXPLAINED_SHARE * near_total
        )
    return explained
