"""Where the block's fit starts: a search over all directions, for wakes of three shapes."""

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.fit.templates.volume import VOLUME
from waketrack.wake.joint import priors
from waketrack.wake.joint.batches import named

_SLOPES = np.tan(np.radians(np.arange(-50, 50.1, 2.0))).astype(np.float32)
_POWERS = _SLOPES[:, None] ** np.arange(3, dtype=np.float32)
# Order and jet of a bell, a flat top and a ring. Inside a ring, the others take one side for the wake.
_ORDERS = (2.0, 4.0, 4.0)
_JETS = (0.0, 0.0, 0.7)
# The jet is 2 to the power of this times minus the squared radius in half widths.
_JET_SHARPNESS = float(np.exp(2 * (priors.usual("log_width") - priors.usual("log_jet_width"))) / np.log(4))
_DEPTHS = (0.05, 0.7)
# Where a neighbour's wake is sought, and how far it may have drawn a lone wake's fit towards itself.
_NEIGHBOURS = np.array([-1.3, -0.6, 0.6, 1.3])
_DRAWN = np.array([0.0, -0.15, 0.15, 0.0])
# It blurs the edge on that side.
_BLUR_PER_DRAWN = -4.0
# Without a mast, a lone wake can mimic two by being very wide in a very fast wind.
_FASTEST_START = 1.25


def starts(inputs: Floats, speed: Floats) -> Floats:
    """(block, shape, parameter) Each shape on the axis where it explains most that a plain wind cannot.

    `inputs` (block, input, point) are those of `VOLUME`, and NaN like `speed` where a point is missing.
    A start that need not be tried is NaN.
    """
    known = np.isfinite(speed)
    x, y, z, ex, ey, _, profile, level = np.where(known, inputs[:, :8].swapaxes(0, 1), 0.0)
    # A shape counts only with the part that the wind cannot mimic. The ridge is for a scan at one height.
    wind = np.stack([ex * profile, ey * profile, ex * level], axis=2)
    inverse = np.linalg.inv(wind.mT @ wind + 1e-9 * np.eye(3))
    speed = np.where(known, speed, 0.0)[..., None]
    rest = wind @ (inverse @ (wind.mT @ speed)) - speed
    against = (np.concatenate([wind, rest], axis=2) * wind[..., :1]).astype(np.float32)
    weight = (wind[..., :1] ** 2).astype(np.float32)

    products = np.empty((len(speed), len(_ORDERS) * len(_SLOPES), 5))
    places = np.stack([x, y, z], axis=1).astype(np.float32) / float(np.exp(priors.usual("log_width")))
    for block, place in enumerate(places):
        shapes = _shapes(*place)
        products[block, :, :4] = shapes @ against[block]
        products[block, :, 4:] = np.square(shapes, out=shapes) @ weight[block]
    of_wind, of_rest, of_itself = products[..., :3], products[..., 3], products[..., 4]
    size = np.maximum(of_itself - ((of_wind @ inverse) * of_wind).sum(axis=-1), 0)
    # The added constant keeps a shape that barely touches the scan from winning with an absurd depth.
    size += 1e-3 * known.sum(axis=1, keepdims=True)
    depth, score = (
        each.reshape(len(speed), len(_ORDERS), -1) for each in (of_rest / size, of_rest / np.sqrt(size))
    )
    best = np.argmax(score, axis=2)

    found = np.tile(priors.GENERAL.usual, (*best.shape, 1))
    for name, values in {
        "slope_y": _SLOPES[best],
        "log_depth": np.log(np.clip(np.take_along_axis(depth, best[..., None], 2)[..., 0], *_DEPTHS)),
        "log_order": np.log(_ORDERS),
        "jet": _JETS,
    }.items():
        found[..., VOLUME.index(name)] = values
    # Shapes that find the same axis lead to the same fit, and the ring is the quickest there.
    found[np.ptp(best, axis=1) <= 1, :-1] = np.nan
    return found


def _shapes(x: Floats, y: Floats, z: Floats) -> Floats:
    """(shape and slope, point) The three shapes along each of `_SLOPES`, for places in half widths."""
    shapes = np.empty((len(_ORDERS), len(_SLOPES), len(x)), np.float32)
    bell, flat, ring = shapes
    # Each row of `_POWERS` times these is minus the squared radius.
    np.matmul(_POWERS, [-y * y - z * z, 2 * x * y, -x * x], out=bell)
    # The limit keeps the exponentials clear of subnormal numbers, which are slow.
    np.clip(bell, -4, 0, out=bell)
    np.negative(np.square(bell, out=flat), out=flat)
    np.multiply(np.maximum(bell, -1, out=ring), _JET_SHARPNESS, out=ring)
    np.exp2(shapes, out=shapes)
    ring *= -_JETS[2] * flat
    ring += flat
    return shapes.reshape(-1, len(x))


def starts_with_neighbour(prior: priors.Prior, lone: Floats, middle: Floats) -> Floats:
    """(block, start, parameter) A wake of the expected size near the `lone` fit's, with another beside it."""
    found = prior.usual[:, None].repeat(len(_NEIGHBOURS), axis=1)
    for name, values in {
        "scale": np.minimum(named(lone, "scale"), _FASTEST_START)[:, None],
        "slope_y": named(lone, "slope_y")[:, None] - _DRAWN / middle[:, None],
        "jet": 0.4,
        "order_y": _DRAWN * _BLUR_PER_DRAWN,
        "neighbour_depth": 0.25,
        "neighbour_y": _NEIGHBOURS,
    }.items():
        found[..., VOLUME.index(name)] = values
    return found
