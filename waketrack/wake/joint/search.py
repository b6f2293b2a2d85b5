"""Where the block's fit starts: a search over all directions, for wakes of three shapes."""

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.fit.templates.volume import VOLUME
from waketrack.wake.joint import priors

_SLOPES = np.tan(np.radians(np.arange(-50, 50.1, 2.0))).astype(np.float32)
# Order and jet of a bell, a flat top and a ring. Inside a ring, the others take one side for the wake.
_ORDERS = (2.0, 4.0, 4.0)
_JETS = (0.0, 0.0, 0.7)
_DEPTHS = (0.05, 0.7)
# Where a neighbour's wake is sought, and how far it may have drawn a lone wake's fit towards itself.
_NEIGHBOURS = np.array([-1.3, -0.6, 0.6, 1.3])
_DRAWN = np.array([0.0, -0.15, 0.15, 0.0])
# It blurs the edge on that side.
_BLUR_PER_DRAWN = -4.0
# Without a mast, a lone wake can mimic two by being very wide in a very fast wind.
_FASTEST_START = 1.25


def starts(inputs: Floats, speed: Floats) -> Floats:
    """(shape, parameter) Each shape on the axis where it explains most that a uniform wind does not."""
    x, y, z, ex, ey, _, profile, level, *_ = inputs.astype(np.float32)
    width, jet_width = (float(np.exp(priors.usual(name))) for name in ("log_width", "log_jet_width"))
    # The limit keeps the exponentials clear of subnormal numbers, which are slow.
    radius2 = np.minimum(((y - _SLOPES[:, None] * x) ** 2 + z**2) / width**2, 4)
    flat = np.exp2(-(radius2**2))
    jet = np.exp(np.minimum(radius2, 1) * (-0.5 * (width / jet_width) ** 2))
    shapes = np.array([np.exp2(-radius2), flat, flat * (1 - _JETS[2] * jet)]) * (ex * profile)

    # A shape counts only with the part that the wind cannot mimic. The ridge is for a scan at one height.
    wind = np.array([ex * profile, ey * profile, ex * level], float)
    inverse = np.linalg.inv(wind @ wind.T + 1e-9 * np.eye(3))
    products = shapes @ np.vstack([wind, speed @ wind.T @ inverse @ wind - speed]).T.astype(np.float32)
    of_wind, of_rest = products[..., :3], products[..., 3]
    # The added constant keeps a shape that barely touches the scan from winning with an absurd depth.
    size = np.maximum(np.vecdot(shapes, shapes) - np.vecdot(of_wind @ inverse, of_wind), 0) + 1e-3 * len(x)
    depth = of_rest / size
    best = np.argmax(depth * np.sqrt(size), axis=1)

    found = priors.GENERAL.usual[None].repeat(len(shapes), axis=0)
    for name, values in {
        "slope_y": _SLOPES[best],
        "log_depth": np.log(np.clip(depth[np.arange(len(shapes)), best], *_DEPTHS)),
        "log_order": np.log(_ORDERS),
        "jet": _JETS,
    }.items():
        found[:, VOLUME.index(name)] = values
    return found


def starts_with_neighbour(prior: priors.Prior, lone: Floats, middle: float) -> Floats:
    """(start, parameter) A wake of the expected size near the `lone` fit's, with another beside it."""
    found = np.tile(prior.usual, (len(_NEIGHBOURS), 1))
    for name, values in {
        "scale": min(lone[VOLUME.index("scale")], _FASTEST_START),
        "slope_y": lone[VOLUME.index("slope_y")] - _DRAWN / middle,
        "jet": 0.4,
        "order_y": _DRAWN * _BLUR_PER_DRAWN,
        "neighbour_depth": 0.25,
        "neighbour_y": _NEIGHBOURS,
    }.items():
        found[:, VOLUME.index(name)] = values
    return found
