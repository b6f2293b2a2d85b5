"""The one shape of a wake, and the three models that the solver fits with it.

`super_gaussian` is the shape. `ring` makes it elliptic and cuts a hub jet out of it, and `probed_ring`
averages that along a lidar's probe. On these stand

- `VOLUME`, the line-of-sight speeds through a whole wake, which the joint method fits to a block's mean scan;
- `SECTION`, the same on one station, which it fits to each snapshot;
- `MEAN_WAKE`, a cross-section of deficits, from which the wake statistics take depth, width and thrust.

Lengths are in rotor diameters. A `formula` works on numpy arrays as well as in the compiled solver.
"""

import math
from typing import Any

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.fit.template import Template, exp, formula, log

_LN2 = math.log(2)


@formula
def super_gaussian(log_reach: Any, order: Any) -> Any:
    """2^-(r^order) for `log_reach` = log r, and its derivatives by the logarithms of width and order.

    r is the distance from the centre over the half width at half depth. Order 2 is a Gaussian.
    """
    log_power = order * log_reach
    power = _LN2 * exp(log_power)
    value = exp(-power)
    return value, value * power * order, -value * power * log_power


@formula
def ring(dy: Any, dz: Any, shape: Any) -> Any:
    """`probed_ring` at a point, and so without the last two derivatives."""
    log_width, order, stretch, squeeze, level, jet, per_jet_width2, jet_y = shape
    lateral, vertical = dy * dy * stretch, dz * dz * squeeze
    radius2 = lateral + vertical + 1e-12
    outer, outer_by_width, outer_by_order = super_gaussian(0.5 * log(radius2) - log_width, order)
    beside_jet = dy - jet_y
    from_jet2 = beside_jet * beside_jet + dz * dz
    bell = exp(-0.5 * from_jet2 * per_jet_width2)
    core, height = outer * bell, level - jet * bell
    by_width = height * outer_by_width
    jet_pull = jet * core * per_jet_width2
    inwards = by_width / radius2
    return (
        height * outer,
        jet_pull * beside_jet - inwards * dy * stretch,
        (jet_pull - inwards * squeeze) * dz,
        by_width,
        height * outer_by_order,
        0.5 * inwards * (vertical - lateral),
        outer,
        -core,
        -jet_pull * from_jet2,
        -jet_pull * beside_jet,
    )


@formula
def probed_ring(dy: Any, dz: Any, reach_y: Any, reach_z: Any, shape: Any) -> Any:
    """g = 2^-((r / width)^order) (level - jet exp(-s^2 / (2 jet_width^2))), averaged along the probe.

    Here r^2 = dy^2 e^aspect + dz^2 e^-aspect and s^2 = (dy - jet_y)^2 + dz^2, and `shape` is (log width,
    order, e^aspect, e^-aspect, level, jet, 1 / jet_width^2, jet_y). The probe is a three-point
    Gauss-Hermite rule whose outer nodes lie at (dy, dz) +- (reach_y, reach_z). Returns g and its derivatives
    by dy, dz, log width, log order, aspect, level, jet, log jet_width, jet_y, reach_y and reach_z.
    """
    middle = ring(dy, dz, shape)
    far = ring(dy + reach_y, dz + reach_z, shape)
    near = ring(dy - reach_y, dz - reach_z, shape)
    inner, end = 2 / 3, 1 / 6
    return (
        inner * middle[0] + end * (far[0] + near[0]),
        inner * middle[1] + end * (far[1] + near[1]),
        inner * middle[2] + end * (far[2] + near[2]),
        inner * middle[3] + end * (far[3] + near[3]),
        inner * middle[4] + end * (far[4] + near[4]),
        inner * middle[5] + end * (far[5] + near[5]),
        inner * middle[6] + end * (far[6] + near[6]),
        inner * middle[7] + end * (far[7] + near[7]),
        inner * middle[8] + end * (far[8] + near[8]),
        inner * middle[9] + end * (far[9] + near[9]),
        end * (far[1] - near[1]),
        end * (far[2] - near[2]),
    )


# --- Line-of-sight speeds through a whole wake: every station of a block's mean scan at once.
#
# Lengths are in rotor diameters and speeds in units of the inflow at hub height. docs/joint-method.md gives
# the equations. A name `by_a` is the derivative of the speed by a.

# `flow_y` and `wake_flow_y` are free, and count from what is usual. Thrust turns the path a little further
# than the wind, and in a yawed vortex cylinder the air that is slowed keeps half of its crosswind.
USUAL_FLOW = 0.87
_USUAL_WAKE_FLOW = USUAL_FLOW / 2
# A rotor's torque turns the air at the radius r by c_T x / (4 lambda u r^2) radians on its way to x. This is
# half that factor for c_T = 0.8, a tip-speed ratio of 7.5 and u = 0.55. The root vortex has a core of 0.15.
_HALF_TWIST = 0.025
_VORTEX_CORE2 = 0.15**2
# Where two wakes overlap, their deficits multiply at 1 and add at 0. Faster mixing puts it between.
OVERLAP = 0.8


@formula
def axis_at(p: Any, x: Any, run: Any) -> Any:
    """The wake centre (y, z) at x, and how far the section leans and bows sideways with height."""
    origin_y, slope_y, drift, bend, origin_z, slope_z, curl = p[8:15]
    centre_y = origin_y + slope_y * run + (drift + bend * x) * x
    return centre_y, origin_z + slope_z * x, p[5] * x, curl * slope_y * x


@formula
def shape_at(p: Any, along: Any) -> Any:
    """Depth, log width, log order, the share of the hub jet that is left, and the jet's log width."""
    log_depth, depth_trend, log_width, width_trend, log_order, order_trend = p[15:21]
    jet_fade, log_jet_width, jet_trend = p[24:27]
    return (
        exp(log_depth + depth_trend * along),
        log_width + width_trend * along,
        log_order + order_trend * along,
        exp(jet_fade * (1 - exp(along))),
        log_jet_width + jet_trend * along,
    )


@formula
def mean_square_height(log_width: Any) -> Any:
    """The mean of dz^2 over the section, which keeps the centre at the centroid when the section bows."""
    return exp(2 * log_width) / 4


@formula
def across_wind(p: Any, x: Any, y: Any, z: Any) -> Any:
    """The y at which the free wind that reaches a point crossed the rotor's plane."""
    return y - (USUAL_FLOW * p[9] + p[5] * z) * x


@formula
def wind_at(p: Any, profile: Any, level: Any, across: Any) -> Any:
    """The free wind: the profile, scaled and given more or less shear; and its factor across the rotor."""
    return p[0] * profile + p[1] * level, 1 + p[2] * across


@formula
def neighbour_at(p: Any, beyond: Any, across: Any, z: Any) -> Any:
    """Another turbine's wake per unit of its depth, `beyond` the middle station; the bell's exponent, and
    that exponent's derivative by `across`."""
    _, neighbour_y, log_neighbour_width, neighbour_trend = p[32:36]
    aside, sharpness = across - neighbour_y, _LN2 * exp(-2 * log_neighbour_width)
    exponent = (aside * aside + z * z) * sharpness
    return exp(neighbour_trend * beyond - exponent), exponent, 2 * aside * sharpness


@formula
def flow_at(p: Any, z: Any, dy: Any, dz: Any, ex: Any, ey: Any, ez: Any) -> Any:
    """The free wind's share along the beam, and how much of that share a deficit of 1 removes."""
    flow_y, flow_z, veer, wake_flow_y, swirl, _, slope_y = p[3:10]
    outside = ex + (USUAL_FLOW * slope_y + flow_y + veer * z) * ey + flow_z * ez
    kept = (_USUAL_WAKE_FLOW * slope_y + wake_flow_y) * ey + swirl * (dy * ez - dz * ey)
    return outside, outside - kept


@formula
def lopsided_at(p: Any, x: Any, dy: Any, dz: Any) -> Any:
    """The deficit over that of an even wake, and its derivatives by dy, dz, `turned_y` and `turned_z`.

    The swirl winds the inflow's gradients up into a spiral. The angle is 2 atan(twist), which stops at half
    a turn: what is wound further has mixed.
    """
    lopsided_y, lopsided_z, turned_y, turned_z = p[28:32]
    per_radius2 = 1 / (dy * dy + dz * dz + _VORTEX_CORE2)
    twist = _HALF_TWIST * x * per_radius2
    norm = 2 / (1 + twist * twist)
    versine, sine = 2 - norm, norm * twist
    gradient_y = lopsided_y - turned_y * versine + turned_z * sine
    gradient_z = lopsided_z - turned_z * versine - turned_y * sine
    along, around = turned_y * dy + turned_z * dz, turned_z * dy - turned_y * dz
    outwards = 2 * sine * per_radius2 * ((norm - 1) * around - sine * along)
    return (
        1 - gradient_y * dy - gradient_z * dz,
        outwards * dy - gradient_y,
        outwards * dz - gradient_z,
        versine * dy + sine * dz,
        versine * dz - sine * dy,
    )


@formula
def _volume(p: Any, point: Any) -> Any:
    gradient, _, _, _, _, swirl, _, slope_y, _, _, _, slope_z, curl = p[2:15]
    order_y, aspect, jet, _, _, _, jet_drift = p[21:28]
    neighbour_depth, _, _, _, reach, middle = p[32:]
    x, y, z, ex, ey, ez, profile, level, along, run = point

    centre_y, centre_z, lean, bow = axis_at(p, x, run)
    depth, log_width, log_order, fading, log_jet_width = shape_at(p, along)
    dz, square = z - centre_z, mean_square_height(log_width)
    dy = y - centre_y - lean * dz - bow * (dz * dz - square)
    uneven = lopsided_at(p, x, dy, dz)
    # dy times this is +-0.5 at the two edges, and fades far from them.
    edge = 0.5 / (dy * dy + dz * dz + 0.25)
    order = exp(log_order + order_y * dy * edge)
    core = (jet * fading, exp(-2 * log_jet_width), jet_drift * x)
    shape = (log_width, order, exp(aspect), exp(-aspect), uneven[0], *core)
    g = probed_ring(dy, dz, reach * (ey - slope_y * ex), reach * (ez - slope_z * ex), shape)
    outside, lost = flow_at(p, z, dy, dz, ex, ey, ez)
    across = across_wind(p, x, y, z)
    upright, sideways = wind_at(p, profile, level, across)
    bell, exponent, steepness = neighbour_at(p, x - middle, across, z)

    wind, waked = upright * sideways, neighbour_depth * bell
    scaled_depth = depth * (1 - OVERLAP * waked)
    deficit = scaled_depth * g[0]
    seen = outside * (1 - waked) - deficit * lost

    through, inside = wind * (1 - waked - deficit), wind * deficit
    by_g = -wind * lost * scaled_depth
    by_depth, by_order, by_uneven = by_g * g[0], by_g * g[4], by_g * g[6]
    by_jet, by_jet_width = by_g * g[7] * fading, by_g * g[8]
    by_edge = 4 * by_order * order_y * dy * edge * edge
    by_dy = by_g * g[1] + inside * swirl * ez + by_uneven * uneven[1] + by_order * order_y * edge
    by_dz = by_g * g[2] - inside * swirl * ey + by_uneven * uneven[2] - by_edge * dz
    by_y = by_edge * dy - by_dy
    by_z = -by_dz - by_y * (lean + 2 * bow * dz)
    by_bow, by_width = by_y * (dz * dz - square), by_g * g[3] - 2 * by_y * bow * square
    by_neighbour_depth = wind * (OVERLAP * depth * g[0] * lost - outside) * bell
    by_bell = by_neighbour_depth * neighbour_depth
    by_wind_slope = through * ey - (upright * gradient * seen - by_bell * steepness) * x
    by_crosswind = USUAL_FLOW * by_wind_slope + _USUAL_WAKE_FLOW * inside * ey
    return wind * seen, (
        profile * sideways * seen,
        level * sideways * seen,
        upright * across * seen,
        through * ey,
        through * ez,
        by_wind_slope * z + by_y * x * dz,
        inside * ey,
        inside * (dy * ez - dz * ey),
        by_y,
        by_y * run + by_bow * curl * x - by_g * g[10] * reach * ex + by_crosswind,
        by_y * x,
        by_y * x * x,
        by_z,
        by_z * x - by_g * g[11] * reach * ex,
        by_bow * slope_y * x,
        by_depth,
        by_depth * along,
        by_width,
        by_width * along,
        by_order,
        by_order * along,
        by_order * dy * edge,
        by_g * g[5],
        by_jet,
        by_jet * jet * (1 - exp(along)),
        by_jet_width,
        by_jet_width * along,
        by_g * g[9] * x,
        -by_uneven * dy,
        -by_uneven * dz,
        by_uneven * uneven[3],
        by_uneven * uneven[4],
        by_neighbour_depth,
        by_bell * steepness,
        2 * by_bell * exponent,
        by_bell * (x - middle),
    )


VOLUME = Template(
    _volume,
    parameters=(
        *("scale", "shear", "gradient", "flow_y", "flow_z", "veer", "wake_flow_y", "swirl"),
        *("origin_y", "slope_y", "drift", "bend", "origin_z", "slope_z", "curl"),
        *("log_depth", "depth_trend", "log_width", "width_trend", "log_order", "order_trend"),
        *("order_y", "aspect", "jet", "jet_fade", "log_jet_width", "jet_trend", "jet_drift"),
        *("lopsided_y", "lopsided_z", "turned_y", "turned_z"),
        *("neighbour_depth", "neighbour_y", "log_neighbour_width", "neighbour_trend"),
    ),
    # (ex, ey, ez) is the beam, `profile` the inflow at the point's height, `level` log(that height / the
    # hub's), `along` log(x / middle), and `run` is x, less what the path loses as its skew fades.
    inputs=("x", "y", "z", "ex", "ey", "ez", "profile", "level", "along", "run"),
    # The probe's reach along the beam, and the x of a middle station.
    constants=("reach", "middle"),
)


# --- Line-of-sight speeds on one station, for a wake whose shape and flow angles are already known.
#
# The gust and its two gradients take up the large eddies, which would otherwise pull the centre.


@formula
def _section(p: Any, point: Any) -> Any:
    centre_y, centre_z, depth, log_width, gust, gust_y, gust_z = p[:7]
    order, aspect, lean, bow, square, jet, log_jet_width = p[7:]
    y, z, reach_y, reach_z, outside, lost = point
    dz = z - centre_z
    dy = y - centre_y - lean * dz - bow * (dz * dz - square)
    shape = (log_width, order, exp(aspect), exp(-aspect), 1.0, jet, exp(-2 * log_jet_width), 0.0)
    g = probed_ring(dy, dz, reach_y, reach_z, shape)
    by_g = -lost * depth
    by_y = -by_g * g[1]
    value = outside * (1 + gust + gust_y * y + gust_z * z) + by_g * g[0]
    return value, (
        by_y,
        -by_g * g[2] - by_y * (lean + 2 * bow * dz),
        -lost * g[0],
        by_g * g[3],
        outside,
        outside * y,
        outside * z,
    )


SECTION = Template(
    _section,
    parameters=("centre_y", "centre_z", "depth", "log_width", "gust", "gust_y", "gust_z"),
    # `outside` is what the beam would see without the wake, and `lost` what a deficit of 1 takes from it.
    inputs=("y", "z", "reach_y", "reach_z", "outside", "lost"),
    constants=("order", "aspect", "lean", "bow", "mean_square_height", "jet", "log_jet_width"),
)


# --- A mean wake's cross-section: a super-Gaussian, which is a Gaussian at order 2 and flat-topped above.
#
#     deficit = background + depth (2^-(r^order) - jet),  r^2 = ((dy - lean dz) / half_y)^2 + (dz / half_z)^2
#
# The jet is a narrow bell on the axis. The background is a parabola in z, for what the inflow's profile
# misses.
# A measured value is a mean over a probe and a cell, so the model is averaged over four nodes around it.

JET_WIDTH = 0.15
"""Standard deviation of the jet through the hub, in rotor diameters like all lengths here."""


@formula
def _node(across: Any, up: Any, order: Any) -> Any:
    """The shape, and minus its derivatives by `across`, `up`, their logarithms, and that of the order."""
    radius2 = across * across + up * up + 1e-12
    value, by_width, by_order = super_gaussian(0.5 * log(radius2), order)
    pull = by_width / radius2
    return value, pull * across, pull * up, pull * across * across, pull * up * up, -by_order


@formula
def _mean_wake(p: Any, point: Any) -> Any:
    centre_y, centre_z, depth, log_half_y, log_aspect, lean, log_order, jet, background, shear, bend = p
    y, z, reach_y, reach_z = point
    per_y, per_z, order = exp(-log_half_y), exp(-log_half_y - log_aspect), exp(log_order)
    dz = z - centre_z
    across, up = (y - centre_y - lean * dz) * per_y, dz * per_z
    a = _node(across + reach_y * per_y, up, order)
    b = _node(across - reach_y * per_y, up, order)
    c = _node(across, up + reach_z * per_z, order)
    d = _node(across, up - reach_z * per_z, order)
    shape, scale = 0.25 * (a[0] + b[0] + c[0] + d[0]), 0.25 * depth
    by_y = scale * per_y * (a[1] + b[1] + c[1] + d[1])
    by_aspect = scale * (a[4] + b[4] + c[4] + d[4])
    dy = y - centre_y
    core = exp((dy * dy + dz * dz) * (-0.5 / JET_WIDTH**2))
    pull = depth * jet * core / JET_WIDTH**2
    return background + (shear + bend * z) * z + depth * (shape - jet * core), (
        by_y - pull * dy,
        scale * per_z * (a[2] + b[2] + c[2] + d[2]) - lean * by_y - pull * dz,
        shape - jet * core,
        scale * (a[3] + b[3] + c[3] + d[3]) + by_aspect,
        by_aspect,
        by_y * dz,
        -scale * (a[5] + b[5] + c[5] + d[5]),
        -depth * core,
        1 + 0 * shape,
        z,
        z * z,
    )


MEAN_WAKE = Template(
    _mean_wake,
    (
        *("centre_y", "centre_z", "depth", "log_half_y", "log_aspect", "lean", "log_order", "jet"),
        *("background", "background_z", "background_z2"),
    ),
    # The nodes lie at y +- reach_y and z +- reach_z, which is sqrt(2) standard deviations of the smearing.
    ("y", "z", "reach_y", "reach_z"),
)


# --- What follows from the depth, widths, order and jet of `MEAN_WAKE`.
#
# Widths are those of the Gaussian with the same width at half depth, as standard deviations in rotor
# diameters.

HALF_WIDTH_PER_SIGMA = float(np.sqrt(2 * np.log(2)))
BELL = 3.0
"""Below this order a section is a bell, and above it flat-topped."""

# The middles of rings of equal area, in a quarter of the rotor's disc.
_DISC = (np.sqrt((np.arange(10) + 0.5) / 40)[:, None] * np.exp(1j * np.pi * np.array([1, 3]) / 8)).ravel()
_RADII = np.array([0.0, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45], complex)
# scipy's would add a twentieth of a second of imports to every run.
_gamma = np.vectorize(math.gamma, [float])
_GAUSSIAN, _NO_JET = np.array(2.0), np.array(0.0)


def _shape(place: Floats, width_y: Floats, width_z: Floats, order: Floats, jet: Floats) -> Floats:
    square = (place.real / width_y[..., None]) ** 2 + (place.imag / width_z[..., None]) ** 2
    outer = super_gaussian(0.5 * np.log(square / HALF_WIDTH_PER_SIGMA**2 + 1e-24), order[..., None])[0]
    return np.asarray(outer - jet[..., None] * np.exp(-0.5 * np.abs(place / JET_WIDTH) ** 2))


def peak_deficit(depth: Floats, width_y: Floats, width_z: Floats, order: Floats, jet: Floats) -> Floats:
    """The largest deficit on the level line through the centre."""
    return depth * _shape(_RADII, width_y, width_z, order, jet).max(axis=-1)


def rotor_deficit(
    depth: Floats, width_y: Floats, width_z: Floats, order: Floats = _GAUSSIAN, jet: Floats = _NO_JET
) -> Floats:
    """The deficit averaged over a rotor's disc on the wake's centre.

    >>> round(float(rotor_deficit(*np.array([1.0, 0.5, 0.5]))), 3)  # 2 (1 - exp(-1 / 2))
    0.787
    """
    return depth * _shape(_DISC, width_y, width_z, order, jet).mean(axis=-1)


def momentum_thrust(
    depth: Floats, width_y: Floats, width_z: Floats, order: Floats = _GAUSSIAN, jet: Floats = _NO_JET
) -> Floats:
    """The thrust coefficient 2 / A * integral of d (1 - d) over the section, for the deficit d.

    >>> round(float(momentum_thrust(*np.array([0.5, 8**-0.5, 8**-0.5]))), 6)
    0.75
    """
    area = HALF_WIDTH_PER_SIGMA**2 * width_y * width_z * _gamma(1 + 2 / order) / np.log(2) ** (2 / order)
    # The jet lies within the flat top.
    hole = 2 * JET_WIDTH**2 * jet * (1 - depth * (2 - jet / 2))
    return 8 * depth * (area * (1 - depth * 2 ** (-2 / order)) - hole)
