"""Starts and bounds of the Gaussian fits, and the solver calls that use them."""

from dataclasses import dataclass, fields

import numpy as np

from waketrack.core.arrays import Bools, Floats
from waketrack.core.settings import Settings
from waketrack.fit.solver import Fits, fit_batch
from waketrack.fit.template import Template
from waketrack.wake.footprint import Footprint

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
# The centre then moves by a thousandth of its error at most.
TOLERANCE = 1e-7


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
    data: tuple[Floats, Floats, Floats],
    seen: Footprint,
    free_speed: Floats,
    wanted: Bools,
    settings: Settings,
    first: dict[str, Floats] | None = None,
) -> Problem:
    """The problem for (fit, point) y, z and deficit. `first` overrides starts; unwanted fits are skipped."""
    diameter, bound = settings.turbine.rotor_diameter, settings.tracking.centre_bound
    speed = np.where(wanted, free_speed, 1.0)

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
    return Problem(template, data[: len(template.inputs)], data[2], *tables.transpose(0, 2, 1))


def start_from_single(template: Template, single: Fits) -> dict[str, Floats]:
    """Starts for the double Gaussian: the single one's shape, deepened, with a jet that makes up for it."""
    first = dict(zip(template.parameters, single.parameters.T, strict=False))
    return first | {"depth": (1 + _START_JET) * first["depth"], "jet_depth": _START_JET * first["depth"]}


def better_of(one: Fits, other: Fits) -> Fits:
    """For each fit, the attempt with the lower cost."""
    swap = other.cost < one.cost
    pairs = ((getattr(one, field.name), getattr(other, field.name)) for field in fields(Fits))
    return Fits(*(np.where(swap.reshape(-1, *[1] * (a.ndim - 1)), b, a) for a, b in pairs))
