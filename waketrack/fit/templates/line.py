"""The single and double Gaussian along one horizontal line, as a PPI scan sees them."""

from typing import Any

from waketrack.fit.lanes import exp
from waketrack.fit.template import Template, formula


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
