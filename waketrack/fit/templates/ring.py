"""The shape of a near wake as a lidar sees it: a super-Gaussian with a hub jet, averaged along the probe."""

import math
from typing import Any

from waketrack.fit.lanes import exp, log
from waketrack.fit.template import formula

_LN2 = math.log(2)


@formula
def _ring(dy: Any, dz: Any, shape: Any) -> Any:
    log_width, order, stretch, squeeze, level, jet, per_jet_width2, jet_y = shape
    lateral, vertical = dy * dy * stretch, dz * dz * squeeze
    radius2 = lateral + vertical + 1e-12
    log_power = order * (0.5 * log(radius2) - log_width)
    power = _LN2 * exp(log_power)
    outer = exp(-power)
    beside_jet = dy - jet_y
    from_jet2 = beside_jet * beside_jet + dz * dz
    core = outer * exp(-0.5 * from_jet2 * per_jet_width2)
    value = level * outer - jet * core
    by_width = value * power * order
    jet_pull = jet * core * per_jet_width2
    inwards = by_width / radius2
    return (
        value,
        jet_pull * beside_jet - inwards * dy * stretch,
        (jet_pull - inwards * squeeze) * dz,
        by_width,
        -value * power * log_power,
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
    middle = _ring(dy, dz, shape)
    far = _ring(dy + reach_y, dz + reach_z, shape)
    near = _ring(dy - reach_y, dz - reach_z, shape)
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
