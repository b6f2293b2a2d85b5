"""The fit of one wake to the mean scan of a block."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import blas

from waketrack.core.arrays import Floats, Ints
from waketrack.fit.solver import Solver, fit_batch
from waketrack.fit.templates.volume import VOLUME
from waketrack.wake.joint import priors, turbulence
from waketrack.wake.joint.scan import BlockScan, MeanScan

_ORIGIN, _SLOPE, _BEND = (VOLUME.index(name) for name in ("origin_y", "slope_y", "bend"))
_PATH = [_ORIGIN, _SLOPE, _BEND]

# Neighbouring points are so alike that more add only time, which grows with the cube of their number.
_MAX_POINTS = 600
_SEARCH_SLOPES = np.tan(np.radians(np.arange(-50, 50.1, 1.5)))
_SECOND_GUESS = 0.2
# The error given to each point in the first fit, which takes them as independent and so must trust them less.
_ROUGH_NOISE = 0.04
_LEAST_NOISE = 0.001
_OUTLIER_SIGMAS = 4.0
# About how many independent gusts a block averages; it says how much noisier a seldom seen point is.
_GUSTS_PER_BLOCK = 8
_FREE_ORIGIN, _FREE_BEND = 0.3, 0.05
_RELEASE_SIGMAS = 3.0
# Costs are half a chi-squared of some hundreds, so this stops far inside the errors.
_TOLERANCE = 1e-5
_ROUGH_TOLERANCE = 1e-3


@dataclass(frozen=True)
class BlockFit:
    """A fitted wake, in rotor diameters and units of the scan's speed."""

    parameters: Floats
    """Those of `VOLUME`."""
    covariance: Floats
    middle: float
    """The x at which depth, width and order are stated."""
    noise: float
    """Standard deviation of the turbulence and misfit in the mean scan."""
    extra_variance: Floats
    """(cell) What outliers and seldom seen points have beyond it, in units of its square."""
    residual: float
    contrast: float
    """How much the fitted deficit varies across the scan."""
    slope: tuple[float, float]
    """dy/dx of the straight line through the path at the stations, and its error."""
    origin: tuple[float, float]
    """Where that line meets the rotor plane if the path is not tied to the rotor, and its error."""
    converged: bool
    at_bound: frozenset[str]

    def value(self, name: str) -> float:
        """A parameter by name."""
        return float(self.parameters[VOLUME.index(name)])

    def error(self, name: str) -> float:
        """A parameter's standard error."""
        return float(np.sqrt(self.covariance[VOLUME.index(name), VOLUME.index(name)]))


def fit_block(scan: BlockScan, mean: MeanScan, solver: Solver) -> BlockFit | None:
    """Search for the wake, fit it roughly, then again allowing for correlated errors. None if that fails."""
    stations = scan.x[np.unique(mean.station)]
    middle = float(np.exp(np.log(stations).mean()))
    x = scan.x[mean.station]
    everywhere = np.array([x, mean.y, mean.z, *mean.direction, mean.profile, np.log(x / middle)])
    used = _thinned(len(x))
    inputs, speed = everywhere[:, used], mean.speed[used]
    spreads = partial(priors.spreads, scan.has_mast)
    solve = partial(
        fit_batch,
        VOLUME,
        lower=priors.LOWER,
        upper=priors.UPPER,
        constants=scan.reach,
        prior=priors.USUAL,
        solver=solver,
        tolerance=_TOLERANCE,
        max_evaluations=100,
        linearise=True,
    )

    starts = _starts(inputs, speed)
    rough = solve(
        inputs,
        np.tile(speed, (len(starts), 1)),
        starts,
        weights=1 / _ROUGH_NOISE,
        prior_spread=spreads(),
        tolerance=_ROUGH_TOLERANCE,
    )
    if not np.isfinite(rough.cost).any():
        return None
    winner = np.nanargmin(rough.cost)
    best, residual = rough.parameters[winner], rough.linearisation[winner, -1] * _ROUGH_NOISE
    if len(used) < len(x):
        residual = mean.speed - VOLUME.evaluate([*best, scan.reach], everywhere)

    extra_variance = _extra_variance(residual, mean.samples, len(scan.seconds))
    correlation = turbulence.correlation(inputs[0], inputs[1], inputs[2], best[_SLOPE])
    factor = turbulence.cholesky(correlation, extra_variance[used])
    refit = partial(solve, inputs, speed[None], cholesky=factor)
    independent = blas.dtrsv(factor.T, residual[used], trans=1)
    noise = max(float(np.sqrt(np.mean(independent**2))), _LEAST_NOISE)

    loose = spreads(origin_y=_FREE_ORIGIN, bend=_FREE_BEND)
    free = refit(best, weights=1 / noise, prior_spread=loose)
    # Parameters that their priors hold take no degree of freedom from the residuals.
    fitted = np.sum(1 - np.diag(free.inverse_hessian[0]) / loose**2)
    squares = np.sum(free.linearisation[0, -1] ** 2) * noise**2
    better_noise = max(float(np.sqrt(squares / max(len(used) - fitted, 1))), _LEAST_NOISE)
    free_covariance = free.inverse_hessian[0] * (better_noise / noise) ** 2
    *derivatives, residual = free.linearisation[0] @ factor.T * noise

    released = _released(spreads(), free.parameters[0], free_covariance)
    final = refit(free.parameters, weights=1 / better_noise, prior_spread=released, linearise=False)
    parameters, covariance = final.parameters[0], final.inverse_hessian[0]
    if not np.isfinite(covariance + free_covariance).all():
        return None
    slope_weights, origin_weights = _line_through(stations)
    # The derivative by the logarithm of the depth is the deficit itself.
    deficit = derivatives[VOLUME.index("log_depth")] / mean.profile[used] / parameters[0]
    return BlockFit(
        parameters=parameters,
        covariance=covariance,
        middle=middle,
        noise=better_noise,
        extra_variance=extra_variance,
        residual=float(np.sqrt(np.mean(residual**2))),
        contrast=float(np.ptp(deficit)),
        slope=_combined(slope_weights, parameters, covariance),
        origin=_combined(origin_weights, free.parameters[0], free_covariance),
        converged=bool(final.converged[0]),
        at_bound=frozenset(np.array(VOLUME.parameters)[final.at_bound[0]]),
    )


def _thinned(count: int) -> Ints:
    """At most `_MAX_POINTS` of `count` indices, spread evenly but in step with no scan pattern."""
    golden = (np.sqrt(5) - 1) / 2
    return np.sort(np.argsort(np.arange(count) * golden % 1)[:_MAX_POINTS])


def _starts(inputs: Floats, speed: Floats) -> Floats:
    """The axis along which a plain bell explains most that a uniform wind does not, and one either side."""
    x, y, z, ex, ey, _, profile, _ = inputs
    wind = np.linalg.qr(np.column_stack([ex, ey, ex * z]) * profile[:, None])[0]
    width = np.exp(priors.USUAL[VOLUME.index("log_width")])
    radius2 = ((y - _SEARCH_SLOPES[:, None] * x) ** 2 + z**2) / width**2
    bells = ex * profile * np.exp(np.minimum(radius2, 50).astype(np.float32) * np.float32(-np.log(2)))
    bells -= bells @ wind @ wind.T
    # The added constant keeps a bell that barely touches the scan from winning with an absurd depth.
    slope = _SEARCH_SLOPES[np.argmin(bells @ speed / np.sqrt((bells**2).sum(axis=1) + 1e-3 * len(x)))]
    starts = np.tile(priors.USUAL, (3, 1))
    starts[:, _SLOPE] = starts[:, VOLUME.index("flow_y")] = slope + _SECOND_GUESS * np.array([0, -1, 1])
    return starts


def _extra_variance(residual: Floats, samples: Ints, snapshots: int) -> Floats:
    typical = max(1.4826 * float(np.median(np.abs(residual))), 5 * _LEAST_NOISE)
    outlier = np.maximum(np.abs(residual) / (_OUTLIER_SIGMAS * typical), 1.0) ** 4 - 1
    return outlier + min(_GUSTS_PER_BLOCK, snapshots) * np.maximum(1 / samples - 1 / snapshots, 0.0)


def _released(spread: Floats, free: Floats, covariance: Floats) -> Floats:
    """Widen the priors on origin and bend by as much as the data clearly contradict them."""
    for index in (_ORIGIN, _BEND):
        allowed = _RELEASE_SIGMAS**2 * (covariance[index, index] + spread[index] ** 2)
        spread[index] = np.sqrt(spread[index] ** 2 + max(free[index] ** 2 - allowed, 0.0))
    return spread


def _line_through(stations: Floats) -> tuple[Floats, Floats]:
    """Weights of origin, slope and bend in the slope and the intercept of the line through the stations."""
    if len(stations) == 1:
        return np.array([1 / stations[0], 1, stations[0]]), np.full(3, np.nan)
    rise, intercept = np.polyfit(stations, stations**2, 1)
    return np.array([0, 1, rise]), np.array([1, 0, intercept])


def _combined(weights: Floats, parameters: Floats, covariance: Floats) -> tuple[float, float]:
    return float(weights @ parameters[_PATH]), float(
        np.sqrt(weights @ covariance[np.ix_(_PATH, _PATH)] @ weights)
    )
