"""Gaussians fitted to each snapshot at each station, with a status for every fit."""

import numpy as np
from numpy.typing import NDArray

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.flags import FitStatus
from waketrack.core.settings import Settings
from waketrack.fit.solver import Fits
from waketrack.fit.template import Template
from waketrack.fit.templates.double import DOUBLE
from waketrack.fit.templates.line import LINE_DOUBLE, LINE_SINGLE
from waketrack.fit.templates.single import SINGLE
from waketrack.wake import evidence, starts
from waketrack.wake.footprint import Footprint, footprint

# Points form a line when their heights spread by less than this share of their lateral spread, and by
# less than this many diameters. Two levels count as one, for they cannot fix a centre and a width.
_LINE_SLOPE = 0.1
_LINE_THICKNESS = 0.15
_TWO_LEVELS = 0.1
# Points that spread sideways by less than this many diameters, as in an RHI, say nothing of y.
_MIN_SPREAD = 0.02
# Points beyond the number of parameters, so that a residual is left to judge the fit by.
_SPARE_POINTS = 2
# A shallower bell, as a share of the wind speed, may be an error of the inflow profile.
_MIN_DEPTH = 0.05
# If even independent points would leave an error of this many diameters, the centre could be anywhere.
_MAX_FORMAL_ERROR = 0.5


def fit_gaussians(
    y: Floats,
    z: Floats,
    deficit: Floats,
    free_speed: Floats,
    settings: Settings,
    *,
    block: Ints | None = None,
    turbulence: float = evidence.ASSUMED_TURBULENCE,
) -> dict[str, NDArray]:
    """Fit eq. 1 or 2 of Trujillo et al. (2016) to each snapshot at each station.

    `y`, `z` (m) and `deficit` (m/s, positive in a wake) broadcast to (snapshot, station, point), with NaN
    for a missing point. `free_speed` (m/s) is per snapshot. Points on one horizontal line get the
    one-dimensional template, which leaves `centre_z`, `width_z` and `rho` NaN.

    The test for a wake needs the strength of the gusts. Given `block`, each snapshot's block number, it is
    measured in each block; otherwise the intensity `turbulence` is assumed.

    Returns (snapshot, station) arrays under their result names, NaN unless `status` is good. No fit depends
    on padding, nor on any snapshot outside its own block.
    """
    y, z, deficit = np.broadcast_arrays(y, z, deficit)
    shape = deficit.shape[:2]
    size = shape[0] * shape[1]
    y, z, deficit = (table.reshape(size, deficit.shape[2]) for table in (y, z, deficit))
    speed = np.repeat(np.asarray(free_speed, dtype=float), shape[1])
    seen = footprint(y, z, deficit)
    gusts = np.full(size, np.nan)
    if block is not None:
        gusts = evidence.gust_variance(seen.mean.reshape(shape), block).ravel()

    double = settings.tracking.template == "double"
    names = [*(DOUBLE if double else SINGLE).parameters, "centre_y_error", "centre_z_error", "residual"]
    out: dict[str, NDArray] = {name: np.full(size, np.nan) for name in names}
    out["status"] = np.where(speed > 0, FitStatus.TOO_FEW_POINTS, FitStatus.NO_INFLOW).astype(np.int8)

    diameter = settings.turbine.rotor_diameter
    usable = (speed > 0) & (seen.y_spread > _MIN_SPREAD * diameter)
    line = _on_a_line(seen, diameter)
    for kind, templates in ((~line, (SINGLE, DOUBLE)), (line, (LINE_SINGLE, LINE_DOUBLE))):
        wanted = usable & kind & (seen.points >= len(templates[double].parameters) + _SPARE_POINTS)
        if not wanted.any():
            continue
        data = (y, z, deficit)
        fits = starts.pose(templates[0], data, seen, speed, wanted, settings).solve(settings)
        found = _judge(templates[0], fits, seen, speed, gusts, settings, turbulence)
        if double:
            with_jet = fit_double(templates[1], fits, data, seen, speed, wanted, settings)
            judged = _judge(templates[1], with_jet, seen, speed, gusts, settings, turbulence)
            # Without a jet its width is undefined, and the double Gaussian is the single one.
            jet = (with_jet.cost < fits.cost) & np.isfinite(judged["centre_y_error"])
            jet &= ~(with_jet.at_bound[:, -1] & (judged["jet_depth"] < speed))
            found |= {"jet_width": np.full(size, np.nan), "jet_depth": np.zeros(size)}
            found = {name: np.where(jet, judged[name], found[name]) for name in judged}
        good = wanted & (found["status"] == FitStatus.GOOD)
        for name, values in found.items():
            np.copyto(out[name], values, where=wanted if name == "status" else good)
    return {name: values.reshape(shape) for name, values in out.items()}


def fit_double(
    template: Template,
    single: Fits,
    data: tuple[Floats, Floats, Floats],
    seen: Footprint,
    speed: Floats,
    wanted: Bools,
    settings: Settings,
) -> Fits:
    """The double Gaussian has several minima, so it starts both afresh and from the single fit."""
    attempts = (
        starts.pose(template, data, seen, speed, wanted, settings, first).solve(settings)
        for first in (None, starts.start_from_single(template, single))
    )
    return starts.better_of(*attempts)


def _on_a_line(seen: Footprint, diameter: float) -> Bools:
    flat = seen.z_spread <= np.minimum(_LINE_SLOPE * seen.y_spread, _LINE_THICKNESS * diameter)
    return flat | (seen.z_levels < _TWO_LEVELS)


def _judge(
    template: Template,
    fits: Fits,
    seen: Footprint,
    speed: Floats,
    gusts: Floats,
    settings: Settings,
    turbulence: float,
) -> dict[str, NDArray]:
    """Each fit's parameters, errors and status."""
    diameter = settings.turbine.rotor_diameter
    found: dict[str, NDArray] = dict(zip(template.parameters, fits.parameters.T, strict=True))
    bound = dict(zip(template.parameters, fits.at_bound.T, strict=True))
    variance, left = fits.variance, 2 * fits.cost
    # A ring is the difference of two deep bells, so with a jet the depth may rest on its bound.
    stuck = bound["depth"] & ("jet_depth" not in bound)
    placed = np.ones(len(speed), dtype=bool)
    for axis, extent in zip(template.inputs, (seen.y_extent, seen.z_extent), strict=False):
        at = template.index(f"centre_{axis}")
        formal = np.sqrt(np.abs(fits.inverse_hessian[:, at, at]) * variance)
        found[f"centre_{axis}_error"] = evidence.centre_error(formal, extent, seen, diameter)
        placed &= formal <= _MAX_FORMAL_ERROR * diameter if axis == "y" else np.isfinite(formal)
        # Inside a near wake the width rests on its upper bound, which widens the error and no more.
        # Where the scan has room for the wake's edges, a fit that finds none has found no bell.
        narrow_scan = extent <= 2 * starts.NEAR_WAKE_WIDTH * diameter
        excused = narrow_scan & (found[f"width_{axis}"] > 2 * starts.MIN_WIDTH * diameter)
        stuck |= bound[f"centre_{axis}"] | (bound[f"width_{axis}"] & ~excused)
    with np.errstate(invalid="ignore", divide="ignore"):
        found["residual"] = np.sqrt(left / seen.points)
        ratio = evidence.wake_evidence(seen, left, variance, gusts, speed, diameter, turbulence)
    wake = (ratio > 1) & (found["depth"] > _MIN_DEPTH * speed)
    found["status"] = np.select(
        [np.isnan(left), ~wake, ~fits.converged, stuck, ~placed],
        [
            FitStatus.NOT_CONVERGED,
            FitStatus.NO_WAKE,
            FitStatus.NOT_CONVERGED,
            FitStatus.AT_BOUND,
            FitStatus.UNCERTAIN,
        ],
        FitStatus.GOOD,
    ).astype(np.int8)
    return found
