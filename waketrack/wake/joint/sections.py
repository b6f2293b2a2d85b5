"""Each block's wake fitted again on single stations: to the mean scan, and to each snapshot.

The block's fit gives the wind and the wake's shape. `fit_stations` lets each station place that wake by its
own points, `fit_snapshots` moves it about until it fits each snapshot, and `smooth` blends those centres into
the wake's meandering. Lengths are in rotor diameters.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from waketrack.core.arrays import Bools, Floats, Ints, median_of
from waketrack.core.compiled import compiled_in_place
from waketrack.core.flags import FitStatus
from waketrack.core.settings import TrackingSettings
from waketrack.fit.solver import Fits, fit_batch, linearise_batch
from waketrack.fit.template import formula, source_digest
from waketrack.wake.joint.block_fit import BlockFits
from waketrack.wake.joint.line import ASSUMED as LINE
from waketrack.wake.joint.scan import (
    HEIGHTS,
    MIN_PROJECTION,
    BlockScans,
    MeanScans,
    eddy_correlation,
    for_formulas,
    level,
    total,
)
from waketrack.wake.model import (
    OVERLAP,
    SECTION,
    across_wind,
    axis_at,
    flow_at,
    mean_square_height,
    neighbour_at,
    shape_at,
    wind_at,
)


@dataclass(frozen=True)
class _Assumed:
    """What the fits and the blending assume: judgements, tried on simulated centres."""

    min_points: int = 6  # the parameters of a level section, and one more
    meander_growth: float = 0.05  # of the spread of a snapshot's centre, per diameter downstream
    least_depth_share: float = 0.3  # of its block's depth: a snapshot with less shows no wake
    least_snapshot_noise: float = 0.003  # of the wind; keeps a noiseless simulation finite
    # Snapshots start near their minimum, and with its last step a fit ends within a tenth of its errors.
    tolerance: float = 3e-3
    damping: float = 0.01

    # Only eddies above two diameters move the whole wake (Larsen et al. 2008), so centres are alike
    coherent_travel: float = 1.0  # [D] while the wind covers this,
    coherent_distance: float = 2.0  # [D] and over this distance downstream
    convection: float = 0.75  # the share of the free wind at which a near wake travels
    shared_error: float = 2.0  # a gust misleads neighbouring fits alike, so they count for less
    least_individuality: float = 0.3  # by this share of the meandering a centre differs from them anyway
    blur: float = 0.3  # the share of the meandering that is too quick for a scan to follow
    most_damping: float = 1.2  # the most variance that is restored, since unnoticed noise looks alike
    least_scale: float = 0.3  # the most by which centres that agree well lower their stated variance


_ASSUMED = _Assumed()

# --- The inputs of `SECTION`, from a block's fitted wind: at the cells of its mean scan, and at every point.

_LOWEST, _PER_HEIGHT, _LAST = float(HEIGHTS[0]), float(1 / (HEIGHTS[1] - HEIGHTS[0])), len(HEIGHTS) - 1.001


class SnapshotPoints(NamedTuple):
    """Arrays (block, snapshot, station, ray), NaN where a block has no snapshot."""

    inputs: Floats
    """One such array for each input."""
    speed: Floats
    """Without what the model misses in the mean, and so in every snapshot: that is no meandering."""
    deficit: Floats
    """The share of the wind that is lost, along the wake's own flow."""
    gusts: Floats
    """(block, station) Root mean square of the speeds about their beam's mean."""
    by_beam: Floats
    """(block, station, snapshot, beam) The sums of those differences."""
    visits: Floats
    """(block, station) How many of them a snapshot has for each beam, on average."""


@formula
def _inputs(p: Any, reach: float, axis: Any, y: Any, z: Any, beam: Any, upright: Any, waked: Any) -> Any:
    """`axis` is the station's x and centre, `upright` the wind at z, and `waked` a neighbour's deficit."""
    (x, centre_y, centre_z), (ex, ey, ez) = axis, beam
    outside, lost = flow_at(p, z, y - centre_y, z - centre_z, ex, ey, ez)
    wind = upright * wind_at(p, 0.0, 0.0, across_wind(p, x, y, z))[1]
    reach_y, reach_z = reach * (ey - p[9] * ex), reach * (ez - p[13] * ex)
    return y, z, reach_y, reach_z, wind * outside * (1 - waked), wind * lost * (1 - OVERLAP * waked)


def _waked(p: Any, middle: Any, x: Floats, y: Floats, z: Floats) -> Floats:
    return np.asarray(p[32] * neighbour_at(p, x - middle, across_wind(p, x, y, z), z)[0])


def _at_cells(wake: BlockFits, scans: BlockScans, mean: MeanScans) -> Floats:
    """(input, block, station, beam)"""
    p, x = for_formulas(wake.parameters, 2), scans.x[:, None]
    axis = x, *axis_at(p, x, scans.run[..., None])[:2]
    upright = wind_at(p, mean.profile, level(mean.z, scans.hub_height), 0.0)[0]
    waked = _waked(p, wake.middle[:, None, None], x, mean.y, mean.z)
    return np.array(
        _inputs(p, scans.reach, axis, mean.y, mean.z, mean.direction.swapaxes(0, 1), upright, waked)
    )


def at_snapshots(
    wake: BlockFits, scans: BlockScans, mean: MeanScans, misfit: Floats, seen: Floats
) -> SnapshotPoints:
    """`misfit` is that of `StationFits`.

    Each point's deficit along its beam is written into `seen`, which is shaped like the speeds of all blocks.
    """
    points, p = scans.points, for_formulas(wake.parameters)
    shape = (*scans.travel.shape, *points.speed.shape[1:])
    table, squares = np.empty((len(SECTION.inputs) + 2, *shape)), np.zeros((*wake.seen.shape, 2))
    axes = np.stack(np.broadcast_arrays(scans.x, *axis_at(p, scans.x, scans.run)[:2]), axis=-1)
    upright = wind_at(p, scans.profile, level(HEIGHTS, scans.hub_height), 0.0)[0]
    cells, free = np.stack([mean.speed, misfit], axis=-1), np.zeros(shape[1:])
    by_beam, scratch = np.zeros((*wake.seen.shape, shape[1], misfit.shape[-1])), np.empty((2, shape[-1]))
    for block, rows in enumerate(scans.rows):
        own, waked = tuple(wake.parameters[block].tolist()), free
        y, z = points.y[rows], points.z[rows]
        if wake.has_neighbour[block]:
            waked = _waked(own, wake.middle[block], scans.x[:, None], y / scans.diameter, z / scans.diameter)
        table[:, block, len(y) :] = np.nan
        _point_by_point()(
            (points.beam[rows], points.direction[rows], y, z, points.speed[rows]),
            (1 / scans.diameter, 1 / scans.unit_speed[block], scans.reach),
            (own, axes[block], upright[block], waked, cells[block]),
            (table, block, seen[rows], squares[block], by_beam[block], scratch),
        )
    gusts = np.sqrt(squares[..., 0] / np.maximum(squares[..., 1], 1))
    visits = squares[..., 1] / (scans.snapshots[:, None] * np.isfinite(mean.speed).sum(axis=2).clip(1))
    return SnapshotPoints(table[:-2], table[-2], table[-1], gusts, by_beam, visits)


@cache
def _point_by_point() -> Callable[..., None]:
    digest = source_digest(Path(inspect.getfile(SECTION.model)))

    def fill(measured: Any, scales: Any, wake: Any, out: Any) -> None:
        _ = digest
        beam, direction, y, z, speed = measured
        per_length, per_speed, reach = scales
        p, axes, upright, waked, cells = wake
        table, block, seen, squares, by_beam, scratch = out
        block = max(block, 0)  # This spares every index a test of its sign.
        for snapshot in range(speed.shape[0]):
            for station in range(speed.shape[1]):
                # First what must be looked up, so that the rest can be done for several rays at once.
                gusts, count = 0.0, 0
                for ray in range(speed.shape[2]):
                    at, own = (snapshot, station, ray), np.uint64(max(beam[snapshot, ray], 0))
                    place = (z[at] * per_length - _LOWEST) * _PER_HEIGHT
                    place = (place if place < _LAST else _LAST) if place > 0 else 0.0
                    below = np.uint32(place)
                    low, high = upright[below], upright[below + np.uint32(1)]
                    value = speed[at] * per_speed if direction[snapshot, 0, ray] >= MIN_PROJECTION else np.nan
                    gust = value - cells[station, own, 0]
                    table[6, block, snapshot, station, ray] = value - cells[station, own, 1]
                    scratch[0, ray], scratch[1, ray] = low + (place - below) * (high - low), value
                    if gust == gust:
                        gusts, count = gusts + gust * gust, count + 1
                        by_beam[station, snapshot, own] += gust
                squares[station, 0] += gusts
                squares[station, 1] += count
                axis = axes[station, 0], axes[station, 1], axes[station, 2]
                for ray in range(speed.shape[2]):
                    at, wind, value = (snapshot, station, ray), scratch[0, ray], scratch[1, ray]
                    along = (
                        direction[snapshot, 0, ray],
                        direction[snapshot, 1, ray],
                        direction[snapshot, 2, ray],
                    )
                    inputs = _inputs(
                        p, reach, axis, y[at] * per_length, z[at] * per_length, along, wind, waked[at]
                    )
                    for column in range(6):
                        table[column, block, snapshot, station, ray] = inputs[column]
                    table[7, block, snapshot, station, ray] = (inputs[4] - value) / inputs[5]
                    seen[at] = 1 - value / inputs[4]

    return compiled_in_place(error_model="numpy")(fill)


# --- The fits.

Y, Z, DEPTH, LOG_WIDTH, GUST, GUST_Y, GUST_Z = range(len(SECTION.parameters))

# How far a station's mean wake may differ from the block's. The centre is as good as free.
_STATION_SPREAD = np.array([0.5, 0.5, 0.05, 0.02, np.inf, np.inf, np.inf])
# How far a snapshot may differ from the mean. The centre's spread, about a strong meander, grows with x.
_SNAPSHOT_SPREAD = np.array([0.1, 0.1, 0.5, 0.15, 0.1, 0.15, 0.15])
# The bounds lie this far from the start.
_ROOM = np.array([3.0, 3.0, 2.0, 1.0, 2.0, 5.0, 5.0])
# A centre with a larger error than this is not worth giving.
MAX_ERROR = 0.15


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
    inputs, known = _at_cells(wake, scans, mean).reshape(-1, *fitted.shape), np.isfinite(y)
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
    correlation = eddy_correlation(np.zeros_like(y), *np.where(known, [y, z], 0.0))
    correlated = derivatives.astype(np.float32) @ correlation @ derivatives.mT
    # The sandwich formula: the errors of a fit that took correlated points as independent.
    prior = np.eye(len(SECTION.parameters)) / spread[:, None] ** 2
    covariance = fits.inverse_hessian @ (correlated + prior) @ fits.inverse_hessian
    errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)[:, :2])
    centre = fits.parameters[:, Y]
    beside = np.fmax(centre - np.fmax.reduce(y, axis=1), np.fmin.reduce(y, axis=1) - centre)
    errors[:, Y] = np.hypot(errors[:, Y], LINE.extrapolation * np.maximum(beside, 0.0))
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
    spread[..., :2] += _ASSUMED.meander_growth * scans.x[:, None]
    gusts = np.maximum(points.gusts, _ASSUMED.least_snapshot_noise)
    noise = np.maximum(gusts, mean_noise[:, None]) * np.sqrt(stations.inflation)
    lower, upper = _bounds(start, sees_height, tracking)
    # The first step needs no evaluation: all snapshots have about the derivatives of the mean scan.
    free, unit = lower < upper, np.eye(start.shape[-1])
    slopes = stations.derivatives * (free / noise[..., None])[:, :, None]
    normal = slopes.mT @ slopes * points.visits[..., None, None] + unit / spread[..., None] ** 2
    gain = slopes @ np.linalg.inv(normal * (1 + _ASSUMED.damping * unit)) / noise[..., None, None]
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
        tolerance=_ASSUMED.tolerance,
        max_evaluations=40,
        damping=_ASSUMED.damping,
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
    true_noise = np.maximum(typical, _ASSUMED.least_snapshot_noise) * np.sqrt(
        stations.inflation / stations.unexplained
    )
    variance = posterior / own_share * (true_noise / noise)[:, None, :, None] ** 2

    status = _status(fits, 0.0).reshape(shape)
    faint = parameters[..., DEPTH] < _ASSUMED.least_depth_share * start[:, None, :, DEPTH]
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
    status[fits.points < _ASSUMED.min_points] = FitStatus.TOO_FEW_POINTS
    return status


def _snapshot_errors(normal: Floats, correlated: Floats, cells: Ints) -> tuple[Floats, Floats]:
    """`inflation` and `unexplained`, from J J' and J C J' of the derivatives J (fit, parameter, cell)."""
    # The ridge stands for the priors, and keeps what the points cannot see from mattering.
    inverse = np.linalg.inv(normal + 0.01 * np.eye(normal.shape[1]))
    product = inverse @ correlated
    inflation = (product @ inverse)[:, Y, Y] / inverse[:, Y, Y]
    explained = np.trace(product, axis1=1, axis2=2) / np.maximum(cells, 1)
    return np.maximum(inflation, 1.0), np.maximum(1 - explained, 0.05)


# --- From noisy centres of single snapshots to the wake's meandering.

OFFSETS = np.round(np.arange(-12, 13) * 0.1, 1)
"""Where the deficit in the meandering frame is given, in rotor diameters from the centre."""
_FIRST_OFFSET, _OFFSET_STEP = float(OFFSETS[0]), float(OFFSETS[1] - OFFSETS[0])

_MEDIAN_OF_SQUARED_NORMAL = 0.455
# Half the height of the band through the centre from which the lateral profile is taken.
_BAND = 0.2


class Meandering(NamedTuple):
    """The wake's movement about its mean along one axis, in rotor diameters."""

    departure: Floats
    """(block, snapshot, station)"""
    variance: Floats
    """Of the error of `departure`."""
    size: Floats
    """(block, station) Standard deviation over time."""


def smooth(travel: Floats, x: Floats, departure: Floats, variance: Floats) -> Meandering:
    """Blend each centre with its neighbours in time and space, as far as its own noise calls for.

    `travel` (block, snapshot) is the distance that the free wind has covered and `x` (station) the stations,
    in rotor diameters. `departure` and `variance` are (block, snapshot, station), NaN where there is no
    centre. Precise centres stay as they are.
    """
    known = np.isfinite(departure + variance) & (variance > 0)
    # A stretch of wake keeps the direction in which it left the rotor: compare directions, at release time.
    own, own_variance = np.where(known, departure / x, 0.0), np.where(known, variance / x**2, np.nan)
    weight = np.where(known, 1 / own_variance, 0.0)
    weights, weighted = _around(travel, x, np.array([weight, weight * own]))
    weights[~known] = np.nan
    common = weighted / weights

    def median(values: Floats) -> Floats:
        return median_of(values.reshape(len(values), -1))[:, None, None]

    # Judge how far centres really differ from their neighbours by the more precise half of them.
    is_precise = own_variance <= median(own_variance)
    precise = np.where(is_precise, 1.0, np.nan)
    seen = median(precise * (own - common) ** 2) / _MEDIAN_OF_SQUARED_NORMAL
    expected = median(precise * (own_variance - 1 / weights))
    # Centres that agree better than their errors allow have smaller errors than the fits supposed.
    scale = np.fmax(
        np.divide(seen, expected, out=np.ones_like(seen), where=seen < expected), _ASSUMED.least_scale
    )
    own_variance *= scale
    common_variance = np.minimum(scale * _ASSUMED.shared_error / weights, own_variance)
    squares = total(np.where(is_precise, common**2, 0.0)).sum(axis=1) / np.maximum(
        is_precise.sum(axis=(1, 2)), 1
    )
    individuality = (
        np.maximum(seen - expected, 0.0) + _ASSUMED.least_individuality**2 * squares[:, None, None]
    )
    trust = individuality / (individuality + own_variance)
    blended = common + trust * (own - common)
    blended_variance = trust * own_variance + (1 - trust) ** 2 * common_variance

    # Raw centres hold all of the meandering and all of the noise, blended ones less of each. Their
    # covariance holds the meandering, and only the noise that a centre passed on to itself.
    count = known.sum(axis=1)
    count = np.where(count > 2, count, np.nan)
    about_mean = own - (total(own) / count)[:, None]
    products = np.where(known, about_mean * blended - blended_variance, 0.0)
    size = np.sqrt(np.maximum(total(products) / (count - 1), 0.0))
    # Blending also damps the quick movement, alike at all stations. By how much shows in the raw centres'
    # variance less their noise, where that noise is small.
    noise = total(np.where(known, own_variance, 0.0)) / count
    undamped = total(np.where(known, about_mean**2, 0.0)) / (count - 1) - noise
    whole, damped = (np.nansum(each / noise**2, axis=1, keepdims=True) for each in (undamped, size**2))
    gain = np.sqrt(
        np.divide(whole, damped, out=np.ones_like(whole), where=damped > 0).clip(1.0, _ASSUMED.most_damping)
    )
    return Meandering(
        blended * x, (blended_variance + (_ASSUMED.blur * size[:, None]) ** 2) * x**2, gain * size * x
    )


def _around(travel: Floats, x: Floats, values: Floats) -> Floats:
    """At each centre, the sums of `values` (kind, block, snapshot, station), weighted by nearness."""
    kinds, blocks, _, stations = values.shape
    step = np.nan_to_num(median_of(np.diff(travel, axis=1, append=np.nan)), nan=1.0).clip(0.1)[:, None]
    released = np.rint(
        (np.nan_to_num(travel)[..., None] + (x[-1] - x) / _ASSUMED.convection) / step[..., None]
    )
    width = _ASSUMED.coherent_travel / step
    reach = int(np.ceil(4 * width).max())
    # A grid (station, block, release time), with room for the widest bell before and after each block.
    times = int(released.max()) + 1
    length = times + 2 * reach
    place = (
        (np.arange(stations) * blocks + np.arange(blocks)[:, None, None]) * length
        + reach
        + released.astype(int)
    )
    placed = np.array(
        [np.bincount(place.ravel(), each.ravel(), stations * blocks * length) for each in values]
    )
    placed = placed.reshape(kinds, stations, blocks, length)
    nearness = np.exp(-0.5 * ((x[:, None] - x) / _ASSUMED.coherent_distance) ** 2)
    grid: Any = sum(placed[:, [own]] * nearness[own, :, None, None] for own in range(stations))
    sums = grid.copy()
    for lag in range(1, reach + 1):
        bell = np.where(lag <= np.ceil(4 * width), np.exp(-0.5 * (lag / width) ** 2), 0.0)
        before, after = (grid[..., reach + each : reach + each + times] for each in (-lag, lag))
        sums[..., reach:-reach] += bell * (before + after)
    return np.asarray(sums.reshape(kinds, -1).take(place, axis=1))


def meandering_deficit(y: Floats, z: Floats, deficit: Floats, centres: Floats, diameter: float) -> Floats:
    """(station, offset) Mean deficit of one block's points (snapshot, station, ray), whose y and z are in m,
    by their distance from the `centres` (snapshot, station, 2)."""
    sums = np.zeros((2, deficit.shape[1], len(OFFSETS)))
    _add_by_offset(y, z, deficit, centres, 1 / diameter, sums)
    return np.asarray(sums[0] / np.where(sums[1] > 0, sums[1], np.nan))


@compiled_in_place()
def _add_by_offset(
    y: Floats, z: Floats, deficit: Floats, centres: Floats, scale: float, sums: Floats
) -> None:
    for snapshot in range(y.shape[0]):
        for station in range(y.shape[1]):
            centre_y, centre_z = centres[snapshot, station, 0], centres[snapshot, station, 1]
            for ray in range(y.shape[2]):
                if abs(z[snapshot, station, ray] * scale - centre_z) <= _BAND:
                    place = (
                        y[snapshot, station, ray] * scale - centre_y - _FIRST_OFFSET
                    ) / _OFFSET_STEP + 0.5
                    if 0 <= place < sums.shape[2] and abs(deficit[snapshot, station, ray]) < np.inf:
                        sums[0, station, int(place)] += deficit[snapshot, station, ray]
                        sums[1, station, int(place)] += 1
