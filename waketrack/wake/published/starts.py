"""Starts and bounds of the Gaussian fits, and the solver calls that use them."""

from dataclasses import dataclass, fields, replace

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
# Further starts: the jet's depth over the deficit's, and its width.
_RING_JET, _NARROW_JET, _WIDE_JET = (1.5, 0.25), (0.25, 0.07), (2.0, 0.28)
# The centre then moves by a thousandth of its error at most.
TOLERANCE = 1e-7
# A rough fit shows which minimum a start leads to. It may still gain a few hundredths of its cost.
_ROUGH_TOLERANCE, _PROMISING_COST = 1e-2, 1.03
_SAME_PLACE = 0.02


@dataclass(frozen=True)
class Batch:
    """The data of many fits: `places` (y and z) and `deficit` are (fit, point), the rest (fit)."""

    places: Floats
    deficit: Floats
    free_speed: Floats
    seen: Footprint


def gather(y: Floats, z: Floats, deficit: Floats, free_speed: Floats) -> Batch:
    """One row per fit, from (snapshot, station, point) arrays and each snapshot's wind speed."""
    snapshots, stations, points = shape = np.broadcast_shapes(np.shape(y), np.shape(z), np.shape(deficit))
    tables = (np.broadcast_to(table, shape) for table in (y, z, deficit))
    y, z, deficit = (table.reshape(snapshots * stations, points) for table in tables)
    speed = np.repeat(np.asarray(free_speed, dtype=float), stations)
    return Batch(np.array([y, z]), deficit, speed, footprint(y, z, deficit))


@dataclass(frozen=True)
class Problem:
    """A batch of fits, ready for the solver. `start`, `lower` and `upper` are (fit, parameter)."""

    template: Template
    inputs: Floats
    values: Floats
    start: Floats
    lower: Floats
    upper: Floats

    def solve(self, settings: Settings, tolerance: float = TOLERANCE) -> Fits:
        """Run the solver that the settings name."""
        arrays = (self.inputs, self.values, self.start, self.lower, self.upper)
        return fit_batch(self.template, *arrays, solver=settings.tracking.solver, tolerance=tolerance)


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
    inputs = batch.places[: len(template.inputs)]
    return Problem(template, inputs, batch.deficit, *tables.transpose(0, 2, 1))


def solve_double(template: Template, single: Fits, batch: Batch, wanted: Bools, settings: Settings) -> Fits:
    """Fit a double Gaussian. It has several minima, so the best of several starts is kept.

    The first is a ring around the rotor axis: a narrow scan may see only an arc of the ring, which draws
    other starts away from its centre. The second is the deepest part of the deficit, and is followed to its
    end only where it leads to another minimum that may be lower. Where either loses its jet, whose width
    then no longer matters to the fit, a narrow and a wide jet are tried too.
    """
    diameter = settings.turbine.rotor_diameter
    deep, zero = np.maximum(batch.seen.deep, 0.0), np.zeros(len(wanted))

    def with_jet(shape: dict[str, Floats], depth: Floats, share: float, width: float) -> Problem:
        jet = {"depth": (1 + share) * depth, "jet_depth": share * depth, "jet_width": zero + width * diameter}
        return pose(template, batch, wanted, settings, shape | jet)

    best = with_jet({"centre_y": zero, "centre_z": zero}, deep, *_RING_JET).solve(settings)
    plain = pose(template, batch, wanted, settings)
    rough = plain.solve(settings, _ROUGH_TOLERANCE)
    jetless = best.at_bound[:, -1] | rough.at_bound[:, -1]
    lengths = [name.startswith(("centre", "jet_width")) for name in template.parameters]
    elsewhere = (np.abs(rough.parameters - best.parameters)[:, lengths] > _SAME_PLACE * diameter).any(axis=1)
    promising = rough.cost < best.cost * np.where(elsewhere, _PROMISING_COST, 1.0)
    _improve(best, replace(plain, start=rough.parameters), promising, settings)

    fitted = dict(zip(template.parameters, single.parameters.T, strict=False))
    _improve(best, with_jet(fitted, fitted["depth"], *_NARROW_JET), jetless, settings)
    _improve(best, with_jet({}, deep, *_WIDE_JET), jetless, settings)
    return best


def _improve(best: Fits, problem: Problem, tried: Bools, settings: Settings) -> None:
    """Solve the fits that are `tried`, and write those that end lower into `best`."""
    rows = np.flatnonzero(tried)
    tables = (problem.values, problem.start, problem.lower, problem.upper)
    inputs = problem.inputs[:, rows]
    found = Problem(problem.template, inputs, *(table[rows] for table in tables)).solve(settings)
    lower = found.cost < best.cost[rows]
    for field in fields(Fits):
        getattr(best, field.name)[rows[lower]] = getattr(found, field.name)[lower]
