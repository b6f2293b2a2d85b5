"""Starts and bounds of the Gaussian fits, and the solver calls that use them."""

from dataclasses import dataclass, fields
from functools import reduce

import numpy as np

from waketrack.core.arrays import Bools, Floats
from waketrack.core.settings import Settings
from waketrack.fit.solver import Fits, fit_batch
from waketrack.fit.template import Template
from waketrack.wake.published.footprint import Footprint, footprint

# Lengths are in rotor diameters and speeds in free wind speeds.
# No rotor leaves a wake this narrow: such a fit has latched on to a few points.
MIN_WIDTH = 0.1
# A flat-topped near wake fits a width of about 0.4. A scan inside it sees no edge to hold the width, and a
# fit left free turns into a ramp with its centre far away. Scans that reach further may fit wider wakes.
NEAR_WAKE_WIDTH = 0.6
_START_WIDTH = 0.4
_MAX_RHO = 0.9
# The double Gaussian's outer peak is hollowed out by the jet, so it may exceed the wind speed.
_MAX_DEPTH = 2.0
_JET_WIDTH = (0.05, 0.15, 0.3)
_START_JET = 0.5
_RING_JET, _RING_JET_WIDTH = 1.5, 0.25
# The centre then moves by a thousandth of its error at most.
TOLERANCE = 1e-7


@dataclass(frozen=True)
class Batch:
    """The data of many fits: `y`, `z` and `deficit` are (fit, point), the rest one value per fit."""

    y: Floats
    z: Floats
    deficit: Floats
    free_speed: Floats
    seen: Footprint


def gather(y: Floats, z: Floats, deficit: Floats, free_speed: Floats) -> Batch:
    """One row per fit, from (snapshot, station, point) arrays and each snapshot's wind speed."""
    snapshots, stations, points = shape = np.broadcast_shapes(np.shape(y), np.shape(z), np.shape(deficit))
    tables = (np.broadcast_to(table, shape) for table in (y, z, deficit))
    y, z, deficit = (table.reshape(snapshots * stations, points) for table in tables)
    speed = np.repeat(np.asarray(free_speed, dtype=float), stations)
    return Batch(y, z, deficit, speed, footprint(y, z, deficit))


@dataclass(frozen=True)
class Problem:
    """A batch of fits, ready for the solver. `start`, `lower` and `upper` are (fit, parameter)."""

    template: Template
    inputs: tuple[Floats, ...]
    values: Floats
    start: Floats
    lower: Floats
    upper: Floats

    def solve(self, settings: Settings) -> Fits:
        """Run the solver that the settings name."""
        arrays = (self.inputs, self.values, self.start, self.lower, self.upper)
        return fit_batch(self.template, *arrays, solver=settings.tracking.solver, tolerance=TOLERANCE)


def widest(extent: Floats, diameter: float) -> Floats:
    """Upper bound of a width in m, for points that span `extent` m."""
    return np.fmax(NEAR_WAKE_WIDTH * diameter, extent / 2)


def pose(
    template: Template,
    batch: Batch,
    wanted: Bools,
    settings: Settings,
    first: dict[str, Floats] | None = None,
) -> Problem:
    """Set starts and bounds. `first` overrides starts by name; fits that are not `wanted` are skipped."""
    diameter, bound = settings.turbine.rotor_diameter, settings.tracking.centre_bound
    seen, speed = batch.seen, np.where(wanted, batch.free_speed, 1.0)

    def centre(start: Floats, low: Floats, high: Floats) -> tuple[Floats | float, ...]:
        if bound is not None:
            return start, -bound * diameter, bound * diameter
        return start, np.fmin(low, -diameter / 2), np.fmax(high, diameter / 2)

    ranges: dict[str, tuple[Floats | float, ...]] = {
        "centre_y": centre(seen.y_deep, seen.y_min, seen.y_max),
        "centre_z": centre(seen.z_deep, seen.z_min, seen.z_max),
        "width_y": (_START_WIDTH * diameter, MIN_WIDTH * diameter, widest(seen.y_extent, diameter)),
        "width_z": (_START_WIDTH * diameter, MIN_WIDTH * diameter, widest(seen.z_extent, diameter)),
        "rho": (0.0, -_MAX_RHO, _MAX_RHO),
        "depth": (np.maximum(seen.deep, 0.01 * speed), 0.0, _MAX_DEPTH * speed),
        "jet_width": (_JET_WIDTH[1] * diameter, _JET_WIDTH[0] * diameter, _JET_WIDTH[2] * diameter),
        "jet_depth": (_START_JET * np.maximum(seen.deep, 0.01 * speed), 0.0, _MAX_DEPTH * speed),
    }
    tables = np.empty((3, len(template.parameters), len(speed)))
    for column, name in enumerate(template.parameters):
        start, lower, upper = ranges[name]
        tables[0, column] = (first or {}).get(name, start)
        tables[1, column], tables[2, column] = lower, upper
    tables[0, 0, ~wanted] = np.nan
    inputs = (batch.y, batch.z)[: len(template.inputs)]
    return Problem(template, inputs, batch.deficit, *tables.transpose(0, 2, 1))


def solve_double(template: Template, single: Fits, batch: Batch, wanted: Bools, settings: Settings) -> Fits:
    """Fit a double Gaussian. It has several minima, so the best of three starts is kept.

    They are the deepest part of the deficit, the single fit, and a ring around the rotor axis: a narrow
    scan may see only an arc of the ring, which draws the other two away from its centre.
    """
    fitted = dict(zip(template.parameters, single.parameters.T, strict=False))
    fitted |= {"depth": (1 + _START_JET) * fitted["depth"], "jet_depth": _START_JET * fitted["depth"]}
    deep, zero = np.maximum(batch.seen.deep, 0.0), np.zeros(len(wanted))
    ring: dict[str, Floats] = {
        "centre_y": zero,
        "centre_z": zero,
        "depth": (1 + _RING_JET) * deep,
        "jet_depth": _RING_JET * deep,
    }
    ring["jet_width"] = zero + _RING_JET_WIDTH * settings.turbine.rotor_diameter
    tries = (pose(template, batch, wanted, settings, start).solve(settings) for start in (None, fitted, ring))
    return reduce(_better, tries)


def _better(one: Fits, other: Fits) -> Fits:
    swap = other.cost < one.cost
    pairs = ((getattr(one, field.name), getattr(other, field.name)) for field in fields(Fits))
    return Fits(*(np.where(swap.reshape(-1, *[1] * (a.ndim - 1)), b, a) for a, b in pairs))
