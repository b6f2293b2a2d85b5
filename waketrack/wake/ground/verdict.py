"""Whether a fitted wake may be believed, and how well its direction is known."""

from typing import NamedTuple

import numpy as np

from waketrack.core.flags import BlockStatus
from waketrack.wake.ground import model
from waketrack.wake.ground.fit import FarmFit, TurbineWake
from waketrack.wake.skew import FADING_UNCERTAINTY, skew_factor

# A wake proves itself within this many diameters of its own rotor.
_NEAR = 4.5
_MIN_CORE_CELLS = 6
# Streaks and errors of the background reach this share of the wind, and this many standard errors.
_LEAST_DEFICIT, _LEAST_SIGNIFICANCE = 0.08, 5.0
# In diameters: a path that starts further from the hub is not that of a rotor at this place.
_MAX_ORIGIN = 0.18
# The sum of squares by which a path may bend, in standard deviations; chance exceeds it once in a thousand.
_MAX_BENDING = 20.0
# What the model leaves near the wake: in standard deviations, and as a share of the deficit.
_MAX_SURPRISE, _MAX_MISFIT = 3.0, 0.4
# In degrees, for beams along the wake. Other rotors steer a wake and air is drawn into its flanks,
# which an oblique beam takes for a shift; the fit knows neither.
_UNMODELLED = 0.35
# The wind along a wake differs from that at its rotor by the eddies that do not average out. In degrees,
# for a turbulence intensity of 1 and a single eddy of the rotor's size.
_EDDY = 40.0
# Of the wake's own deficit. With more than this in front of the rotor, the wake may be an unlisted turbine's.
_MAX_INFLOW_DEFICIT = 0.4
_MAX_ERROR = 3.0


class WakeOutcome(NamedTuple):
    """What became of one wake."""

    status: BlockStatus
    error: float = np.nan
    """Standard error of the wind's direction at the rotor, in degrees."""
    residual: float = np.nan
    """In m/s."""
    height: float = np.nan
    """Where the beams cut the wake, in diameters above the hub."""


def judge_wake(fit: FarmFit, wake: TurbineWake, travel: float) -> WakeOutcome:
    """Good, no wake, poor fit, or poor coverage if too little of it is seen to aim it.

    The wind covered `travel` rotor diameters while the block was scanned.
    """
    points, p = wake.points, wake.parameters
    section = points.section(p, derivatives=True)
    assert section.derivatives is not None
    near = (points.x > 0) & (points.x < _NEAR) & (np.abs(points.z) < 0.5)
    core, around = (near & (np.abs(section.aside) < reach) for reach in (0.4, 1.0))
    if core.sum() < _MIN_CORE_CELLS:
        return WakeOutcome(BlockStatus.POOR_COVERAGE)
    deficit, gradient = section.deficit[core].mean(), section.derivatives[:, core].mean(axis=1)
    doubt = np.sqrt(gradient @ wake.covariance @ gradient)
    cells = wake.cells[around]
    residual = float(np.sqrt(np.mean((fit.cells.speed - fit.fitted)[cells] ** 2)))
    seen = {"residual": residual, "height": float(points.z[core].mean())}
    if not deficit > max(_LEAST_DEFICIT, _LEAST_SIGNIFICANCE * doubt):
        # Only a fit that would have found a wake can say that there is none.
        absent = deficit < _LEAST_DEFICIT or doubt < _LEAST_DEFICIT / 3
        return WakeOutcome(BlockStatus.NO_WAKE if absent else BlockStatus.POOR_COVERAGE, **seen)

    signal = deficit * np.abs(fit.along[wake.cells[core]]).mean()
    bending = sum((p[model.INDEX[name]] / model.WAKE[name][1]) ** 2 for name in model.WAKE if "bend" in name)
    if (
        not fit.converged
        or abs(p[model.ORIGIN]) > _MAX_ORIGIN
        or bending > _MAX_BENDING
        or np.sqrt(np.mean(fit.surprise[cells] ** 2)) > _MAX_SURPRISE
        or residual > _MAX_MISFIT * signal
        or _unexplained_inflow(fit, wake) > _MAX_INFLOW_DEFICIT * deficit
    ):
        return WakeOutcome(BlockStatus.POOR_FIT, **seen)
    fitted = np.degrees(np.sqrt(wake.covariance[model.SLOPE, model.SLOPE]))
    skew = np.degrees(p[model.SLOPE] - wake.axis) * (1 - 1 / skew_factor(wake.thrust))
    oblique = _UNMODELLED / np.abs(fit.beam[cells, 0]).mean()
    eddies = _EDDY * fit.turbulence / np.sqrt(max(travel, 1.0))
    error = float(np.linalg.norm([fitted, oblique, eddies, FADING_UNCERTAINTY / 2 * skew]))
    return WakeOutcome(BlockStatus.GOOD if error < _MAX_ERROR else BlockStatus.POOR_COVERAGE, error, **seen)


def _unexplained_inflow(fit: FarmFit, wake: TurbineWake) -> float:
    """The share of the wind that is missing in front of the rotor, beyond what the known wakes take."""
    points = wake.points
    cells = wake.cells[(points.x < 0) & (np.abs(points.y) < 0.4) & (np.abs(points.z) < 0.5)]
    along = fit.along[cells]
    return float((fit.fitted - fit.cells.speed)[cells] @ along / (along @ along)) if cells.size else 0.0
