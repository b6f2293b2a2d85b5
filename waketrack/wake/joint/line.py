"""The straight line through a fitted path, and the errors of its angle."""

from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.fit.templates.volume import VOLUME
from waketrack.wake.joint import inflow, priors
from waketrack.wake.joint.block_fit import BlockFit
from waketrack.wake.joint.scan import BlockScan, MeanScan

_PATH = [VOLUME.index(name) for name in ("origin_y", "slope_y", "drift", "bend")]
_DRIFT, _BEND = _PATH[2:]
_DOUBT_SIGMAS = 1.5
# A wake that could not be shown to be lopsided may be so all the same.
_RIVAL_CHANCE = 0.5
# Where the path lies beside the scan, its slope rests on the assumed shape, and this share of the
# distance is added to its error. Simulated wakes up to 15 degrees outside a scan are off by as much.
EXTRAPOLATION = 0.2


class Line(NamedTuple):
    """Angles are clockwise in degrees, and lengths in rotor diameters."""

    angle: float
    angle_error: float
    drift: float
    """The part of `angle` that does not come from the wind over the rotor's disc and its skew."""
    drift_error: float
    origin: float
    """Where the line meets the rotor plane if the path is not tied to the rotor."""
    origin_error: float


def line_of(wake: BlockFit, scan: BlockScan, mean: MeanScan) -> Line:
    """The line through the path at the stations."""
    of_slope, of_origin = line_weights(wake.stations, scan)
    slope, variance = _combined(of_slope, wake.parameters, wake.covariance)
    free = priors.freed(wake.prior, wake.parameters, wake.covariance)
    # If the free path runs clearly another way, tying it may have bent the answer by the excess.
    free_slope, free_variance = _combined(of_slope, *free)
    doubt = max((free_slope - slope) ** 2 - _DOUBT_SIGMAS**2 * max(free_variance - variance, 0.0), 0.0)
    doubt += _RIVAL_CHANCE * (of_slope @ wake.rival - slope) ** 2
    seen = mean.y / scan.x[mean.station]
    beside = max(slope - seen.max(), seen.min() - slope, 0.0)

    undrifted = of_slope.copy()
    undrifted[_DRIFT] = 0.0
    drift_variance = max(_combined(undrifted, wake.parameters, wake.covariance)[1] - variance, 0.0)
    # Of a path that clearly bends, it is not known which stretch follows the wind.
    if wake.prior.spread[_BEND] > priors.GENERAL.spread[_BEND]:
        drift_variance += (of_slope[_BEND] * wake.value("bend")) ** 2
    drift = wake.value("drift")
    if not wake.is_flat:
        exponent = inflow.shear_exponent(wake.parameters, scan, wake.is_flat)
        drift -= inflow.disc_slope(wake.parameters, exponent, scan.hub_height)
    origin, origin_variance = _combined(of_origin, *free)
    degrees = np.degrees(1 / (1 + slope**2))
    return Line(
        angle=-np.degrees(np.arctan(slope)),
        angle_error=degrees * np.sqrt(variance + doubt + (EXTRAPOLATION * beside) ** 2),
        drift=-degrees * drift,
        drift_error=degrees * np.sqrt(drift_variance),
        origin=origin,
        origin_error=np.sqrt(origin_variance),
    )


def line_weights(stations: Floats, scan: BlockScan) -> tuple[Floats, Floats]:
    """Each parameter's weight in the line's slope and in its intercept. One station's line starts at 0."""
    path = np.zeros((len(VOLUME.parameters), len(stations)))
    path[_PATH] = np.ones_like(stations), scan.run(stations), stations, stations**2
    if len(stations) == 1:
        return path[:, 0] / stations[0], path[:, 0] * np.nan
    lever = stations - stations.mean()
    slope = path @ lever / (lever @ lever)
    return slope, path.mean(axis=1) - slope * stations.mean()


def _combined(weights: Floats, parameters: Floats, covariance: Floats) -> tuple[float, float]:
    return float(weights @ parameters), float(weights @ covariance @ weights)
