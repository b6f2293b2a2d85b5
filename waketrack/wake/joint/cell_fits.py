"""Single fits of `VOLUME` to the cells of mean scans. Arrays have the blocks along their first axis."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from waketrack.core.arrays import Bools, Floats
from waketrack.fit.solver import Fits, Solver, fit_batch, linearise_batch
from waketrack.fit.templates.volume import VOLUME
from waketrack.wake.joint import turbulence
from waketrack.wake.joint.priors import Prior

LEAST_NOISE = 0.001
# The error given to each point in a rough fit, which takes them as independent and so must trust them less.
_ROUGH_NOISE = 0.03
# Costs are half a chi-squared of some hundreds, so with its last step a fit ends far inside the errors.
_TOLERANCE, _ROUGH_TOLERANCE = 5e-5, 1e-3
_MOST_EVALUATIONS = 100
# The later fits start where an earlier one ended.
_DAMPING = 0.01


class Fit(NamedTuple):
    """A fit that has failed has NaN for its covariance."""

    prior: Prior
    noise: Floats
    """The standard deviation that was assumed of each point."""
    parameters: Floats
    covariance: Floats
    cost: Floats
    converged: Bools
    at_bound: Bools


class Correlation(NamedTuple):
    """The covariance of the points' errors, in units of the squared noise."""

    factor: Floats
    """(block, point, point) Its transposed Cholesky factor, in the upper triangle."""
    variance: Floats
    """(block, point) Its diagonal; NaN for the missing points."""

    def noise_of(self, residual: Floats) -> Floats:
        """The noise that would leave the residuals (block, point)."""
        count = np.isfinite(self.variance).sum(axis=1)
        squares = [
            np.square(blas.dtrsv(factor.T, own, lower=1)[:points]).sum()
            for factor, own, points in zip(self.factor, residual, count, strict=True)
        ]
        return np.maximum(np.sqrt(squares / np.maximum(count, 1)), LEAST_NOISE)


class Cells(NamedTuple):
    """The cells that are fitted. Missing ones are NaN; for correlated errors they must come last."""

    inputs: Floats
    """(block, input, point)"""
    speed: Floats
    reach: float
    middle: Floats
    solver: Solver

    def model(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The speeds (block, point) and their derivatives (block, parameter, point)."""
        return linearise_batch(VOLUME, self.inputs.swapaxes(0, 1), parameters, self._constants(), self.solver)

    def fit_roughly(self, prior: Prior, starts: Floats) -> Fit:
        """With independent errors: the best from the `starts` (block, start, parameter) that are not NaN."""
        tried = ~np.isnan(starts[..., 0])
        block = np.nonzero(tried)[0]
        repeated = self._replace(
            inputs=self.inputs[block], speed=self.speed[block], middle=self.middle[block]
        )
        options = {"weights": 1 / _ROUGH_NOISE, "tolerance": _ROUGH_TOLERANCE}
        fits = repeated._solve(Prior(prior.usual[block], prior.spread[block]), starts[tried], **options)
        best = np.lexsort((fits.cost, block))[np.searchsorted(block, np.arange(len(starts)))]
        return Fit(prior, np.full(len(starts), _ROUGH_NOISE), *(values[best] for values in _outcome(fits)))

    def fit(self, prior: Prior, start: Floats, noise: Floats, correlation: Correlation) -> Fit:
        """With correlated errors. A block whose `noise` is NaN is not fitted."""
        options = {
            "cholesky": correlation.factor.mT,
            "tolerance": _TOLERANCE,
            "damping": _DAMPING,
            "last_step": True,
        }
        return Fit(prior, noise, *_outcome(self._solve(prior, start, weights=1 / noise[:, None], **options)))

    def noise_ratio(self, fit: Fit, correlation: Correlation) -> Floats:
        """The residuals over the noise that the fit assumed: on small or large scales, whichever is more."""
        count, free = np.isfinite(self.speed).sum(axis=1), fit.prior.spread > 0
        precision = np.where(free, fit.prior.spread, np.inf) ** -2.0
        # The fit's own residuals were made independent, and so the small scales dominate them.
        squares = 2 * fit.cost - (precision * (fit.parameters - fit.prior.usual) ** 2).sum(axis=1)
        absorbed = (free - precision * fit.covariance.diagonal(axis1=1, axis2=2)).sum(axis=1)
        small = squares / np.maximum(count - absorbed, 1.0)

        speed, derivatives = self.model(fit.parameters)
        weight = np.nan_to_num(1 / (correlation.variance * fit.noise[:, None] ** 2))
        squares = (weight * np.nan_to_num(self.speed - speed) ** 2).sum(axis=1)
        absorbed = np.vecdot(fit.covariance, derivatives * weight[:, None] @ derivatives.mT).sum(axis=1)
        return np.sqrt(np.maximum(small, squares / np.maximum(count - absorbed, 1.0)))

    def _constants(self) -> Floats:
        return np.column_stack([np.full(len(self.middle), self.reach), self.middle])

    def _solve(self, prior: Prior, starts: Floats, **options: Any) -> Fits:
        options |= prior.for_solver()
        return fit_batch(
            VOLUME,
            self.inputs.swapaxes(0, 1),
            self.speed,
            starts,
            constants=self._constants(),
            solver=self.solver,
            max_evaluations=_MOST_EVALUATIONS,
            **options,
        )


def _outcome(fits: Fits) -> tuple[Any, ...]:
    return fits.parameters, fits.inverse_hessian, fits.cost, fits.converged, fits.at_bound


def correlation_of(cells: Cells, slope: Floats, extra_variance: Floats, spiral: Floats) -> Correlation:
    """Around paths of this `slope`; see `turbulence.cholesky`."""
    blocks, length = cells.speed.shape
    place = cells.inputs[:, :3].copy()
    place[:, 1] -= slope[:, None] * place[:, 0]
    factor, variance = np.empty((blocks, length, length)), np.full((blocks, length), np.nan)
    for block, count in enumerate(np.isfinite(extra_variance).sum(axis=1).tolist()):
        factor[block, :, count:] = 1.0
        if count:
            found = turbulence.cholesky(place[block, :, :count], extra_variance[block, :count], spiral[block])
            factor[block, :count, :count], variance[block, :count] = found
    return Correlation(factor, variance)
