"""The fit of one wake to the mean scan of a block."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import blas

from waketrack.core.arrays import Floats, Ints
from waketrack.fit.solver import Fits, Solver, fit_batch
from waketrack.fit.templates.volume import VOLUME
from waketrack.wake.joint import priors, search, turbulence
from waketrack.wake.joint.scan import LEAST_HEIGHT_SPREAD, BlockScan, MeanScan, height_spread, level

_ORIGIN, _SLOPE, _BEND = (VOLUME.index(name) for name in ("origin_y", "slope_y", "bend"))
_PATH = [_ORIGIN, _SLOPE, _BEND]

# Neighbouring points are so alike that more add only time, which grows with the cube of their number.
_MAX_POINTS = 500
# The error given to each point in the first fit, which takes them as independent and so must trust them less.
_ROUGH_NOISE = 0.04
_LEAST_NOISE = 0.001
_OUTLIER_SIGMAS = 4.0
# About how many independent gusts a block averages; it says how much noisier a seldom seen point is.
_GUSTS_PER_BLOCK = 8
# Costs are half a chi-squared of some hundreds, so this stops far inside the errors.
_TOLERANCE = 1e-4
_ROUGH_TOLERANCE = 1e-3
_DOUBT_SIGMAS = 1.5
# Where the path lies beside the scan, its slope rests on the assumed shape, and this share of the
# distance is added to its error. Simulated wakes up to 15 degrees outside a scan are off by as much.
EXTRAPOLATION = 0.2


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
    """Root mean square, in which outliers hardly count."""
    depth: float
    """The largest fitted deficit that a beam sees."""
    contrast: float
    """How much that deficit varies across a station, where it varies most."""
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
    inflow = mean.profile, level(mean.z, scan.hub_height)
    everywhere = np.array([x, mean.y, mean.z, *mean.direction, *inflow, np.log(x / middle)])
    used = _thinned(len(x))
    inputs, speed = everywhere[:, used], mean.speed[used]
    is_flat = height_spread(mean, len(scan.x)).max() <= LEAST_HEIGHT_SPREAD
    spreads = partial(priors.spreads, scan.has_mast, is_flat)
    solve = partial(
        fit_batch,
        VOLUME,
        inputs,
        lower=priors.LOWER,
        upper=priors.UPPER,
        constants=scan.reach,
        prior=priors.USUAL,
        solver=solver,
        max_evaluations=100,
        linearise=True,
    )

    starts = search.starts(inputs, speed)
    rough = solve(
        np.tile(speed, (len(starts), 1)),
        starts,
        weights=1 / _ROUGH_NOISE,
        prior_spread=spreads(np.abs(starts[:, _SLOPE]).max()),
        tolerance=_ROUGH_TOLERANCE,
    )
    if not np.isfinite(rough.cost).any():
        return None
    winner = np.nanargmin(rough.cost)
    best, residual = rough.parameters[winner], rough.linearisation[winner, -1] * _ROUGH_NOISE
    if len(used) < len(x):
        residual = mean.speed - VOLUME.evaluate([*best, scan.reach], everywhere)
    extra_variance = _extra_variance(residual, mean.samples, len(scan.travel))
    factor = turbulence.cholesky(
        x[used], (mean.y - best[_SLOPE] * x)[used], mean.z[used], extra_variance[used]
    )
    refit = partial(solve, speed[None], cholesky=factor, tolerance=_TOLERANCE)
    independent = blas.dtrsv(factor.T, residual[used], trans=1)
    guess = max(float(np.sqrt(np.mean(independent**2))), _LEAST_NOISE)

    # First with origin and bend free, to learn what the data say of them and how large the errors are.
    tight = spreads(best[_SLOPE])
    free = refit(best, weights=1 / guess, prior_spread=priors.with_free_path(tight))
    plain = free.linearisation[0] @ factor.T
    noise = max(guess * _noise_ratio(free, plain, extra_variance[used]), _LEAST_NOISE)
    free_covariance = free.inverse_hessian[0] * (noise / guess) ** 2
    released = priors.released(tight, free.parameters[0], free_covariance)
    final = refit(free.parameters, weights=1 / noise, prior_spread=released, linearise=False)

    parameters, covariance = final.parameters[0], final.inverse_hessian[0]
    if not np.isfinite(covariance + free_covariance).all():
        return None
    slope_weights, origin_weights = _line_through(stations)
    slope, slope_error = _combined(slope_weights, parameters, covariance)
    # If the free path runs clearly another way, tying it may have bent the answer by the excess.
    free_slope, free_error = _combined(slope_weights, free.parameters[0], free_covariance)
    allowed = _DOUBT_SIGMAS**2 * max(free_error**2 - slope_error**2, 0.0)
    doubt = max((free_slope - slope) ** 2 - allowed, 0.0)
    beside = max(slope - np.max(mean.y / x), np.min(mean.y / x) - slope, 0.0)
    # The derivative by the logarithm of the depth is the deficit itself.
    deficit = plain[VOLUME.index("log_depth")] * guess / mean.profile[used] / parameters[0]
    first = np.flatnonzero(np.diff(mean.station[used], prepend=-1))
    return BlockFit(
        parameters=parameters,
        covariance=covariance,
        middle=middle,
        noise=noise,
        extra_variance=extra_variance,
        residual=float(np.sqrt(np.mean(plain[-1] ** 2 / (1 + extra_variance[used])))) * guess,
        depth=float(-deficit.min()),
        contrast=float(np.max(np.maximum.reduceat(deficit, first) - np.minimum.reduceat(deficit, first))),
        slope=(slope, float(np.sqrt(slope_error**2 + doubt + (EXTRAPOLATION * beside) ** 2))),
        origin=_combined(origin_weights, free.parameters[0], free_covariance),
        converged=bool(final.converged[0]),
        at_bound=frozenset(VOLUME.parameters[index] for index in np.flatnonzero(final.at_bound[0])),
    )


def _thinned(count: int) -> Ints:
    """At most `_MAX_POINTS` of `count` indices, spread evenly but in step with no scan pattern."""
    golden = (np.sqrt(5) - 1) / 2
    return np.sort(np.argsort(np.arange(count) * golden % 1)[:_MAX_POINTS])


def _extra_variance(residual: Floats, samples: Ints, snapshots: int) -> Floats:
    typical = max(1.4826 * float(np.median(np.abs(residual))), 5 * _LEAST_NOISE)
    outlier = np.maximum(np.abs(residual) / (_OUTLIER_SIGMAS * typical), 1.0) ** 4 - 1
    return outlier + min(_GUSTS_PER_BLOCK, snapshots) * np.maximum(1 / samples - 1 / snapshots, 0.0)


def _noise_ratio(fit: Fits, plain: Floats, extra_variance: Floats) -> float:
    """How much larger the residuals are than the fit assumed, on small or on large scales, whichever is more.

    `plain` is its linearisation with the correlation put back, in which the large scales dominate.
    """
    ratios = []
    for rows in (fit.linearisation[0], plain / np.sqrt(1 + extra_variance)):
        derivatives, residual = rows[:-1], rows[-1]
        absorbed = np.sum(fit.inverse_hessian[0] @ derivatives * derivatives)
        ratios.append(residual @ residual / max(len(residual) - absorbed, 1.0))
    return float(np.sqrt(max(ratios)))


def _line_through(stations: Floats) -> tuple[Floats, Floats]:
    """Weights of origin, slope and bend in the slope and the intercept of the line through the stations."""
    if len(stations) == 1:
        return np.array([1 / stations[0], 1, stations[0]]), np.full(3, np.nan)
    lever = stations - stations.mean()
    rise = lever @ stations**2 / (lever @ lever)
    return np.array([0, 1, rise]), np.array([1, 0, np.mean(stations**2 - rise * stations)])


def _combined(weights: Floats, parameters: Floats, covariance: Floats) -> tuple[float, float]:
    variance = weights @ covariance[np.ix_(_PATH, _PATH)] @ weights
    return float(weights @ parameters[_PATH]), float(np.sqrt(variance))
