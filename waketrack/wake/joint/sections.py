"""The block's wake fitted again on single stations: to the mean scan, and to each snapshot."""

from dataclasses import dataclass

import numpy as np

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.flags import FitStatus
from waketrack.core.settings import TrackingSettings
from waketrack.fit.solver import Fits, fit_batch
from waketrack.fit.templates.section import SECTION
from waketrack.fit.templates.volume import (
    OVERLAP,
    across_wind,
    axis_at,
    flow_at,
    mean_square_height,
    neighbour_at,
    shape_at,
    wind_at,
)
from waketrack.wake.joint import turbulence
from waketrack.wake.joint.block_fit import BlockFit
from waketrack.wake.joint.line import EXTRAPOLATION
from waketrack.wake.joint.scan import LEAST_HEIGHT_SPREAD, BlockScan, MeanScan, height_spread, level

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
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class StationFits:
    """Each station's own answer from the mean scan, in rotor diameters."""

    parameters: Floats
    """(station, parameter) of `SECTION`; the block's own values where the station has no answer."""
    constants: Floats
    errors: Floats
    """(station, 2) of the centre's y and z."""
    status: Ints
    sees_height: Bools
    mean_speed: Floats
    """(station, beam)"""
    misfit: Floats
    """(station, beam) What the model misses in the mean scan."""
    inflation: Floats
    """Variance of a centre fitted as if its points' gusts were independent, over what that fit claims."""
    unexplained: Floats
    """Share of the gusts' variance that such a fit leaves in its residuals."""


@dataclass(frozen=True)
class SnapshotFits:
    """Each snapshot's own answer at each station."""

    parameters: Floats
    """(snapshot, station, parameter) of `SECTION`."""
    departure: Floats
    """(2, snapshot, station) Centre minus the station's mean centre, with the prior's pull taken out."""
    variance: Floats
    """Of `departure`."""
    residual: Floats
    status: Ints


def section_inputs(wake: BlockFit, scan: BlockScan, x: Floats, points: BlockScan | MeanScan) -> list[Floats]:
    """The inputs of `SECTION` at the points of the scan or of its mean, from the block's wind."""
    y, z, (ex, ey, ez) = points.y, points.z, points.direction
    centre_y, centre_z, *_ = axis_at(wake.parameters, x, scan.run(x))
    outside, lost = flow_at(wake.parameters, z, y - centre_y, z - centre_z, ex, ey, ez)
    across = across_wind(wake.parameters, x, y, z)
    wind = np.multiply(*wind_at(wake.parameters, points.profile, level(z, scan.hub_height), across))
    if wake.has_neighbour:
        waked = wake.value("neighbour_depth") * neighbour_at(wake.parameters, x - wake.middle, across, z)[0]
        outside, lost = outside * (1 - waked), lost * (1 - OVERLAP * waked)
    reach_y = scan.reach * (ey - wake.value("slope_y") * ex)
    reach_z = scan.reach * (ez - wake.value("slope_z") * ex)
    return [y, z, reach_y, reach_z, wind * outside, wind * lost]


def fit_stations(scan: BlockScan, mean: MeanScan, wake: BlockFit, tracking: TrackingSettings) -> StationFits:
    """Let each station place the wake by its own points.

    The points count alike here. Weighed as correlated, they would follow the sharp edges and the hub jet,
    and in a lopsided wake those are not centred on the deficit.
    """
    count = len(scan.x)
    start, constants = _block_sections(wake, scan)
    inputs = section_inputs(wake, scan, scan.x[mean.station], mean)
    # The section is even. What the block's wake has beyond it is taken from the speeds.
    arguments = np.hstack([start, constants])[mean.station]
    uneven = wake.fitted - SECTION.model(tuple(np.ascontiguousarray(arguments.T)), tuple(inputs))[0]
    # One row per station, with its cells first and NaN after them.
    cells = np.bincount(mean.station, minlength=count)
    filled = np.arange(cells.max()) < cells[:, None]
    table = np.full((len(inputs) + 2, *filled.shape), np.nan)
    table[:, filled] = [*inputs, mean.speed - uneven, wake.noise * np.sqrt(1 + wake.extra_variance)]
    *inputs, speed, noise = table
    sees_height = height_spread(mean, count) > LEAST_HEIGHT_SPREAD
    lower, upper = _bounds(start, sees_height, tracking)
    lower[:, GUST:] = upper[:, GUST:] = 0.0
    spread = _relative_depth(_STATION_SPREAD, start)
    fits = fit_batch(
        SECTION,
        inputs,
        speed,
        start,
        lower,
        upper,
        weights=1 / noise,
        constants=constants,
        prior=start,
        prior_spread=spread,
        solver=tracking.solver,
        tolerance=1e-5,
        linearise=True,
    )
    derivatives, residual = fits.linearisation[:, :-1], fits.linearisation[:, -1] * noise
    y, z = np.where(filled, table[:2], 0.0)
    correlated = derivatives @ turbulence.correlation(np.zeros_like(y), y, z) @ derivatives.swapaxes(1, 2)
    # The sandwich formula: the errors of a fit that took correlated points as independent.
    prior = np.eye(len(SECTION.parameters)) / spread[:, None] ** 2
    covariance = fits.inverse_hessian @ (correlated + prior) @ fits.inverse_hessian
    errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)[:, :2])
    centre = fits.parameters[:, Y]
    beside = np.fmax(centre - np.fmax.reduce(inputs[0], axis=1), np.fmin.reduce(inputs[0], axis=1) - centre)
    errors[:, Y] = np.hypot(errors[:, Y], EXTRAPOLATION * np.maximum(beside, 0.0))
    status = _status(fits, errors[:, Y])
    good = (status == FitStatus.GOOD)[:, None]
    misfit = np.zeros((count, scan.beam.max() + 1))
    mean_speed = np.full(misfit.shape, np.nan)
    misfit[mean.station, mean.beam] = (residual * good)[filled] + uneven
    mean_speed[mean.station, mean.beam] = mean.speed
    return StationFits(
        np.where(good, fits.parameters, start),
        constants,
        np.where(good, errors, np.nan),
        status,
        sees_height,
        mean_speed,
        misfit,
        *_snapshot_errors(derivatives * wake.noise, correlated * wake.noise**2, cells),
    )


def fit_snapshots(
    scan: BlockScan,
    inputs: list[Floats],
    stations: StationFits,
    mean_noise: float,
    tracking: TrackingSettings,
) -> SnapshotFits:
    """Move each station's mean wake about until it fits each snapshot."""
    shape = scan.speed.shape[:2]

    def rows(table: Floats) -> Floats:
        """One row for each snapshot and station."""
        if table.shape[:-1] != shape:
            table, part = np.empty((*shape, table.shape[-1])), table
            table[:] = part
        return table.reshape(-1, table.shape[-1])

    # What the model misses in the mean it misses in every snapshot, and that is not meandering.
    cell = scan.beam[:, None] + np.arange(shape[1])[:, None] * stations.misfit.shape[1]
    speed = scan.speed - stations.misfit.take(cell)
    start = stations.parameters
    spread = _relative_depth(_SNAPSHOT_SPREAD, start)
    spread[:, :2] += _MEANDER_GROWTH * scan.x[:, None]
    lower, upper = _bounds(start, stations.sees_height, tracking)
    gusts = _typical(scan.speed - stations.mean_speed.take(cell))
    noise = np.maximum(gusts, mean_noise) * np.sqrt(stations.inflation)
    fits = fit_batch(
        SECTION,
        [rows(column) for column in inputs],
        rows(speed),
        rows(start),
        rows(lower),
        rows(upper),
        weights=rows(1 / noise[:, None]),
        constants=rows(stations.constants),
        prior=rows(start),
        prior_spread=rows(spread),
        solver=tracking.solver,
        tolerance=_TOLERANCE,
        max_evaluations=40,
    )
    parameters = fits.parameters.reshape(*shape, -1)
    posterior = np.diagonal(fits.inverse_hessian, axis1=1, axis2=2).reshape(parameters.shape)
    pulls = np.sum(((parameters - start) / spread) ** 2, axis=-1)
    squares = np.maximum(2 * fits.cost.reshape(shape) - pulls, 0.0) * noise**2
    residual = np.sqrt(squares / np.maximum(fits.points.reshape(shape), 1))

    # The prior kept the fit near the mean. Undo its pull, for the neighbours in time are a better prior.
    own_share = np.clip(1 - posterior[..., :2] / spread[:, :2] ** 2, 1e-6, 1.0)
    departure = (parameters - start)[..., :2] / own_share
    # The scatter that weighted the fit included the meandering; the residuals tell the gusts alone.
    true_noise = _typical(residual[..., None]) * np.sqrt(stations.inflation / stations.unexplained)
    variance = posterior[..., :2] / own_share * (true_noise / noise)[:, None] ** 2

    status = _status(fits, 0.0).reshape(shape)
    faint = (parameters[..., DEPTH] < _LEAST_DEPTH_SHARE * start[:, DEPTH]) & (
        status != FitStatus.TOO_FEW_POINTS
    )
    status[faint] = FitStatus.NO_WAKE
    unplaced = (stations.status != FitStatus.GOOD) & (status == FitStatus.GOOD)
    status = np.where(unplaced, stations.status, status)
    return SnapshotFits(
        parameters, departure.transpose(2, 0, 1), variance.transpose(2, 0, 1), residual, status
    )


def _block_sections(wake: BlockFit, scan: BlockScan) -> tuple[Floats, Floats]:
    """Parameters and constants of `SECTION` where the block's wake crosses each station."""
    x = scan.x
    centre_y, centre_z, lean, bow = axis_at(wake.parameters, x, scan.run(x))
    depth, log_width, log_order, fading, log_jet_width = shape_at(wake.parameters, np.log(x / wake.middle))
    jet = wake.value("jet") * fading
    calm, square = np.zeros_like(x), mean_square_height(log_width)
    if wake.is_flat:
        # Such a scan cannot see the bow, so its centres are those at the height of the hub.
        centre_y, square = centre_y - bow * square, calm
    order, aspect = np.exp(log_order), calm + wake.value("aspect")
    return (
        np.column_stack([centre_y, centre_z, depth, log_width, calm, calm, calm]),
        np.column_stack([order, aspect, lean, bow, square, jet, log_jet_width]),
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


def _snapshot_errors(derivatives: Floats, correlated: Floats, cells: Ints) -> tuple[Floats, Floats]:
    """`inflation` and `unexplained`, from the derivatives J (station, parameter, cell) and J C J'."""
    # The ridge stands for the priors, and keeps what the points cannot see from mattering.
    inverse = np.linalg.inv(derivatives @ derivatives.swapaxes(1, 2) + 0.01 * np.eye(derivatives.shape[1]))
    product = inverse @ correlated
    inflation = (product @ inverse)[:, Y, Y] / inverse[:, Y, Y]
    explained = np.trace(product, axis1=1, axis2=2) / np.maximum(cells, 1)
    return np.maximum(inflation, 1.0), np.maximum(1 - explained, 0.05)


def _typical(values: Floats) -> Floats:
    """(station) Root mean square of (snapshot, station, any), skipping NaN; at least a good lidar's noise."""
    missing = ~np.isfinite(values)
    values = np.where(missing, 0.0, values)
    count = values[:, 0].size - missing.sum(axis=0).sum(axis=1)
    mean = np.vecdot(values, values).sum(axis=0) / np.maximum(count, 1)
    return np.maximum(np.sqrt(mean), _LEAST_SNAPSHOT_NOISE)
