"""A fitted wake at the stations, in the turbine's own frame. Lengths are in rotor diameters.

The path at hub height and the mean wake's depth and width follow from the fit's parameters. A snapshot's
centre is where that mean wake, slid sideways, fits the snapshot best at the height of the beams.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.flags import FitStatus
from waketrack.wake.ground import model
from waketrack.wake.ground.fit import FarmFit, TurbineWake
from waketrack.wake.ground.model import WakePoints
from waketrack.wake.model import HALF_WIDTH_PER_SIGMA, rotor_deficit


@dataclass(frozen=True)
class _Assumptions:
    """D is the rotor diameter. All are judgements, tried on simulated farms."""

    along: float = 0.5  # [D] the cells that count for a station lie this near to it along the wake,
    across: float = 1.2  # [D] across it,
    height: float = 0.5  # [D] and in height
    least_cells: int = 6
    independent_cells: int = 10  # gusts are as large as a wake, so a station's cells count as no more
    meander: float = 0.5  # sideways movement over distance and turbulence intensity, where it is not seen
    blur: float = 0.5  # a sweep is slow: the wake moves by this share of its meandering in a snapshot
    least_depth: float = 0.3  # of a snapshot's wake, as a share of the block's
    max_error: float = 0.25  # [D] of a snapshot's centre
    max_height_error: float = 0.1  # [D] of the path
    max_shape_error: float = 0.3  # of the mean wake's depth and width, as a share of them


_CENTRES = _Assumptions()

# --- The mean wake's depth and width.

SHAPE_VARIABLES = (
    *(
        f"{frame}_{name}{end}"
        for frame in ("fixed", "meandering")
        for name in ("depth", "width", "rotor_deficit")
        for end in ("", "_error")
    ),
    *("fixed_thrust", "fixed_thrust_error", "fixed_order", "fixed_status", "meandering_status"),
)

_STEP = 0.05
_RADII = np.arange(_STEP / 2, 2.0, _STEP)
_RING_AREAS = 2 * np.pi * _RADII * _STEP


def _wake_shape(
    wake: TurbineWake, place: tuple[Floats, Floats, Floats], seen: Bools, meander: Floats, diameter: float
) -> dict[str, NDArray]:
    """The mean wake's result variables at the centres `place` (x, y, z), which move by `meander`.

    The section is taken to be round, as a sweep or two say little of its height. In the meandering frame it
    is narrower by the meandering's variance, and deeper by as much.
    """
    x, y, z = (np.repeat(each, _RADII.size) for each in place)
    section = WakePoints(x, y + np.tile(_RADII, len(seen)), z).section(wake.parameters, derivatives=True)
    assert section.derivatives is not None
    deficit = -np.expm1(-section.deficit).reshape(len(seen), -1)
    # (parameter, station, radius)
    change = section.derivatives.reshape(-1, *deficit.shape) * (1 - deficit)
    # The section moves with its centre.
    change[: model.UP.stop] = 0.0
    station, top = np.arange(len(seen)), deficit.argmax(axis=1)
    depth, by_depth = deficit[station, top], change[:, station, top]
    half_width, inner, fall = _flank(deficit, depth / 2)
    disc = np.where(_RADII < 0.5, _RING_AREAS, 0.0) / (np.pi / 4)
    fixed = {
        "depth": (depth, by_depth),
        "width": (half_width, (change[:, station, inner] - by_depth / 2) / fall),
        "rotor_deficit": (deficit @ disc, change @ disc),
        "thrust": ((deficit * (1 - deficit)) @ _RING_AREAS, (change * (1 - 2 * deficit)) @ _RING_AREAS),
    }
    units = {"width": diameter / HALF_WIDTH_PER_SIGMA, "thrust": 8 / np.pi}
    out: dict[str, NDArray] = {}
    for name, (value, gradient) in fixed.items():
        error = np.sqrt(np.einsum("is,ij,js->s", gradient, wake.covariance, gradient))
        out |= {
            f"fixed_{name}": value * units.get(name, 1),
            f"fixed_{name}_error": error * units.get(name, 1),
        }
    certain = np.all(
        [out[f"fixed_{n}_error"] < _CENTRES.max_shape_error * out[f"fixed_{n}"] for n in ("depth", "width")],
        axis=0,
    )
    status = np.select([~seen, ~certain], [FitStatus.TOO_FEW_POINTS, FitStatus.UNCERTAIN], FitStatus.GOOD)
    # A super-Gaussian has a quarter of its depth 2^(1 / order) times as far out as half of it.
    out["fixed_order"] = 1 / np.log2(np.maximum(_flank(deficit, depth / 4)[0] / half_width, 1.01))
    out = {name: np.where(status == FitStatus.GOOD, values, np.nan) for name, values in out.items()}

    # A wake that moves by most of its width leaves too little of it to tell.
    left = 1 - (meander * HALF_WIDTH_PER_SIGMA / half_width) ** 2
    narrower = np.sqrt(np.where(left > 0.5, left, np.nan))
    for name, factor in (("depth", 1 / narrower), ("width", narrower)):
        out |= {f"meandering_{name}{end}": out[f"fixed_{name}{end}"] * factor for end in ("", "_error")}
    gain = rotor_deficit(
        1 / narrower, half_width * narrower / HALF_WIDTH_PER_SIGMA, half_width / HALF_WIDTH_PER_SIGMA
    )
    gain /= rotor_deficit(np.ones(len(seen)), *[half_width / HALF_WIDTH_PER_SIGMA] * 2)
    out |= {
        f"meandering_rotor_deficit{end}": out[f"fixed_rotor_deficit{end}"] * gain for end in ("", "_error")
    }
    unsure = (status == FitStatus.GOOD) & np.isnan(narrower)
    return out | {"fixed_status": status, "meandering_status": np.where(unsure, FitStatus.UNCERTAIN, status)}


def _flank(deficit: Floats, level: Floats) -> tuple[Floats, Ints, Floats]:
    """Where each profile last falls through `level`: the radius, the point before it, and the steepness."""
    station = np.arange(len(level))
    inner = (_RADII.size - 1 - (deficit >= level[:, None])[:, ::-1].argmax(axis=1)).clip(0, _RADII.size - 2)
    fall = np.maximum(deficit[station, inner] - deficit[station, inner + 1], 1e-9) / _STEP
    return _RADII[inner] + (deficit[station, inner] - level) / fall, inner, fall


# --- The path, and the snapshots' centres.

_SHIFTS = np.linspace(-0.7, 0.7, 29)


def wake_centres(
    fit: FarmFit, wake: TurbineWake, stations: Floats, axis: float, diameter: float
) -> dict[str, NDArray]:
    """The result variables along `station`, in a frame whose x axis lies `axis` radians left of the fit's."""
    p, cosine, sine = wake.parameters, np.cos(axis), np.sin(axis)
    x = (stations - WakePoints(stations / cosine).centre(p) * sine) / cosine
    points = WakePoints(x)
    aside, height = points.centre(p), p[model.UP] @ points.up
    y = aside * cosine - x * sine
    y_error, z_error = _error(points.across, wake, model.ACROSS), _error(points.up, wake, model.UP)
    own = wake.points
    offset = own.y - own.centre(p)
    chosen = (
        (np.abs(own.x - x[:, None]) < _CENTRES.along)
        & (np.abs(offset) < _CENTRES.across)
        & (np.abs(own.z) < _CENTRES.height)
    )
    seen = (chosen.sum(axis=1) >= _CENTRES.least_cells) & _on_both_flanks(chosen, offset)
    chosen &= seen[:, None]
    # A snapshot's centre is where the beams cut the wake, which veer moves aside of that at hub height.
    weights = chosen * own.section(p).deficit
    cut = WakePoints(x, 0.0, weights @ own.z / np.maximum(weights.sum(axis=1), 1e-9))
    cut_y, cut_error = cut.centre(p) * cosine - x * sine, _error(cut.across, wake, model.ACROSS)
    status, shift, error, strength, residual = _snapshot_shifts(fit, wake, chosen)

    good = np.where(status == FitStatus.GOOD, 1.0, np.nan)
    count = np.where((tracked := np.nansum(good, axis=0)) > 2, tracked, np.nan)
    about_mean = good * shift - np.nansum(good * shift, axis=0) / count
    variance = np.nansum(about_mean**2, axis=0) / (count - 1) - np.nansum(good * error**2, axis=0) / count
    meander = np.sqrt(np.maximum(variance, 0.0))
    # Too few snapshots show no meandering, and the turbulence then says how much there is.
    swing = np.where(np.isnan(meander), _CENTRES.meander * fit.turbulence * x, meander)
    error = np.hypot(error, _CENTRES.blur * swing)
    # The wake's shape is taken where the beams come nearest to its centre: beyond them it is a guess.
    low, high = (np.where(chosen, own.z, way * np.inf) for way in (1, -1))
    shown = np.where(seen, np.clip(height, low.min(axis=1), high.max(axis=1)), height)
    middle = WakePoints(x, 0.0, shown).centre(p)
    # The ring around the hub jet is the deepest part.
    section = WakePoints(x, middle + 0.3, shown).section(p)
    known = np.where(seen, diameter, np.nan)
    level = np.where(np.hypot(z_error, height - shown) < _CENTRES.max_height_error, 1.0, np.nan)
    return _wake_shape(wake, (x, middle, shown), seen, meander, diameter) | {
        "path_status": np.where(seen, FitStatus.GOOD, FitStatus.TOO_FEW_POINTS),
        "path_y": y * known,
        "path_y_error": np.hypot(y_error, swing * fit.unsampled) * known,
        "path_z": height * known * level,
        "path_z_error": z_error * known * level,
        "tracked_share": tracked / len(status),
        "meander_y": meander * diameter,
        "status": status,
        "centre_y": good * (cut_y + shift / cosine) * diameter,
        "centre_y_error": good * np.hypot(error, cut_error) * diameter,
        "width_y": good * section.radius / HALF_WIDTH_PER_SIGMA * diameter,
        "depth": good * strength * -np.expm1(-section.deficit) * fit.hub_speed[wake.turbine],
        "residual": good * residual,
    }


def _error(terms: Floats, wake: TurbineWake, part: slice) -> Floats:
    """The standard error of what is linear in a `part` of the parameters, by `terms` (parameter, point)."""
    return np.sqrt(np.einsum("is,ij,js->s", terms, wake.covariance[part, part], terms))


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
    points = WakePoints(own.x[used], own.y[used], own.z[used])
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
        enough = (known.sum(axis=1) >= _CENTRES.least_cells) & _on_both_flanks(known, offset[part])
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
    error = spacing * np.sqrt(2 * left / (np.minimum(count, _CENTRES.independent_cells) - 3) / curvature)
    status = np.select(
        [strength[row, best] < _CENTRES.least_depth, best != inner, error > _CENTRES.max_error],
        [FitStatus.NO_WAKE, FitStatus.AT_BOUND, FitStatus.UNCERTAIN],
        FitStatus.GOOD,
    )
    return np.array([status, shift, error, strength[row, inner], np.sqrt(left / count)])
