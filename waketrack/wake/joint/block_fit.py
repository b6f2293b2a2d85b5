"""The fit of one wake to the mean scan of each block."""

from copy import deepcopy
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Bools, Floats, Ints, median_of
from waketrack.fit.solver import Solver
from waketrack.fit.templates.volume import VOLUME
from waketrack.wake.joint import priors, search
from waketrack.wake.joint.batches import is_finite, mean_of, named, put, take
from waketrack.wake.joint.cell_fits import LEAST_NOISE, Cells, Correlation, Fit, correlation_of
from waketrack.wake.joint.priors import Prior
from waketrack.wake.joint.scan import BlockScans, MeanScans, cells_of, level
from waketrack.wake.joint.ties import TIED, ties_of
from waketrack.wake.skew import NEAR_WAKE

# Neighbouring points are so alike that more add only time, which grows with the cube of their number.
_MAX_POINTS = 300
_OUTLIER_SIGMAS = 4.0
# About how many independent gusts a block averages; it says how much noisier a seldom seen point is.
_GUSTS_PER_BLOCK = 8
# No neighbour is sought where a lone wake's rough fit costs less than this, since it could gain too little.
_WELL_EXPLAINED = 15.0
# The log of the odds by which a neighbour must win, since a second wake also mimics the misfit of the first.
_NEIGHBOUR_ODDS = 8.0
_LEAST_APART = 0.5
# Misfit on the axis, in units of the turbulence, per unit of lopsidedness; and the most that is allowed for.
_SPIRAL_MISFIT, _MAX_SPIRAL_MISFIT = 1.5, 2.0


class BlockFits(NamedTuple):
    """Each block's fitted wake, in rotor diameters and units of the scan's speed."""

    parameters: Floats
    """Those of `VOLUME`."""
    covariance: Floats
    """NaN where the fit has failed."""
    prior: Prior
    rival: Floats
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
    fit, correlation, rival = _chosen(cells, guesses)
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
        rival=rival,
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
    """(block, point) The cells that are fitted: at most `_MAX_POINTS` of those `known`, and then others."""
    used = np.argsort(~known, axis=1, kind="stable")
    for block, count in enumerate(known.sum(axis=1).tolist()):
        if count > _MAX_POINTS:
            used[block, :_MAX_POINTS] = used[block, _spread_evenly(count)]
    return used[:, :_MAX_POINTS]


@lru_cache(maxsize=16)
def _spread_evenly(count: int) -> Ints:
    """`_MAX_POINTS` of `count` indices, in step with no scan pattern."""
    golden = (np.sqrt(5) - 1) / 2
    return np.sort(np.argsort(np.arange(count) * golden % 1)[:_MAX_POINTS])


def _extra_variance(residual: Floats, samples: Floats, snapshots: Ints) -> Floats:
    typical = np.maximum(1.4826 * median_of(np.abs(residual)), 5 * LEAST_NOISE)[:, None]
    outlier = np.square(np.maximum(np.abs(residual) / (_OUTLIER_SIGMAS * typical), 1.0) ** 2) - 1
    return outlier + np.minimum(_GUSTS_PER_BLOCK, snapshots) * np.maximum(1 / samples - 1 / snapshots, 0.0)


def _rough_fits(cells: Cells, scans: BlockScans, is_flat: Bools) -> tuple[Fit, Fit, Bools]:
    """`lone`, `best` and `has_pair` of `_Guesses`."""
    lone = cells.fit_roughly(priors.alone(scans, is_flat), search.starts(cells.inputs, cells.speed))
    has_pair = lone.cost >= _WELL_EXPLAINED
    if not has_pair.any():
        return lone, lone, has_pair
    some, first = take(cells, has_pair), take(lone, has_pair)
    prior = priors.with_neighbour(first.prior, take(scans, has_pair), some.middle)
    pair = some.fit_roughly(prior, search.starts_with_neighbour(prior, first.parameters, some.middle))
    # Far downstream both wakes are bells, and two that overlap cannot be told apart.
    merged = (some.middle > NEAR_WAKE) & (abs(named(pair.parameters, "neighbour_y")) < _LEAST_APART)
    has_pair[has_pair] = better = (pair.cost < first.cost + _NEIGHBOUR_ODDS) & ~merged
    best = deepcopy(lone)
    put(best, has_pair, take(pair, better))
    return lone, best, has_pair


def _chosen(cells: Cells, guesses: _Guesses) -> tuple[Fit, Correlation, Floats]:
    """The simplest that the data allow of an even wake, a lopsided one and two; and its `rival`."""
    slope = named(guesses.best.parameters, "slope_y")
    correlation = correlation_of(cells, slope, guesses.extra_variance, np.zeros_like(slope))
    # The first noise is that which the lone wake leaves.
    residual = guesses.residual
    if guesses.has_pair.any():
        residual = cells.speed - cells.model(guesses.lone.parameters)[0]
    fit = _refined(cells, guesses.lone, correlation.noise_of(residual), correlation)
    ratio = cells.noise_ratio(fit, correlation)
    is_even = priors.is_even(guesses.lone.prior, fit.parameters, fit.covariance, ratio)
    fit = fit._replace(prior=priors.evened(guesses.lone.prior, fit.parameters, cells.middle))

    if (doubtful := ~is_even | guesses.has_pair).any():
        some = take(cells, doubtful)
        other, its_correlation = _uneven(some, take(guesses, doubtful))
        better = ~is_even[doubtful] | (named(other.prior.spread, "neighbour_depth") > 0)
        is_even[doubtful] = ~better
        put(fit, ~is_even, take(other, better))
        put(correlation, ~is_even, take(its_correlation, better))
        ratio[~is_even] = some.noise_ratio(other, its_correlation)[better]
    final = _with_own_noise(cells, fit, ratio, correlation)
    return final, correlation, np.where(is_even[:, None], fit.parameters - final.parameters, 0.0)


def _uneven(cells: Cells, guesses: _Guesses) -> tuple[Fit, Correlation]:
    """The likelier of a lopsided wake and, where there is a guess of them, two wakes."""
    best, has_pair = guesses.best, guesses.has_pair
    spiral = np.minimum(_SPIRAL_MISFIT * priors.lopsidedness(best.parameters), _MAX_SPIRAL_MISFIT)
    correlation = correlation_of(cells, named(best.parameters, "slope_y"), guesses.extra_variance, spiral)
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
    return cells.fit(fit.prior, fit.parameters, np.maximum(fit.noise * ratio, LEAST_NOISE), correlation)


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
    return np.where(found, fit.cost + occam + _NEIGHBOUR_ODDS * named(free, "neighbour_depth"), np.inf)
