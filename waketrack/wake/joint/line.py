"""The straight line through a fitted path, and the errors of its angle."""

from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.fit.templates.volume import VOLUME
from waketrack.wake.joint import inflow, priors
from waketrack.wake.joint.block_fit import BlockFit
from waketrack.wake.joint.scan import BlockScan, MeanScan
from waketrack.wake.joint.second_pass import BlockEvidence
from waketrack.wake.joint.ties import TIED, TiedValues, gain_of, strain, ties_of, variance_through
from waketrack.wake.skew import skew_share

_PATH = [VOLUME.index(name) for name in ("origin_y", "slope_y", "drift", "bend")]
_DRIFT, _BEND = _PATH[2:]
_VEER = VOLUME.index("veer")
_RISE = [VOLUME.index(name) for name in ("origin_z", "slope_z")]
# Shear beyond this exponent means stable air, which has no updraughts to explain an axis off hub height.
_STABLE_SHEAR = 0.2
# A wake that could not be shown to be lopsided may be so all the same.
_RIVAL_CHANCE = 0.5
# Where the path lies beside the scan, its slope rests on the assumed shape, and this share of the
# distance is added to its error. Simulated wakes up to 15 degrees outside a scan are off by as much.
EXTRAPOLATION = 0.2


class PathLine(NamedTuple):
    """Angles are clockwise in degrees, and lengths in rotor diameters."""

    angle: float
    angle_error: float
    drift: float
    """The part of `angle` that does not come from the wind over the rotor's disc and its skew."""
    drift_variance: float
    """What taking `drift` away adds to the variance. It is negative where their errors are shared."""
    origin: float
    """Where the line meets the rotor plane if the path is not tied to the rotor."""
    origin_error: float
    evidence: BlockEvidence


def line_of(wake: BlockFit, scan: BlockScan, mean: MeanScan) -> PathLine:
    """The line through the path at the stations."""
    of_slope, of_origin = line_weights(wake.stations, scan)
    slope, variance = _combined(of_slope, wake.parameters, wake.covariance)
    ties = ties_of(wake.prior, wake.parameters, wake.covariance)
    tied, free = TiedValues(wake.parameters[TIED], wake.covariance[np.ix_(TIED, TIED)]), ties.free()
    gain = gain_of(of_slope, wake.covariance)
    strained = strain(gain, tied, free)
    doubt = strained + _RIVAL_CHANCE * (of_slope @ wake.rival) ** 2
    seen = mean.y / scan.x[mean.station]
    beside = max(slope - seen.max(), seen.min() - slope, 0.0)

    wind_slope, wind_variance = _wind_slope(wake, scan, of_slope)
    # Of a path that clearly bends, it is not known which stretch follows the wind.
    is_bent = wake.prior.spread[_BEND] > priors.GENERAL.spread[_BEND]
    wind_variance += is_bent * (of_slope[_BEND] * wake.value("bend")) ** 2
    wind_variance += priors.pull_of(_unplaced_deficit(wake, scan), wake.middle) ** 2
    origin, origin_variance = _combined(of_origin, wake.parameters, wake.covariance)
    origin_gain = gain_of(of_origin, wake.covariance)
    origin += float(origin_gain @ (free.values - tied.values))
    origin_variance += float(variance_through(origin_gain, free.covariance - tied.covariance))
    degrees = np.degrees(1 / (1 + slope**2))
    return PathLine(
        angle=-np.degrees(np.arctan(slope)),
        angle_error=degrees * np.sqrt(variance + doubt + (EXTRAPOLATION * beside) ** 2),
        drift=-degrees * (slope - wind_slope),
        drift_variance=degrees**2 * (wind_variance - variance),
        origin=origin,
        origin_error=np.sqrt(origin_variance),
        evidence=BlockEvidence(
            ties,
            gain=-degrees * gain,
            fitted=tied.values,
            variance=degrees**2 * (variance_through(gain, tied.covariance) + strained),
            bend_angle=degrees * of_slope[_BEND] * (not is_bent),
            skew_share=np.array(skew_share(wake.stations)),
        ),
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


def _unplaced_deficit(wake: BlockFit, scan: BlockScan) -> float:
    """How much of a neighbour's deficit cannot be told from ours, and may move the path either way."""
    if not wake.has_neighbour:
        return priors.hidden_neighbour(wake.depth, scan)
    # Where two edges meet their deficits add up, and a scan at one height has no outlines to part them by.
    width = np.exp(wake.value("log_neighbour_width"))
    gap = abs(wake.value("neighbour_y")) - width - np.exp(wake.value("log_width"))
    return float(wake.is_flat * wake.value("neighbour_depth") * 2 ** (1 - (2 * gap / width) ** 2))


def _wind_slope(wake: BlockFit, scan: BlockScan, of_slope: Floats) -> tuple[float, float]:
    """The line's slope without drift, at the height that stands for the rotor's disc; and its variance.

    Strong shear makes the deficit lopsided. That draws the fitted axis up or down, and so aside along the
    lean that veer gives the section.
    """
    of_height = np.zeros_like(of_slope)
    is_stable = inflow.shear_exponent(wake.parameters, scan, wake.is_flat) > _STABLE_SHEAR
    # A neighbour's flank and swirl lean the section too, and that lean is no turn of the wind.
    if is_stable and not wake.has_neighbour:
        of_height[_RISE] = 1.0, wake.stations.mean()
    climb = inflow.disc_height(wake.parameters, scan, wake.is_flat) - of_height @ wake.parameters
    weights = of_slope.copy()
    weights[_DRIFT], weights[_VEER] = 0.0, climb
    derivatives = weights - wake.value("veer") * of_height
    return float(weights @ wake.parameters), float(derivatives @ wake.covariance @ derivatives)


def _combined(weights: Floats, parameters: Floats, covariance: Floats) -> tuple[float, float]:
    return float(weights @ parameters), float(weights @ covariance @ weights)
