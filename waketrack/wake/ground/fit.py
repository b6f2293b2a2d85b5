"""Fitting the background and all wakes to a block's mean scan at once.

It is generalised least squares with priors, by Levenberg and Marquardt's method. A wake touches only its own
cells and the few wakes that share them, so the work grows as the number of turbines does.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import cg
from scipy.spatial import KDTree

from waketrack.core.angles import wrap_180, wrap_360
from waketrack.core.arrays import Floats, Ints
from waketrack.farm import wind_frame
from waketrack.lidar.site import Site
from waketrack.wake.ground import model
from waketrack.wake.ground.model import BACKGROUND, WAKE, Background, MeanCells, WakePoints, WakeSection
from waketrack.wake.skew import skew_factor, skew_reach

# --- A first wind speed and direction for a block, from the beams' projections and from where the wakes lie.

# Wakes are sought between these distances from their rotors, in diameters.
_NEAREST, _FARTHEST = 1.0, 5.0
# In degrees: half of what a wake covers as seen from its rotor, and how far wakes may mislead the
# projections in a narrow sector.
_WAKE_HALF_ANGLE, _SEARCH = 6.0, 40.0
# A mean deficit below this share of the wind is a streak, and the projections stand.
_LEAST_DEFICIT = 0.05
_USUAL_SHEAR = 0.14


class FirstWind(NamedTuple):
    """Where a block's fit starts."""

    speed: float
    """At hub height in m/s."""
    direction: float
    """From which it blows, in degrees."""
    lee_deficit: float
    """Share of the wind that is missing behind the rotors."""
    windward_deficit: float
    """The same in front of them: large only if the speeds have the wrong sign."""


def first_wind(cells: MeanCells, site: Site) -> FirstWind:
    """The even wind that fits the speeds best, turned to where the air behind the rotors is slowest."""
    profile = (cells.place[:, 2] / np.median(site.hubs[:, 2])) ** _USUAL_SHEAR
    design = cells.beam[:, :2] * profile[:, None]
    wind = np.linalg.lstsq(design, cells.speed, rcond=1e-3)[0]
    speed, direction = float(np.hypot(*wind)), float(wrap_360(np.degrees(np.arctan2(*-wind))))
    deficit = _deficit_by_direction(cells, site, design @ wind, speed)
    turn = np.abs(wrap_180(np.arange(360) + 0.5 - direction))
    lee = np.where(turn <= _SEARCH, deficit, -np.inf)
    if lee.max() > _LEAST_DEFICIT:
        direction = float(lee.argmax()) + 0.5
        heading = -np.array([np.sin(np.radians(direction)), np.cos(np.radians(direction))])
        along = design @ heading
        # Where the beams cross the wind they would give any speed.
        speed = float(np.clip(along @ cells.speed / (along @ along), speed / 2, speed * 2))
    return FirstWind(speed, direction, float(lee.max()), float(deficit[turn >= 180 - _SEARCH].max()))


def _deficit_by_direction(cells: MeanCells, site: Site, free: Floats, speed: float) -> Floats:
    """For each degree of wind direction, the relative deficit where the wakes would then lie."""
    missing, weight = np.zeros(360), np.zeros(360)
    around = KDTree(cells.place[:, :2]).query_ball_point(site.hubs[:, :2], _FARTHEST * site.diameters)
    for near, hub, diameter in zip(around, site.hubs, site.diameters, strict=True):
        near = np.array(near, int)
        east, north, up = ((cells.place[near] - hub) / diameter).T
        used = (np.hypot(east, north) > _NEAREST) & (np.abs(up) < 0.5)
        degree = np.degrees(np.arctan2(-east[used], -north[used])).__mod__(360).astype(int) % 360
        near = near[used]
        missing += np.bincount(degree, (free[near] - cells.speed[near]) * free[near], 360)
        weight += np.bincount(degree, free[near] ** 2, 360)
    missing, weight = (gaussian_filter1d(each, _WAKE_HALF_ANGLE, mode="wrap") for each in (missing, weight))
    # A direction that is hardly seen must not win by its noise.
    return missing / (weight + 0.2 * weight.max() + 1e-3 * speed**2 + 1e-9)


# --- Taking the correlation out of what turbulence leaves in a mean scan, at a cost linear in the cells.
#
# Each cell is predicted from a few near ones that come before it in a shuffled order, and only what that
# prediction misses counts (Vecchia's approximation of a Gaussian process).

# In rotor diameters along the wind, across it and upwards: the mean draws eddies out into streaks.
_LENGTHS = np.array([4.0, 1.0, 0.7])
# The share of the variance that neighbouring cells do not have in common.
_UNSHARED = 0.06
_NEIGHBOURS = 8


def whitening(place: Floats, visits: Floats) -> sparse.csr_array:
    """The matrix that makes residuals independent. `place` (cell, 3) is in the wind's frame, in diameters."""
    count = len(place)
    order = np.random.default_rng(0).permutation(count)
    points = (place / _LENGTHS)[order]
    own = (_UNSHARED * np.median(visits) / visits)[order]
    near, real = _earlier_neighbours(points)

    apart = (points[near] - points[:, None]).astype(np.float32)
    square = np.sum(apart**2, axis=-1)
    between = square[:, :, None] + square[:, None] - 2 * apart @ apart.swapaxes(1, 2)
    among = np.exp(-np.sqrt(np.abs(between))) * (real[:, :, None] & real[:, None])
    np.einsum("...ii->...i", among)[...] = 1 + own[near]
    towards = np.exp(-np.sqrt(square)) * real
    weights = np.linalg.solve(among, towards[..., None])[..., 0]
    scale = 1 / np.sqrt(1 + own - np.sum(weights * towards, axis=1))
    values = np.column_stack([scale, -weights * scale[:, None]])
    columns = np.column_stack([order, order[near]])
    return sparse.csr_array(
        (values.ravel(), (np.repeat(order, _NEIGHBOURS + 1), columns.ravel())), (count,) * 2
    )


def _earlier_neighbours(points: Floats) -> tuple[Ints, np.ndarray]:
    """(point, neighbour) The nearest points of earlier rounds, and whether each of them exists."""
    near = np.zeros((len(points), _NEIGHBOURS), int)
    real = np.zeros(near.shape, bool)
    done = 1
    while done < len(points):
        # A round adds a third, so few of a point's true predecessors are missed.
        rows = slice(done, done + 1 + done // 3)
        _, found = KDTree(points[:done], balanced_tree=False).query(points[rows], _NEIGHBOURS)
        real[rows] = found < done
        near[rows] = np.where(real[rows], found, 0)
        done = rows.stop
    return near, real


# --- Normal equations in square blocks, one for each wake, solved at a cost that grows as their number does.

# A step need not be exact, since the next one starts from the true gradient.
_TOLERANCE, _MAX_ITERATIONS = 3e-3, 100
# Beyond the few blocks that it is tied to most, the others add next to nothing to a block's covariance.
_CLOSEST = 4


@dataclass(frozen=True)
class BlockMatrix:
    """A symmetric positive definite matrix."""

    diagonal: Floats
    """(block, size, size)"""
    above: dict[tuple[int, int], Floats]
    """The other blocks that are not zero, by row and a greater column."""

    def solve(self, vector: Floats, damping: float) -> Floats:
        """Solve for `vector` (block, size), with the diagonal raised by the share `damping`."""
        count, size = vector.shape
        scale = np.linalg.inv(np.linalg.cholesky(self.diagonal * (1 + damping * np.eye(size))))
        # So scaled, the diagonal blocks are identities.
        entries = [(k, k, np.eye(size)) for k in range(count)]
        for (row, column), block in self.above.items():
            scaled = scale[row] @ block @ scale[column].T
            entries += [(row, column, scaled), (column, row, scaled.T)]
        rows, columns, blocks = zip(*sorted(entries, key=lambda entry: entry[:2]), strict=True)
        matrix = sparse.bsr_array((np.array(blocks), columns, np.searchsorted(rows, np.arange(count + 1))))
        solution, _ = cg(
            matrix, (scale @ vector[..., None]).ravel(), rtol=_TOLERANCE, maxiter=_MAX_ITERATIONS
        )
        return (solution.reshape(count, 1, size) @ scale)[:, 0]

    def covariances(self) -> list[Floats]:
        """The diagonal blocks of the inverse."""
        unit = 1 / np.sqrt(np.einsum("kii->ki", self.diagonal))
        ties: list[list[tuple[float, int]]] = [[] for _ in self.diagonal]
        for (row, column), block in self.above.items():
            strength = float(np.linalg.norm(unit[row, :, None] * block * unit[column]))
            ties[row].append((strength, column))
            ties[column].append((strength, row))
        size, out = self.diagonal.shape[1], []
        for own, others in enumerate(ties):
            chosen = [own, *(other for _, other in sorted(others, reverse=True)[:_CLOSEST])]
            matrix = np.block([[self._block(row, column) for column in chosen] for row in chosen])
            out.append(np.linalg.solve(matrix, np.eye(len(matrix), size))[:size])
        return out

    def _block(self, row: int, column: int) -> Floats:
        if row == column:
            return self.diagonal[row]
        block = self.above.get((min(row, column), max(row, column)), np.zeros_like(self.diagonal[0]))
        return block if row < column else block.T


# --- Fitting the background and all wakes to a block's mean scan at once.

# In diameters: what a wake may reach across the wind, at the rotor and per diameter behind it; and in height.
_HALF_WIDTH, _SPREAD, _HALF_HEIGHT = 1.1, 0.09, 1.3
# Around the rotor the flow fans out and blades cross the beams, which the model does not know.
_ROTOR_ZONE = (-0.75, 0.6, 1.0)
# Of the cells that no wake reaches, one in so many is enough for the background.
_THINNING = 4
_MIN_WAKE_CELLS = 10
# No running turbine stands further out of the wind, in degrees: such a heading is wrong, and is not used.
MAX_YAW = 45.0
_MAX_STEPS = 30
# A step that gains less than this much chi-square per wake ends the fit.
_SETTLED = 0.3
# Residuals beyond this many standard deviations count less and less.
_OUTLIER = 3.0
# No mean of a real wind is smoother than this share of its speed, however well a model fits it.
_LEAST_NOISE = 0.01
_SIZE, _SHARED = len(WAKE), len(BACKGROUND)


@dataclass(frozen=True)
class Rotors:
    """What is known of the turbines during a block, apart from the scan."""

    heading: Floats
    """Compass degrees; NaN if unknown."""
    thrust: Floats


@dataclass
class TurbineWake:
    """One turbine's part of the fit."""

    turbine: int
    cells: Ints
    points: WakePoints
    axis: float
    """Slope of the rotor's axis in the fit's frame."""
    thrust: float
    """0 without a usable heading, as the wake's direction then cannot be told from the wind's."""
    parameters: Floats
    covariance: Floats

    def points_at(self, x: Floats, y: Floats | float = 0.0, z: Floats | float = 0.0) -> WakePoints:
        """Other points of this wake, in diameters from the hub."""
        return WakePoints(x, y + 0 * x, z + 0 * x, _deflection(x, self.thrust), self.axis)


@dataclass(frozen=True)
class FarmFit:
    """A block's fitted flow."""

    direction: float
    """Compass direction from which the fit's x axis runs."""
    cells: MeanCells
    beam: Floats
    """(cell, 2) The beams' components along x and y."""
    wakes: list[TurbineWake]
    hub_speed: Floats
    """(turbine) Of the background, in m/s."""
    wind_direction: float
    fitted: Floats
    """(cell) Line-of-sight speeds of the model."""
    along: Floats
    """(cell) The part of them that a further deficit would take its share of."""
    turbulence: float
    """How much the speeds vary from snapshot to snapshot, as a share of the wind."""
    surprise: Floats
    """(cell) The residual that its neighbours do not explain, in standard deviations."""
    converged: bool


def fit_farm(cells: MeanCells, site: Site, start: FirstWind, rotors: Rotors) -> FarmFit:
    """Fit the wakes of all turbines that reach into the scan, and the wind between them."""
    problem = _Problem(cells, site, start, rotors)
    p, damping, converged = problem.usual.copy(), 1.0, False
    for step in range(_MAX_STEPS):
        state = problem.flow(p, derivatives=True)
        white = problem.white @ (problem.cells.speed - state.speed)
        noise = max(1.48 * float(np.median(np.abs(white))), _LEAST_NOISE * start.speed)
        weight = 1 / (noise * np.sqrt(1 + (white / (_OUTLIER * noise)) ** 2))
        normal, gradient = problem.normal_equations(p, state, white, weight)
        cost = problem.cost(p, white, weight)
        while damping < 1e6:
            change = normal.solve(gradient, 0.01 * damping)
            with np.errstate(over="ignore", invalid="ignore"):
                residual = problem.cells.speed - problem.flow(p + change).speed
                gain = cost - problem.cost(p + change, problem.white @ residual, weight)
            if gain > 0:
                p, damping = p + change, damping / 5
                break
            damping = max(10 * damping, 0.1)
        if converged := step > 1 and not gain > _SETTLED * max(len(problem.wakes), 1):
            break
    for wake, parameters, covariance in zip(problem.wakes, p[1:], normal.covariances()[1:], strict=True):
        wake.parameters, wake.covariance = parameters, covariance
    state = problem.flow(p)
    speed, slope = problem.at_hubs.wind(p[0, :_SHARED])
    return FarmFit(
        start.direction,
        problem.cells,
        problem.beam,
        problem.wakes,
        speed * np.hypot(1, slope),
        start.direction - float(np.degrees(np.arctan(p[0, list(BACKGROUND).index("slope")]))),
        state.speed,
        state.along,
        problem.cells.scatter() / float(np.median(speed)),
        white / noise,
        converged,
    )


def in_wind_frame(vectors: Floats, direction: float) -> Floats:
    """(point, 3) East, north and up as downwind, left and up."""
    return np.column_stack([*wind_frame(vectors[:, 0], vectors[:, 1], direction), vectors[:, 2]])


def _deflection(x: Floats, thrust: float) -> Floats:
    return (skew_factor(thrust) - 1) * skew_reach(np.maximum(x, 0))


@dataclass(frozen=True)
class _Flow:
    speed: Floats
    along: Floats
    free: Floats
    left: Floats
    """Share of the free wind that the wakes leave."""
    sections: list[WakeSection]


class _Problem:
    """The cells and wakes of a block. Parameters have a row for the background, and one for each wake."""

    def __init__(self, cells: MeanCells, site: Site, start: FirstWind, rotors: Rotors) -> None:
        place, hubs = in_wind_frame(cells.place, start.direction), in_wind_frame(site.hubs, start.direction)
        used, reached = _choose_cells(place, hubs, site.diameters)
        self.cells, place = cells.take(used), place[used]
        self.beam = in_wind_frame(self.cells.beam, start.direction)[:, :2]
        self.wakes = []
        for turbine, own in reached.items():
            x, y, z = ((place[own] - hubs[turbine]) / site.diameters[turbine]).T
            yaw = wrap_180(start.direction - rotors.heading[turbine])
            axis, thrust = (np.radians(yaw), rotors.thrust[turbine]) if abs(yaw) < MAX_YAW else (0.0, 0.0)
            points = WakePoints(x, y, z, _deflection(x, thrust), axis)
            self.wakes.append(TurbineWake(turbine, own, points, axis, thrust, np.empty(0), np.empty(0)))

        diameter, middle = np.median(site.diameters), np.append(place[:, :2].mean(axis=0), 0.0)
        self.background, self.at_hubs = (
            Background((points - middle) / diameter, float(np.median(hubs[:, 2]) / diameter), start.speed)
            for points in (place, hubs)
        )
        self.white = whitening(place / diameter, self.cells.visits)
        self._set_priors()
        self._set_overlaps()

    def _set_priors(self) -> None:
        """A wake's parameters, less `_ties` times the background's, stray from `usual` by `_spread`."""
        background = [*BACKGROUND.values(), *[(0.0, 1.0)] * (_SIZE - _SHARED)]
        table = np.array([background, *[list(WAKE.values())] * len(self.wakes)])
        self.usual, self._spread = table[..., 0], table[..., 1]
        self._ties = np.zeros((len(table), _SIZE, _SIZE))
        slopes = slice(len(self.background.speed_terms), _SHARED)
        self._ties[1:, model.SLOPE, slopes] = self.at_hubs.slope_terms[:, [w.turbine for w in self.wakes]].T
        self._ties[1:, model.VEER, list(BACKGROUND).index("veer")] = 1.0

    def _straying(self, p: Floats) -> Floats:
        return (p - self.usual - self._ties @ p[0]) / self._spread

    def _set_overlaps(self) -> None:
        """Each wake's rows after whitening, and the rows that two wakes have in common."""
        by_column = self.white.tocsc()
        self._rows, self._whiteners = [], []
        for wake in self.wakes:
            part = by_column[:, wake.cells]
            rows, renumbered = np.unique(part.indices, return_inverse=True)
            self._rows.append(rows)
            shape = rows.size, wake.cells.size
            self._whiteners.append(sparse.csc_array((part.data, renumbered, part.indptr), shape).tocsr())
        self._overlaps = {}
        for (one, rows), (other, others) in combinations(enumerate(self._rows, 1), 2):
            if rows[0] <= others[-1] and others[0] <= rows[-1]:
                _, *shared = np.intersect1d(rows, others, True, return_indices=True)
                if shared[0].size:
                    self._overlaps[one, other] = shared

    def flow(self, p: Floats, derivatives: bool = False) -> _Flow:
        free, slope = self.background.wind(p[0, :_SHARED])
        deficit, sideways, sections = np.zeros(free.size), np.zeros(free.size), []
        for wake, own in zip(self.wakes, p[1:], strict=True):
            sections.append(section := wake.points.section(own, derivatives))
            deficit[wake.cells] += section.deficit
            sideways[wake.cells] += section.deficit * section.sideways
        left = np.exp(-deficit)
        along = free * (self.beam[:, 0] + self.beam[:, 1] * slope) * left
        return _Flow(along + free * self.beam[:, 1] * sideways, along, free, left, sections)

    def cost(self, p: Floats, white: Floats, weight: Floats) -> float:
        return float(np.sum((white * weight) ** 2) + np.sum(self._straying(p) ** 2))

    def normal_equations(
        self, p: Floats, flow: _Flow, white: Floats, weight: Floats
    ) -> tuple[BlockMatrix, Floats]:
        across, residual = flow.free * self.beam[:, 1], white * weight
        terms = [self.background.speed_terms * flow.speed, self.background.slope_terms * across * flow.left]
        shared = self.white @ np.vstack(terms).T * weight[:, None]
        pull, tied = self._straying(p) / self._spread, self._ties / self._spread[..., None] ** 2
        diagonal, gradient = np.eye(_SIZE) / self._spread[..., None] ** 2, -pull
        diagonal[0] += np.einsum("kia,kib->ab", tied, self._ties)
        diagonal[0, :_SHARED, :_SHARED] += shared.T @ shared
        gradient[0] += np.einsum("ki,kia->a", pull, self._ties)
        gradient[0, :_SHARED] += residual @ shared
        above, own = {}, {}
        parts = zip(self.wakes, flow.sections, self._rows, self._whiteners, strict=True)
        for k, (wake, section, rows, whitener) in enumerate(parts, 1):
            raw = wake.points.speed_derivatives(section, flow.along[wake.cells], across[wake.cells])
            own[k] = whitener @ raw.T * weight[rows, None]
            diagonal[k] += own[k].T @ own[k]
            gradient[k] += residual[rows] @ own[k]
            above[0, k] = -tied[k].T
            above[0, k][:_SHARED] += shared[rows].T @ own[k]
        for (one, other), (rows, others) in self._overlaps.items():
            above[one, other] = own[one][rows].T @ own[other][others]
        return BlockMatrix(diagonal, above), gradient


def _choose_cells(place: Floats, hubs: Floats, diameters: Floats) -> tuple[Ints, dict[int, Ints]]:
    """The cells to fit, from right to left, and those of them that each turbine's wake may reach."""
    order = np.argsort(place[:, 1], kind="stable")
    place = place[order]
    wanted, barred = np.arange(len(place)) % _THINNING == 0, np.zeros(len(place), bool)
    reached = {}
    for turbine, (hub, diameter) in enumerate(zip(hubs, diameters, strict=True)):
        widest = (_HALF_WIDTH + _SPREAD * model.LENGTH) * diameter
        strip = slice(*np.searchsorted(place[:, 1], [hub[1] - widest, hub[1] + widest]))
        x, y, z = ((place[strip] - hub) / diameter).T
        inside = (x > model.UPWIND) & (x < model.LENGTH) & (np.abs(z) < _HALF_HEIGHT)
        inside &= np.abs(y) < _HALF_WIDTH + _SPREAD * np.maximum(x, 0)
        barred[strip] |= (x > _ROTOR_ZONE[0]) & (x < _ROTOR_ZONE[1]) & (np.hypot(y, z) < _ROTOR_ZONE[2])
        wanted[strip] |= inside
        reached[turbine] = strip.start + np.flatnonzero(inside)
    wanted &= ~barred
    number = np.cumsum(wanted) - 1
    reached = {turbine: number[own[wanted[own]]] for turbine, own in reached.items()}
    return order[wanted], {turbine: own for turbine, own in reached.items() if own.size >= _MIN_WAKE_CELLS}
