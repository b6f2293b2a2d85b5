"""Each block's wake fitted again on single stations: to the mean scan, and to each snapshot."""

from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.flags import FitStatus
from waketrack.core.settings import TrackingSettings
from waketrack.fit.solver import Fits, fit_batch, linearise_batch
from waketrack.fit.templates.section import SECTION
from waketrack.fit.templates.volume import axis_at, mean_square_height, shape_at
from waketrack.wake.joint import turbulence
from waketrack.wake.joint.batches import for_formulas, total
from waketrack.wake.joint.block_fit import BlockFits
from waketrack.wake.joint.line import EXTRAPOLATION
from waketrack.wake.joint.scan import BlockScans, MeanScans
from waketrack.wake.joint.section_inputs import SnapshotPoints, at_cells

Y, Z, DEPTH, LOG_WIDTH, GUST, GUST_Y, GUST_Z = range(len(SECTION.parameters))

MIN_POINTS = 6
# How far a station's mean wake may differ from the block's. The centre is as good as free.
_STATION_SPREAD = np.array([0.5, 0.5, 0.05, 0.02, np.inf, np.inf, np.inf])
# How far a snapshot may differ from the mean. The centre's spread, about a strong meander, grows with x.
_SNAPSHOT_SPREAD = np.array([0.1, 0.1, 0.5, 0.15, 0.1, 0.15, 0.15])
_MEANDER_GROWTH = 0.05
# The bounds lie this far from the start.
_ROOM = np.array([3.0, 3.0, 2.0, 1.0, 2.0, 5.0, 5.0])
# A centre with a larger error than this is not worth giving.
MAX_ERROR = 0.15
# A snapshot with less than this share of its block's depth shows no wake.
_LEAST_DEPTH_SHARE = 0.3
_LEAST_SNAPSHOT_NOISE = 0.003
# Snapshots start near their minimum, and with its last step a fit ends within a tenth of its errors.
_TOLERANCE, _DAMPING = 3e-3, 0.01


class StationFits(NamedTuple):
    """Each station's own answer from the mean scan, in rotor diameters. Arrays begin (block, station)."""

    parameters: Floats
    """Those of `SECTION`; the block's own values where the station has no answer."""
    constants: Floats
    errors: Floats
    """Of the centre's y and z."""
    status: Ints
    misfit: Floats
    """What the model misses in the mean scan at each beam."""
    derivatives: Floats
    """(block, station, beam, parameter) Of the speeds; 0 where there is no mean."""
    inflation: Floats
    """Variance of a centre fitted as if its points' gusts were independent, over what that fit claims."""
    unexplained: Floats
    """Share of the gusts' variance that such a fit leaves in its residuals."""


class SnapshotFits(NamedTuple):
    """Each snapshot's own answer at each station. Arrays begin with (block, snapshot, station)."""

    parameters: Floats
    """Those of `SECTION`."""
    departure: Floats
    """The centre's y and z minus the station's mean ones, with the prior's pull taken out."""
    variance: Floats
    """Of `departure`."""
    residual: Floats
    status: Ints


def fit_stations(
    scans: BlockScans, mean: MeanScans, wake: BlockFits, tracking: TrackingSettings
) -> StationFits:
    """Let each station place the wake by its own points.

    The points count alike here. Weighed as correlated, they would follow the sharp edges and the hub jet,
    and in a lopsided wake those are not centred on the deficit.
    """
    start, constants, fitted, y, z = map(_rows, (*_block_sections(wake, scans), wake.fitted, mean.y, mean.z))
    inputs, known = at_cells(wake, scans, mean).reshape(-1, *fitted.shape), np.isfinite(y)
    # The section is even. What the block's wake has beyond it is taken from the speeds.
    uneven = fitted - linearise_batch(SECTION, inputs, start, constants, tracking.solver)[0]
    speed = _rows(mean.speed) - uneven
    weights = _rows(1 / (wake.noise[:, None, None] * np.sqrt(1 + wake.extra_variance)))
    lower, upper = _bounds(start, mean.sees_height.ravel(), tracking)
    lower[:, GUST:] = upper[:, GUST:] = 0.0
    spread = _relative_depth(_STATION_SPREAD, start)
    fits = fit_batch(
        SECTION,
        inputs,
        speed,
        start,
        lower,
        upper,
        weights=weights,
        constants=constants,
        prior=start,
        prior_spread=spread,
        solver=tracking.solver,
        tolerance=1e-5,
    )
    own, derivatives = linearise_batch(SECTION, inputs, fits.parameters, constants, tracking.solver)
    unweighted = np.nan_to_num(derivatives * known[:, None]).mT.copy()
    derivatives *= np.where(known, weights, 0.0)[:, None]
    correlation = turbulence.correlation(np.zeros_like(y), *np.where(known, [y, z], 0.0))
    correlated = derivatives.astype(np.float32) @ correlation @ derivatives.mT
    # The sandwich formula: the errors of a fit that took correlated points as independent.
    prior = np.eye(len(SECTION.parameters)) / spread[:, None] ** 2
    covariance = fits.inverse_hessian @ (correlated + prior) @ fits.inverse_hessian
    errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)[:, :2])
    centre = fits.parameters[:, Y]
    beside = np.fmax(centre - np.fmax.reduce(y, axis=1), np.fmin.reduce(y, axis=1) - centre)
    errors[:, Y] = np.hypot(errors[:, Y], EXTRAPOLATION * np.maximum(beside, 0.0))
    status = _status(fits, errors[:, Y])
    good = (status == FitStatus.GOOD)[:, None]
    square = wake.noise.repeat(len(scans.x))[:, None, None] ** 2
    found = (
        np.where(good, fits.parameters, start),
        constants,
        np.where(good, errors, np.nan),
        status,
        np.where(known, np.where(good, speed - own, 0.0) + uneven, 0.0),
        unweighted * good[..., None],
        *_snapshot_errors(derivatives @ derivatives.mT * square, correlated * square, known.sum(axis=1)),
    )
    return StationFits._make(each.reshape(*wake.seen.shape, *each.shape[1:]) for each in found)


def fit_snapshots(
    scans: BlockScans,
    points: SnapshotPoints,
    stations: StationFits,
    sees_height: Bools,
    mean_noise: Floats,
    tracking: TrackingSettings,
) -> SnapshotFits:
    """Move each station's mean wake about until it fits each snapshot."""
    shape = points.speed.shape[:3]

    def rows(table: Floats) -> Floats:
        """One row for each snapshot, from (block, station, any)."""
        return _rows(table[:, None].repeat(shape[1], axis=1))

    start = stations.parameters
    spread = _relative_depth(_SNAPSHOT_SPREAD, start)
    spread[..., :2] += _MEANDER_GROWTH * scans.x[:, None]
    gusts = np.maximum(points.gusts, _LEAST_SNAPSHOT_NOISE)
    noise = np.maximum(gusts, mean_noise[:, None]) * np.sqrt(stations.inflation)
    lower, upper = _bounds(start, sees_height, tracking)
    # The first step needs no evaluation: all snapshots have about the derivatives of the mean scan.
    free, unit = lower < upper, np.eye(start.shape[-1])
    slopes = stations.derivatives * (free / noise[..., None])[:, :, None]
    normal = slopes.mT @ slopes * points.visits[..., None, None] + unit / spread[..., None] ** 2
    gain = slopes @ np.linalg.inv(normal * (1 + _DAMPING * unit)) / noise[..., None, None]
    first = start[:, None].repeat(shape[1], axis=1)
    for block, count in enumerate(scans.snapshots):
        first[block, :count] += (points.by_beam[block, :, :count] @ gain[block]).swapaxes(0, 1)
    speed = _rows(points.speed)
    fits = fit_batch(
        SECTION,
        points.inputs.reshape(-1, *speed.shape),
        speed,
        _rows(first),
        rows(lower),
        rows(upper),
        weights=rows(1 / noise[..., None]),
        constants=rows(stations.constants),
        prior=rows(start),
        prior_spread=rows(spread),
        solver=tracking.solver,
        tolerance=_TOLERANCE,
        max_evaluations=40,
        damping=_DAMPING,
        last_step=True,
    )
    parameters = fits.parameters.reshape(*shape, -1)
    moved, spread = parameters - start[:, None], spread[:, None]
    posterior = np.diagonal(fits.inverse_hessian, axis1=1, axis2=2)[:, :2].reshape(*shape, 2)
    pulls = np.einsum("...i,...i", moved / spread, moved / spread)
    squares = np.maximum(2 * fits.cost.reshape(shape) - pulls, 0.0) * noise[:, None] ** 2
    residual = np.sqrt(squares / np.maximum(fits.points.reshape(shape), 1))

    # The prior kept the fit near the mean. Undo its pull, for the neighbours in time are a better prior.
    own_share = np.clip(1 - posterior / spread[..., :2] ** 2, 1e-6, 1.0)
    # The scatter that weighted the fit included the meandering; the residuals tell the gusts alone.
    typical = np.sqrt(total(np.nan_to_num(residual) ** 2) / np.maximum(np.isfinite(residual).sum(axis=1), 1))
    true_noise = np.maximum(typical, _LEAST_SNAPSHOT_NOISE) * np.sqrt(
        stations.inflation / stations.unexplained
    )
    variance = posterior / own_share * (true_noise / noise)[:, None, :, None] ** 2

    status = _status(fits, 0.0).reshape(shape)
    faint = parameters[..., DEPTH] < _LEAST_DEPTH_SHARE * start[:, None, :, DEPTH]
    status[faint & (status != FitStatus.TOO_FEW_POINTS)] = FitStatus.NO_WAKE
    status = np.where(status == FitStatus.GOOD, stations.status[:, None], status)
    return SnapshotFits(parameters, moved[..., :2] / own_share, variance, residual, status)


def _rows(table: Floats) -> Floats:
    """One row for each fit."""
    return table.reshape(-1, table.shape[-1])


def _block_sections(wake: BlockFits, scans: BlockScans) -> tuple[Floats, Floats]:
    """Parameters and constants of `SECTION` (block, station, name) where the wake crosses each station."""
    p, flat = for_formulas(wake.parameters), wake.is_flat[:, None]
    centre_y, centre_z, lean, bow = axis_at(p, scans.x, scans.run)
    depth, log_width, log_order, fading, log_jet_width = shape_at(p, np.log(scans.x / wake.middle[:, None]))
    jet, square = wake.value("jet")[:, None] * fading, mean_square_height(log_width)
    # A flat scan cannot see the bow, so its centres are those at the height of the hub.
    centre_y, square = centre_y - flat * bow * square, ~flat * square
    calm = np.zeros_like(square)
    order, aspect = np.exp(log_order), calm + wake.value("aspect")[:, None]
    return (
        np.stack([centre_y, centre_z, depth, log_width, calm, calm, calm], axis=-1),
        np.stack([order, aspect, lean, bow, square, jet, log_jet_width], axis=-1),
    )


def _relative_depth(spread: Floats, start: Floats) -> Floats:
    """The spreads, with that of the depth turned from a share into a depth."""
    spread = spread * np.ones(start.shape)
    spread[..., DEPTH] *= start[..., DEPTH]
    return spread


def _bounds(start: Floats, sees_height: Bools, tracking: TrackingSettings) -> tuple[Floats, Floats]:
    room = _ROOM * np.ones(start.shape)
    room[..., Z] *= sees_height
    room[..., GUST_Z] *= sees_height
    lower, upper = start - room, start + room
    if tracking.centre_bound is not None:
        for limits in (lower, upper):
            limits[..., :2] = np.clip(limits[..., :2], -tracking.centre_bound, tracking.centre_bound)
    return lower, upper


def _status(fits: Fits, error: Floats | float) -> Ints:
    status = np.full(len(fits.cost), FitStatus.UNCERTAIN, np.int8)
    status[error <= MAX_ERROR] = FitStatus.GOOD
    status[fits.at_bound[:, Y] | fits.at_bound[:, Z]] = FitStatus.AT_BOUND
    status[~fits.converged] = FitStatus.NOT_CONVERGED
    status[fits.points < MIN_POINTS] = FitStatus.TOO_FEW_POINTS
    return status


def _snapshot_errors(normal: Floats, correlated: Floats, cells: Ints) -> tuple[Floats, Floats]:
    """`inflation` and `unexplained`, from J J' and J C J' of the derivatives J (fit, parameter, cell)."""
    # The ridge stands for the priors, and keeps what the points cannot see from mattering.
    inverse = np.linalg.inv(normal + 0.01 * np.eye(normal.shape[1]))
    product = inverse @ correlated
    inflation = (product @ inverse)[:, Y, Y] / inverse[:, Y, Y]
    explained = np.trace(product, axis1=1, axis2=2) / np.maximum(cells, 1)
    return np.maximum(inflation, 1.0), np.maximum(1 - explained, 0.05)
