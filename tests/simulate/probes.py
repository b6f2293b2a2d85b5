"""Looking into the simulated flow."""

import numpy as np

from waketrack.simulate import Scenario
from waketrack.simulate.flow import block_conditions, block_flow

STEADY = {
    "blocks": 1,
    "turbulence_intensity": 0,
    "wind_speed_spread": 0,
    "misalignment_spread": 0,
    "shear": 0,
    "veer": 0,
    "noise": 0,
    "hard_targets": 0,
    "vane_noise": 0,
}


def steady(**changes):
    """Uniform, aligned wind of 8 m/s and perfect instruments, but for the changes."""
    return Scenario(**(STEADY | changes))


def first_flow(scenario):
    return block_flow(scenario, next(block_conditions(scenario)))


def wind_at(flow, x, y, z, second=0.0):
    """u, v and w at points, each read by a beam of its own along that axis."""
    x, y, z = np.asarray(np.broadcast_arrays(x, y, z), float)
    points = np.stack([x, y, z], axis=-1).reshape(-1, 3)
    seconds, here = np.full(3, second), np.zeros((3, 1))
    wind = [flow.along_beams(seconds, tuple(point), np.eye(3), here, 0.0)[:, 0] for point in points]
    return np.transpose(wind).reshape(3, *x.shape)


def section(flow, x, reach=200.0, second=0.0):
    """y, z and u on a plane parallel to the rotor, read by beams from far upstream."""
    y, z = np.meshgrid(*2 * [np.linspace(-reach, reach, 161)])
    far = 1e9  # from so far upstream all beams run along x
    offsets = np.column_stack([np.full(y.size, far + x), y.ravel(), z.ravel()])
    ranges = np.linalg.norm(offsets, axis=1, keepdims=True)
    u = flow.along_beams(np.full(y.size, second), (-far, 0.0, 0.0), offsets / ranges, ranges, 0.0)
    return y, z, u.reshape(y.shape)
