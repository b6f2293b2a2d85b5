"""Gaussians fitted to each snapshot at each station, with a status for every fit.

One pass sums up where each fit's points lie. From that come the starts and bounds, then the fits, and then
the judgement of each: a wake, an eddy or a crosswind, and how well its centre is placed.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numba import njit
from numpy.typing import NDArray

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.compiled import compiled
from waketrack.core.flags import FitStatus
from waketrack.core.settings import Settings
from waketrack.fit.gaussians import DOUBLE, LINE_DOUBLE, LINE_SINGLE, SINGLE
from waketrack.fit.solver import Fits, fit_batch
from waketrack.fit.template import Template
from waketrack.lidar.points import GOOD_WIDTH, StationPoints

# --- Where each fit's points lie and what they hold, in one compiled pass.
#
# The sums run in order and skip missing points, so that padding cannot change a single bit.


class Footprint(NamedTuple):
    """One value per fit. All but `points` are NaN for a fit without points."""

    points: Floats
    y_min: Floats
    y_max: Floats
    z_min: Floats
    z_max: Floats
    y_spread: Floats
    """Standard deviation of the positions."""
    z_spread: Floats
    z_levels: Floats
    """Kurtosis - skewness^2 - 1 of the heights: 0 for two levels, 0.5 for three, 0.8 for many."""
    squares: Floats
    """Sum of the squared deficits."""
    y_deep: Floats
    """Middle of the deepest part of the deficit."""
    z_deep: Floats
    deep: Floats
    """Typical deficit there."""
    mean: Floats
    """Mean deficit."""

    @property
    def y_extent(self) -> Floats:
        return self.y_max - self.y_min

    @property
    def z_extent(self) -> Floats:
        return self.z_max - self.z_min


def footprint(y: Floats, z: Floats, deficit: Floats) -> Footprint:
    """Summarise (fit, point) arrays, in which NaN marks a missing point."""
    out = np.full((len(Footprint._fields), len(deficit)), np.nan)
    _compiled_summary()(*(np.asarray(table, dtype=np.float64) for table in (y, z, deficit)), out)
    return Footprint(*out)


@cache
def _compiled_summary() -> Callable[..., None]:
    """One signature serves every layout. Compiled at import, it would delay runs that fit no Gaussian."""
    table = "Array(float64, 2, 'A', readonly=True)"
    return compiled(f"void({table}, {table}, {table}, float64[:, ::1])", error_model="numpy")(_summarise)


def _summarise(y: Floats, z: Floats, deficit: Floats, out: Floats) -> None:
    for fit in range(deficit.shape[0]):
        count = total = squares = weight = y_deep = z_deep = deep = 0.0
        y0 = z0 = y1 = y2 = z1 = z2 = z3 = z4 = 0.0
        y_min = z_min = np.inf
        y_max = z_max = -np.inf
        for point in range(deficit.shape[1]):
            across, up, value = y[fit, point], z[fit, point], deficit[fit, point]
            if not np.isfinite(across + up + value):
                continue
            if count == 0:  # Moments about the first point do not cancel when the scan is far off the axis.
                y0, z0 = across, up
            count += 1
            y_min, y_max = min(y_min, across), max(y_max, across)
            z_min, z_max = min(z_min, up), max(z_max, up)
            dy, dz = across - y0, up - z0
            y1 += dy
            y2 += dy * dy
            z1 += dz
            z2 += dz * dz
            z3 += dz * dz * dz
            z4 += dz * dz * dz * dz
            total += value
            squares += value * value
            # The fourth power picks the wake out of a wide scan's eddies, yet does not follow one point.
            pull = max(value, 1e-30) ** 4
            weight += pull
            y_deep += pull * across
            z_deep += pull * up
            deep += pull * value
        out[0, fit] = count
        if count == 0:
            continue
        y1, y2, z1, z2, z3, z4 = y1 / count, y2 / count, z1 / count, z2 / count, z3 / count, z4 / count
        second = max(z2 - z1 * z1, 0.0)
        third = z3 - 3 * z1 * z2 + 2 * z1**3
        fourth = z4 - 4 * z1 * z3 + 6 * z1 * z1 * z2 - 3 * z1**4
        out[1, fit], out[2, fit], out[3, fit], out[4, fit] = y_min, y_max, z_min, z_max
        out[5, fit], out[6, fit] = np.sqrt(max(y2 - y1 * y1, 0.0)), np.sqrt(second)
        out[7, fit] = fourth / second**2 - third**2 / second**3 - 1
        out[8, fit], out[12, fit] = squares, total / count
        out[9, fit], out[10, fit], out[11, fit] = y_deep / weight, z_deep / weight, deep / weight


# --- Starts and bounds of the Gaussian fits, and the solver calls that use them.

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


# --- Whether a fitted Gaussian is a wake, an eddy or a crosswind, and how well the points place its centre.
#
# Turbulence is correlated in space, so a scan of 49 points holds only a few independent ones. A test that
# counts all 49 finds a wake behind most stopped turbines.

# Towards the high end of what sites see, so that a lull is seldom taken for a wake.
ASSUMED_TURBULENCE = 0.15
# Lengths in rotor diameters. Twice the lateral integral scale of the wind, which at hub height is some
# 40 to 60 m (IEC 61400-1) and grows with the turbine.
_EDDY = 1.0
# A mast gives the wind at the turbine to about 3 % (Trujillo et al. 2016, section 3.2).
_INFLOW_ERROR = 0.03
# Chi-square of one degree of freedom that 1 % of wake-free snapshots exceed with a deficit, not a surplus.
_CHI_SQUARE = 5.4
_PARAMETERS_PER_AXIS = 3
# Fewer snapshots say less about the gusts than the assumed turbulence does.
_MIN_SNAPSHOTS = 8
# One long lull can carry several snapshots over the bar. Where under a third of a block's snapshots pass,
# the turbine is likely stopped and the bar rises, though not beyond the reach of a near wake.
_RARE_SHARE = 1 / 3
_RAISED_BAR = 4.0
# Where most pass, the turbine runs, and the bar need only keep out the snapshots that show next to nothing.
_COMMON_SHARE = 1 / 2
_LOWERED_BAR = 0.5
# Sine of the largest crosswind angle tried, 45 degrees.
_MAX_SINE = 0.7
# Its ramp must account for this share of the deficit within a rotor radius of the fitted centre.
_EXPLAINED_SHARE = 0.5
# Its residual may be this many times the Gaussian's, which has more parameters to follow eddies with.
_MAX_RESIDUAL = 2.0


def independent_points(seen: Footprint, cell: float) -> Floats:
    """How many cells of this size (m) the points cover, at most one for each point."""
    return np.minimum(seen.points, (1 + seen.y_extent / cell) * (1 + seen.z_extent / cell))


def gust_variance(mean_deficit: Floats, group: Ints) -> Floats:
    """Variance of the scans' mean deficit within each group (a block at one station); NaN in a small one."""
    known = np.isfinite(mean_deficit)
    values = np.where(known, mean_deficit, 0.0)
    count = np.bincount(group, known)[group]
    departure = np.where(known, values - np.bincount(group, values)[group] / np.maximum(count, 1), 0.0)
    variance = np.bincount(group, departure**2)[group] / np.maximum(count - 1, 1)
    return np.where(count >= _MIN_SNAPSHOTS, variance, np.nan)


@dataclass(frozen=True)
class WakeTest:
    """A likelihood-ratio test of fits against the model without a wake. Arrays hold one value per fit."""

    seen: Footprint
    eddies: Floats
    """Number of independent points."""
    unseen: Floats
    """Variance that leaves no residual: eddies larger than the scan, and the error of the inflow."""
    group: Ints | None
    """Fits of one block and station share a number."""

    @classmethod
    def of(
        cls, seen: Footprint, free_speed: Floats, diameter: float, turbulence: float, group: Ints | None
    ) -> Self:
        """Measure the gusts in each group, or where that fails, assume the intensity `turbulence`."""
        eddies = independent_points(seen, _EDDY * diameter)
        gusts = (turbulence * free_speed) ** 2 / eddies
        if group is not None:
            measured = gust_variance(seen.mean, group)
            gusts = np.where(np.isnan(measured), gusts, measured)
        return cls(seen, eddies, gusts + (_INFLOW_ERROR * free_speed) ** 2, group)

    def ratio(self, fits: Fits) -> Floats:
        """The test statistic of single Gaussians over its critical value."""
        explained = (self.seen.squares - 2 * fits.cost) / np.maximum(self.seen.points, 1)
        # A fit picks the deepest of the eddies in view, which raises the bar by twice their logarithm.
        # It picks their shape too; in simulated turbulence, that term once for each axis allows for it.
        axes = fits.parameters.shape[1] // _PARAMETERS_PER_AXIS
        bar = _CHI_SQUARE + 2 * axes * np.log(self.eddies)
        return self.eddies * explained / (fits.variance + self.unseen) / bar

    def passes(self, fits: Fits) -> Bools:
        """Whether each fit is a wake, in the light of the others of its group."""
        ratio = self.ratio(fits)
        if self.group is None:
            return ratio > 1
        share = np.bincount(self.group, ratio > 1) / np.maximum(
            np.bincount(self.group, np.isfinite(ratio)), 1
        )
        bar = np.select([share < _RARE_SHARE, share > _COMMON_SHARE], [_RAISED_BAR, _LOWERED_BAR], 1.0)
        return ratio > bar[self.group]


def centre_error(formal: Floats, extent: Floats, seen: Footprint, diameter: float) -> Floats:
    """Standard error of a centre in m, from the solver's `formal` one, which assumes independent points.

    A scan narrower than the rotor may lie anywhere in a flat-topped wake and look the same. That play,
    taken as uniform, is added: no residual shows it. The error ends at half the range open to the centre.
    """
    repeats = seen.points / independent_points(seen, _EDDY * diameter)
    play = np.maximum(diameter - extent, 0.0)
    return np.minimum(np.sqrt(formal**2 * repeats + play**2 / 12), np.maximum(extent, diameter) / 2)


def drop_crosswinds(
    fits: dict[str, NDArray], points: StationPoints, deficit: Floats, free_speed: Floats, diameter: float
) -> None:
    """Turn the fits that a crosswind explains into "no wake", in place.

    The published method takes the wind as aligned. A wind of speed U at the angle g then shows as the deficit
    U (1 - cos g) + U sin g e_y / e_x: a ramp, whose high end passes for a wake behind a stopped turbine.
    """
    with np.errstate(divide="ignore"):
        sideways = points.direction[:, 1] / points.direction[:, 0]
    spurious = _explained(
        points.y, deficit, sideways, free_speed, fits["centre_y"], fits["residual"], diameter
    )
    if not spurious.any():
        return
    # Where it explains most of a block's fits at a station, the others are the same ramp with an eddy on it.
    group = (points.block[:, None] * points.x.size + np.arange(points.x.size)).ravel()
    good = fits["status"] == FitStatus.GOOD
    most = np.bincount(group, spurious.ravel()) > np.bincount(group, good.ravel()) / 2
    spurious |= good & most[group].reshape(good.shape)
    for name, values in fits.items():
        values[spurious] = FitStatus.NO_WAKE if name == "status" else np.nan


@njit(cache=True, error_model="numpy")
def _explained(
    y: Floats,
    deficit: Floats,
    sideways: Floats,
    free_speed: Floats,
    centre: Floats,
    residual: Floats,
    diameter: float,
) -> Bools:
    """Which fits (snapshot, station) a crosswind matches about as well, and whose deficit it accounts for.

    `y` and `deficit` are (snapshot, station, ray), and `sideways` is e_y / e_x (snapshot, ray). `centre` and
    the root mean square `residual` are the fits', NaN where there is none.
    """
    explained = np.zeros(centre.shape, np.bool_)
    for snapshot, station in np.ndindex(centre.shape):
        count = total = squares = product = lean = lean_squares = 0.0
        near = near_total = near_lean = 0.0
        lowest, highest = np.inf, -np.inf
        for ray in range(deficit.shape[2]):
            value, slant = deficit[snapshot, station, ray], sideways[snapshot, ray]
            if np.isnan(value):
                continue
            count, total, squares = count + 1, total + value, squares + value * value
            product, lean, lean_squares = product + slant * value, lean + slant, lean_squares + slant * slant
            across = y[snapshot, station, ray] - centre[snapshot, station]
            lowest, highest = min(lowest, across), max(highest, across)
            if abs(across) < diameter / 2:
                near, near_total, near_lean = near + 1, near_total + value, near_lean + slant
        # The flank of a true wake looks like a ramp too, in a scan with no room for the rest of it.
        if not (near and highest - lowest >= GOOD_WIDTH * diameter):
            continue
        speed = float(free_speed[snapshot])
        offset = slope = 0.0
        # The offset is of second order in the angle, so two rounds settle it.
        for _ in range(2):
            sine = min(max((product - offset * lean) / lean_squares / speed, -_MAX_SINE), _MAX_SINE)
            offset, slope = speed * (1 - np.sqrt(1 - sine * sine)), speed * sine
        left = squares - 2 * (offset * total + slope * product)
        left += offset * offset * count + 2 * offset * slope * lean + slope * slope * lean_squares
        explained[snapshot, station] = (
            left < count * (_MAX_RESIDUAL * residual[snapshot, station]) ** 2
            and offset * near + slope * near_lean > _EXPLAINED_SHARE * near_total
        )
    return explained


# --- The steps.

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
    turbulence: float = ASSUMED_TURBULENCE,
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
    batch = gather(y, z, deficit, free_speed)
    seen, speed = batch.seen, batch.free_speed
    group = None if block is None else (block[:, None] * shape[1] + np.arange(shape[1])).ravel()
    diameter = settings.turbine.rotor_diameter
    test = WakeTest.of(seen, speed, diameter, turbulence, group)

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
        fits = pose(templates[0], batch, wanted, settings).solve(settings)
        # The single Gaussian decides whether there is a wake: the double one fits eddies more readily.
        wake = plain | (test.passes(fits) & (fits.parameters[:, -1] > _MIN_DEPTH * speed))
        found = _judge(templates[0], fits, seen, wake, diameter)
        if double:
            with_jet = solve_double(templates[1], fits, batch, wake, settings)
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
        found[f"centre_{axis}_error"] = centre_error(formal, extent, seen, diameter)
        placed &= formal <= _MAX_FORMAL_ERROR * diameter if axis == "y" else np.isfinite(formal)
        # Inside a near wake the width rests on its upper bound, which widens the error and no more.
        # Where the scan has room for the wake's edges, a fit that finds none has found no bell.
        narrow_scan = extent <= 2 * NEAR_WAKE_WIDTH * diameter
        excused = narrow_scan & (found[f"width_{axis}"] > 2 * MIN_WIDTH * diameter)
        stuck |= bound[f"centre_{axis}"] | (bound[f"width_{axis}"] & ~excused)
    found["residual"] = np.sqrt(left / np.maximum(seen.points, 1))
    found["status"] = np.select(
        [~wake, ~fits.converged, stuck, ~placed],
        [FitStatus.NO_WAKE, FitStatus.NOT_CONVERGED, FitStatus.AT_BOUND, FitStatus.UNCERTAIN],
        FitStatus.GOOD,
    ).astype(np.int8)
    return found
