"""From the sums in cells to the result's variables of the mean wake. Lengths are in rotor diameters."""

from collections.abc import Iterable
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from waketrack.core.arrays import Floats, Ints
from waketrack.core.flags import FitStatus
from waketrack.core.settings import Settings
from waketrack.fit.solver import Fits, fit_batch, linearise_batch
from waketrack.fit.templates.mean_wake import MEAN_WAKE
from waketrack.wake.shape import cells
from waketrack.wake.shape.integrals import (
    BELL,
    HALF_WIDTH_PER_SIGMA,
    momentum_thrust,
    peak_deficit,
    rotor_deficit,
)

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
    inflow_doubt: float = _SPREAD[_BACKGROUND],
) -> dict[str, NDArray]:
    """The result variables (block, station) from each block's `sums` (station, frame, cell, sum).

    `origin` (block, station) is the fixed frame's y in m.
    Widths are turned to lie across each block's `wake_angle` (degrees). `inflow_doubt` is the share of the
    wind speed by which the deficits' zero may be off.
    """
    out: dict[str, NDArray] = {}

    def fit(blocks: Ints, own: Floats) -> None:
        for name, values in _fit(own, wake_angle[blocks], settings, inflow_doubt).items():
            if name not in out:
                out[name] = np.empty((len(origin), *values.shape[1:]), values.dtype)
            out[name][blocks] = values

    if not len(origin):  # The variables are there all the same.
        fit(np.arange(0), cells.empty_sums(*origin.shape))
    compacted = map(cells.compacted, sums)
    for first in range(0, len(origin), _BLOCKS_AT_ONCE):
        some = list(islice(compacted, _BLOCKS_AT_ONCE))
        lengths = np.array([own.shape[2] for own in some])
        for length in np.unique(lengths):
            alike = np.flatnonzero(lengths == length)
            fit(first + alike, np.array([some[block] for block in alike]))
    out["fixed_centre_y"] += origin
    del out["meandering_centre_y"], out["meandering_centre_y_error"]
    return out


def _fit(sums: Floats, wake_angle: Floats, settings: Settings, inflow_doubt: float) -> dict[str, NDArray]:
    shape, sums = sums.shape[:3], sums.reshape(-1, *sums.shape[3:])
    counts, deficits = sums[..., cells.COUNTS : cells.DEFICITS], sums[..., cells.DEFICITS :]
    count = counts @ np.ones(cells.BATCHES)
    share = 1 / np.where(count > 0, count, np.nan)
    y, z, y_square, z_square, square = (sums[..., index] * share for index in range(cells.COUNTS))
    deficit = deficits @ np.ones(cells.BATCHES) * share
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
    spread[_BACKGROUND] = inflow_doubt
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
        for index, frame in enumerate(cells.FRAMES)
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
