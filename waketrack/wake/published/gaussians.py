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
from waketrack.lidar.view import GOOD_WIDTH
from waketrack.wake.published import evidence, starts
from waketrack.wake.published.footprint import Footprint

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
_MIN_JET = 0.001
# A scan that shows the whole wake places a single Gaussian well. A jet may move the centre by more than this
# many diameters only if it leaves this share of the cost: otherwise half of its ring is an eddy.
_MAX_JET_SHIFT = 0.1
_CLEAR_JET = 0.3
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
    plain: Bools | bool = False,
) -> dict[str, NDArray]:
    """Fit eq. 1 or 2 of Trujillo et al. (2016) to each snapshot at each station.

    `y`, `z` (m) and `deficit` (m/s, positive in a wake) broadcast to (snapshot, station, point), with NaN
    for a missing point. `free_speed` (m/s) is per snapshot. Points on one horizontal line get the
    one-dimensional template, which leaves `centre_z`, `width_z` and `rho` NaN.

    The test for a wake needs the strength of the gusts. Given `block`, each snapshot's block number, it is
    measured in each block, which finds far more of a weak wake; otherwise the intensity `turbulence` is
    assumed. Fits that are marked `plain` are known to hold a wake, and skip the test.

    Returns (snapshot, station) arrays under their result names, NaN unless `status` is good. No fit depends
    on padding, nor on any snapshot outside its own block.
    """
    shape = np.broadcast_shapes(np.shape(y), np.shape(z), np.shape(deficit))[:2]
    batch = starts.gather(y, z, deficit, free_speed)
    seen, speed = batch.seen, batch.free_speed
    group = None if block is None else (block[:, None] * shape[1] + np.arange(shape[1])).ravel()
    diameter = settings.turbine.rotor_diameter
    test = evidence.WakeTest.of(seen, speed, diameter, turbulence, group)

    double = settings.tracking.template == "double"
    names = [*(DOUBLE if double else SINGLE).parameters, "centre_y_error", "centre_z_error", "residual"]
    out: dict[str, NDArray] = {name: np.full(len(speed), np.nan) for name in names}
    out["status"] = np.where(speed > 0, FitStatus.TOO_FEW_POINTS, FitStatus.NO_INFLOW).astype(np.int8)

    usable = (speed > 0) & (seen.y_spread > _MIN_SPREAD * diameter)
    line = _on_a_line(seen, diameter)
    for kind, templates in ((~line, (SINGLE, DOUBLE)), (line, (LINE_SINGLE, LINE_DOUBLE))):
        wanted = usable & kind & (seen.points >= len(templates[double].parameters) + _SPARE_POINTS)
        if not wanted.any():
            continue
        fits = starts.pose(templates[0], batch, wanted, settings).solve(settings)
        # The single Gaussian decides whether there is a wake: the double one fits eddies more readily.
        wake = plain | (test.passes(fits) & (fits.parameters[:, -1] > _MIN_DEPTH * speed))
        found = _judge(templates[0], fits, seen, wake, diameter)
        if double:
            with_jet = starts.solve_double(templates[1], fits, batch, wake, settings)
            judged = _judge(templates[1], with_jet, seen, wake, diameter)
            # Where the points show no jet, or cannot fix one, the double Gaussian is the single one.
            jet = (with_jet.cost < fits.cost) & (judged["jet_depth"] > _MIN_JET * speed)
            jet &= np.isin(judged["status"], (FitStatus.GOOD, FitStatus.AT_BOUND))
            shifted = np.abs(judged["centre_y"] - found["centre_y"]) > _MAX_JET_SHIFT * diameter
            shifted &= seen.y_extent >= GOOD_WIDTH * diameter
            jet &= ~shifted | (with_jet.cost < _CLEAR_JET * fits.cost)
            found |= {"jet_width": np.full(len(speed), np.nan), "jet_depth": np.zeros(len(speed))}
            found = {name: np.where(jet, judged[name], found[name]) for name in judged}
        good = wanted & (found["status"] == FitStatus.GOOD)
        for name, values in found.items():
            np.copyto(out[name], values, where=wanted if name == "status" else good)
    return {name: values.reshape(shape) for name, values in out.items()}


def _on_a_line(seen: Footprint, diameter: float) -> Bools:
    flat = seen.z_spread <= np.minimum(_LINE_SLOPE * seen.y_spread, _LINE_THICKNESS * diameter)
    return flat | (seen.z_levels < _TWO_LEVELS)


def _judge(
    template: Template, fits: Fits, seen: Footprint, wake: Bools, diameter: float
) -> dict[str, NDArray]:
    """Each fit's parameters, errors and status."""
    found: dict[str, NDArray] = dict(zip(template.parameters, fits.parameters.T, strict=True))
    bound = dict(zip(template.parameters, fits.at_bound.T, strict=True))
    variance, left = fits.variance, 2 * fits.cost
    # A ring is the difference of two deep bells, so with a jet the depth may rest on its bound.
    stuck = bound["depth"] & ("jet_depth" not in bound)
    placed = np.ones(len(wake), dtype=bool)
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
    found["residual"] = np.sqrt(left / np.maximum(seen.points, 1))
    found["status"] = np.select(
        [~wake, ~fits.converged, stuck, ~placed],
        [FitStatus.NO_WAKE, FitStatus.NOT_CONVERGED, FitStatus.AT_BOUND, FitStatus.UNCERTAIN],
        FitStatus.GOOD,
    ).astype(np.int8)
    return found
