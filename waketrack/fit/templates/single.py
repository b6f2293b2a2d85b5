"""The bivariate Gaussian: Trujillo et al. (2016), eq. 1.

The peak `depth` stands in for the paper's volume, A = depth * 2 pi width_y width_z sqrt(1 - rho^2).
The shapes are the same, and the peak is far less entangled with the widths.
"""

from typing import Any

from waketrack.fit.lanes import exp
from waketrack.fit.template import Template, formula


@formula
def gaussian(p: Any, point: Any) -> Any:
    centre_y, centre_z, width_y, width_z, rho, depth = p
    y, z = point
    per_y, per_z, stretch = 1 / width_y, 1 / width_z, 1 / (1 - rho * rho)
    u = (y - centre_y) * per_y
    v = (z - centre_z) * per_z
    pull_u = (u - rho * v) * stretch
    pull_v = (v - rho * u) * stretch
    shape = exp(-0.5 * (u * pull_u + v * pull_v))
    value = depth * shape
    by_y = value * pull_u * per_y
    by_z = value * pull_v * per_z
    return value, (by_y, by_z, by_y * u, by_z * v, value * pull_u * pull_v, shape)


SINGLE = Template(
    gaussian, ("centre_y", "centre_z", "width_y", "width_z", "rho", "depth"), ("y", "z"), own_solver=True
)
