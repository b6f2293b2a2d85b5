"""What the joint fit assumes where a scan says little: each parameter's usual value, spread and limits.

Lengths are in rotor diameters, speeds in units of the hub-height wind, and flow angles are tangents.
Depth, width and order are those at the middle station; a trend is the exponent of their growth with x.
"""

from math import hypot, log, sqrt
from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.fit.templates.volume import VOLUME
from waketrack.wake.joint import inflow
from waketrack.wake.joint.scan import BlockScan
from waketrack.wake.skew import NEAR_WAKE, induction

_TABLE = {
    # name: (usual, spread, lowest, highest). A spread of 0 fixes the parameter.
    "scale": (1.0, 0.1, 0.2, 5.0),  # a mast stands elsewhere, and blockage speeds the flow beside a wake
    "shear": (0.0, 0.1, -1.5, 1.5),
    "gradient": (0.0, 0.02, -0.4, 0.4),  # terrain, and wakes from far upwind
    "flow_y": (0.0, 0.03, -2.0, 2.0),  # wind and path differ by the skew, and by a degree or two
    "flow_z": (0.0, 0.1, -0.7, 0.7),  # rotor tilt and terrain: some 5 degrees
    "veer": (0.0, 0.2, -1.0, 1.0),  # some 10 degrees across the rotor
    "wake_flow_y": (0.0, 0.03, -1.0, 1.0),
    "swirl": (0.0, 0.3, -3.0, 3.0),
    "origin_y": (0.0, 0.005, -1.0, 1.0),  # the rotor's overhang times the tangent of a usual misalignment
    "slope_y": (0.0, 1.0, -1.5, 1.5),
    "drift": (0.0, 0.002, -0.2, 0.2),  # the part of the path's slope that neither wind nor skew gives it
    "bend": (0.0, 0.003, -0.2, 0.2),  # a turn of a third of a degree in each diameter
    "origin_z": (0.0, 0.03, -0.5, 0.5),
    "slope_z": (0.0, 0.05, -0.4, 0.4),
    # At -1 the middle leads top and bottom by 0.3 of the deflection. They lie in the shear layer, which has
    # half of the skew, and the skew is an eighth of the deflection.
    "curl": (-0.2, 0.3, -5.0, 5.0),
    "log_depth": (log(0.45), 0.7, log(0.005), log(1.5)),
    "depth_trend": (-0.1, 0.4, -2.5, 1.5),
    "log_width": (log(0.55), 0.25, log(0.15), log(2.5)),  # half width at half depth: the expanded stream tube
    "width_trend": (0.1, 0.2, -0.7, 1.2),
    "log_order": (log(4.0), 0.6, log(1.5), log(20.0)),  # 2 is a bell, 10 nearly a top hat
    "order_trend": (-0.3, 0.4, -2.0, 1.0),
    "order_y": (0.0, 0.0, -3.0, 3.0),  # log of the left edge's order over the right edge's
    "aspect": (0.0, 0.02, -0.8, 0.8),  # a plane parallel to the rotor cuts a skewed cylinder in a circle
    "jet": (0.2, 0.4, 0.0, 1.2),
    "jet_fade": (1.0, 1.0, 0.0, 6.0),
    "log_jet_width": (log(0.14), 0.4, log(0.05), log(0.3)),
    "jet_trend": (0.25, 0.25, -1.0, 1.5),  # diffusion alone gives 0.5
    "jet_drift": (0.0, 0.02, -0.3, 0.3),  # the jet's slope minus the path's
    # Gradients of the wind in the wake, over the depth. Those that the swirl turns are the inflow's: a
    # night's shear of 0.5 per diameter, and the flank of another wake.
    "lopsided_y": (0.0, 0.1, -6.0, 6.0),
    "lopsided_z": (0.0, 0.4, -6.0, 6.0),
    "turned_y": (0.0, 0.15, -6.0, 6.0),
    "turned_z": (0.0, 0.8, -6.0, 6.0),
    "neighbour_depth": (0.0, 0.0, 0.0, 0.9),
    "neighbour_y": (0.0, 0.0, -4.0, 4.0),
    "log_neighbour_width": (log(0.55), 0.0, log(0.35), log(2.0)),
    "neighbour_trend": (0.0, 0.0, -1.0, 0.2),
}
_UNEVEN = [VOLUME.index(name) for name in ("lopsided_y", "lopsided_z", "turned_y", "turned_z")]
# A wake keeps this share of their spreads unless it is lopsided by these log odds, rare in a streak.
_NEARLY_EVEN, _LOPSIDED_ODDS = 0.15, 6.0
# The slowed air may keep anything from none to all of its crosswind.
_WAKE_FLOW_PER_SLOPE = 0.35
# The jet's air is faster than the rest, and so is skewed less or, on the bow of a curled wake, more.
_JET_LAG = 0.02
# Swirl and a gradient of the inflow make a pair of vortices. Per unit of `lopsidedness`, it moves the jet
# by about a degree and the whole wake by half as much, either way.
_JET_DRIFT, _WAKE_DRIFT = 0.022, 0.005
# The skew is an eighth of the path's slope, and its law holds to about a tenth.
_SKEW_DOUBT = 0.01
# A recovering wake draws in the air beside it. Per diameter downstream and unit of its deficit, that adds
# about this slope at its edge: half a radius times a recovery of 0.04 per diameter.
_PULL = 0.01
# Its turbulence blurs the edge of our wake that lies in it.
_BLUR_PER_GRADIENT = 2.5
_USUAL_SPACING = 4.0
# Mixing makes a wake a little shallower than momentum theory's stream tube.
_MIXED = 0.85


class Prior(NamedTuple):
    """Arrays over the parameters of `VOLUME`."""

    usual: Floats
    spread: Floats
    lowest: Floats
    highest: Floats

    def changed(self, **changes: tuple[float, float]) -> "Prior":
        """With another usual value and spread for some parameters."""
        usual, spread = self.usual.copy(), self.spread.copy()
        for name, change in changes.items():
            usual[VOLUME.index(name)], spread[VOLUME.index(name)] = change
        return self._replace(usual=usual, spread=spread)

    def for_solver(self) -> dict[str, Floats]:
        """As arguments of `fit_batch`."""
        fixed = self.spread == 0
        return {
            "lower": np.where(fixed, self.usual, self.lowest),
            "upper": np.where(fixed, self.usual, self.highest),
            "prior": self.usual,
            "prior_spread": np.where(fixed, np.inf, self.spread),
        }


GENERAL = Prior(*np.array([_TABLE[name] for name in VOLUME.parameters]).T)


def usual(name: str) -> float:
    """A parameter's usual value."""
    return _TABLE[name][0]


def alone(scan: BlockScan, is_flat: bool) -> Prior:
    """For a rotor in free wind, which may run at any thrust or stand still."""
    # Without a mast the unit is the fastest air in the scan, which may still be within the wake.
    prior = GENERAL if scan.has_mast else GENERAL.changed(scale=(1.1, 0.4), shear=(0.0, 0.2))
    # A scan at one height would only use these to mimic other things.
    unseen = ("origin_z", "slope_z", "aspect", "lopsided_z") if is_flat else ()
    return prior.changed(**dict.fromkeys(unseen, (0.0, 0.0)))


def with_neighbour(prior: Prior, scan: BlockScan, middle: float) -> Prior:
    """For a rotor in or beside another wake.

    Two wakes of any size could stand in for each other, so ours has the size that its thrust gives it.
    """
    a = min(induction(scan.thrust), 1 / 3)
    far = max(log(middle / NEAR_WAKE), 0.0)
    doubt = 1.0 if scan.knows_thrust else 2.0
    depth, width = max(_MIXED * 2 * a, 0.05), (1 + sqrt((1 - a) / (1 - 2 * a))) / 4
    recovery = -1 / (_USUAL_SPACING + middle)
    return prior.changed(
        log_depth=(log(depth) - far, 0.15 * doubt + 0.5 * far),
        depth_trend=(-min(far, 1.0), 0.2 + 0.3 * far),
        log_width=(log(width) + 0.3 * far, 0.05 * doubt + 0.2 * far),
        width_trend=(0.3 * min(far, 1.0), 0.05 + 0.2 * far),
        order_y=(0.0, 0.5),
        turned_y=(0.0, 0.3),
        neighbour_depth=(0.3, 0.15),
        neighbour_y=(0.0, 1.5),
        log_neighbour_width=(usual("log_neighbour_width"), 0.12),
        neighbour_trend=(recovery, -recovery / 2),
    )


def lopsidedness(parameters: Floats) -> float:
    """Size of the gradient that the swirl turns: about 0.4 in neutral air and 1 on a stable night."""
    return hypot(parameters[VOLUME.index("turned_y")], parameters[VOLUME.index("turned_z")])


def pull_of(deficit: float, middle: float) -> float:
    """The slope that a recovering wake of this deficit adds to our path, seen from its edge."""
    return _PULL * min(middle, NEAR_WAKE) * deficit


def hidden_neighbour(depth: float, scan: BlockScan) -> float:
    """The deficit of a wake that has merged with ours, if `depth` is more than the thrust can make; or 0."""
    most = 2 * min(induction(scan.thrust), 1 / 3)
    return 1 - (1 - depth) / (1 - _MIXED * most) if scan.knows_thrust and depth > most else 0.0


def informed(prior: Prior, rough: Floats, middle: float) -> Prior:
    """With what follows from a rough fit's slope, lopsidedness and neighbour."""
    slope, uneven = rough[VOLUME.index("slope_y")], lopsidedness(rough)
    flank = inflow.neighbour_flank(rough)
    pull = pull_of(inflow.neighbour_draught(rough), middle)
    # Wakes whose edges merge also trade air, so the doubt is more than the pull itself.
    doubt = hypot(pull, pull_of(rough[VOLUME.index("neighbour_depth")], middle))
    return prior.changed(
        wake_flow_y=(0.0, hypot(_TABLE["wake_flow_y"][1], _WAKE_FLOW_PER_SLOPE * slope)),
        jet_drift=(0.0, hypot(0.003, _JET_LAG * slope, _JET_DRIFT * uneven)),
        drift=(pull, hypot(_TABLE["drift"][1], doubt, _WAKE_DRIFT * uneven, _SKEW_DOUBT * slope)),
        order_y=(-_BLUR_PER_GRADIENT * flank, 0.4 * _BLUR_PER_GRADIENT * abs(flank)),
    )


def evened(
    prior: Prior, parameters: Floats, covariance: Floats, noise_ratio: float, middle: float
) -> Prior | None:
    """The `informed` prior of a nearly even wake, or None if the fit shows that it is lopsided.

    A lopsided deficit can stand in for a shifted one, so that freedom costs accuracy where it is not needed.
    `noise_ratio` is the real noise over that which the fit assumed.
    """
    uneven = [index for index in _UNEVEN if prior.spread[index]]
    spread, unit = prior.spread[uneven], np.eye(len(uneven))
    if not np.isfinite(covariance).all():
        return None
    # What the data alone say of these parameters, in units of their spreads.
    precision = np.linalg.inv(covariance[np.ix_(uneven, uneven)] / np.outer(spread, spread))
    pull, information = (
        precision @ (parameters[uneven] / spread) / noise_ratio**2,
        (precision - unit) / noise_ratio**2,
    )

    def log_evidence(share: float) -> float:
        widened = unit + share**2 * information
        return float(share**2 * pull @ np.linalg.solve(widened, pull) - np.linalg.slogdet(widened)[1]) / 2

    if log_evidence(1.0) > log_evidence(_NEARLY_EVEN) + _LOPSIDED_ODDS:
        return None
    narrower, level = prior.spread.copy(), parameters.copy()
    narrower[uneven] *= _NEARLY_EVEN
    level[uneven] *= _NEARLY_EVEN
    return informed(prior._replace(spread=narrower), level, middle)
