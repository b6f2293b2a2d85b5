"""The mean wake's depth, width and thrust in each block, in the fixed and the meandering frame.

`add_points` sums deficits in cells around the wake's centre, and `fit_shapes` fits `MEAN_WAKE` to the cells.
The deficits come from scans (`scan_shapes`), from planes (`PlaneShapes`), or from what an older result holds
(`derived_shapes`). Lengths are in rotor diameters, and the tuned numbers are judgements.
"""

from collections.abc import Iterable
from functools import partial
from itertools import islice

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.compiled import compiled_in_place
from waketrack.core.errors import InputError
from waketrack.core.flags import BlockStatus, FitStatus
from waketrack.core.settings import Settings
from waketrack.core.times import block_length, block_start
from waketrack.fit.solver import Fits, fit_batch, linearise_batch
from waketrack.lidar.inflow import Inflow
from waketrack.lidar.points import StationPoints
from waketrack.wake.model import (
    BELL,
    HALF_WIDTH_PER_SIGMA,
    MEAN_WAKE,
    momentum_thrust,
    peak_deficit,
    rotor_deficit,
)
from waketrack.wake.skew import ASSUMED_THRUST, skew_factor

# --- Deficits summed in cells around the wake's centre.

FRAMES = ("fixed", "meandering")
BATCHES = 7
"""Snapshots are dealt into so many stretches of time, whose differences give the sampling error."""

Y, Z, Y_SQUARE, Z_SQUARE, DEFICIT_SQUARE, COUNTS = range(6)
DEFICITS = COUNTS + BATCHES
"""Where each sum lies along the last axis. Counts and deficits have a place for each batch."""

# A stretch lasts while a wind of 8 m/s covers six diameters, which is longer than a gust or a meander.
_BATCH_SECONDS_PER_METRE = 0.75
_GRAINS = 20.0  # in a diameter
_SPARE_CELLS = 24


def _cell_of_grain(*sizes: int) -> Ints:
    """For cells of these sizes in grains, from the middle one outwards."""
    both_sides = [*sizes[:0:-1], *sizes]
    return np.repeat(np.arange(len(both_sides)), both_sides)


_COLUMN, _ROW = _cell_of_grain(2, 2, 2, 2, 2, 3, 3, 4, 5, 8, 10), _cell_of_grain(4, 4, 4, 4, 8)
_ROWS = int(_ROW[-1]) + 1
CELLS = (int(_COLUMN[-1]) + 1) * _ROWS


def empty_sums(*shape: int) -> Floats:
    """(..., frame, cell, sum) Zeros for `add_points`."""
    return np.zeros((*shape, len(FRAMES), CELLS, DEFICITS + BATCHES))


def compact(sums: Floats) -> Floats:
    """One block's `sums` (station, frame, cell, sum) with the filled cells first, and few of the others.

    The length depends on no other block, and so neither does the rounding of what is summed along it.
    """
    rows = sums.reshape(-1, sums.shape[-1])
    empty = (rows[:, COUNTS:DEFICITS] @ np.ones(BATCHES) == 0).reshape(-1, CELLS)
    length = (CELLS - empty.sum(axis=1).min()) // _SPARE_CELLS * _SPARE_CELLS + _SPARE_CELLS
    first = np.argsort(empty, kind="stable")[:, :length] + CELLS * np.arange(len(empty))[:, None]
    return rows.take(first.reshape(*sums.shape[:2], -1), axis=0)


def batch_of(time: Times, start: Times | np.datetime64, diameter: float) -> Ints:
    """The batch of snapshots at `time`, in blocks that begin at `start`; `diameter` is in m."""
    seconds = (time - start) / np.timedelta64(1, "s")
    return (seconds // (_BATCH_SECONDS_PER_METRE * diameter)).astype(np.int64) % BATCHES


@compiled_in_place(error_model="numpy")
def add_points(
    y: Floats,
    z: Floats,
    deficit: Floats,
    smear: Floats,
    origins: Floats,
    batch: Ints,
    unit: float,
    sums: Floats,
) -> None:
    """Add one block's points (snapshot, station, point) to `sums` (station, frame, cell, sum).

    `origins` (snapshot, station, frame, 2) holds each frame's y and z, with NaN to leave a snapshot out.
    `smear` (snapshot, 2, point) is the probe's standard deviation across the wake, in y and z. All these
    lengths are in units of which `unit` make a diameter.
    """
    scale = 1 / unit
    for snapshot in range(deficit.shape[0]):
        for station in range(deficit.shape[1]):
            # Unsigned indices need no test of their sign.
            counts, deficits = np.uint64(COUNTS + batch[snapshot]), np.uint64(DEFICITS + batch[snapshot])
            for point in range(deficit.shape[2]):
                value = deficit[snapshot, station, point]
                own_y, own_z = y[snapshot, station, point], z[snapshot, station, point]
                smear_y, smear_z = smear[snapshot, 0, point] * scale, smear[snapshot, 1, point] * scale
                for frame in range(2 if -1 < value < 2 else 0):
                    dy = (own_y - origins[snapshot, station, frame, 0]) * scale
                    dz = (own_z - origins[snapshot, station, frame, 1]) * scale
                    across, up = dy * _GRAINS + _COLUMN.size / 2, dz * _GRAINS + _ROW.size / 2
                    if 0 <= across < _COLUMN.size and 0 <= up < _ROW.size:
                        cell = np.uint64(_COLUMN[np.uint32(across)] * _ROWS + _ROW[np.uint32(up)])
                        sums[station, frame, cell, Y] += dy
                        sums[station, frame, cell, Z] += dz
                        sums[station, frame, cell, Y_SQUARE] += dy * dy + smear_y * smear_y
                        sums[station, frame, cell, Z_SQUARE] += dz * dz + smear_z * smear_z
                        sums[station, frame, cell, DEFICIT_SQUARE] += value * value
                        sums[station, frame, cell, counts] += 1
                        sums[station, frame, cell, deficits] += value


# --- The fit to the cells.

_Y, _Z, _DEPTH, _HALF, _ASPECT, _LEAN, _ORDER, _JET, _BACKGROUND = range(9)
_PRIOR = np.array([0.0, 0.0, 0.4, np.log(0.55), 0.0, 0.0, np.log(2.5), 0.0, 0.0, 0.0, 0.0])
_SPREAD = np.array([0.2, 0.1, np.inf, 1.0, 0.2, 0.5, 0.5, 0.3, 0.01, 0.02, 0.03])
_LOWER = np.array([-1.0, -1.0, 0.0, np.log(0.1), -1.0, -3.0, np.log(1.5), 0.0, -0.5, -0.5, -0.5])
_UPPER = np.array([1.0, 1.0, 1.5, np.log(2.5), 1.0, 3.0, np.log(16.0), 0.0, 0.5, 0.5, 0.5])
# The error of a well-filled cell's deficit, by which the cells are weighed against the priors.
_NOISE = 0.015
_MIN_CELLS = 6
# Cells whose heights spread by less than this lie on a line, and the wake is then taken to be round.
_THIN = 0.1
# A level scan that passes further above or below the centre says little of the depth.
_MAX_MISS = 0.35
_MAX_RELATIVE_ERROR = 0.3
_STEP = 1e-3
# Shares of the depth: air counts as outside the wake up to the first beyond the least that the scan sees,
# if that is no more than the second.
_OUTSIDE, _EDGE = 0.05, 0.35
_BLOCKS_AT_ONCE = 72
_QUANTITIES = ("depth", "width", "rotor_deficit", "thrust", "centre_y")


def fit_shapes(
    sums: Iterable[Floats],
    origin: Floats,
    wake_angle: Floats,
    settings: Settings,
    inflow_error: float = _SPREAD[_BACKGROUND],
) -> dict[str, NDArray]:
    """The result variables (block, station) from each block's `sums` (station, frame, cell, sum).

    `origin` (block, station) is the fixed frame's y in m.
    Widths are turned to lie across each block's `wake_angle` (degrees). `inflow_error` is the share of the
    wind speed by which the deficits' zero may be off.
    """
    out: dict[str, NDArray] = {}

    def fit(blocks: Ints, own: Floats) -> None:
        for name, values in _fit(own, wake_angle[blocks], settings, inflow_error).items():
            if name not in out:
                out[name] = np.empty((len(origin), *values.shape[1:]), values.dtype)
            out[name][blocks] = values

    if not len(origin):  # The variables are there all the same.
        fit(np.arange(0), empty_sums(*origin.shape))
    compacted = map(compact, sums)
    for first in range(0, len(origin), _BLOCKS_AT_ONCE):
        some = list(islice(compacted, _BLOCKS_AT_ONCE))
        lengths = np.array([own.shape[2] for own in some])
        for length in np.unique(lengths):
            alike = np.flatnonzero(lengths == length)
            fit(first + alike, np.array([some[block] for block in alike]))
    out["fixed_centre_y"] += origin
    del out["meandering_centre_y"], out["meandering_centre_y_error"]
    return out


def _fit(sums: Floats, wake_angle: Floats, settings: Settings, inflow_error: float) -> dict[str, NDArray]:
    shape, sums = sums.shape[:3], sums.reshape(-1, *sums.shape[3:])
    counts, deficits = sums[..., COUNTS:DEFICITS], sums[..., DEFICITS:]
    count = counts @ np.ones(BATCHES)
    share = 1 / np.where(count > 0, count, np.nan)
    y, z, y_square, z_square, square = (sums[..., index] * share for index in range(COUNTS))
    deficit = deficits @ np.ones(BATCHES) * share
    reach = [np.sqrt(2 * np.maximum(each, 0)) for each in (y_square - y * y, z_square - z * z)]
    filled = np.maximum((count > 0).sum(axis=1), 1)
    weights = np.sqrt(np.minimum(count * (filled / np.maximum(count.sum(axis=1), 1))[:, None], 1)) / _NOISE

    height = np.nansum(z, axis=1) / filled
    flat = np.nansum(z * z, axis=1) / filled - height**2 < _THIN**2
    lower, upper, start = (np.tile(each, (len(sums), 1)) for each in (_LOWER, _UPPER, _PRIOR))
    lower[flat, _ASPECT : _LEAN + 1] = upper[flat, _ASPECT : _LEAN + 1] = 0.0
    lower[flat, _BACKGROUND + 1 :] = upper[flat, _BACKGROUND + 1 :] = 0.0
    start[:, _DEPTH] = np.clip(0.9 * np.fmax.reduce(deficit, axis=1), 0.02, 1.0)
    start[filled < _MIN_CELLS] = np.nan
    spread = _SPREAD.copy()
    spread[_BACKGROUND] = inflow_error
    inputs = np.array([y, z, *reach])
    solve = partial(
        fit_batch,
        MEAN_WAKE,
        inputs,
        deficit,
        weights=weights,
        prior=_PRIOR,
        prior_spread=spread,
        solver=settings.tracking.solver,
        tolerance=1e-4,
        max_evaluations=60,
    )
    fits = solve(start, lower, upper)
    # A bell has no jet, and with one its depth would be loose.
    if (flat_top := fits.parameters[:, _ORDER] > np.log(BELL)).any():
        upper[flat_top, _JET] = 1.0
        again = solve(np.where(flat_top[:, None], fits.parameters, np.nan), lower, upper)
        for name, values in vars(again).items():
            getattr(fits, name)[flat_top] = values[flat_top]
    p = fits.parameters
    cosine = np.repeat(np.cos(np.radians(np.nan_to_num(wake_angle))), shape[1] * shape[2])
    values, gradient = _quantities(p, cosine)
    fitted, derivatives = linearise_batch(MEAN_WAKE, inputs, p, p[:, :0], settings.tracking.solver)
    weights[np.isnan(fitted)] = 0.0
    response = gradient @ fits.inverse_hessian
    by_cell = response @ derivatives * weights[:, None]
    residual = np.where(weights > 0, deficit - fitted, 0) * weights
    # How far each batch's departures from the cells' means pull each quantity.
    by_point = by_cell * np.nan_to_num(share * weights)[:, None]
    pulls = by_point @ deficits - by_point * np.nan_to_num(deficit)[:, None] @ counts
    variance = _variance(fits, by_cell, residual, pulls, np.ones(count.shape[1]) @ counts)
    errors = np.sqrt(variance + ((response / spread) ** 2).sum(axis=2))

    across = (y - p[:, [_Y]] - p[:, [_LEAN]] * (z - p[:, [_Z]])) / np.exp(p[:, [_HALF]])
    up = (z - p[:, [_Z]]) / np.exp(p[:, [_HALF]] + p[:, [_ASPECT]])
    level = np.exp2(-((across**2 + up**2) ** (np.exp(p[:, [_ORDER]]) / 2)))
    least = np.fmin.reduce(level, axis=1)
    certain = errors[:, :2] < _MAX_RELATIVE_ERROR * values[:, :2]
    sees_top = certain[:, 0] & (np.fmax.reduce(level, axis=1) > 0.5) & ~(flat & (np.abs(height) > _MAX_MISS))
    sees_top &= fits.converged & ~fits.at_bound[:, [_Y, _Z, _DEPTH]].any(axis=1)
    status = np.select(
        [
            filled < _MIN_CELLS,
            ~fits.converged,
            fits.at_bound[:, [_Y, _Z, _DEPTH, _HALF]].any(axis=1),
            ~(sees_top & certain[:, 1] & (least < 0.5)),
        ],
        [FitStatus.TOO_FEW_POINTS, FitStatus.NOT_CONVERGED, FitStatus.AT_BOUND, FitStatus.UNCERTAIN],
        FitStatus.GOOD,
    ).astype(np.int8)

    good, diameter = status == FitStatus.GOOD, settings.turbine.rotor_diameter
    values, errors = (each * [1, diameter, 1, 1, diameter] for each in (values, errors))
    tables = dict(zip(_QUANTITIES, values.T, strict=True))
    tables |= {f"{name}_error": each for name, each in zip(_QUANTITIES, errors.T, strict=True)}
    tables["order"] = np.exp(p[:, _ORDER])
    tables["width_z"] = np.where(
        flat, np.nan, np.exp(p[:, _HALF] + p[:, _ASPECT]) * diameter / HALF_WIDTH_PER_SIGMA
    )
    # A scan that ends inside the wake still measures its depth.
    for name, each in tables.items():
        each[~(sees_top if name.startswith("depth") else good)] = np.nan
    tables["status"] = status
    out = {
        f"{frame}_{name}": each.reshape(shape)[..., index]
        for index, frame in enumerate(FRAMES)
        for name, each in tables.items()
    }
    level[~(good[:, None] & (np.abs(up) < 1) & (count > 2))] = np.inf
    fixed = (each.reshape(*shape, count.shape[1])[:, :, 0] for each in (level, square - deficit**2, count))
    return out | {"scan_turbulence": _turbulence(*fixed)}


def _quantities(parameters: Floats, cosine: Floats) -> tuple[Floats, Floats]:
    """`_QUANTITIES` (fit, quantity), and their derivatives (fit, quantity, parameter)."""
    varied = [_DEPTH, _HALF, _ASPECT, _ORDER, _JET, _Y]
    depth, half, aspect, order, jet, y = (parameters[:, None, varied] + _STEP * np.eye(7, 6, -1)).transpose(
        2, 0, 1
    )
    width_y = np.exp(half) / HALF_WIDTH_PER_SIGMA * cosine[:, None]
    # Without a measured height the aspect is 0, and the wake is round across its own path.
    width_z = width_y * np.exp(aspect) / np.where(parameters[:, [_ASPECT]] == 0, 1.0, cosine[:, None])
    section = depth, width_y, width_z, np.exp(order), jet
    values = np.stack(
        [peak_deficit(*section), width_y, rotor_deficit(*section), momentum_thrust(*section), y], axis=1
    )
    gradient = np.zeros((*values.shape[:2], parameters.shape[1]))
    gradient[..., varied] = (values[..., 1:] - values[..., :1]) / _STEP
    return values[..., 0], gradient


def _variance(fits: Fits, by_cell: Floats, residual: Floats, pulls: Floats, samples: Floats) -> Floats:
    """(fit, quantity) From how the batches differ and what the shape misses, given the response `by_cell`."""
    used = (samples > 0).sum(axis=1)
    sampling = (pulls**2).sum(axis=2) * (used / np.maximum(used - 1, 1))[:, None]
    misfit = (residual**2).sum(axis=1) / np.maximum(fits.points - fits.free + 2, 1)
    return np.asarray(sampling + (by_cell**2).sum(axis=2) * misfit[:, None])


def _turbulence(level: Floats, variance: Floats, count: Floats) -> Floats:
    """(block) The scatter over time in the cells (block, station, cell) that lie furthest out of the wake."""
    least = level.min(axis=(1, 2), keepdims=True)
    outside = (level <= least + _OUTSIDE) & (least <= _EDGE)
    freedom = np.where(outside, count - 1, 0).sum(axis=(1, 2))
    squares = np.where(outside, variance * count, 0).sum(axis=(1, 2))
    return np.sqrt(np.maximum(squares, 0) / np.where(freedom > 0, freedom, np.nan))


# --- The mean wakes of the blocks that a lidar scanned.

MIN_SNAPSHOTS = 5
"""Fewer tracked snapshots make no meandering frame."""

# A beam more than 60 degrees off the wind sees mostly the crosswind.
_MIN_PROJECTION = 0.5
# By this share a mast's wind may differ from the wind around the wake.
_MAST_ERROR = 0.03


def projection(beam_x: Floats, beam_y: Floats, misalignment: Floats | float) -> Floats:
    """The share of a level wind at `misalignment` (degrees) that a beam sees; NaN where it is too little."""
    angle = np.radians(misalignment)
    along = beam_x * np.cos(angle) - beam_y * np.sin(angle)
    return np.where(np.abs(along) >= _MIN_PROJECTION, along, np.nan)


def scan_shapes(
    points: StationPoints,
    found: dict[str, NDArray],
    shift: Floats,
    against: Floats | Inflow,
    settings: Settings,
) -> dict[str, NDArray]:
    """The result variables of the mean wake, from those `found` so far.

    `against` is the points' relative deficits, or the inflow against which they are measured. `shift`
    (snapshot, station) is how far the centres lie to the left of where the points show them, in m.
    """
    diameter, angle = settings.turbine.rotor_diameter, found["wake_angle"]
    if not isinstance(against, Inflow):
        deficit, options = against, {}
    else:
        free = against.speed_at(points.block[:, None, None], points.z)
        wind = angle[points.block, None] / skew_factor(ASSUMED_THRUST)
        speed = points.speed / projection(points.direction[:, 0], points.direction[:, 1], wind)[:, None]
        deficit, options = 1 - speed / np.where(free > 0, free, np.nan), {"inflow_error": _MAST_ERROR}

    status = np.where(found["block_status"][:, None] == BlockStatus.GOOD, 0, FitStatus.BLOCK_REJECTED)
    status = np.where(found["path_status"] == FitStatus.GOOD, status, found["path_status"]).astype(np.int8)
    origins = np.empty((*shift.shape, len(FRAMES), 2))
    origins[..., 0, 0], origins[..., 1, 0] = found["path_y"][points.block], found["centre_y"] - shift
    origins[..., 0, 1] = height = np.nan_to_num(found["path_z"])[points.block]
    origins[..., 1, 1] = np.where(np.isnan(found["centre_z"]), height, found["centre_z"])
    origins[status[points.block] != FitStatus.GOOD] = np.nan

    # A probe smears the wake only as far as its beam crosses the path.
    smear = points.direction[:, 1:].copy()
    smear[:, 0] += np.tan(np.radians(angle))[points.block, None] * points.direction[:, 0]
    smear *= settings.lidar.probe_length / np.sqrt(8 * np.log(2))
    batch = batch_of(points.time, points.blocks[points.block], diameter)
    edges = np.searchsorted(points.block, np.arange(len(points.blocks) + 1))

    def sums_of(rows: slice) -> Floats:
        sums = empty_sums(len(points.x))
        tables = (np.ascontiguousarray(each[rows], float) for each in (points.y, points.z, deficit, smear))
        add_points(*tables, origins[rows], batch[rows], diameter, sums)
        sums[np.isfinite(origins[rows, :, 1, 0]).sum(axis=0) < MIN_SNAPSHOTS, 1] = 0.0
        return sums

    blocks = map(sums_of, map(slice, edges[:-1], edges[1:]))
    out = fit_shapes(blocks, found["path_y"], angle, settings, **options)
    for frame in FRAMES:
        np.copyto(out[f"{frame}_status"], status, where=status != FitStatus.GOOD)
    return out


# --- The mean wakes of planes, which are summed as they are read.


class PlaneShapes:
    """Collects the planes of each block and station."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._sums: dict[tuple[np.datetime64, float], tuple[Floats, Floats]] = {}

    def add(
        self, station: float, time: Times, y: Floats, z: Floats, deficit: Floats, found: dict[str, NDArray]
    ) -> None:
        """Add deficits (time, y, z) in the unit of `found["free_speed"]`, given their centres."""
        diameter, time = self._settings.turbine.rotor_diameter, time.astype("M8[ns]")
        starts = block_start(time, block_length(self._settings.tracking.block_minutes))
        # A lateral profile is taken to run through the centre.
        height = np.where(np.isnan(found["centre_z"]), z.mean(), found["centre_z"])
        centres, tracked = np.column_stack([found["centre_y"], height]), np.isfinite(found["centre_y"])
        grid = np.repeat(y, z.size)[None, None], np.tile(z, y.size)[None, None]
        smear, batch = np.zeros((1, 2, y.size * z.size)), batch_of(time, starts, diameter)
        for row in np.flatnonzero(tracked):
            # The mean centre is not known yet, and the first lies near enough to it.
            key = starts[row], float(station)
            if key not in self._sums:
                self._sums[key] = centres[row], empty_sums(1)
            first, sums = self._sums[key]
            relative = deficit[row].reshape(1, 1, -1) / found["free_speed"][row]
            origins = np.array([[[first, centres[row]]]])
            add_points(*grid, relative, smear, origins, batch[row : row + 1], diameter, sums)

    def variables(self, stations: Floats, blocks: dict[str, NDArray]) -> dict[str, NDArray]:
        """The result variables of the mean wake, given the others of each block."""
        parts = []
        for index, start in enumerate(blocks["block"].astype("M8[ns]")):
            sums, origin = empty_sums(1, len(stations)), np.zeros((1, len(stations)))
            for column, station in enumerate(stations.tolist()):
                if blocks["path_status"][index, column] == FitStatus.GOOD:
                    (origin[0, column], _), (sums[0, column],) = self._sums[start, station]
            few = blocks["tracked_share"][index] * blocks["snapshots"][index] < MIN_SNAPSHOTS - 0.5
            sums[0, few, 1] = 0.0
            parts.append(fit_shapes(sums, origin, blocks["wake_angle"][index : index + 1], self._settings))
        out = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        for frame in FRAMES:
            np.copyto(out[f"{frame}_status"], blocks["path_status"], where=blocks["path_status"] != 0)
        return out


# --- The mean wake of a result that lacks its variables, as far as the others tell it.

# Equally likely places of a wake that meanders by 1.
_PLACES = ndtri((np.arange(15) + 0.5) / 15)
_PLACES /= _PLACES.std()
# Standard deviation of the heights in the band from which `meandering_deficit` is taken, in diameters.
_BAND = 0.2 / np.sqrt(3)
# Gaussians whose centres are less certain, in diameters, have taken in gusts and are too wide.
_MAX_CENTRE_ERROR = 0.1
_DERIVED_AT_ONCE = 32


def snapshot_edges(result: xr.Dataset) -> Ints:
    """The first row along `time` of each block, and the end of the last."""
    return np.append(np.searchsorted(result["time"].values, result["block"].values), result.sizes["time"])


def block_means(values: Floats, edges: Ints) -> Floats:
    """(block, station) The mean of the known values in the rows from each of `edges` to the next."""
    known = np.isfinite(values)
    count, total = (
        np.diff(np.vstack([np.zeros(values.shape[1]), each.cumsum(axis=0, dtype=float)])[edges], axis=0)
        for each in (known, np.where(known, values, 0.0))
    )
    return total / np.where(count > 0, count, np.nan)


def derived_shapes(result: xr.Dataset, settings: Settings) -> dict[str, NDArray]:
    """Variables (block, station) of one turbine, under the names that `fit_shapes` gives them."""
    if "meandering_deficit" in result:
        return _from_profiles(result, settings)
    if "depth" not in result:
        cause = "it has neither the mean wake's variables nor the snapshots"
        raise InputError(result.encoding.get("source"), cause, "Open it with its snapshots, or track again")
    return _from_gaussians(result, settings.turbine.rotor_diameter)


def _from_profiles(result: xr.Dataset, settings: Settings) -> dict[str, NDArray]:
    """The stored profile is the meandering frame's. Moved about as the wake was, it is the fixed frame's."""
    offset, parts = result["offset"].values, []
    for first in range(0, result.sizes["block"], _DERIVED_AT_ONCE):
        part = result.isel(block=slice(first, first + _DERIVED_AT_ONCE))
        sums = empty_sums(part.sizes["block"], part.sizes["station"])
        shift = _PLACES[:, None] * part["meander_y"].values.ravel() / settings.turbine.rotor_diameter
        origins = np.zeros((*shift.shape, len(FRAMES), 2))
        origins[..., 0, 0] = shift
        y, deficit = (
            np.broadcast_to(each, (*shift.shape, offset.size)).astype(float, order="C")
            for each in (offset, part["meandering_deficit"].values.reshape(-1, offset.size))
        )
        smear = np.zeros((len(shift), 2, offset.size))
        smear[:, 1] = _BAND * bool(result["path_z"].count())
        batch = np.zeros(len(shift), np.int64)
        add_points(y, 0 * y, deficit, smear, origins, batch, 1.0, sums.reshape(-1, *sums.shape[2:]))
        parts.append(fit_shapes(sums, part["path_y"].values, part["wake_angle"].values, settings))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _from_gaussians(result: xr.Dataset, diameter: float) -> dict[str, NDArray]:
    """The snapshots' mean Gaussian is the wake in the meandering frame.

    The meandering adds its variance to the squared widths in the fixed frame, and keeps the product of depth
    and widths.
    """
    # The wider bell of a double Gaussian is no measure of the wake.
    single = np.where(result["jet_depth"].values > 0, np.nan, 1.0) if "jet_depth" in result else 1.0
    edges = snapshot_edges(result)
    depth, across, up = (
        block_means(result[name].values * single, edges) for name in ("depth", "width_y", "width_z")
    )
    if result["depth"].attrs.get("units") != "1":
        depth /= result["inflow_speed"].values[:, None]
    depth[np.isnan(result["path_y"].values)] = np.nan
    across *= np.cos(np.radians(np.nan_to_num(result["wake_angle"].values)))[:, None]
    up = np.where(np.isnan(up), across, up)
    wider_y, wider_z = (
        np.hypot(width, np.nan_to_num(result[name].values) if name in result else 0.0)
        for width, name in ((across, "meander_y"), (up, "meander_z"))
    )
    enough = result["tracked_share"].values * result["snapshots"].values[:, None] > MIN_SNAPSHOTS - 0.5
    sections = {
        "fixed": (depth * across * up / (wider_y * wider_z), wider_y, wider_z),
        "meandering": (np.where(enough, depth, np.nan), across, up),
    }
    errors = block_means(result["centre_y_error"].values, edges[[0, -1]])
    out: dict[str, NDArray] = {}
    for frame, (top, lateral, vertical) in sections.items():
        lateral = np.where(np.isnan(top) | (errors > _MAX_CENTRE_ERROR * diameter), np.nan, lateral)
        section = top, lateral / diameter, vertical / diameter
        out |= {
            f"{frame}_depth": top,
            f"{frame}_width": lateral,
            f"{frame}_rotor_deficit": rotor_deficit(*section),
            f"{frame}_thrust": momentum_thrust(*section),
        }
    return out
