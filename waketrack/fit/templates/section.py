"""Line-of-sight speeds on one station, for a wake whose shape and flow angles are already known.

The gust and its two gradients take up the large eddies, which would otherwise pull the centre.
"""

from typing import Any

from waketrack.fit.lanes import exp
from waketrack.fit.template import Template, formula
from waketrack.fit.templates.ring import probed_ring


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
