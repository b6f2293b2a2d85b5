"""A mean wake's cross-section: a super-Gaussian, which is a Gaussian at order 2 and flat-topped above.

    deficit = background + depth (2^-(r^order) - jet),  r^2 = ((dy - lean dz) / half_y)^2 + (dz / half_z)^2

The jet is a narrow bell on the axis. The background is a parabola in z, for what the inflow's profile misses.
A measured value is a mean over a probe and a cell, so the model is averaged over four nodes around its place.
"""

import math
from typing import Any

from waketrack.fit.lanes import exp, log
from waketrack.fit.template import Template, formula

JET_WIDTH = 0.15
"""Standard deviation of the jet through the hub, in rotor diameters like all lengths here."""

_LN2 = math.log(2)


@formula
def _node(across: Any, up: Any, order: Any) -> Any:
    """The shape, and minus its derivatives by `across`, `up`, their logarithms, and that of the order."""
    radius2 = across * across + up * up + 1e-12
    log_power = 0.5 * order * log(radius2)
    power = _LN2 * exp(log_power)
    value = exp(-power)
    pull = value * power * order / radius2
    return value, pull * across, pull * up, pull * across * across, pull * up * up, value * power * log_power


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
