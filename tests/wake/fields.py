"""Made-up wakes and turbulence for a rotor of 100 m in a wind of 8 m/s. The wake is none of the templates."""

import numpy as np
from scipy.special import gamma, kv

from waketrack.core.settings import Settings

DIAMETER, SPEED = 100.0, 8.0


def settings(planes=None, **tracking):
    turbine = {"rotor_diameter": DIAMETER, "hub_height": 120, "thrust_coefficient": 0.75}
    return Settings(turbine=turbine, tracking=tracking, planes=planes or {})


def grid(half_width, count=7):
    y, z = np.meshgrid(*[np.linspace(-half_width, half_width, count)] * 2)
    return y.ravel(), z.ravel()


def flat_top(y, z, centre_y, centre_z=0.0, depth=3.5):
    return depth * np.exp(-((np.hypot(y - centre_y, z - centre_z) / 55) ** 4))


def eddies(y, z, snapshots, intensity, seed, scale=60.0):
    """Independent snapshots of a field with von Karman's correlation."""
    r = np.hypot(y[:, None] - y, z[:, None] - z) / scale + 1e-9
    correlation = 2 ** (2 / 3) / gamma(1 / 3) * r ** (1 / 3) * kv(1 / 3, r)
    root = np.linalg.cholesky(correlation + 1e-6 * np.eye(y.size))
    return np.random.default_rng(seed).standard_normal((snapshots, y.size)) @ root.T * intensity * SPEED
