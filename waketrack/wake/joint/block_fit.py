"""The fit of one wake to the mean scan of each block.

1. Search all directions for a bell, a flat top and a ring.
2. Fit roughly from there, as if the points' errors were independent; with a neighbour's wake too, if much is
   left unexplained.
3. Fit with correlated errors, and keep the simplest that the data allow: an even wake, a lopsided one, two.
4. Fit once more with the noise that the residuals show, and loosen the origin and the bend if the data ask.

Lengths are in rotor diameters, and speeds in units of the wind.
"""

from copy import deepcopy
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from waketrack.core.arrays import Bools, Floats, Ints, median_of
from waketrack.fit.solver import Fits, Solver, fit_batch, linearise_batch
from waketrack.wake.joint import priors
from waketrack.wake.joint.priors import TIED, Prior, ties_of
from waketrack.wake.joint.scan import (
    BlockScans,
    MeanScans,
    cells_of,
    cholesky,
    is_finite,
    level,
    mean_of,
    named,
    put,
    take,
)
from waketrack.wake.model import VOLUME
from waketrack.wake.skew import NEAR_WAKE


@dataclass(frozen=True)
class _Assumed:
    """What the fit assumes besides its priors: judgements, tried on simulated campaigns and flow_*."""

    depths: tuple[float, float] = (0.05, 0.7)  # between which a start is held
    blur_per_drawn: float = -4.0  # a neighbour that draws the fit blurs the edge on its side
    fastest_start: float = 1.25  # without a mast, one very wide wake in a very fast wind can mimic two

    least_noise: float = 0.001  # keeps a fit to a noiseless simulation finite
    rough_noise: float = 0.03  # a rough fit takes the points as independent, and so must trust them less
    # Costs are half a chi-squared of some hundreds, so with its last step a fit ends far inside the errors.
    tolerance: float = 5e-5
    rough_tolerance: float = 1e-3
    most_evaluations: int = 100
    damping: float = 0.01  # small, since the later fits start where an earlier one ended
    max_points: int = 300  # more add only time, which grows with the cube of their number

    outlier_sigmas: float = 4.0  # a convention
    gusts_per_block: int = 8  # says how much noisier a point is that is seldom seen
    well_explained: float = 15.0  # a lone wake's rough cost, below which a neighbour could gain too little
    neighbour_odds: float = 8.0  # the log odds by which it must win, since it also mimics the first's misfit
    least_apart: float = 0.5  # [D] two far wakes that lie closer cannot be told apart
    spiral_misfit: float = 1.5  # on the axis, in units of the turbulence, per unit of lopsidedness
    max_spiral_misfit: float = 2.0


_ASSUMED = _Assumed()

# --- The search.

_SLOPES = np.tan(np.radians(np.arange(-50, 50.1, 2.0))).astype(np.float32)
_POWERS = _SLOPES[:, None] ** np.arange(3, dtype=np.float32)
# Order and jet of a bell, a flat top and a ring. Inside a ring, the others take one side for the wake.
_ORDERS = (2.0, 4.0, 4.0)
_JETS = (0.0, 0.0, 0.7)
# The jet is 2 to the power of this times minus the squared radius in half widths.
_JET_SHARPNESS = float(np.exp(2 * (priors.usual("log_width") - priors.usual("log_jet_width"))) / np.log(4))
# Where a neighbour's wake is sought, and how far it may have drawn a lone wake's fit towards itself.
_NEIGHBOURS = np.array([-1.3, -0.6, 0.6, 1.3])
_DRAWN = np.array([0.0, -0.15, 0.15, 0.0])


def _starts(inputs: Floats, speed: Floats) -> Floats:
    """(block, shape, parameter) Each shape on the axis where it explains most that a plain wind cannot.

    `inputs` (block, input, point) are those of `VOLUME`, and NaN like `speed` where a point is missing.
    A start that need not be tried is NaN.
    """
    known = np.isfinite(speed)
    x, y, z, ex, ey, _, profile, level = np.where(known, inputs[:, :8].swapaxes(0, 1), 0.0)
    # A shape counts only with the part that the wind cannot mimic. The ridge is for a scan at one height.
    wind = np.stack([ex * profile, ey * profile, ex * level], axis=2)
    inverse = np.linalg.inv(wind.mT @ wind + 1e-9 * np.eye(3))
    speed = np.where(known, speed, 0.0)[..., None]
    rest = wind @ (inverse @ (wind.mT @ speed)) - speed
    against = (np.concatenate([wind, rest], axis=2) * wind[..., :1]).astype(np.float32)
    weight = (wind[..., :1] ** 2).astype(np.float32)

    products = np.empty((len(speed), len(_ORDERS) * len(_SLOPES), 5))
    places = np.stack([x, y, z], axis=1).astype(np.float32) / float(np.exp(priors.usual("log_width")))
    for block, place in enumerate(places):
        shapes = _shapes(*place)
        products[block, :, :4] = shapes @ against[block]
        products[block, :, 4:] = np.square(shapes, out=shapes) @ weight[block]
    of_wind, of_rest, of_itself = products[..., :3], products[..., 3], products[..., 4]
    size = np.maximum(of_itself - ((of_wind @ inverse) * of_wind).sum(axis=-1), 0)
    # The added constant keeps a shape that barely touches the scan from winning with an absurd depth.
    size += 1e-3 * known.sum(axis=1, keepdims=True)
    depth, score = (
        each.reshape(len(speed), len(_ORDERS), -1) for each in (of_rest / size, of_rest / np.sqrt(size))
    )
    best = np.argmax(score, axis=2)

    found = np.tile(priors.GENERAL.usual, (*best.shape, 1))
    for name, values in {
        "slope_y": _SLOPES[best],
        "log_depth": np.log(np.clip(np.take_along_axis(depth, best[..., None], 2)[..., 0], *_ASSUMED.depths)),
        "log_order": np.log(_ORDERS),
        "jet": _JETS,
    }.items():
        found[..., VOLUME.index(name)] = values
    # Shapes that find the same axis lead to the same fit, and the ring is the quickest there.
    found[np.ptp(best, axis=1) <= 1, :-1] = np.nan
    return found


def _shapes(x: Floats, y: Floats, z: Floats) -> Floats:
    """(shape and slope, point) The three shapes along each of `_SLOPES`, for places in half widths."""
    shapes = np.empty((len(_ORDERS), len(_SLOPES), len(x)), np.float32)
    bell, flat, ring = shapes
    # Each row of `_POWERS` times these is minus the squared radius.
    np.matmul(_POWERS, [-y * y - z * z, 2 * x * y, -x * x], out=bell)
    # The limit keeps the exponentials clear of subnormal numbers, which are slow.
    np.clip(bell, -4, 0, out=bell)
    np.negative(np.square(bell, out=flat), out=flat)
    np.multiply(np.maximum(bell, -1, out=ring), _JET_SHARPNESS, out=ring)
    np.exp2(shapes, out=shapes)
    ring *= -_JETS[2] * flat
    ring += flat
    return shapes.reshape(-1, len(x))


def _starts_with_neighbour(prior: priors.Prior, lone: Floats, middle: Floats) -> Floats:
    """(block, start, parameter) A wake of the expected size near the `lone` fit's, with another beside it."""
    found = prior.usual[:, None].repeat(len(_NEIGHBOURS), axis=1)
    for name, values in {
        "scale": np.minimum(named(lone, "scale"), _ASSUMED.fastest_start)[:, None],
        "slope_y": named(lone, "slope_y")[:, None] - _DRAWN / middle[:, None],
        "jet": 0.4,
        "order_y": _DRAWN * _ASSUMED.blur_per_drawn,
        "neighbour_depth": 0.25,
        "neighbour_y": _NEIGHBOURS,
    }.items():
        found[..., VOLUME.index(name)] = values
    return found


# --- Single fits of `VOLUME`. Arrays have the blocks along their first axis.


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
        return np.maximum(np.sqrt(squares / np.maximum(count, 1)), _ASSUMED.least_noise)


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
        options = {"weights": 1 / _ASSUMED.rough_noise, "tolerance": _ASSUMED.rough_tolerance}
        fits = repeated._solve(Prior(prior.usual[block], prior.spread[block]), starts[tried], **options)
        best = np.lexsort((fits.cost, block))[np.searchsorted(block, np.arange(len(starts)))]
        return Fit(
            prior, np.full(len(starts), _ASSUMED.rough_noise), *(values[best] for values in _outcome(fits))
        )

    def fit(self, prior: Prior, start: Floats, noise: Floats, correlation: Correlation) -> Fit:
        """With correlated errors. A block whose `noise` is NaN is not fitted."""
        options = {
            "cholesky": correlation.factor.mT,
            "tolerance": _ASSUMED.tolerance,
            "damping": _ASSUMED.damping,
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
            max_evaluations=_ASSUMED.most_evaluations,
            **options,
        )


def _outcome(fits: Fits) -> tuple[Any, ...]:
    return fits.parameters, fits.inverse_hessian, fits.cost, fits.converged, fits.at_bound


def _correlation_of(cells: Cells, slope: Floats, extra_variance: Floats, spiral: Floats) -> Correlation:
    """Around paths of this `slope`; see `cholesky`."""
    blocks, length = cells.speed.shape
    place = cells.inputs[:, :3].copy()
    place[:, 1] -= slope[:, None] * place[:, 0]
    factor, variance = np.empty((blocks, length, length)), np.full((blocks, length), np.nan)
    for block, count in enumerate(np.isfinite(extra_variance).sum(axis=1).tolist()):
        factor[block, :, count:] = 1.0
        if count:
            found = cholesky(place[block, :, :count], extra_variance[block, :count], spiral[block])
            factor[block, :count, :count], variance[block, :count] = found
    return Correlation(factor, variance)


# --- The steps, and the choice between the fits.


class BlockFits(NamedTuple):
    """Each block's fitted wake, in rotor diameters and units of the scan's speed."""

    parameters: Floats
    """Those of `VOLUME`."""
    covariance: Floats
    """NaN where the fit has failed."""
    prior: Prior
    if_lopsided: Floats
    """What would be added to the parameters by a lopsidedness that the data did not ask for."""
    seen: Bools
    """(block, station) Which have points."""
    middle: Floats
    """The x at which depth, width and order are stated."""
    is_flat: Bools
    """Whether the scan lies at one height."""
    fitted: Floats
    """(block, station, beam) The model's speeds."""
    noise: Floats
    """Standard deviation of the turbulence and misfit in the mean scan."""
    extra_variance: Floats
    """(block, station, beam) What outliers and seldom seen points have beyond it, in units of its square."""
    residual: Floats
    """Root mean square, in which outliers hardly count."""
    depth: Floats
    """The largest fitted deficit that a beam sees."""
    contrast: Floats
    """How much that deficit varies across a station, where it varies most."""
    converged: Bools
    at_bound: Bools
    """(block, parameter)"""

    @property
    def has_neighbour(self) -> Bools:
        """Whether another turbine's wake is part of the fit."""
        return self.value("neighbour_depth") > 0

    def value(self, name: str) -> Floats:
        """A parameter by name."""
        return named(self.parameters, name)

    def error(self, name: str) -> Floats:
        """A parameter's standard error."""
        return np.sqrt(named(named(self.covariance, name), name))


class _Guesses(NamedTuple):
    """The rough fit of a lone wake, and the `best`: that of two wakes where it may be better."""

    lone: Fit
    best: Fit
    has_pair: Bools
    residual: Floats
    """(block, point) Of `best`."""
    extra_variance: Floats


def fit_blocks(scans: BlockScans, mean: MeanScans, solver: Solver) -> BlockFits:
    """Search for each wake, fit it roughly, then again allowing for correlated errors."""
    seen, is_flat = np.isfinite(mean.speed).sum(axis=2) > 0, mean.sees_height.sum(axis=1) == 0
    middle = np.exp(mean_of(np.where(seen, np.log(scans.x), np.nan)))
    everywhere = _all_cells(scans, mean, middle, solver)
    used = _thinned(np.isfinite(everywhere.speed))

    def at_used(values: Floats) -> Floats:
        return np.take_along_axis(values, used, axis=1)

    inputs = np.take_along_axis(everywhere.inputs, used[:, None], axis=2)
    cells = everywhere._replace(inputs=inputs, speed=at_used(everywhere.speed))
    lone, best, has_pair = _rough_fits(cells, scans, is_flat)
    residual = everywhere.speed - everywhere.model(best.parameters)[0]
    extra_variance = _extra_variance(residual, cells_of(mean.samples), scans.snapshots[:, None])
    guesses = _Guesses(lone, best, has_pair, at_used(residual), at_used(extra_variance))
    fit, correlation, if_lopsided = _chosen(cells, guesses)
    _release_ties(cells, fit, correlation)

    fitted, derivatives = everywhere.model(fit.parameters)
    is_used = np.zeros(fitted.shape, bool)
    np.put_along_axis(is_used, used, np.isfinite(cells.speed), axis=1)
    # The derivative by the logarithm of the depth is the deficit itself.
    change = np.where(is_used, derivatives[:, VOLUME.index("log_depth")], np.nan).reshape(mean.speed.shape)
    deficit = -change / mean.profile / named(fit.parameters, "scale")[:, None, None]
    deepest = np.fmax.reduce(deficit, axis=2)
    return BlockFits(
        parameters=fit.parameters,
        covariance=fit.covariance,
        prior=fit.prior,
        if_lopsided=if_lopsided,
        seen=seen,
        middle=middle,
        is_flat=is_flat,
        fitted=fitted.reshape(mean.speed.shape),
        noise=fit.noise,
        extra_variance=extra_variance.reshape(mean.speed.shape),
        residual=np.sqrt(mean_of((cells.speed - at_used(fitted)) ** 2 / (1 + guesses.extra_variance))),
        depth=np.fmax.reduce(deepest, axis=1),
        contrast=np.fmax.reduce(deepest - np.fmin.reduce(deficit, axis=2), axis=1),
        converged=fit.converged,
        at_bound=fit.at_bound,
    )


def _all_cells(scans: BlockScans, mean: MeanScans, middle: Floats, solver: Solver) -> Cells:
    x = scans.x[:, None]
    place, inflow = (
        (x, mean.y, mean.z, *mean.direction.swapaxes(0, 1)),
        (mean.profile, level(mean.z, scans.hub_height)),
    )
    columns = np.broadcast_arrays(*place, *inflow, np.log(x / middle[:, None, None]), scans.run[..., None])
    inputs = np.stack(columns, axis=1).reshape(len(middle), len(columns), -1)
    return Cells(inputs, cells_of(mean.speed), scans.reach, middle, solver)


def _thinned(known: Bools) -> Ints:
    """(block, point) The cells that are fitted: at most `max_points` of those `known`, and then others."""
    used = np.argsort(~known, axis=1, kind="stable")
    for block, count in enumerate(known.sum(axis=1).tolist()):
        if count > _ASSUMED.max_points:
            used[block, : _ASSUMED.max_points] = used[block, _spread_evenly(count)]
    return used[:, : _ASSUMED.max_points]


@lru_cache(maxsize=16)
def _spread_evenly(count: int) -> Ints:
    """`max_points` of `count` indices, in step with no scan pattern."""
    golden = (np.sqrt(5) - 1) / 2
    return np.sort(np.argsort(np.arange(count) * golden % 1)[: _ASSUMED.max_points])


def _extra_variance(residual: Floats, samples: Floats, snapshots: Ints) -> Floats:
    typical = np.maximum(1.4826 * median_of(np.abs(residual)), 5 * _ASSUMED.least_noise)[:, None]
    outlier = np.square(np.maximum(np.abs(residual) / (_ASSUMED.outlier_sigmas * typical), 1.0) ** 2) - 1
    return outlier + np.minimum(_ASSUMED.gusts_per_block, snapshots) * np.maximum(
        1 / samples - 1 / snapshots, 0.0
    )


def _rough_fits(cells: Cells, scans: BlockScans, is_flat: Bools) -> tuple[Fit, Fit, Bools]:
    """`lone`, `best` and `has_pair` of `_Guesses`."""
    lone = cells.fit_roughly(priors.alone(scans, is_flat), _starts(cells.inputs, cells.speed))
    has_pair = lone.cost >= _ASSUMED.well_explained
    if not has_pair.any():
        return lone, lone, has_pair
    some, first = take(cells, has_pair), take(lone, has_pair)
    prior = priors.with_neighbour(first.prior, take(scans, has_pair), some.middle)
    pair = some.fit_roughly(prior, _starts_with_neighbour(prior, first.parameters, some.middle))
    # Far downstream both wakes are bells, and two that overlap cannot be told apart.
    merged = (some.middle > NEAR_WAKE) & (abs(named(pair.parameters, "neighbour_y")) < _ASSUMED.least_apart)
    has_pair[has_pair] = better = (pair.cost < first.cost + _ASSUMED.neighbour_odds) & ~merged
    best = deepcopy(lone)
    put(best, has_pair, take(pair, better))
    return lone, best, has_pair


def _chosen(cells: Cells, guesses: _Guesses) -> tuple[Fit, Correlation, Floats]:
    """The simplest that the data allow of an even wake, a lopsided one and two; and its `if_lopsided`."""
    slope = named(guesses.best.parameters, "slope_y")
    correlation = _correlation_of(cells, slope, guesses.extra_variance, np.zeros_like(slope))
    # The first noise is that which the lone wake leaves.
    residual = guesses.residual
    if guesses.has_pair.any():
        residual = cells.speed - cells.model(guesses.lone.parameters)[0]
    fit = _refined(cells, guesses.lone, correlation.noise_of(residual), correlation)
    ratio = cells.noise_ratio(fit, correlation)
    is_even = priors.is_even(guesses.lone.prior, fit.parameters, fit.covariance, ratio)
    fit = fit._replace(prior=priors.evened(guesses.lone.prior, fit.parameters, cells.middle))

    if (unclear := ~is_even | guesses.has_pair).any():
        some = take(cells, unclear)
        other, its_correlation = _uneven(some, take(guesses, unclear))
        better = ~is_even[unclear] | (named(other.prior.spread, "neighbour_depth") > 0)
        is_even[unclear] = ~better
        put(fit, ~is_even, take(other, better))
        put(correlation, ~is_even, take(its_correlation, better))
        ratio[~is_even] = some.noise_ratio(other, its_correlation)[better]
    final = _with_own_noise(cells, fit, ratio, correlation)
    return final, correlation, np.where(is_even[:, None], fit.parameters - final.parameters, 0.0)


def _uneven(cells: Cells, guesses: _Guesses) -> tuple[Fit, Correlation]:
    """The likelier of a lopsided wake and, where there is a guess of them, two wakes."""
    best, has_pair = guesses.best, guesses.has_pair
    spiral = np.minimum(
        _ASSUMED.spiral_misfit * priors.lopsidedness(best.parameters), _ASSUMED.max_spiral_misfit
    )
    correlation = _correlation_of(cells, named(best.parameters, "slope_y"), guesses.extra_variance, spiral)
    noise = correlation.noise_of(guesses.residual)
    fit = _refined(cells, guesses.lone, noise, correlation)
    if has_pair.any():
        pair = _refined(cells, best, np.where(has_pair, noise, np.nan), correlation)
        better = _improbability(pair) < _improbability(fit)
        put(fit, better, take(pair, better))
    return fit, correlation


def _refined(cells: Cells, rough: Fit, noise: Floats, correlation: Correlation) -> Fit:
    prior = priors.informed(rough.prior, rough.parameters, cells.middle)
    return cells.fit(prior, rough.parameters, noise, correlation)


def _with_own_noise(cells: Cells, fit: Fit, ratio: Floats, correlation: Correlation) -> Fit:
    """Fitted again, with the noise that the residuals show, which is `ratio` times that assumed."""
    return cells.fit(
        fit.prior, fit.parameters, np.maximum(fit.noise * ratio, _ASSUMED.least_noise), correlation
    )


def _release_ties(cells: Cells, fit: Fit, correlation: Correlation) -> None:
    """Fit again in place, with origin and bend loosened, the blocks whose data contradict them."""
    found = is_finite(fit.covariance)
    known, spread = take(fit, found), fit.prior.spread.copy()
    spread[np.flatnonzero(found)[:, None], TIED] = ties_of(
        known.prior, known.parameters, known.covariance
    ).released()
    released = (spread - fit.prior.spread > 1e-8 + 1e-5 * fit.prior.spread).sum(axis=1) > 0
    if released.any():
        cells, correlation = take(cells, released), take(correlation, released)
        tied = take(fit._replace(prior=fit.prior._replace(spread=spread)), released)
        loose = cells.fit(tied.prior, tied.parameters, tied.noise, correlation)
        put(fit, released, _with_own_noise(cells, loose, cells.noise_ratio(loose, correlation), correlation))


def _improbability(fit: Fit) -> Floats:
    """Minus the log of the evidence for a model, by Laplace's approximation; inf if the fit has failed."""
    free, found = fit.prior.spread > 0, is_finite(fit.covariance)
    both = free[:, None] & free[..., None] & found[:, None, None]
    volume = np.linalg.slogdet(np.where(both, fit.covariance, np.eye(free.shape[1])))[1] / 2
    occam = np.log(np.where(free, fit.prior.spread, 1.0)).sum(axis=1) - volume
    return np.where(
        found, fit.cost + occam + _ASSUMED.neighbour_odds * named(free, "neighbour_depth"), np.inf
    )
