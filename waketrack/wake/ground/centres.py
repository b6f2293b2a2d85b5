"""A fitted wake's path at the stations, and its centre in each snapshot, in the turbine's own frame."""

import numpy as np
from numpy.typing import NDArray

from waketrack.core.arrays import Bools, Floats
from waketrack.core.flags import FitStatus
from waketrack.wake.ground import model
from waketrack.wake.ground.fit import FarmFit, TurbineWake
from waketrack.wake.ground.shape import wake_shape

# In diameters: the cells that count for a station, along the wake, across it and in height.
_ALONG, _ACROSS, _HEIGHT = 0.5, 1.2, 0.5
_SHIFTS = np.linspace(-0.7, 0.7, 15)
_MIN_CELLS = 6
# Gusts are about as large as a wake, so a station's cells count as no more than so many.
_INDEPENDENT_CELLS = 10
# A sweep is slow: the wake moves by this share of its meandering while a snapshot is taken.
_BLUR = 0.5
# Of the block's mean depth.
_LEAST_DEPTH = 0.3
_MAX_ERROR, _MAX_HEIGHT_ERROR = 0.25, 0.1
_HALF_WIDTH_PER_SIGMA = np.sqrt(2 * np.log(2))


def wake_centres(
    fit: FarmFit, wake: TurbineWake, stations: Floats, axis: float, diameter: float
) -> dict[str, NDArray]:
    """The result variables along `station`, in a frame whose x axis lies `axis` radians left of the fit's."""
    p, cosine, sine = wake.parameters, np.cos(axis), np.sin(axis)
    x = (stations - wake.points_at(stations / cosine).centre(p) * sine) / cosine
    points = wake.points_at(x)
    aside, height = points.centre(p), p[model.UP] @ points.up
    y = aside * cosine - x * sine
    y_error, z_error = (
        np.sqrt(np.einsum("is,ij,js->s", terms, wake.covariance[part, part], terms))
        for terms, part in ((points.across, model.ACROSS), (points.up, model.UP))
    )
    own = wake.points
    offset = own.y - own.centre(p)
    chosen = (np.abs(own.x - x[:, None]) < _ALONG) & (np.abs(offset) < _ACROSS) & (np.abs(own.z) < _HEIGHT)
    seen = (chosen.sum(axis=1) >= _MIN_CELLS) & _on_both_flanks(chosen, offset)
    chosen &= seen[:, None]
    status, shift, error, strength, residual = _snapshot_shifts(fit, wake, chosen)

    good = np.where(status == FitStatus.GOOD, 1.0, np.nan)
    count = np.where((tracked := np.nansum(good, axis=0)) > 2, tracked, np.nan)
    about_mean = good * shift - np.nansum(good * shift, axis=0) / count
    variance = np.nansum(about_mean**2, axis=0) / (count - 1) - np.nansum(good * error**2, axis=0) / count
    meander = np.sqrt(np.maximum(variance, 0.0))
    error = np.hypot(error, _BLUR * np.nan_to_num(meander))
    # The ring around the hub jet is the deepest part.
    section = wake.points_at(x, aside + 0.3, height).section(p)
    known, level = np.where(seen, diameter, np.nan), np.where(z_error < _MAX_HEIGHT_ERROR, 1.0, np.nan)
    return wake_shape(wake, (x, aside, height), seen, meander, diameter) | {
        "path_status": np.where(seen, FitStatus.GOOD, FitStatus.TOO_FEW_POINTS),
        "path_y": y * known,
        "path_y_error": y_error * known,
        "path_z": height * known * level,
        "path_z_error": z_error * known * level,
        "tracked_share": tracked / len(status),
        "meander_y": meander * diameter,
        "status": status,
        "centre_y": good * (y + shift / cosine) * diameter,
        "centre_y_error": good * np.hypot(error, y_error) * diameter,
        "width_y": good * section.radius / _HALF_WIDTH_PER_SIGMA * diameter,
        "depth": good * strength * -np.expm1(-section.deficit) * fit.hub_speed[wake.turbine],
        "residual": good * residual,
    }


def _on_both_flanks(chosen: Bools, offset: Floats) -> Bools:
    return (chosen @ (offset > 0.2)) & (chosen @ (offset < -0.2))


def _snapshot_shifts(fit: FarmFit, wake: TurbineWake, chosen: Bools) -> Floats:
    """(5, snapshot, station) Status, shift, its error, depth relative to the mean, and residual in m/s.

    The block's mean wake is slid sideways over each snapshot, with the other wakes taken out.
    """
    out = np.full((5, fit.cells.snapshots.shape[1], len(chosen)), np.nan)
    out[0] = FitStatus.TOO_FEW_POINTS
    used = chosen.any(axis=0)
    cells, own = wake.cells[used], wake.points
    points = wake.points_at(own.x[used], own.y[used], own.z[used])
    deficits = points.section(wake.parameters, shift=_SHIFTS[:, None]).deficit
    unwaked = fit.along[cells] * np.exp(deficits[len(_SHIFTS) // 2])
    templates = unwaked * np.expm1(-deficits)
    rows = fit.cells.snapshots[cells].tocoo()
    speed = np.full(rows.shape[::-1], np.nan)
    speed[rows.col, rows.row] = rows.data
    speed -= fit.fitted[cells] - fit.along[cells] + unwaked
    offset = points.y - points.centre(wake.parameters)
    for station, part in enumerate(chosen[:, used]):
        known = np.isfinite(speed[:, part])
        enough = (known.sum(axis=1) >= _MIN_CELLS) & _on_both_flanks(known, offset[part])
        if enough.any():
            out[:, enough, station] = _slide(speed[enough][:, part], unwaked[part], templates[:, part])
    return out


def _slide(speed: Floats, gust: Floats, templates: Floats) -> Floats:
    """Fit a `gust` (cell) and one of the `templates` (shift, cell) to each row of `speed`."""
    known = np.isfinite(speed).astype(float)
    speed, count, size = np.nan_to_num(speed), known.sum(axis=1), known @ gust**2
    # With the gust projected out of both, each template leaves a regression through the origin.
    speed = speed - known * gust * (speed @ gust / size)[:, None]
    power = known @ (templates**2).T - (known @ (templates * gust).T) ** 2 / size[:, None]
    match = speed @ templates.T
    strength = match / np.maximum(power, 1e-9)
    explained = np.maximum(match, 0.0) * strength
    row, best = np.arange(len(speed)), explained.argmax(axis=1)
    inner = np.clip(best, 1, len(_SHIFTS) - 2)
    before, peak, after = (explained[row, inner + step] for step in (-1, 0, 1))
    curvature, spacing = np.maximum(2 * peak - before - after, 1e-12), _SHIFTS[1] - _SHIFTS[0]
    shift = _SHIFTS[inner] + spacing * (after - before) / (2 * curvature)
    left = np.maximum(np.sum(speed**2, axis=1) - peak, 0.0)
    error = spacing * np.sqrt(2 * left / (np.minimum(count, _INDEPENDENT_CELLS) - 3) / curvature)
    status = np.select(
        [strength[row, best] < _LEAST_DEPTH, best != inner, error > _MAX_ERROR],
        [FitStatus.NO_WAKE, FitStatus.AT_BOUND, FitStatus.UNCERTAIN],
        FitStatus.GOOD,
    )
    return np.array([status, shift, error, strength[row, inner], np.sqrt(left / count)])
