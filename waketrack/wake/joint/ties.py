"""The priors that a block's angle leans on most, and what its fit would be with others in their place.

They tie the path to the rotor's centre, keep it straight, and keep the wake even. The fit is all but linear
in these three parameters, so they can be moved or loosened without fitting again. Arrays may hold many
blocks along their first axes.
"""

from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.fit.templates.volume import VOLUME
from waketrack.wake.joint.batches import named
from waketrack.wake.joint.priors import GENERAL, Prior

NAMES = ("origin_y", "bend", "turned_z")
TIED = [VOLUME.index(name) for name in NAMES]
# Spreads that leave origin and bend to the data.
_LOOSE = np.array([0.3, 0.03, 0.0])
# A scan sees a steep wake from one side, where its growth mimics this much origin and bend per unit of slope.
_MIMICKED = np.array([0.04, 0.02, 0.0])
_RELEASE_SIGMAS = 3.0
_DOUBT_SIGMAS = 1.5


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
        allowed = _RELEASE_SIGMAS**2 * (variance + self.spread**2 + self.mimicked**2)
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
    return np.maximum(apart**2 - _DOUBT_SIGMAS**2 * allowed, 0.0)


def times(matrix: Floats, vector: Floats) -> Floats:
    """(..., row) The product, by sums that round alike however many blocks there are."""
    return np.multiply(matrix, vector[..., None, :], order="C").sum(axis=-1)
