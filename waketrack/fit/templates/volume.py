"""Line-of-sight speeds through a whole wake: every station of a block's mean scan at once.

Lengths are in rotor diameters and speeds in units of the inflow at hub height. docs/joint-method.md gives
the equations. A name `by_a` is the derivative of the speed by a.
"""

import math
from typing import Any

from waketrack.fit.lanes import exp
from waketrack.fit.template import Template, formula
from waketrack.fit.templates.ring import probed_ring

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
_LN2 = math.log(2)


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
