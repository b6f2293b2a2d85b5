"""The Gaussians of Trujillo et al. (2016): single (eq. 1) and double (eq. 2), in a plane and along a line.

The peak `depth` stands in for the paper's volume, A = depth * 2 pi width_y width_z sqrt(1 - rho^2).
The shapes are the same, and the peak is far less entangled with the widths.
"""

from typing import Any

from waketrack.fit.template import Template, exp, formula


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


# A Gaussian less a concentric round one for the hub jet: Trujillo et al. (2016), eq. 2.
#
# As in the paper's own use of it, the jet has one width for both directions.


@formula
def _gaussian_with_jet(p: Any, point: Any) -> Any:
    outer, by = gaussian(p[:6], point)
    jet_width, jet_depth = p[6:]
    per_width = 1 / jet_width
    u = (point[0] - p[0]) * per_width
    v = (point[1] - p[1]) * per_width
    radius2 = u * u + v * v
    shape = exp(-0.5 * radius2)
    pull = shape * (jet_depth * per_width)
    derivatives = (by[0] - pull * u, by[1] - pull * v, by[2], by[3], by[4], by[5], -pull * radius2, -shape)
    return outer - jet_depth * shape, derivatives


DOUBLE = Template(
    _gaussian_with_jet,
    (*SINGLE.parameters, "jet_width", "jet_depth"),
    ("y", "z"),
    linear_pair=("depth", "jet_depth"),
    own_solver=True,
)


# The single and double Gaussian along one horizontal line, as a PPI scan sees them.


@formula
def _bell(p: Any, point: Any) -> Any:
    centre, width, depth = p
    per_width = 1 / width
    u = (point[0] - centre) * per_width
    shape = exp(-0.5 * u * u)
    by_centre = shape * u * (depth * per_width)
    return depth * shape, (by_centre, by_centre * u, shape)


@formula
def _bell_with_jet(p: Any, point: Any) -> Any:
    outer, by = _bell(p[:3], point)
    jet, jet_by = _bell((p[0], p[3], p[4]), point)
    return outer - jet, (by[0] - jet_by[0], by[1], by[2], -jet_by[1], -jet_by[2])


LINE_SINGLE = Template(_bell, ("centre_y", "width_y", "depth"), ("y",))
LINE_DOUBLE = Template(_bell_with_jet, (*LINE_SINGLE.parameters, "jet_width", "jet_depth"), ("y",))
