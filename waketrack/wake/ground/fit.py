"""Fitting the background and all wakes to a block's mean scan at once.

1. A first wind comes from the beams' projections and from where the air behind the rotors is slowest.
2. The residuals are whitened, since turbulence leaves streaks in a mean scan and not independent noise.
3. Generalised least squares with priors gives the parameters of `model`, by Levenberg and Marquardt's method.
   A wake touches only its own cells and the few wakes that share them, so the work grows as the turbines do.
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
from waketrack.lidar.site import Site
from waketrack.wake.ground import model
from waketrack.wake.ground.model import (
    BACKGROUND,
    WAKE,
    Background,
    Frame,
    WakePoints,
    WakeSection,
    in_wind_frame,
)
from waketrack.wake.ground.view import MeanCells


@dataclass(frozen=True)
class _Assumptions:
    """What the fit assumes. D is the rotor diameter. A number with no origin named is a judgement."""

    # The first wind.
    search_from: float = 1.0  # [D] wakes are sought from here
    search_to: float = 5.0  # [D] to here,
    search_angle: float = 40.0  # [deg] and this far from the projections' wind, which wakes mislead
    wake_half_angle: float = 6.0  # [deg] half of what a wake covers, seen from its rotor
    least_deficit: float = 0.05  # a smaller share of the wind is a streak, and the projections stand
    # The cells.
    half_width: float = 1.1  # [D] what a wake may reach across the wind at the rotor,
    spreading: float = 0.09  # and more for each diameter behind it
    half_height: float = 1.3  # [D]
    rotor_front: float = 0.75  # [D] around the rotor the flow fans out and blades cross the beams,
    rotor_back: float = 0.6  # [D] which the model does not know
    rotor_radius: float = 1.0  # [D]
    thinning: int = 4  # of the cells beside the wakes one in so many serves, given as many snapshots
    least_cells: int = 10  # of a wake that is fitted
    # The residuals.
    streak_lengths: tuple[float, ...] = (4.0, 1.0, 0.7)  # [D] along the wind, across it and upwards
    unshared: float = 0.06  # variance that neighbouring cells do not share, over that which they do
    neighbours: int = 8  # from which a cell is predicted
    outlier: float = 3.0  # residuals beyond this many standard deviations count less and less
    least_noise: float = 0.01  # no mean of a real wind is smoother than this share of its speed
    # What few sweeps leave of the large eddies.
    stretch: float = 4.0  # [D] the length of air that gives one snapshot's direction
    eddy_length: float = 200.0  # [m] between IEC 61400-1's integral scales across and along the wind
    meander: float = 0.03  # a path's bends in one instant, over the distance; tried on simulated sweeps
    gradient: float = 0.02  # [1/D] of the speed in one instant
    with_the_wind: float = 0.02  # [rad] the skew at 7 deg of misalignment; chosen on an LES of four turbines
    # The solver.
    max_steps: int = 30
    settled: float = 0.3  # a step that gains less chi-square per wake ends the fit
    step_tolerance: float = 3e-3  # a step need not be exact, since the next starts from the true gradient
    max_iterations: int = 100  # of conjugate gradients in a step
    closest: int = 4  # beyond the wakes that it is tied to most, others add nothing to a wake's covariance


_FIT = _Assumptions()

# --- A first wind speed and direction for a block, from the beams' projections and from where the wakes lie.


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
    profile = (cells.place[:, 2] / np.median(site.hubs[:, 2])) ** BACKGROUND["shear"][0]
    design = cells.beam[:, :2] * profile[:, None]
    wind = np.linalg.lstsq(design, cells.speed, rcond=1e-3)[0]
    speed, direction = float(np.hypot(*wind)), float(wrap_360(np.degrees(np.arctan2(*-wind))))
    deficit = _deficit_by_direction(cells, site, design @ wind, speed)
    turn = np.abs(wrap_180(np.arange(360) + 0.5 - direction))
    lee = np.where(turn <= _FIT.search_angle, deficit, -np.inf)
    if lee.max() > _FIT.least_deficit:
        direction = float(lee.argmax()) + 0.5
        heading = -np.array([np.sin(np.radians(direction)), np.cos(np.radians(direction))])
        along = design @ heading
        # Where the beams cross the wind they would give any speed.
        speed = float(np.clip(along @ cells.speed / (along @ along), speed / 2, speed * 2))
    return FirstWind(
        speed, direction, float(lee.max()), float(deficit[turn >= 180 - _FIT.search_angle].max())
    )


def _deficit_by_direction(cells: MeanCells, site: Site, free: Floats, speed: float) -> Floats:
    """For each degree of wind direction, the relative deficit where the wakes would then lie."""
    missing, weight = np.zeros(360), np.zeros(360)
    around = KDTree(cells.place[:, :2]).query_ball_point(site.hubs[:, :2], _FIT.search_to * site.diameters)
    for near, hub, diameter in zip(around, site.hubs, site.diameters, strict=True):
        near = np.array(near, int)
        east, north, up = ((cells.place[near] - hub) / diameter).T
        used = (np.hypot(east, north) > _FIT.search_from) & (np.abs(up) < 0.5)
        degree = np.degrees(np.arctan2(-east[used], -north[used])).__mod__(360).astype(int) % 360
        near = near[used]
        missing += np.bincount(degree, (free[near] - cells.speed[near]) * free[near], 360)
        weight += np.bincount(degree, free[near] ** 2, 360)
    missing, weight = (
        gaussian_filter1d(each, _FIT.wake_half_angle, mode="wrap") for each in (missing, weight)
    )
    # A direction that is hardly seen must not win by its noise.
    return missing / (weight + 0.2 * weight.max() + 1e-3 * speed**2 + 1e-9)


# --- Taking the correlation out of what turbulence leaves in a mean scan, at a cost linear in the cells.
#
# Each cell is predicted from a few near ones that come before it in a shuffled order, and only what that
# prediction misses counts (Vecchia's approximation of a Gaussian process).


def whitening(place: Floats, visits: Floats, unshared: float = _FIT.unshared) -> sparse.csr_array:
    """The matrix that makes residuals independent. `place` (cell, 3) is in the wind's frame, in diameters."""
    count = len(place)
    order = np.random.default_rng(0).permutation(count)
    points = (place / _FIT.streak_lengths)[order]
    own = (unshared * np.median(visits) / visits)[order]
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
        (values.ravel(), (np.repeat(order, _FIT.neighbours + 1), columns.ravel())), (count,) * 2
    )


def _earlier_neighbours(points: Floats) -> tuple[Ints, np.ndarray]:
    """(point, neighbour) The nearest points of earlier rounds, and whether each of them exists."""
    near = np.zeros((len(points), _FIT.neighbours), int)
    real = np.zeros(near.shape, bool)
    done = 1
    while done < len(points):
        # A round adds a third, so few of a point's true predecessors are missed.
        rows = slice(done, done + 1 + done // 3)
        _, found = KDTree(points[:done], balanced_tree=False).query(points[rows], _FIT.neighbours)
        real[rows] = found < done
        near[rows] = np.where(real[rows], found, 0)
        done = rows.stop
    return near, real


# --- Normal equations in square blocks, one for each wake, solved at a cost that grows as their number does.


@dataclass(frozen=True)
class _BlockMatrix:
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
            matrix, (scale @ vector[..., None]).ravel(), rtol=_FIT.step_tolerance, maxiter=_FIT.max_iterations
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
            chosen = [own, *(other for _, other in sorted(others, reverse=True)[: _FIT.closest])]
            matrix = np.block([[self._block(row, column) for column in chosen] for row in chosen])
            out.append(np.linalg.solve(matrix, np.eye(len(matrix), size))[:size])
        return out

    def _block(self, row: int, column: int) -> Floats:
        if row == column:
            return self.diagonal[row]
        block = self.above.get((min(row, column), max(row, column)), np.zeros_like(self.diagonal[0]))
        return block if row < column else block.T


# --- The fit

_SIZE, _SHARED = len(WAKE), len(BACKGROUND)


@dataclass
class TurbineWake:
    """One turbine's part of the fit."""

    turbine: int
    cells: Ints
    points: WakePoints
    parameters: Floats
    covariance: Floats
    spread: Floats
    """Of the parameters' priors."""


@dataclass(frozen=True)
class FarmFit:
    """A block's fitted flow."""

    frame: Frame
    background: Floats
    """Its parameters."""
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
    """How far the snapshots' speeds stray from the model, as a share of the wind."""
    streaks: float
    """How far the mean scan strays from the model, in m/s."""
    lulls: float
    """The same without the noise, as a share of the wind."""
    unsampled: float
    """The share of the wind's swings that is left in a mean of only these snapshots."""
    converged: bool


def fit_farm(cells: MeanCells, site: Site, start: FirstWind) -> FarmFit:
    """Fit the wakes of all turbines that reach into the scan, and the wind between them."""
    problem = _Problem(cells, site, start)
    p, normal, converged = _descend(problem, problem.usual)
    # Noise that neighbouring cells do not share must not be taken for streaks, which hide a wake far better.
    if (unshared := problem.unshared(p)) > 2 * _FIT.unshared:
        problem.whiten(unshared)
        p, normal, converged = _descend(problem, p)
    for wake, *found in zip(problem.wakes, p[1:], normal.covariances()[1:], problem.spread[1:], strict=True):
        wake.parameters, wake.covariance, wake.spread = found
    state = problem.flow(p)
    speed, slope = problem.at_hubs.wind(p[0, :_SHARED])
    # One sweep shows its eddies in space, less the noise; many sweeps show them in time.
    streaks = _deviation(problem.cells.speed - state.speed)
    lulls = streaks / np.sqrt(1 + max(unshared, 0.0))
    gusts = problem.cells.scatter() * np.sqrt(1 - 1 / np.median(problem.cells.visits))
    return FarmFit(
        problem.frame,
        p[0, :_SHARED],
        problem.cells,
        problem.beam,
        problem.wakes,
        speed * np.hypot(1, slope),
        start.direction - float(np.degrees(np.arctan(p[0, list(BACKGROUND).index("slope")]))),
        state.speed,
        state.along,
        float(np.hypot(lulls, gusts) / np.median(speed)),
        streaks,
        float(lulls / np.median(speed)),
        problem.unsampled,
        converged,
    )


def _descend(problem: "_Problem", p: Floats) -> tuple[Floats, _BlockMatrix, bool]:
    """The best parameters near `p`, their normal matrix, and whether it converged."""
    damping, converged = 1.0, False
    for step in range(_FIT.max_steps):
        if step > 1:
            problem.reweigh_slopes(p)
        state = problem.flow(p, derivatives=True)
        white = problem.white @ (problem.cells.speed - state.speed)
        noise = max(_deviation(white), _FIT.least_noise * problem.frame.speed)
        weight = 1 / (noise * np.sqrt(1 + (white / (_FIT.outlier * noise)) ** 2))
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
        if converged := step > 2 and not gain > _FIT.settled * max(len(problem.wakes), 1):
            break
    return p, normal, converged


def _deviation(residual: Floats) -> float:
    """A standard deviation that outliers do not raise."""
    return 1.48 * float(np.median(np.abs(residual)))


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

    def __init__(self, cells: MeanCells, site: Site, start: FirstWind) -> None:
        place, hubs = in_wind_frame(cells.place, start.direction), in_wind_frame(site.hubs, start.direction)
        used, reached = _choose_cells(
            place, hubs, site.diameters, min(int(np.median(cells.visits)), _FIT.thinning)
        )
        self.cells, place = cells.take(used), place[used]
        self.beam = in_wind_frame(self.cells.beam, start.direction)[:, :2]
        self.wakes = []
        for turbine, own in reached.items():
            points = WakePoints(*((place[own] - hubs[turbine]) / site.diameters[turbine]).T)
            self.wakes.append(TurbineWake(turbine, own, points, np.empty(0), np.empty(0), np.empty(0)))

        diameter, (x, y) = float(np.median(site.diameters)), place[:, :2].mean(axis=0)
        self.frame = Frame(start.direction, x, y, diameter, float(np.median(hubs[:, 2])), start.speed)
        self.background, self.at_hubs = Background(place, self.frame), Background(hubs, self.frame)
        self.unsampled = cells.unsampled(
            _FIT.stretch * diameter / start.speed, _FIT.eddy_length / start.speed
        )
        self._place = place / diameter
        self._set_priors()
        self.whiten(_FIT.unshared)

    def _set_priors(self) -> None:
        """A wake's parameters, less `_ties` times the background's, stray from `usual` by `spread`."""
        background = [*BACKGROUND.values(), *[(0.0, 1.0)] * (_SIZE - _SHARED)]
        table = np.array([background, *[list(WAKE.values())] * len(self.wakes)])
        self.usual, self.spread = table[..., 0], table[..., 1]
        # Each parcel flies straight in its own gust, so an instant's path bends more the further it has come.
        meandering = _FIT.meander * self.unsampled * model.KNOTS[1:]
        self.spread[1:, model.BENDS] = np.hypot(self.spread[1:, model.BENDS], meandering)
        gradients = [list(BACKGROUND).index(name) for name in ("speed_x", "speed_y")]
        self.spread[0, gradients] = np.hypot(self.spread[0, gradients], _FIT.gradient * self.unsampled)
        self._ties = np.zeros((len(table), _SIZE, _SIZE))
        slopes = slice(len(self.background.speed_terms), _SHARED)
        self._ties[1:, model.SLOPE, slopes] = self.at_hubs.slope_terms[:, [w.turbine for w in self.wakes]].T
        self._ties[1:, model.VEER, list(BACKGROUND).index("veer")] = 1.0

    def reweigh_slopes(self, p: Floats) -> None:
        """Give each wake's direction the prior that it is likelier to come from.

        Most wakes run with the wind around them, and that steadies the fit. One that plainly does not is
        left free, and so is one of a few sweeps, as it meanders.
        """
        apart = (self._straying(p) * self.spread)[1:, model.SLOPE]
        free = WAKE["slope"][1]
        tied = min(np.hypot(_FIT.with_the_wind, free * self.unsampled), free)
        odds = free / tied * np.exp((apart / free) ** 2 / 2 - (apart / tied) ** 2 / 2)
        self.spread[1:, model.SLOPE] = np.sqrt((odds + 1) / (odds / tied**2 + 1 / free**2))

    def _straying(self, p: Floats) -> Floats:
        return (p - self.usual - self._ties @ p[0]) / self.spread

    def unshared(self, p: Floats) -> float:
        """The variance of the residuals' noise over that of their streaks, by how whitening changes them."""
        residual = self.cells.speed - self.flow(p).speed
        ratio = (_deviation(self.white @ residual) / max(_deviation(residual), 1e-9)) ** 2
        of_noise = float(np.median(self.white.power(2).sum(axis=1)))
        of_streaks = 1 - _FIT.unshared * of_noise
        return (ratio - of_streaks) / max(of_noise - ratio, 0.1 * of_noise)

    def whiten(self, unshared: float) -> None:
        """Set the whitening, each wake's rows after it, and the rows that two wakes have in common."""
        self.white = whitening(self._place, self.cells.visits, unshared)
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
    ) -> tuple[_BlockMatrix, Floats]:
        across, residual = flow.free * self.beam[:, 1], white * weight
        terms = [self.background.speed_terms * flow.speed, self.background.slope_terms * across * flow.left]
        shared = self.white @ np.vstack(terms).T * weight[:, None]
        pull, tied = self._straying(p) / self.spread, self._ties / self.spread[..., None] ** 2
        diagonal, gradient = np.eye(_SIZE) / self.spread[..., None] ** 2, -pull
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
        return _BlockMatrix(diagonal, above), gradient


def _choose_cells(place: Floats, hubs: Floats, diameters: Floats, step: int) -> tuple[Ints, dict[int, Ints]]:
    """The cells to fit, from right to left, and those of them that each turbine's wake may reach."""
    order = np.argsort(place[:, 1], kind="stable")
    place = place[order]
    wanted, barred = np.arange(len(place)) % step == 0, np.zeros(len(place), bool)
    reached = {}
    for turbine, (hub, diameter) in enumerate(zip(hubs, diameters, strict=True)):
        widest = (_FIT.half_width + _FIT.spreading * model.LENGTH) * diameter
        strip = slice(*np.searchsorted(place[:, 1], [hub[1] - widest, hub[1] + widest]))
        x, y, z = ((place[strip] - hub) / diameter).T
        inside = (x > model.UPWIND) & (x < model.LENGTH) & (np.abs(z) < _FIT.half_height)
        inside &= np.abs(y) < _FIT.half_width + _FIT.spreading * np.maximum(x, 0)
        barred[strip] |= (
            (x > -_FIT.rotor_front) & (x < _FIT.rotor_back) & (np.hypot(y, z) < _FIT.rotor_radius)
        )
        wanted[strip] |= inside
        reached[turbine] = strip.start + np.flatnonzero(inside)
    wanted &= ~barred
    number = np.cumsum(wanted) - 1
    reached = {turbine: number[own[wanted[own]]] for turbine, own in reached.items()}
    return order[wanted], {turbine: own for turbine, own in reached.items() if own.size >= _FIT.least_cells}
