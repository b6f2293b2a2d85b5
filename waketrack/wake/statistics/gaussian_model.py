"""The wake model of Bastankhah and Porte-Agel (2016), and its parameters in FLORIS and PyWake."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats
from waketrack.core.errors import SettingsError

# FLORIS's defaults of the two parameters that one turbulence intensity cannot tell from their partners.
_KB, _BETA = 0.004, 0.077
# PyWake's `ctlim`.
_MOST_THRUST = 0.899


def first_width(misalignment: Floats | float) -> Floats:
    """The model's lateral width where its far wake begins, in rotor diameters; the angle is in degrees."""
    return np.cos(np.radians(misalignment)) / np.sqrt(8)


def gaussian_wake(
    distance: ArrayLike,
    growth_rate: float,
    near_wake_length: float,
    thrust_coefficient: float,
    misalignment: float = 0.0,
) -> xr.Dataset:
    """Give the far wake of Bastankhah and Porte-Agel's Gaussian model [1]_.

    With the misalignment g and the yawed rotor's c = c_T cos g, the widths are
    s_y = k (x - x_0) + cos g / sqrt(8) and s_z = k (x - x_0) + 1 / sqrt(8), and the depth is
    1 - sqrt(1 - c cos g / (8 s_y s_z)). The path leaves at 0.3 g (1 - sqrt(1 - c cos g)) / cos g from the
    wind, and bends back as the wake widens.

    Parameters
    ----------
    distance : array
        Distances x from the rotor, along the wind. [D]
    growth_rate : float
        k, the slope of both widths; positive.
    near_wake_length : float
        x_0, where the far wake begins. [D]
    thrust_coefficient : float
        c_T of the aligned rotor, above 0 and up to 1.
    misalignment : float, default 0
        Wind direction minus nacelle heading, clockwise positive. [deg]

    Returns
    -------
    Dataset
        On `distance`: `depth` as a share of the wind, the standard deviations `width_y` and `width_z` [D],
        and `deflection` [D] to the left looking downstream. All are NaN before x_0.

    References
    ----------
    .. [1] Bastankhah and Porte-Agel (2016), J. Fluid Mech. 806, 506-541.

    Examples
    --------
    >>> wake = gaussian_wake([4, 8], growth_rate=0.03, near_wake_length=4, thrust_coefficient=0.75)
    >>> wake.depth.values.round(3).tolist()
    [0.5, 0.237]
    """
    if not (growth_rate > 0 and 0 < thrust_coefficient <= 1 and abs(misalignment) < 90):
        remedy = (
            "Give a positive growth rate, a thrust coefficient up to 1 and a misalignment within 90 degrees"
        )
        raise SettingsError(None, "the Gaussian model has no wake for these parameters", remedy)
    x, angle = np.atleast_1d(np.asarray(distance, float)), np.radians(misalignment)
    cosine = np.cos(angle)
    thrust, grown = thrust_coefficient * cosine, growth_rate * (x - near_wake_length)
    grown = np.where(grown >= 0, grown, np.nan)
    width_y, width_z = grown + first_width(misalignment), grown + first_width(0.0)
    skew = 0.3 * angle / cosine * (1 - np.sqrt(1 - thrust * cosine))
    root, spread = np.sqrt(thrust), 1.6 * np.sqrt(8 * width_y * width_z / cosine)
    reach = np.sqrt(cosine / thrust) / growth_rate * (2.9 + 1.3 * np.sqrt(1 - thrust) - thrust) / 14.7
    further = reach * np.log((1.6 + root) * (spread - root) / ((1.6 - root) * (spread + root)))
    variables = {
        "depth": 1 - np.sqrt(np.maximum(1 - thrust * cosine / (8 * width_y * width_z), 0.0)),
        "width_y": width_y,
        "width_z": width_z,
        "deflection": -skew * (near_wake_length + further),
    }
    return xr.Dataset({name: ("distance", values) for name, values in variables.items()}, {"distance": x})


def growth_law(growth_rate: float, turbulence: float, intercept: float | None = None) -> tuple[float, float]:
    """The ka and kb of k = ka I + kb. Without a turbulence intensity I all of k is kb."""
    if not turbulence > 0:
        return 0.0, growth_rate
    kb = min(_KB, growth_rate) if intercept is None else intercept
    return (growth_rate - kb) / turbulence, kb


def floris_parameters(
    law: tuple[float, float], near_wake_length: float, thrust: float, misalignment: float, turbulence: float
) -> tuple[dict[str, float], str | None]:
    """FLORIS's parameters, and in words where they do not hold.

    Its x_0 = cos g (1 + r) / (sqrt(2) (4 alpha I + 2 beta (1 - r))), where r = sqrt(1 - c_T cos g). Only
    beta's term falls with the thrust, so a beta that stands in for alpha I is right at one thrust alone.
    """
    parameters = {"ka": law[0], "kb": law[1]}
    if not near_wake_length > 0:
        return parameters, None
    cosine = float(np.cos(np.radians(misalignment)))
    root = (1 - thrust * cosine) ** 0.5
    mixing = cosine * (1 + root) / (2**0.5 * near_wake_length)
    alpha_times_intensity = (mixing - 2 * _BETA * (1 - root)) / 4
    if turbulence > 0 and alpha_times_intensity > 0:
        return parameters | {"alpha": alpha_times_intensity / turbulence, "beta": _BETA}, None
    limits = (
        f"This alpha and beta hold near a thrust coefficient of {thrust:.2f} only. At less thrust, as near "
        "and above rated wind, the wake comes out far too deep."
    )
    if alpha_times_intensity > 0:
        limits += (
            f" For all wind speeds take beta = {_BETA} and alpha = {alpha_times_intensity:.4f} / I, with the "
            "turbulence intensity I that FLORIS is given for this campaign's wind."
        )
    return parameters | {"alpha": 0.0, "beta": mixing / (2 * (1 - root))}, limits


def pywake_parameters(
    law: tuple[float, float], growth_rate: float, near_wake_length: float, thrust: float, misalignment: float
) -> dict[str, dict[str, float | list[float]]]:
    """With the width k x + ceps sqrt((1 + r) / (2 r)), where r = sqrt(1 - c_T cos^2 g)."""
    root = np.sqrt(1 - min(thrust * np.cos(np.radians(misalignment)) ** 2, _MOST_THRUST))
    ceps = float(
        (first_width(misalignment) - growth_rate * near_wake_length) / np.sqrt((1 + root) / (2 * root))
    )
    return {
        "BastankhahGaussianDeficit": {"k": growth_rate, "ceps": ceps},
        "NiayifarGaussianDeficit": {"a": list(law), "ceps": ceps},
    }
