"""The depth and width of a fitted wake at the stations. Lengths are in rotor diameters."""

import numpy as np
from numpy.typing import NDArray

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.flags import FitStatus
from waketrack.wake.ground import model
from waketrack.wake.ground.fit import TurbineWake
from waketrack.wake.shape.integrals import HALF_WIDTH_PER_SIGMA, rotor_deficit

SHAPE_VARIABLES = (
    *(
        f"{frame}_{name}{end}"
        for frame in ("fixed", "meandering")
        for name in ("depth", "width", "rotor_deficit")
        for end in ("", "_error")
    ),
    *("fixed_thrust", "fixed_thrust_error", "fixed_order", "fixed_status", "meandering_status"),
)

_STEP = 0.05
_RADII = np.arange(_STEP / 2, 2.0, _STEP)
_RING_AREAS = 2 * np.pi * _RADII * _STEP
_MAX_RELATIVE_ERROR = 0.3


def wake_shape(
    wake: TurbineWake, place: tuple[Floats, Floats, Floats], seen: Bools, meander: Floats, diameter: float
) -> dict[str, NDArray]:
    """The mean wake's result variables at the centres `place` (x, y, z), which move by `meander`.

    The section is taken to be round, as a sweep or two say little of its height. In the meandering frame it
    is narrower by the meandering's variance, and deeper by as much.
    """
    x, y, z = (np.repeat(each, _RADII.size) for each in place)
    section = wake.points_at(x, y + np.tile(_RADII, len(seen)), z).section(wake.parameters, derivatives=True)
    assert section.derivatives is not None
    deficit = -np.expm1(-section.deficit).reshape(len(seen), -1)
    # (parameter, station, radius)
    change = section.derivatives.reshape(-1, *deficit.shape) * (1 - deficit)
    # The section moves with its centre.
    change[: model.UP.stop] = 0.0
    station, top = np.arange(len(seen)), deficit.argmax(axis=1)
    depth, by_depth = deficit[station, top], change[:, station, top]
    half_width, inner, fall = _flank(deficit, depth / 2)
    disc = np.where(_RADII < 0.5, _RING_AREAS, 0.0) / (np.pi / 4)
    fixed = {
        "depth": (depth, by_depth),
        "width": (half_width, (change[:, station, inner] - by_depth / 2) / fall),
        "rotor_deficit": (deficit @ disc, change @ disc),
        "thrust": ((deficit * (1 - deficit)) @ _RING_AREAS, (change * (1 - 2 * deficit)) @ _RING_AREAS),
    }
    units = {"width": diameter / HALF_WIDTH_PER_SIGMA, "thrust": 8 / np.pi}
    out: dict[str, NDArray] = {}
    for name, (value, gradient) in fixed.items():
        error = np.sqrt(np.einsum("is,ij,js->s", gradient, wake.covariance, gradient))
        out |= {
            f"fixed_{name}": value * units.get(name, 1),
            f"fixed_{name}_error": error * units.get(name, 1),
        }
    certain = np.all(
        [out[f"fixed_{n}_error"] < _MAX_RELATIVE_ERROR * out[f"fixed_{n}"] for n in ("depth", "width")],
        axis=0,
    )
    status = np.select([~seen, ~certain], [FitStatus.TOO_FEW_POINTS, FitStatus.UNCERTAIN], FitStatus.GOOD)
    # A super-Gaussian has a quarter of its depth 2^(1 / order) times as far out as half of it.
    out["fixed_order"] = 1 / np.log2(np.maximum(_flank(deficit, depth / 4)[0] / half_width, 1.01))
    out = {name: np.where(status == FitStatus.GOOD, values, np.nan) for name, values in out.items()}

    # A wake that moves by most of its width leaves too little of it to tell.
    left = 1 - (meander * HALF_WIDTH_PER_SIGMA / half_width) ** 2
    narrower = np.sqrt(np.where(left > 0.5, left, np.nan))
    for name, factor in (("depth", 1 / narrower), ("width", narrower)):
        out |= {f"meandering_{name}{end}": out[f"fixed_{name}{end}"] * factor for end in ("", "_error")}
    gain = rotor_deficit(
        1 / narrower, half_width * narrower / HALF_WIDTH_PER_SIGMA, half_width / HALF_WIDTH_PER_SIGMA
    )
    gain /= rotor_deficit(np.ones(len(seen)), *[half_width / HALF_WIDTH_PER_SIGMA] * 2)
    out |= {
        f"meandering_rotor_deficit{end}": out[f"fixed_rotor_deficit{end}"] * gain for end in ("", "_error")
    }
    unsure = (status == FitStatus.GOOD) & np.isnan(narrower)
    return out | {"fixed_status": status, "meandering_status": np.where(unsure, FitStatus.UNCERTAIN, status)}


def _flank(deficit: Floats, level: Floats) -> tuple[Floats, Ints, Floats]:
    """Where each profile last falls through `level`: the radius, the point before it, and the steepness."""
    station = np.arange(len(level))
    inner = (_RADII.size - 1 - (deficit >= level[:, None])[:, ::-1].argmax(axis=1)).clip(0, _RADII.size - 2)
    fall = np.maximum(deficit[station, inner] - deficit[station, inner + 1], 1e-9) / _STEP
    return _RADII[inner] + (deficit[station, inner] - level) / fall, inner, fall
