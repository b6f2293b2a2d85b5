"""Line-of-sight speeds through a whole wake: every station of a block's mean scan at once.

Lengths are in rotor diameters and speeds in units of the inflow at hub height.
"""

from typing import Any

from waketrack.fit.lanes import exp
from waketrack.fit.template import Template, formula
from waketrack.fit.templates.ring import probed_ring

# `flow_y` and `wake_flow_y` are free, and count from what is usual. Thrust turns the path a little further
# than the wind, and in a yawed vortex cylinder the air that is slowed keeps half of its crosswind.
USUAL_FLOW = 0.87
_USUAL_WAKE_FLOW = USUAL_FLOW / 2


@formula
def axis_at(p: Any, x: Any) -> Any:
    """The wake centre (y, z) at x, and how far the section leans and bows sideways with height."""
    origin_y, slope_y, bend, origin_z, slope_z, tilt, curl = p[7:14]
    return origin_y + (slope_y + bend * x) * x, origin_z + slope_z * x, tilt * x, curl * slope_y * x


@formula
def shape_at(p: Any, along: Any) -> Any:
    """Depth, log width, order, and the share of the hub jet that is left."""
    log_depth, depth_trend, log_width, width_trend, log_order, order_trend, _, _, jet_fade = p[14:23]
    return (
        exp(log_depth + depth_trend * along),
        log_width + width_trend * along,
        exp(log_order + order_trend * along),
        exp(jet_fade * (1 - exp(along))),
    )


@formula
def mean_square_height(log_width: Any) -> Any:
    """About the deficit-weighted mean of dz^2, which keeps the centre at the centroid of a bowed section."""
    return exp(2 * log_width) / 3


@formula
def wind_at(p: Any, profile: Any, level: Any) -> Any:
    """The free wind: the profile, scaled and given more or less shear."""
    return p[0] * profile + p[1] * level


@formula
def flow_at(p: Any, z: Any, dy: Any, dz: Any, ex: Any, ey: Any, ez: Any) -> Any:
    """The free wind's share along the beam, and how much of that share a deficit of 1 removes."""
    flow_y, flow_z, veer, wake_flow_y, swirl, _, slope_y = p[2:9]
    outside = ex + (USUAL_FLOW * slope_y + flow_y + veer * z) * ey + flow_z * ez
    kept = (_USUAL_WAKE_FLOW * slope_y + wake_flow_y) * ey + swirl * (dy * ez - dz * ey)
    return outside, outside - kept


@formula
def _volume(p: Any, point: Any) -> Any:
    swirl, _, slope_y, _, _, slope_z, _, curl = p[6:14]
    aspect, jet, _, log_jet_width, reach = p[20:]
    x, y, z, ex, ey, ez, profile, level, along = point

    centre_y, centre_z, lean, bow = axis_at(p, x)
    depth, log_width, order, fading = shape_at(p, along)
    dz, square = z - centre_z, mean_square_height(log_width)
    dy = y - centre_y - lean * dz - bow * (dz * dz - square)
    shape = (log_width, order, exp(aspect), exp(-aspect), jet * fading, exp(-2 * log_jet_width))
    g = probed_ring(dy, dz, reach * (ey - slope_y * ex), reach * (ez - slope_z * ex), shape)
    outside, lost = flow_at(p, z, dy, dz, ex, ey, ez)

    wind, deficit = wind_at(p, profile, level), depth * g[0]
    seen = outside - deficit * lost
    through, inside = wind * (1 - deficit), wind * deficit
    by_g = -wind * lost * depth
    by_y = -by_g * g[1] - inside * swirl * ez
    by_z = -by_g * g[2] + inside * swirl * ey - by_y * (lean + 2 * bow * dz)
    by_depth, by_order, by_jet = by_g * g[0], by_g * g[4], by_g * g[6] * fading
    by_bow, by_width = by_y * (dz * dz - square), by_g * g[3] - 2 * by_y * bow * square
    by_crosswind = (USUAL_FLOW * through + _USUAL_WAKE_FLOW * inside) * ey
    return wind * seen, (
        profile * seen,
        level * seen,
        through * ey,
        through * ez,
        through * ey * z,
        inside * ey,
        inside * (dy * ez - dz * ey),
        by_y,
        (by_y + by_bow * curl) * x - by_g * g[8] * reach * ex + by_crosswind,
        by_y * x * x,
        by_z,
        by_z * x - by_g * g[9] * reach * ex,
        by_y * x * dz,
        by_bow * slope_y * x,
        by_depth,
        by_depth * along,
        by_width,
        by_width * along,
        by_order,
        by_order * along,
        by_g * g[5],
        by_jet,
        by_jet * jet * (1 - exp(along)),
        by_g * g[7],
    )


VOLUME = Template(
    _volume,
    parameters=(
        *("scale", "shear", "flow_y", "flow_z", "veer", "wake_flow_y", "swirl"),
        *("origin_y", "slope_y", "bend", "origin_z", "slope_z", "tilt", "curl"),
        *("log_depth", "depth_trend", "log_width", "width_trend", "log_order", "order_trend", "aspect"),
        *("jet", "jet_fade", "log_jet_width"),
    ),
    # (ex, ey, ez) is the beam, `profile` the inflow at the point's height, `level` log(that height / the
    # hub's), and `along` log(x / a middle station).
    inputs=("x", "y", "z", "ex", "ey", "ez", "profile", "level", "along"),
    constants=("reach",),
)
