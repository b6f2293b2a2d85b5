"""The wind at any place and time.

`wake_table` works out the wake's radial profile once: the rotor's loading, expanded and then diffused
downstream. The compiled functions after it add that wake, meandering, to the free wind and its turbulence.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from waketrack.core.arrays import Floats
from waketrack.core.compiled import compiled, compiled_part
from waketrack.simulate.scenario import WakeShape
from waketrack.simulate.turbulence import LARGE_SPACING, SMALL_SPACING

# --- The wake's radial profile, in rotor diameters and units of the free wind

TIP_SPEED_RATIO = 7.5
REACH = 15.0
"""The profile develops as far as this, and then stays as it is."""
ROWS = 120
"""Row i of the table lies at x = REACH (i / ROWS)^2."""
RADIAL_STEP = 0.01
DEFICIT, SWIRL, ADDED_TURBULENCE = range(3)

_RADII = np.arange(400) * RADIAL_STEP
_BLADES = 3
_HUB_LOADING = 0.3
# Momentum theory ends at 1, where the wake would stand still.
_MAX_LOCAL_THRUST = 0.96
_ROOT_VORTEX_RADIUS = 0.06


def induction(thrust_coefficient: float) -> float:
    """Axial induction by momentum theory.

    >>> induction(0.75)
    0.25
    """
    return (1 - (1 - thrust_coefficient) ** 0.5) / 2


@lru_cache(maxsize=8)
def wake_table(shape: WakeShape, thrust_coefficient: float, turbulence_intensity: float) -> Floats:
    """Deficit, swirl over radius, and the added turbulence's deviation, on (row, radius, quantity)."""
    speed, flux = _expanded_wake(shape, thrust_coefficient)
    distances = REACH * (np.arange(ROWS + 1) / ROWS) ** 2
    deficits = []
    for x, step in zip(distances, np.diff(distances, prepend=0), strict=True):
        speed = _diffused(speed, flux, step * _eddy_viscosity(x, speed, flux, turbulence_intensity))
        # As on a vortex cylinder's axis: half the deficit at the rotor, the rest as pressure recovers.
        deficit = (1 - speed) * (1 + x / np.hypot(x, 0.5)) / 2
        faces = _faces(1 - deficit, flux)
        deficits.append(np.interp(_RADII, (faces[1:] + faces[:-1]) / 2, deficit, right=0))
    deficit = np.array(deficits)
    # Each stream tube keeps the angular momentum that goes with the head it lost.
    swirl = deficit * (2 - deficit) / (4 * TIP_SPEED_RATIO) / (_RADII**2 + _ROOT_VORTEX_RADIUS**2)
    # The dynamic wake meandering model's scaling with depth and gradient, which is in m/s; taken at 8 m/s.
    added = (0.6 * deficit + 0.35 * np.abs(np.gradient(deficit, 2 * RADIAL_STEP, axis=1))) / 8
    return np.stack([deficit, swirl, np.minimum(added, 0.15)], axis=-1)


def mean_square_height(table: Floats) -> Floats:
    """Each row's deficit-weighted mean of z^2."""
    weight = table[..., DEFICIT] * _RADII
    return (weight * _RADII**2).sum(axis=1) / weight.sum(axis=1) / 2


def skew_kept(table: Floats) -> Floats:
    """The share of the rotor's skew in the line from the rotor to each row's centre.

    The wake's sideways speed is diluted as its deficit is, so the skew falls with the deficit's own mean.
    """
    weight = table[..., DEFICIT] * _RADII
    depth = (weight * table[..., DEFICIT]).sum(axis=1) / weight.sum(axis=1)
    steps = np.diff(np.arange(ROWS + 1.0) ** 2, prepend=-1e-9)
    return np.cumsum(steps * depth / np.maximum.accumulate(depth)) / np.cumsum(steps)


def _expanded_wake(shape: WakeShape, thrust_coefficient: float) -> tuple[Floats, Floats]:
    """Speed and volume flux (over pi) of each stream tube once the pressure has recovered."""
    edges = np.linspace(0, 7, 561)
    span, area = (edges[1:] + edges[:-1]) / 2, np.diff(edges**2)
    if shape == "bell":
        deficit = min(2.4 * induction(thrust_coefficient), 0.8) * np.exp(-2 * span**2)
    else:
        loading = _loading(shape, span)
        local_thrust = thrust_coefficient * loading / (loading * area).sum()
        deficit = 1 - np.sqrt(1 - np.minimum(local_thrust, _MAX_LOCAL_THRUST))
    flux = (1 - deficit) * area
    # The wake is as wide as it must be to carry the thrust.
    return 1 - deficit, flux * thrust_coefficient / 8 / (flux * deficit).sum()


def _loading(shape: WakeShape, span: Floats) -> Floats:
    """Thrust per area along the blade, in any unit."""
    if shape == "disc":
        return (span < 1).astype(float)
    # Prandtl's loss at the tip. Inboard of the aerofoils only the drag of roots and nacelle is left.
    tip = np.arccos(np.exp(-_BLADES / 2 * TIP_SPEED_RATIO * np.maximum(1 - span, 0) / span))
    root = 0.45 if shape == "ring" else 0.2
    return tip * (1 - (1 - _HUB_LOADING) * np.exp(-((span / root) ** 3)))


def _faces(speed: Floats, flux: Floats) -> Floats:
    return np.sqrt(np.concatenate([[0], np.cumsum(flux / speed)]))


def _eddy_viscosity(x: float, speed: Floats, flux: Floats, turbulence_intensity: float) -> float:
    """Ainslie's: the wake's own shear plus the ambient turbulence, both held back in the near wake."""
    depth = 1 - speed.min()
    width = np.sqrt(3.56 * ((1 - speed) * flux / speed).sum() / depth)
    held_back = 0.65 + np.cbrt((x - 4.5) / 23.32) if x < 5.5 else 1.0
    return float(held_back * (0.015 * width * depth + 0.16 * turbulence_intensity))


def _diffused(speed: Floats, flux: Floats, viscosity_times_step: float) -> Floats:
    """One implicit step of the thin shear layer equation. Along stream tubes it keeps momentum exactly."""
    faces = _faces(speed, flux)
    exchange = 4 * viscosity_times_step * faces[1:-1] / (faces[2:] - faces[:-2])
    above, below = np.append(0, exchange), np.append(exchange, 0)
    return solveh_banded(np.array([-above, flux + above + below]), flux * speed, check_finite=False)


# --- The compiled field

Vector = tuple[float, float, float]

HUB_ROW = 64
"""Row i of a profile lies at (i / HUB_ROW)^2 hub heights."""

# The wind crosses each box on a slant, so that every lap meets other eddies. Shares of a side per lap.
_SLANT_Y, _SLANT_Z = 0.3247179572, -0.2451223338
# The wake's own eddies are the small box shrunk to this many nodes per rotor diameter.
_ADDED_NODES = 40.0
_NODES_PER_PROBE = 3
_KEPT_NODES = 8

_compiled = compiled(error_model="numpy", fastmath=True)
_inlined = compiled_part(error_model="numpy", fastmath=True, forceinline=True)


class Air(NamedTuple):
    """A block's free wind. Lengths are in m, speeds in m/s and angles in radians."""

    speed: float
    hub_height: float
    profile: Floats
    """On (height, 3): the mean wind's speed, and its parts along and across that at the hub, over `speed`."""
    veer: float
    """Per metre of height."""
    deviation: float
    length_scale: float
    line: Floats
    large: Floats
    small: Floats


class Wake(NamedTuple):
    """A block's wake, in the same units."""

    present: bool
    diameter: float
    skew_factor: float
    bend: float
    origin_y: float
    origin_z: float
    curl: float
    swirl: float
    core_deficit: float
    """Of a wake whose air follows its path; 0 for the flow of a vortex cylinder."""
    added: Vector
    """Factors that give each component of the small box the wanted deviation."""
    table: Floats
    mean_square_height: Floats
    eddies: Floats
    """The large eddies over the rotor, in the wind's frame, at even steps along the wind."""
    first_eddy: float
    eddy_step: float
    lopsided: bool
    skew_kept: Floats
    """For each row of `table`, the share of the skew that the line from the rotor to the centre has."""
    course: Floats
    """On (second, 3): the wind's direction, the misalignment, the heading. Empty without a controller."""
    course_start: float
    """The travel at its first row."""
    wake_speed: float
    """At which a turn of wind or rotor moves down the wake, over the wind's."""
    neighbour: Vector
    """1 if there is a turbine upwind, how far upwind it stands, and how far to the left."""


@_inlined
def _mixed(first: Any, second: Any, share: float) -> Vector:
    return (
        first[0] + share * (second[0] - first[0]),
        first[1] + share * (second[1] - first[1]),
        first[2] + share * (second[2] - first[2]),
    )


@_inlined
def _between_rows(table: Floats, place: float) -> Vector:
    """Linear interpolation in a table of three columns, which is held level beyond its ends."""
    place = min(max(place, 0.0), len(table) - 1.000001)
    row, following = np.uint64(place), np.uint64(place + 1)
    first = table[row, 0], table[row, 1], table[row, 2]
    return _mixed(first, (table[following, 0], table[following, 1], table[following, 2]), place - row)


@_inlined
def _on_edge(box: Floats, j: np.uint64, k: np.uint64, i0: np.uint64, i1: np.uint64, share: float) -> Vector:
    behind = box[j, k, i0, 0], box[j, k, i0, 1], box[j, k, i0, 2]
    return _mixed(behind, (box[j, k, i1, 0], box[j, k, i1, 1], box[j, k, i1, 2]), share)


@_inlined
def _in_box(box: Floats, x: float, y: float, z: float) -> Vector:
    """Linear interpolation in a periodic box, at coordinates in nodes."""
    ny, nz, nx = box.shape[:3]
    y, z = y + x * (_SLANT_Y * ny / nx), z + x * (_SLANT_Z * nz / nx)
    i, j, k = math.floor(x), math.floor(y), math.floor(z)
    x, y, z = x - i, y - j, z - k
    # Unsigned indices spare the check for negative ones.
    i0, j0, k0 = np.uint64(i & (nx - 1)), np.uint64(j & (ny - 1)), np.uint64(k & (nz - 1))
    i1, j1, k1 = np.uint64((i + 1) & (nx - 1)), np.uint64((j + 1) & (ny - 1)), np.uint64((k + 1) & (nz - 1))
    right = _mixed(_on_edge(box, j0, k0, i0, i1, x), _on_edge(box, j0, k1, i0, i1, x), z)
    left = _mixed(_on_edge(box, j1, k0, i0, i1, x), _on_edge(box, j1, k1, i0, i1, x), z)
    return _mixed(right, left, y)


@_inlined
def _mean_wind(air: Air, z: float) -> Vector:
    """The row of `profile` at `z` above the hub."""
    return _between_rows(air.profile, HUB_ROW * math.sqrt(max(1 + z / air.hub_height, 0.0)))


@_inlined
def _free_wind(air: Air, along: float, across: float, z: float) -> tuple[float, float, float, float]:
    """Mean speed at this height, and the whole wind in the frame of the mean wind at the hub."""
    mean = _mean_wind(air, z)
    coarse, fine = 1 / (air.length_scale * LARGE_SPACING), 1 / (air.length_scale * SMALL_SPACING)
    laps = along * coarse / len(air.line)
    line = _between_rows(air.line, (laps - math.floor(laps)) * len(air.line))
    large = _in_box(air.large, along * coarse, across * coarse, z * coarse)
    small = _in_box(air.small, along * fine, across * fine, z * fine)
    return (
        air.speed * mean[0],
        air.speed * mean[1] + air.deviation * (line[0] + large[0] + small[0]),
        air.speed * mean[2] + air.deviation * (line[1] + large[1] + small[1]),
        air.deviation * (line[2] + large[2] + small[2]),
    )


@_inlined
def _row(wake: Wake, x: float) -> tuple[int, float]:
    """The row of the wake's table before `x`, and the share of the way to the next."""
    down = ROWS * math.sqrt(min(x / wake.diameter / REACH, 0.9999))
    return int(down), down - int(down)


@_inlined
def _path(air: Air, wake: Wake, x: float, travel: float, angle: float, slope: float) -> tuple[float, float]:
    """Slope and skew factor of the line to the mean centre at `x`. `slope` is that of a plain wake."""
    row, down = _row(wake, x)
    if wake.skew_kept[row + 1] == 1 and not len(wake.course):
        return slope, wake.skew_factor
    skew = (wake.skew_factor - 1) * ((1 - down) * wake.skew_kept[row] + down * wake.skew_kept[row + 1])
    if not len(wake.course):
        return math.tan((1 + skew) * angle), 1 + skew
    # The air keeps the course over the ground on which it left the rotor.
    now = (travel - wake.course_start) / air.speed
    wind, misalignment, _ = _between_rows(wake.course, now - x / (air.speed * wake.wake_speed))
    return math.tan(wind + skew * misalignment - _between_rows(wake.course, now)[2]), 1 + skew


@_inlined
def _neighbour(
    air: Air, wake: Wake, downwind: float, across: float, z: float, travel: float
) -> tuple[float, float]:
    """Deficit and added turbulence in the wake of the turbine upwind, at a place in the wind's frame."""
    x = max(downwind + wake.neighbour[1], 0.0)
    _, v, w = _between_rows(wake.eddies, (downwind - travel - wake.first_eddy) / wake.eddy_step)
    dy, dz = across - wake.neighbour[2] - x * v / air.speed, z - x * w / air.speed
    row, down = _row(wake, x)
    out = math.sqrt(dy**2 + dz**2) / wake.diameter / RADIAL_STEP
    section = _mixed(_between_rows(wake.table[row], out), _between_rows(wake.table[row + 1], out), down)
    return section[DEFICIT], section[ADDED_TURBULENCE]


@_inlined
def _centre(
    air: Air, wake: Wake, x: float, travel: float, cosine: float, slope: float, skew_factor: float
) -> Vector:
    """y and z of the wake at `x`, and the gust that the rotor met when it shed that slice."""
    u, v, w = _between_rows(wake.eddies, (x / cosine - travel - wake.first_eddy) / wake.eddy_step)
    # An eddy is a passing misalignment, which thrust skews like a lasting one.
    turn = wake.bend * x / 2 - skew_factor * v / air.speed
    y = wake.origin_y - x * (slope + (1 + slope**2) * turn)
    return y, wake.origin_z + x / cosine * w / air.speed, u


@_inlined
def _wind(
    air: Air, wake: Wake, point: Vector, travel: float, yaw: tuple[float, float, float, float, float]
) -> Vector:
    """The wind in the nacelle frame."""
    x, y, z = point
    angle, cosine, sine, slope, sideways = yaw
    along = x * cosine - y * sine - travel
    across = x * sine + y * cosine
    speed, forward, left, w = _free_wind(air, along, across, z)
    clear = 1.0
    if wake.neighbour[0]:
        slowed, stirred = _neighbour(air, wake, along + travel, across, z, travel)
        scale = _ADDED_NODES / wake.diameter
        eddy = _in_box(air.small, along * scale, across * scale, z * scale)
        forward += speed * (stirred * wake.added[0] * eddy[0] - slowed)
        left += speed * stirred * wake.added[1] * eddy[1]
        w += speed * stirred * wake.added[2] * eddy[2]
        clear -= slowed
    u, v = forward * cosine + left * sine, left * cosine - forward * sine
    if not wake.present or x <= 0:
        return u, v, w

    slope, skew_factor = _path(air, wake, x, travel, angle, slope)
    centre_y, centre_z, gust = _centre(air, wake, x, travel, cosine, slope, skew_factor)
    row, down = _row(wake, x)
    dz = (z - centre_z) / wake.diameter
    square = (1 - down) * wake.mean_square_height[row] + down * wake.mean_square_height[row + 1]
    # Veer shears the section and curl bows it; neither moves its centroid.
    dy = (y - centre_y) / wake.diameter + x * (1 + slope**2) * air.veer * dz
    dy += wake.curl * slope * min(x / wake.diameter, 3.0) * (square - dz**2)
    out = math.sqrt(dy**2 + dz**2) / RADIAL_STEP
    if out >= wake.table.shape[1] - 1:
        return u, v, w
    near, far = _between_rows(wake.table[row], out), _between_rows(wake.table[row + 1], out)
    section = _mixed(near, far, down)
    if wake.lopsided:
        # This air left the rotor at another height, and still has the speed of that height.
        wound = wake.swirl * section[SWIRL] / (1 - section[DEFICIT]) * x / wake.diameter
        source = z + (dz * (math.cos(wound) - 1) + dy * math.sin(wound)) * wake.diameter
        gained = air.speed * _mean_wind(air, source)[0] - speed
        u, speed = u + gained * clear * cosine, speed + gained
    # The rotor feels only the wind along its axis.
    speed = (speed * clear + gust) * cosine
    deficit, added = speed * section[DEFICIT], speed * section[ADDED_TURBULENCE]
    swirl = speed * wake.swirl * section[SWIRL]
    own = _in_box(air.small, along / wake.diameter * _ADDED_NODES, dy * _ADDED_NODES, dz * _ADDED_NODES)
    return (
        u - deficit + added * wake.added[0] * own[0],
        v + deficit * sideways + swirl * dz + added * wake.added[1] * own[1],
        w - swirl * dy + added * wake.added[2] * own[2],
    )


@_compiled
def free_wind(air: Air, along: Floats, across: Floats, z: Floats) -> Floats:
    """Mean of the free wind over the points (`across`, `z`), at each place `along` the frozen turbulence."""
    wind = np.zeros((len(along), 3))
    for row in range(len(along)):
        for point in range(len(z)):
            _, u, v, w = _free_wind(air, along[row], across[point], z[point])
            wind[row, 0] += u / len(z)
            wind[row, 1] += v / len(z)
            wind[row, 2] += w / len(z)
    return wind


@_compiled
def wake_centres(air: Air, wake: Wake, x: Floats, travel: Floats, misalignment: Floats) -> Floats:
    """y and z of the wake's centre on (time, x, 2)."""
    centres = np.empty((len(travel), len(x), 2))
    for row in range(len(travel)):
        cosine, slope = math.cos(misalignment[row]), math.tan(wake.skew_factor * misalignment[row])
        for station in range(len(x)):
            line, skew_factor = _path(air, wake, x[station], travel[row], misalignment[row], slope)
            y, z, _ = _centre(air, wake, x[station], travel[row], cosine, line, skew_factor)
            centres[row, station, 0], centres[row, station, 1] = y, z
    return centres


@_compiled
def radial_speeds(
    air: Air,
    wake: Wake,
    source: Vector,
    beams: Floats,
    ranges: Floats,
    probe_length: float,
    travel: Floats,
    misalignment: Floats,
) -> Floats:
    """Line-of-sight speeds at `ranges` (ray, gate; increasing), weighted by a triangular probe volume."""
    speeds = np.empty(ranges.shape)
    step = probe_length / _NODES_PER_PROBE
    nodes = 2 * _NODES_PER_PROBE if probe_length > 0 else 1
    # Neighbouring gates share their nodes, which are kept in a ring.
    kept = np.empty(_KEPT_NODES)
    for ray in range(len(ranges)):
        angle = misalignment[ray]
        slope, sideways = math.tan(wake.skew_factor * angle), math.tan(wake.skew_factor * angle / 2)
        if wake.core_deficit > 0:
            sideways = (math.tan(angle) - (1 - wake.core_deficit) * slope) / wake.core_deficit
        yaw = angle, math.cos(angle), math.sin(angle), slope, sideways
        ex, ey, ez = beams[ray, 0], beams[ray, 1], beams[ray, 2]
        known = -nodes
        for gate in range(ranges.shape[1]):
            middle = ranges[ray, gate]
            first = int(middle / step) - _NODES_PER_PROBE + 1 if nodes > 1 else gate
            total = 0.0
            for node in range(first, first + nodes):
                r = node * step if nodes > 1 else middle
                if node > known:
                    point = source[0] + r * ex, source[1] + r * ey, source[2] + r * ez
                    u, v, w = _wind(air, wake, point, travel[ray], yaw)
                    kept[node & (_KEPT_NODES - 1)], known = u * ex + v * ey + w * ez, node
                weight = (1 - abs(r - middle) / probe_length) / _NODES_PER_PROBE if nodes > 1 else 1.0
                total += weight * kept[node & (_KEPT_NODES - 1)]
            speeds[ray, gate] = total
    return speeds
