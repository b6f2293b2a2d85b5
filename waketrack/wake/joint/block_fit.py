"""The fit of one wake to the mean scan of a block."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from waketrack.core.arrays import Floats, Ints, median
from waketrack.fit.solver import Fits, Solver, fit_batch
from waketrack.fit.templates.volume import VOLUME
from waketrack.wake.joint import priors, search, turbulence
from waketrack.wake.joint.priors import Prior
from waketrack.wake.joint.scan import LEAST_HEIGHT_SPREAD, BlockScan, MeanScan, height_spread, level
from waketrack.wake.joint.ties import TIED, ties_of
from waketrack.wake.skew import NEAR_WAKE

_SLOPE = VOLUME.index("slope_y")

# Neighbouring points are so alike that more add only time, which grows with the cube of their number.
_MAX_POINTS = 300
# The error given to each point in the first fit, which takes them as independent and so must trust them less.
_ROUGH_NOISE = 0.03
_LEAST_NOISE = 0.001
_OUTLIER_SIGMAS = 4.0
# About how many independent gusts a block averages; it says how much noisier a seldom seen point is.
_GUSTS_PER_BLOCK = 8
# Costs are half a chi-squared of some hundreds, so this stops far inside the errors.
_TOLERANCE = 1e-4
_ROUGH_TOLERANCE = 1e-3
# No neighbour is sought where a lone wake's rough fit costs less than this, since it could gain too little.
_WELL_EXPLAINED = 15.0
# The log of the odds by which a neighbour must win, since a second wake also mimics the misfit of the first.
_NEIGHBOUR_ODDS = 8.0
_LEAST_APART = 0.5
# Misfit on the axis, in units of the turbulence, per unit of lopsidedness; and the most that is allowed for.
_SPIRAL_MISFIT, _MAX_SPIRAL_MISFIT = 1.5, 2.0


@dataclass(frozen=True)
class BlockFit:
    """A fitted wake, in rotor diameters and units of the scan's speed."""

    parameters: Floats
    """Those of `VOLUME`."""
    covariance: Floats
    prior: Prior
    rival: Floats
    """What would be added to the parameters by a lopsidedness that the data did not ask for."""
    stations: Floats
    """The x of the stations that have points."""
    middle: float
    """The x at which depth, width and order are stated."""
    is_flat: bool
    """Whether the scan lies at one height."""
    fitted: Floats
    """(cell) The model's speeds."""
    noise: float
    """Standard deviation of the turbulence and misfit in the mean scan."""
    extra_variance: Floats
    """(cell) What outliers and seldom seen points have beyond it, in units of its square."""
    residual: float
    """Root mean square, in which outliers hardly count."""
    depth: float
    """The largest fitted deficit that a beam sees."""
    contrast: float
    """How much that deficit varies across a station, where it varies most."""
    converged: bool
    at_bound: frozenset[str]

    @property
    def has_neighbour(self) -> bool:
        """Whether another turbine's wake is part of the fit."""
        return self.value("neighbour_depth") > 0

    def value(self, name: str) -> float:
        """A parameter by name."""
        return float(self.parameters[VOLUME.index(name)])

    def error(self, name: str) -> float:
        """A parameter's standard error."""
        return float(np.sqrt(self.covariance[VOLUME.index(name), VOLUME.index(name)]))


class _Guess(NamedTuple):
    prior: Prior
    parameters: Floats
    cost: float
    residual: Floats


class _Choice(NamedTuple):
    prior: Prior
    fit: Fits
    noise: float
    factor: Floats
    """The Cholesky factor of the points' correlation."""
    was_evened: bool = False
    """Whether `fit` is of a lopsided wake, and `prior` of an even one."""


@dataclass(frozen=True)
class _Points:
    """The cells that are fitted."""

    inputs: Floats
    speed: Floats
    constants: tuple[float, float]
    solver: Solver

    def fit(self, prior: Prior, starts: Floats, noise: float, factor: Floats | None = None) -> Fits:
        bounds: dict[str, Any] = prior.for_solver()
        return fit_batch(
            VOLUME,
            self.inputs,
            self.speed[None].repeat(len(starts), axis=0),
            starts,
            weights=1 / noise,
            cholesky=factor,
            constants=self.constants,
            solver=self.solver,
            tolerance=_ROUGH_TOLERANCE if factor is None else _TOLERANCE,
            max_evaluations=100,
            linearise=True,
            **bounds,
        )

    def guess(self, prior: Prior, starts: Floats) -> _Guess:
        """The best of the rough fits, which take the points as independent. Its cost is inf if all fail."""
        fits = self.fit(prior, starts, _ROUGH_NOISE)
        cost = np.where(np.isnan(fits.cost), np.inf, fits.cost)
        best = np.argmin(cost)
        return _Guess(prior, fits.parameters[best], cost[best], fits.linearisation[best, -1] * _ROUGH_NOISE)


def fit_block(scan: BlockScan, mean: MeanScan, solver: Solver) -> BlockFit | None:
    """Search for the wake, fit it roughly, then again allowing for correlated errors. None if that fails."""
    stations = scan.x[np.flatnonzero(np.bincount(mean.station))]
    middle = float(np.exp(np.log(stations).mean()))
    x = scan.x[mean.station]
    inflow = mean.profile, level(mean.z, scan.hub_height)
    everywhere = np.array([x, mean.y, mean.z, *mean.direction, *inflow, np.log(x / middle), scan.run(x)])
    used = _thinned(len(x))
    points = _Points(everywhere.take(used, axis=1), mean.speed[used], (scan.reach, middle), solver)
    is_flat = bool(height_spread(mean, len(scan.x)).max() <= LEAST_HEIGHT_SPREAD)

    def model(parameters: Floats) -> Floats:
        return VOLUME.evaluate([*parameters, *points.constants], everywhere)

    guesses = _guesses(points, scan, is_flat, middle)
    if not guesses:
        return None
    best, whole = guesses[-1], len(used) == len(x)
    residual = best.residual if whole else mean.speed - model(best.parameters)
    extra_variance = _extra_variance(residual, mean.samples, len(scan.travel))
    place = x[used], (mean.y - best.parameters[_SLOPE] * x)[used], mean.z[used]
    choice, ratio = _chosen(points, guesses, partial(turbulence.cholesky, *place, extra_variance[used]))
    final = _with_own_noise(points, choice, ratio)
    rival = choice.fit.parameters[0] - final.fit.parameters[0] if choice.was_evened else 0 * best.parameters
    final = _with_ties_released(points, final)
    prior, fit, noise, factor, _ = final
    if not np.isfinite(fit.inverse_hessian).all():
        return None

    parameters = fit.parameters[0]
    # The derivative by the logarithm of the depth is the deficit itself.
    change, residual = fit.linearisation[0, [VOLUME.index("log_depth"), -1]] @ factor.T * noise
    deficit = change / mean.profile[used] / parameters[0]
    first = np.unique(mean.station[used], return_index=True)[1]
    return BlockFit(
        parameters=parameters,
        covariance=fit.inverse_hessian[0],
        prior=prior,
        rival=rival,
        stations=stations,
        middle=middle,
        is_flat=is_flat,
        fitted=mean.speed - residual if whole else model(parameters),
        noise=noise,
        extra_variance=extra_variance,
        residual=float(np.sqrt(np.mean(residual**2 / (1 + extra_variance[used])))),
        depth=float(-deficit.min()),
        contrast=float(np.max(np.maximum.reduceat(deficit, first) - np.minimum.reduceat(deficit, first))),
        converged=bool(fit.converged[0]),
        at_bound=frozenset(VOLUME.parameters[index] for index in np.flatnonzero(fit.at_bound[0])),
    )


def _guesses(points: _Points, scan: BlockScan, is_flat: bool, middle: float) -> list[_Guess]:
    """The rough fit of a lone wake, and after it that of two wakes if it may be better."""
    lone = points.guess(priors.alone(scan, is_flat), search.starts(points.inputs, points.speed))
    if not np.isfinite(lone.cost):
        return []
    if lone.cost < _WELL_EXPLAINED:
        return [lone]
    prior = priors.with_neighbour(lone.prior, scan, middle)
    pair = points.guess(prior, search.starts_with_neighbour(prior, lone.parameters, middle))
    # Far downstream both wakes are bells, and two that overlap cannot be told apart.
    merged = middle > NEAR_WAKE and abs(pair.parameters[VOLUME.index("neighbour_y")]) < _LEAST_APART
    return [lone, pair] if pair.cost < lone.cost + _NEIGHBOUR_ODDS and not merged else [lone]


def _chosen(
    points: _Points, guesses: list[_Guess], cholesky: Callable[[float], Floats]
) -> tuple[_Choice, float]:
    """The simplest that the data allow of an even wake, a lopsided one and two; and its `_noise_ratio`."""
    _, middle = points.constants

    def best_of(guesses: list[_Guess], lopsidedness: float) -> _Choice:
        factor = cholesky(min(_SPIRAL_MISFIT * lopsidedness, _MAX_SPIRAL_MISFIT))
        independent = blas.dtrsv(factor.T, guesses[-1].residual, trans=1)
        noise = max(float(np.sqrt(np.mean(independent**2))), _LEAST_NOISE)
        choices = []
        for guess in guesses:
            prior = priors.informed(guess.prior, guess.parameters, middle)
            choices.append(
                _Choice(prior, points.fit(prior, guess.parameters[None], noise, factor), noise, factor)
            )
        if len(choices) == 1:
            return choices[0]
        return min(choices, key=lambda choice: _improbability(choice.prior, choice.fit))

    lone = best_of(guesses[:1], 0.0)
    parameters, covariance = lone.fit.parameters[0], lone.fit.inverse_hessian[0]
    ratio = _noise_ratio(lone.fit, lone.factor)
    even = priors.evened(guesses[0].prior, parameters, covariance, ratio, middle)
    if even is None or len(guesses) > 1:
        other = best_of(guesses, priors.lopsidedness(guesses[-1].parameters))
        if even is None or other.prior.spread[VOLUME.index("neighbour_depth")]:
            return other, _noise_ratio(other.fit, other.factor)
    return lone._replace(prior=even, was_evened=True), ratio


def _with_own_noise(points: _Points, choice: _Choice, ratio: float) -> _Choice:
    """Fitted again, with the noise that the residuals show, which is `ratio` times that assumed."""
    noise = max(choice.noise * ratio, _LEAST_NOISE)
    return choice._replace(
        fit=points.fit(choice.prior, choice.fit.parameters, noise, choice.factor), noise=noise
    )


def _with_ties_released(points: _Points, choice: _Choice) -> _Choice:
    """Fitted again with origin and bend loosened, if the data contradict them."""
    prior, fit, noise, factor, _ = choice
    if not np.isfinite(fit.inverse_hessian).all():
        return choice
    spread = prior.spread.copy()
    spread[TIED] = ties_of(prior, fit.parameters[0], fit.inverse_hessian[0]).released()
    if (spread - prior.spread <= 1e-8 + 1e-5 * prior.spread).all():
        return choice
    prior = prior._replace(spread=spread)
    fit = points.fit(prior, fit.parameters, noise, factor)
    return _with_own_noise(points, _Choice(prior, fit, noise, factor), _noise_ratio(fit, factor))


def _improbability(prior: Prior, fit: Fits) -> float:
    """Minus the log of the evidence for a model, by Laplace's approximation."""
    free = prior.spread > 0
    covariance = fit.inverse_hessian[0][np.ix_(free, free)]
    if not np.isfinite(covariance).all():
        return np.inf
    occam = np.log(prior.spread[free]).sum() - np.linalg.slogdet(covariance)[1] / 2
    return float(fit.cost[0] + occam + _NEIGHBOUR_ODDS * free[VOLUME.index("neighbour_depth")])


@lru_cache(maxsize=16)
def _thinned(count: int) -> Ints:
    """At most `_MAX_POINTS` of `count` indices, spread evenly but in step with no scan pattern."""
    golden = (np.sqrt(5) - 1) / 2
    return np.sort(np.argsort(np.arange(count) * golden % 1)[:_MAX_POINTS])


def _extra_variance(residual: Floats, samples: Ints, snapshots: int) -> Floats:
    typical = max(1.4826 * median(np.abs(residual)), 5 * _LEAST_NOISE)
    outlier = np.maximum(np.abs(residual) / (_OUTLIER_SIGMAS * typical), 1.0) ** 4 - 1
    return outlier + min(_GUSTS_PER_BLOCK, snapshots) * np.maximum(1 / samples - 1 / snapshots, 0.0)


def _noise_ratio(fit: Fits, factor: Floats) -> float:
    """How much larger the residuals are than the fit assumed, on small or on large scales, whichever is more.

    With the correlation put back into the linearisation, the large scales dominate it.
    """
    ratios = []
    plain = blas.dtrmm(1.0, factor.T, fit.linearisation[0].T, trans_a=1).T / np.sqrt(
        np.vecdot(factor, factor)
    )
    for rows in (fit.linearisation[0], plain):
        derivatives, residual = rows[:-1], rows[-1]
        absorbed = np.vdot(fit.inverse_hessian[0], derivatives @ derivatives.T)
        ratios.append(residual @ residual / max(len(residual) - absorbed, 1.0))
    return float(np.sqrt(np.maximum(*ratios)))
