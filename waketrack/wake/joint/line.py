"""The straight line through a fitted path, and the errors of its angle."""

from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.fit.templates.volume import VOLUME
from waketrack.wake.joint import inflow, priors
from waketrack.wake.joint.block_fit import BlockFits
from waketrack.wake.joint.scan import BlockScans, MeanScans, cells_of
from waketrack.wake.joint.second_pass import BlockEvidence
from waketrack.wake.joint.ties import TIED, TiedValues, gain_of, strain, tied_part, ties_of, variance_through
from waketrack.wake.skew import skew_reach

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


class PathLines(NamedTuple):
    """Each block's. Angles are clockwise in degrees, and lengths in rotor diameters."""

    angle: Floats
    angle_error: Floats
    drift: Floats
    """The part of `angle` that does not come from the wind over the rotor's disc and its skew."""
    drift_variance: Floats
    """What taking `drift` away adds to the variance. It is negative where their errors are shared."""
    origin: Floats
    """Where the line meets the rotor plane if the path is not tied to the rotor."""
    origin_error: Floats
    evidence: BlockEvidence


def lines_of(wake: BlockFits, scans: BlockScans, mean: MeanScans) -> PathLines:
    """The line through each block's path at the stations."""
    x, count = scans.x, wake.seen.sum(axis=1, keepdims=True)
    centre = (wake.seen * x).sum(axis=1, keepdims=True) / count
    # Each station's weight in the slope and in the intercept. One station's line starts at the rotor.
    lever = wake.seen * (x - centre * (count > 1))
    lever /= (lever * x).sum(axis=1, keepdims=True)
    of_slope = _through_path(lever, scans)
    of_origin = _through_path(np.where(count > 1, wake.seen / count - lever * centre, np.nan), scans)

    slope, variance = np.vecdot(of_slope, wake.parameters), variance_through(of_slope, wake.covariance)
    ties = ties_of(wake.prior, wake.parameters, wake.covariance)
    tied, free = TiedValues(wake.parameters[:, TIED], tied_part(wake.covariance)), ties.free()
    gain = gain_of(of_slope, wake.covariance)
    strained = strain(gain, tied, free)
    doubt = strained + _RIVAL_CHANCE * np.vecdot(of_slope, wake.rival) ** 2
    seen = cells_of(mean.y / x[:, None])
    beside = np.maximum(slope - np.fmax.reduce(seen, axis=1), np.fmin.reduce(seen, axis=1) - slope).clip(0.0)

    wind_slope, wind_variance = _wind_slope(wake, scans, of_slope, centre[:, 0])
    # Of a path that clearly bends, it is not known which stretch follows the wind.
    is_bent = wake.prior.spread[:, _BEND] > priors.GENERAL.spread[_BEND]
    wind_variance += is_bent * (of_slope[:, _BEND] * wake.value("bend")) ** 2
    wind_variance += priors.pull_of(_unplaced_deficit(wake, scans), wake.middle) ** 2
    origin_gain = gain_of(of_origin, wake.covariance)
    origin = np.vecdot(of_origin, wake.parameters) + (origin_gain * (free.values - tied.values)).sum(axis=1)
    origin_variance = variance_through(of_origin, wake.covariance)
    origin_variance += variance_through(origin_gain, free.covariance - tied.covariance)
    degrees = np.degrees(1 / (1 + slope**2))
    return PathLines(
        angle=-np.degrees(np.arctan(slope)),
        angle_error=degrees * np.sqrt(variance + doubt + (EXTRAPOLATION * beside) ** 2),
        drift=-degrees * (slope - wind_slope),
        drift_variance=degrees**2 * (wind_variance - variance),
        origin=origin,
        origin_error=np.sqrt(origin_variance),
        evidence=BlockEvidence(
            ties,
            gain=-degrees[:, None] * gain,
            fitted=tied.values,
            variance=degrees**2 * (variance_through(gain, tied.covariance) + strained),
            bend_angle=degrees * of_slope[:, _BEND] * ~is_bent,
            skew_share=(lever * skew_reach(x)).sum(axis=1),
        ),
    )


def _through_path(of_stations: Floats, scans: BlockScans) -> Floats:
    """Each parameter's weight in a sum of the path's offsets with the weights (block, station)."""
    weights = np.zeros((len(of_stations), len(VOLUME.parameters)))
    for index, offset in zip(_PATH, (scans.x**0, scans.run, scans.x, scans.x**2), strict=True):
        weights[:, index] = (of_stations * offset).sum(axis=1)
    return weights


def _unplaced_deficit(wake: BlockFits, scans: BlockScans) -> Floats:
    """How much of a neighbour's deficit cannot be told from ours, and may move the path either way."""
    # Where two edges meet their deficits add up, and a scan at one height has no outlines to part them by.
    width = np.exp(wake.value("log_neighbour_width"))
    gap = abs(wake.value("neighbour_y")) - width - np.exp(wake.value("log_width"))
    shared = wake.is_flat * wake.value("neighbour_depth") * np.exp2(1 - (2 * gap / width) ** 2)
    return np.where(wake.has_neighbour, shared, priors.hidden_neighbour(wake.depth, scans))


def _wind_slope(
    wake: BlockFits, scans: BlockScans, of_slope: Floats, centre: Floats
) -> tuple[Floats, Floats]:
    """The line's slope without drift, at the height that stands for the rotor's disc; and its variance.

    Strong shear makes the deficit lopsided. That draws the fitted axis up or down, and so aside along the
    lean that veer gives the section. `centre` is the stations' mean x.
    """
    shear = inflow.shear_exponent(wake.parameters, scans, wake.is_flat)
    # A neighbour's flank and swirl lean the section too, and that lean is no turn of the wind.
    is_drawn = (shear > _STABLE_SHEAR) & ~wake.has_neighbour
    of_height = np.zeros_like(of_slope)
    of_height[:, _RISE] = np.column_stack([is_drawn, is_drawn * centre])
    weights = of_slope.copy()
    weights[:, _DRIFT] = 0.0
    weights[:, _VEER] = inflow.disc_height(shear, scans.hub_height) - np.vecdot(of_height, wake.parameters)
    derivatives = weights - wake.value("veer")[:, None] * of_height
    return np.vecdot(weights, wake.parameters), variance_through(derivatives, wake.covariance)
