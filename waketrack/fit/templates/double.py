"""A Gaussian less a concentric round one for the hub jet: Trujillo et al. (2016), eq. 2.

As in the paper's own use of it, the jet has one width for both directions.
"""

from typing import Any

from waketrack.fit.lanes import exp
from waketrack.fit.template import Template, formula
from waketrack.fit.templates.single import SINGLE, gaussian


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
