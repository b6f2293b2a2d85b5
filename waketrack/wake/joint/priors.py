"""What the joint fit assumes where a scan says little: each parameter's usual value, spread and limits.

Lengths are in rotor diameters, speeds in units of the hub-height wind, and flow angles are tangents.
Depth, width and order are those at the middle station; a trend is the exponent of their growth with x.

After the table come the priors that follow from a rough fit, what a fit says of the inflow, and the algebra
by which three of the priors are moved without fitting again.
"""

from dataclasses import dataclass
from math import log
from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Bools, Floats
from waketrack.wake.joint.scan import HEIGHTS, BlockScans, for_formulas, is_finite, level, named, take
from waketrack.wake.model import VOLUME, lopsided_at, neighbour_at, wind_at
from waketrack.wake.skew import NEAR_WAKE, induction

_TABLE = {
    # name: (usual, spread, lowest, highest). A spread of 0 fixes the parameter. The limits only stop a fit
    # that has run away. Each spread is a judgement from the reason beside it.
    "scale": (1.0, 0.1, 0.2, 5.0),  # a mast stands elsewhere, and blockage speeds the flow beside a wake
    "shear": (0.0, 0.1, -1.5, 1.5),  # added to the profile's exponent, which a mast knows no better aloft
    "gradient": (0.0, 0.02, -0.4, 0.4),  # terrain, and wakes from far upwind
    "flow_y": (0.0, 0.03, -2.0, 2.0),  # wind and path differ by the skew, and by a degree or two
    "flow_z": (0.0, 0.1, -0.7, 0.7),  # rotor tilt and terrain: some 5 degrees
    "veer": (0.0, 0.2, -1.0, 1.0),  # some 10 degrees across the rotor
    "wake_flow_y": (0.0, 0.03, -1.0, 1.0),  # as flow_y; `informed` widens it with the misalignment
    "swirl": (0.0, 0.3, -3.0, 3.0),  # c_T / (4 tip-speed ratio r^2) at 0.3 D, for either sense of rotation
    "origin_y": (0.0, 0.005, -1.0, 1.0),  # the rotor's overhang times the tangent of a usual misalignment
    "slope_y": (0.0, 1.0, -1.5, 1.5),  # as good as free: it is what is sought
    "drift": (0.0, 0.002, -0.2, 0.2),  # the part of the path's slope that neither wind nor skew gives it
    "bend": (0.0, 0.003, -0.2, 0.2),  # a turn of a third of a degree in each diameter
    "origin_z": (0.0, 0.03, -0.5, 0.5),  # shear makes the deficit's middle lie a few metres off the hub
    "slope_z": (0.0, 0.05, -0.4, 0.4),  # 3 degrees of terrain, lean, or lift by a tilted rotor
    # At -1 the middle leads top and bottom by 0.3 of the deflection. They lie in the shear layer, which has
    # half of the skew, and the skew is an eighth of the deflection.
    "curl": (-0.2, 0.3, -5.0, 5.0),
    "log_depth": (log(0.45), 0.7, log(0.005), log(1.5)),  # 2 a at c_T = 0.7; the rotor may run at any thrust
    "depth_trend": (-0.1, 0.4, -2.5, 1.5),  # a near wake still deepens, and a far one fades as x^(-2/3)
    "log_width": (log(0.55), 0.25, log(0.15), log(2.5)),  # half width at half depth: the expanded stream tube
    "width_trend": (0.1, 0.2, -0.7, 1.2),  # from none in the potential core to a far wake's x^(1/3)
    "log_order": (log(4.0), 0.6, log(1.5), log(20.0)),  # 2 is a bell, 10 nearly a top hat
    "order_trend": (-0.3, 0.4, -2.0, 1.0),  # mixing rounds the top: from 4 at 1 D to 2.5 at 5 D
    "order_y": (0.0, 0.0, -3.0, 3.0),  # log of the left edge's order over the right's; only with a neighbour
    "aspect": (0.0, 0.02, -0.8, 0.8),  # a plane parallel to the rotor cuts a skewed cylinder in a circle
    "jet": (0.2, 0.4, 0.0, 1.2),  # from none behind a large nacelle to the full wind through unloaded roots
    "jet_fade": (1.0, 1.0, 0.0, 6.0),  # the jet falls by e over a distance like the stations' own, or stays
    "log_jet_width": (log(0.14), 0.4, log(0.05), log(0.3)),  # the inner quarter of a blade lifts little
    "jet_trend": (0.25, 0.25, -1.0, 1.5),  # diffusion alone gives 0.5
    "jet_drift": (0.0, 0.02, -0.3, 0.3),  # the jet's slope minus the path's: about a degree
    # Gradients of the wind in the wake, over the depth. Those that the swirl turns are the inflow's: a
    # night's shear of 0.5 per diameter, and the flank of another wake. The others are about half as large.
    "lopsided_y": (0.0, 0.1, -6.0, 6.0),
    "lopsided_z": (0.0, 0.4, -6.0, 6.0),
    "turned_y": (0.0, 0.15, -6.0, 6.0),
    "turned_z": (0.0, 0.8, -6.0, 6.0),
    # There is no neighbour, unless `with_neighbour` frees these.
    "neighbour_depth": (0.0, 0.0, 0.0, 0.9),
    "neighbour_y": (0.0, 0.0, -4.0, 4.0),
    "log_neighbour_width": (log(0.55), 0.0, log(0.35), log(2.0)),
    "neighbour_trend": (0.0, 0.0, -1.0, 0.2),
}


@dataclass(frozen=True)
class _Assumed:
    """How the priors follow from a rough fit: judgements from the reasons given, tried on flow_*."""

    nearly_even: float = 0.15  # a wake keeps this share of the spreads of its lopsidedness,
    lopsided_odds: float = 6.0  # unless it is lopsided by these log odds, which are rare in a streak
    wake_flow_per_slope: float = 0.35  # the slowed air may keep from none to all of its crosswind
    jet_lag: float = 0.02  # per slope: the jet is faster, and so skewed less or, on a curled bow, more
    # Swirl and a gradient of the inflow make a pair of vortices. Per unit of `lopsidedness`, it moves the jet
    # by about a degree and the whole wake by half as much, either way.
    jet_drift: float = 0.022
    wake_drift: float = 0.005
    skew_scatter: float = 0.01  # per slope: the skew is an eighth of it, and varies by a tenth
    # A recovering wake draws in the air beside it. Per diameter downstream and unit of its deficit, that adds
    # about this slope at its edge: half a radius times a recovery of 0.04 per diameter.
    pull: float = 0.01
    blur_per_gradient: float = 2.5  # its turbulence blurs the edge of our wake that lies in it
    usual_spacing: float = 4.0  # [D] to the neighbour upwind
    mixed: float = 0.85  # mixing makes a wake a little shallower than momentum theory's stream tube
    shear_in_veer: float = 0.3  # veer comes with stable air, and so with about this exponent
    most_shear: float = 0.4  # a fit finds more where it takes rising ground for shear
    release_sigmas: float = 3.0  # by which the data must contradict origin or bend to loosen it
    strain_sigmas: float = 1.5  # from which the contradiction widens the angle's error


_ASSUMED = _Assumed()

_UNEVEN = [VOLUME.index(name) for name in ("lopsided_y", "lopsided_z", "turned_y", "turned_z")]
_USUAL, _SPREAD, _LOWEST, _HIGHEST = np.array([_TABLE[name] for name in VOLUME.parameters]).T


class Prior(NamedTuple):
    """Arrays ([block,] parameter) over the parameters of `VOLUME`."""

    usual: Floats
    spread: Floats

    def changed(self, **changes: tuple[Floats | float, Floats | float]) -> "Prior":
        """A copy with another usual value and spread for some parameters."""
        usual, spread = self.usual.copy(), self.spread.copy()
        for name, change in changes.items():
            usual[..., VOLUME.index(name)], spread[..., VOLUME.index(name)] = change
        return Prior(usual, spread)

    def for_solver(self) -> dict[str, Floats]:
        """As arguments of `fit_batch`."""
        fixed = self.spread == 0
        return {
            "lower": np.where(fixed, self.usual, _LOWEST),
            "upper": np.where(fixed, self.usual, _HIGHEST),
            "prior": self.usual,
            "prior_spread": np.where(fixed, np.inf, self.spread),
        }


GENERAL = Prior(_USUAL, _SPREAD)
# Without a mast the unit is the fastest air in the scan, which may still be within the wake.
_WITHOUT_MAST = GENERAL.changed(scale=(1.1, 0.4), shear=(0.0, 0.2))
# A scan at one height would only use these to mimic other things.
_NEED_HEIGHT = np.isin(VOLUME.parameters, ("origin_z", "slope_z", "aspect", "lopsided_z"))


def usual(name: str) -> float:
    """A parameter's usual value."""
    return _TABLE[name][0]


def alone(scans: BlockScans, is_flat: Bools) -> Prior:
    """For a rotor in free wind, which may run at any thrust or stand still."""
    usual, spread = (
        np.where(scans.has_mast[:, None], *each) for each in zip(GENERAL, _WITHOUT_MAST, strict=True)
    )
    return Prior(usual, np.where(is_flat[:, None] & _NEED_HEIGHT, 0.0, spread))


def with_neighbour(prior: Prior, scans: BlockScans, middle: Floats) -> Prior:
    """For a rotor in or beside another wake.

    Two wakes of any size could stand in for each other, so ours has the size that its thrust gives it by
    momentum theory, less surely beyond the near wake. The other is a like turbine's after four diameters:
    about 0.3 deep, as wide as ours, and anywhere in view.
    """
    a = np.minimum(induction(scans.thrust), 1 / 3)
    far = np.maximum(np.log(middle / NEAR_WAKE), 0.0)
    unsure = 1.0 if scans.knows_thrust else 2.0
    depth, width = np.maximum(_ASSUMED.mixed * 2 * a, 0.05), (1 + np.sqrt((1 - a) / (1 - 2 * a))) / 4
    recovery = -1 / (_ASSUMED.usual_spacing + middle)
    return prior.changed(
        log_depth=(np.log(depth) - far, 0.15 * unsure + 0.5 * far),
        depth_trend=(-np.minimum(far, 1.0), 0.2 + 0.3 * far),
        log_width=(np.log(width) + 0.3 * far, 0.05 * unsure + 0.2 * far),
        width_trend=(0.3 * np.minimum(far, 1.0), 0.05 + 0.2 * far),
        order_y=(0.0, 0.5),
        turned_y=(0.0, 0.3),
        neighbour_depth=(0.3, 0.15),
        neighbour_y=(0.0, 1.5),
        log_neighbour_width=(usual("log_neighbour_width"), 0.12),
        neighbour_trend=(recovery, -recovery / 2),
    )


def lopsidedness(parameters: Floats) -> Floats:
    """Size of the gradient that the swirl turns: about 0.4 in neutral air and 1 on a stable night."""
    return np.hypot(named(parameters, "turned_y"), named(parameters, "turned_z"))


def pull_of(deficit: Floats, middle: Floats) -> Floats:
    """The slope that a recovering wake of this deficit adds to our path, seen from its edge."""
    return _ASSUMED.pull * np.minimum(middle, NEAR_WAKE) * deficit


def hidden_neighbour(depth: Floats, scans: BlockScans) -> Floats:
    """The deficit of a wake that has merged with ours, if `depth` is more than the thrust can make; or 0."""
    most = 2 * np.minimum(induction(scans.thrust), 1 / 3)
    return np.where(scans.knows_thrust & (depth > most), 1 - (1 - depth) / (1 - _ASSUMED.mixed * most), 0.0)


def informed(prior: Prior, rough: Floats, middle: Floats) -> Prior:
    """With what follows from a rough fit's slope, lopsidedness and neighbour."""
    slope, uneven = named(rough, "slope_y"), lopsidedness(rough)
    flank = neighbour_flank(rough)
    pull = pull_of(neighbour_draught(rough), middle)
    # Wakes whose edges merge also trade air, so the uncertainty is more than the pull itself.
    traded = np.hypot(pull, pull_of(named(rough, "neighbour_depth"), middle))
    return prior.changed(
        wake_flow_y=(0.0, _combined(_TABLE["wake_flow_y"][1], _ASSUMED.wake_flow_per_slope * slope)),
        jet_drift=(0.0, _combined(0.003, _ASSUMED.jet_lag * slope, _ASSUMED.jet_drift * uneven)),
        drift=(
            pull,
            _combined(
                _TABLE["drift"][1], traded, _ASSUMED.wake_drift * uneven, _ASSUMED.skew_scatter * slope
            ),
        ),
        order_y=(-_ASSUMED.blur_per_gradient * flank, 0.4 * _ASSUMED.blur_per_gradient * abs(flank)),
    )


def _combined(least: float, *spreads: Floats) -> Floats:
    return np.sqrt(least**2 + sum(spread**2 for spread in spreads))


def is_even(prior: Prior, parameters: Floats, covariance: Floats, noise_ratio: Floats) -> Bools:
    """False where a fit has failed, or shows that the wake is lopsided.

    `noise_ratio` is the real noise over that which the fit assumed.
    """
    even = is_finite(covariance) & np.isfinite(noise_ratio)
    spread, values, ratio = (take(each, even) for each in (prior.spread, parameters, noise_ratio))
    fixed, unit = spread[:, _UNEVEN] == 0, np.eye(len(_UNEVEN))
    spread = np.where(fixed, 1.0, spread[:, _UNEVEN])
    # What the data alone say of these parameters, in units of their spreads.
    own = take(covariance, even)[:, _UNEVEN][:, :, _UNEVEN] / (spread[:, None] * spread[..., None])
    precision = np.linalg.inv(own + fixed[:, None] * unit)
    pull = precision @ (values[:, _UNEVEN] / spread)[..., None] / ratio[:, None, None] ** 2
    information = (precision - unit) / ratio[:, None, None] ** 2

    def log_evidence(share: float) -> Floats:
        widened = unit + share**2 * information
        gain = (pull * np.linalg.solve(widened, pull)).sum(axis=(1, 2))
        return np.asarray(share**2 * gain - np.linalg.slogdet(widened)[1]) / 2

    even[even] = log_evidence(1.0) <= log_evidence(_ASSUMED.nearly_even) + _ASSUMED.lopsided_odds
    return even


def evened(prior: Prior, parameters: Floats, middle: Floats) -> Prior:
    """The `informed` prior of a nearly even wake.

    A lopsided deficit can stand in for a shifted one, so that freedom costs accuracy where it is not needed.
    """
    narrower, level = prior.spread.copy(), parameters.copy()
    narrower[:, _UNEVEN] *= _ASSUMED.nearly_even
    level[:, _UNEVEN] *= _ASSUMED.nearly_even
    return informed(prior._replace(spread=narrower), level, middle)


# --- What the blocks' fits say of the wind that reached the rotor.

_TIPS = np.array([0.5, -0.5])
# Among `HEIGHTS`: the two whose speeds give the shear over the rotor.
_ROTOR_HALVES = np.searchsorted(HEIGHTS, [-0.25, 0.25])
# Points that each stand for the same area of the rotor, placed like a sunflower's seeds.
_DISC = 0.5 * np.sqrt((np.arange(64) + 0.5) / 64) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(64))
_MEAN_SQUARE_HEIGHT = 1 / 16
# The maximum of (1 - 2^-(r^2)) / r.
_MOST_DRAUGHT = 0.531


def _neighbours_deficit(
    parameters: Floats, beyond: Floats | float, across: Floats, z: Floats | float
) -> Floats:
    """(block, point)"""
    bell = neighbour_at(for_formulas(parameters), np.reshape(beyond, (-1, 1)), across, z)[0]
    return np.asarray(named(parameters, "neighbour_depth")[:, None] * bell)


def neighbour_flank(parameters: Floats) -> Floats:
    """The neighbour's deficit at the left tip minus that at the right, at the middle station."""
    left, right = _neighbours_deficit(parameters, 0.0, _TIPS, 0.0).T
    return np.asarray(left - right)


def neighbour_draught(parameters: Floats) -> Floats:
    """The leftward flow that the neighbour's recovery draws at our axis, as a share of its depth.

    By continuity a bell that fills up draws (1 - bell) / r at the distance r from its own axis: nothing
    there, most at its edge, and still much where its deficit has ended. The most is scaled to the depth.
    """
    aside = named(parameters, "neighbour_y") / np.exp(named(parameters, "log_neighbour_width"))
    drawn = (1 - np.exp2(-(aside**2))) / np.where(aside == 0, 1.0, aside)
    return named(parameters, "neighbour_depth") * drawn / _MOST_DRAUGHT


def waked_share(parameters: Floats, beyond: Floats) -> Floats:
    """The neighbour's mean deficit over the rotor's disc, `beyond` the middle station."""
    return np.asarray(_neighbours_deficit(parameters, beyond, _DISC.real, _DISC.imag).mean(axis=1))


def lateral_gradient(parameters: Floats, beyond: Floats) -> Floats:
    """The inflow at the left tip minus that at the right, over that at the hub."""
    across = np.array([*_TIPS, 0.0])
    waked = np.minimum(_neighbours_deficit(parameters, beyond, across, 0.0), 0.9)
    left, right, hub = (wind_at(for_formulas(parameters), 1.0, 0.0, across)[1] * (1 - waked)).T
    return np.asarray((left - right) / hub)


def wake_gradient(parameters: Floats, x: Floats) -> Floats:
    """The leftward gradient of the wind inside the wake at hub height, between its two half radii."""
    left, right = lopsided_at(for_formulas(parameters), x[:, None], _TIPS / 2, 0.0)[0].T
    return np.asarray(2 * (right - left) * np.exp(named(parameters, "log_depth")))


def shear_exponent(parameters: Floats, scans: BlockScans, is_flat: Bools) -> Floats:
    """The power law through the rotor's upper and lower half: the mast's, or else the fit's, or NaN."""
    levels, speeds = level(HEIGHTS[_ROTOR_HALVES], scans.hub_height), scans.profile[:, _ROTOR_HALVES]
    fitted = np.where(is_flat[:, None], np.nan, wind_at(for_formulas(parameters), speeds, levels, 0.0)[0])
    lower, upper = np.log(np.maximum(np.where(scans.mast_sees_shear[:, None], speeds, fitted), 1e-3)).T
    return np.asarray((upper - lower) / (levels[1] - levels[0]))


def disc_height(shear: Floats, hub_height: float) -> Floats:
    """The height above the hub at which a veering wind has the direction of its mean over the rotor's disc.

    The upper half has more wind, so its direction counts for more.
    """
    return (
        np.nan_to_num(shear, nan=_ASSUMED.shear_in_veer).clip(None, _ASSUMED.most_shear)
        / hub_height
        * _MEAN_SQUARE_HEIGHT
    )


# --- The priors that a block's angle leans on most, and what its fit would be with others in their place.
#
# They tie the path to the rotor's centre, keep it straight, and keep the wake even. The fit is all but linear
# in these three parameters, so they can be moved or loosened without fitting again. Arrays may hold many
# blocks along their first axes.

NAMES = ("origin_y", "bend", "turned_z")
TIED = [VOLUME.index(name) for name in NAMES]
# Spreads that leave origin and bend to the data.
_LOOSE = np.array([0.3, 0.03, 0.0])
# A scan sees a steep wake from one side, where its growth mimics this much origin and bend per unit of slope.
_MIMICKED = np.array([0.04, 0.02, 0.0])


class TiedValues(NamedTuple):
    """The three parameters and their covariance."""

    values: Floats
    covariance: Floats


class Ties(NamedTuple):
    """What a block's data alone say of the three parameters."""

    information: Floats
    """(..., 3, 3) The inverse of a covariance; singular where the data say nothing."""
    pull: Floats
    """(..., 3) `information` times the values."""
    spread: Floats
    """(..., 3) Of the priors, before any release."""
    mimicked: Floats
    """(..., 3) How much the model's misfit may add to the values."""

    def estimate(self, centre: Floats | float, spread: Floats) -> TiedValues:
        """With normal priors of this `spread` about `centre`."""
        covariance = np.linalg.inv(self.information + np.eye(3) / spread[..., None] ** 2)
        return TiedValues(times(covariance, self.pull + centre / spread**2), covariance)

    def free(self, centre: Floats | float = 0.0) -> TiedValues:
        """With origin and bend left to the data."""
        return self.estimate(centre, np.maximum(self.spread, _LOOSE))

    def released(self, centre: Floats | float = 0.0) -> Floats:
        """The spreads, those of origin and bend widened by as much as the data clearly contradict them."""
        values, covariance = self.free(centre)
        variance = np.diagonal(covariance, axis1=-2, axis2=-1)
        allowed = _ASSUMED.release_sigmas**2 * (variance + self.spread**2 + self.mimicked**2)
        excess = np.clip((values - centre) ** 2 - allowed, 0.0, _LOOSE**2)
        return np.sqrt(self.spread**2 + excess)


def tied_part(covariance: Floats) -> Floats:
    """(..., 3, 3) of a covariance of all parameters."""
    return covariance[..., TIED, :][..., TIED]


def ties_of(prior: Prior, parameters: Floats, covariance: Floats) -> Ties:
    """Take the three priors, which are centred on zero, out of a fit."""
    precision = np.linalg.inv(tied_part(covariance))
    used = prior.spread[..., TIED]
    usual = np.minimum(used, GENERAL.spread[TIED])
    mimicked = _MIMICKED * abs(named(parameters, "slope_y"))[..., None]
    return Ties(
        precision - np.eye(3) / used[..., None] ** 2, times(precision, parameters[..., TIED]), usual, mimicked
    )


def gain_of(weights: Floats, covariance: Floats) -> Floats:
    """How a weighted sum of all parameters follows the three, when the others are fitted to them."""
    return np.linalg.solve(tied_part(covariance), times(covariance[..., TIED, :], weights)[..., None])[..., 0]


def variance_through(gain: Floats, covariance: Floats) -> Floats:
    """The variance that parameters pass on to their sum with the weights `gain`."""
    return np.sum(gain * times(covariance, gain), axis=-1)


def strain(gain: Floats, tied: TiedValues, free: TiedValues) -> Floats:
    """If the free path runs clearly another way, the ties may have bent the answer: by this variance."""
    allowed = np.maximum(variance_through(gain, free.covariance - tied.covariance), 0.0)
    apart = np.sum(gain * (free.values - tied.values), axis=-1)
    return np.maximum(apart**2 - _ASSUMED.strain_sigmas**2 * allowed, 0.0)


def times(matrix: Floats, vector: Floats) -> Floats:
    """(..., row) The product, by sums that round alike however many blocks there are."""
    return np.multiply(matrix, vector[..., None, :], order="C").sum(axis=-1)
