"""One rule for every headline: its interval holds the systematic errors, and a misfit gives no angle."""

from collections.abc import Iterable

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.result import Interval
from waketrack.stats.uncertainty import COVERAGE

INFLOW = 1.0
"""Standard uncertainty in degrees: shear and veer move the peak of power, and the flow equilibrium."""
ANEMOMETER_RESPONSE = 0.015
"""Standard uncertainty in m/s per degree. Mittelmeier and Kuehn (2018) measured 0.011 and 0.03."""
ROTOR_EXPONENTS = (1.0, 4.0)
NEIGHBOUR_EXPONENTS = (0.7, 7.0)
"""Against neighbours, gusts that move both vane and power add curvature. `stretch` allows for that."""
LOSS_EXPONENT, LOSS_EXPONENT_ERROR = 2.4, 0.6
"""Of the cosine in the power that a slip costs, and its standard uncertainty: rotors show 2, theory 3."""
NO_INTERVAL = (np.nan, np.nan)
BETTER_WIND = "Other turbines' logs as the wind reference, a mast (`mast=`) or a lidar would settle it"
MORE_DATA = "A longer period, one-minute means or a lidar would settle it"

_USUAL_EXPONENT = 2.0
# An estimate this many times beyond a limit is refused even if its interval reaches back inside; and a
# given exponent is refused only this far beyond the fitted one's interval, as a vane's slope scales that.
_LEEWAY = 1.2


def widened(value: float, statistical: Interval, *uncertainties: float, stretch: float = 1.0) -> Interval:
    """A statistical interval with standard `uncertainties` added in quadrature.

    The end away from zero also reaches to `stretch` times the value.

    >>> [round(end, 2) for end in widened(5.0, (4.0, 6.0), 1.0, stretch=1.5)]
    [2.8, 8.33]
    """
    systematic, beyond = COVERAGE * np.linalg.norm(uncertainties), (stretch - 1) * value
    below = np.linalg.norm([value - statistical[0], systematic, min(beyond, 0)])
    above = np.linalg.norm([statistical[1] - value, systematic, max(beyond, 0)])
    return float(value - below), float(value + above)


def stretch(exponent: float) -> float:
    """How many times larger an offset is if only a rotor's exponent of 2 in this one is due to yaw."""
    return max(exponent / _USUAL_EXPONENT, 1.0)


def exponent_misfit(
    fitted: float,
    interval: Interval,
    given: float | None = None,
    limits: tuple[float, float] = ROTOR_EXPONENTS,
) -> str | None:
    """Why the cosine law with the `given` exponent, or else the fitted one, does not describe the data."""
    low, high = interval
    found = f"{fitted:.1f} ({low:.1f} to {high:.1f})"
    if given is not None:
        if not limits[0] <= given <= limits[1]:
            return f"no rotor has an exponent of {given:.1f} (they have 1 to 4)"
        rejected = given * _LEEWAY < low or given / _LEEWAY > high
        return f"the data reject an exponent of {given:.3g}: they give {found}" if rejected else None
    if high < limits[0] or low > limits[1] or not limits[0] / _LEEWAY <= fitted <= limits[1] * _LEEWAY:
        return f"power follows the vane with an exponent of {found}, which no rotor has (they have 1 to 4)"
    return None


def peak_misfit(offset: float, vane: Floats, what: str = "the peak of power") -> str | None:
    """That the reading -`offset` lies outside the 1st to 99th percentile of the readings, if it does."""
    low, high = np.quantile(vane, [0.01, 0.99])
    if low <= -offset <= high:
        return None
    side = "below" if -offset < low else "above"
    return f"{what} lies {side} the vane's readings ({low:+.0f} to {high:+.0f} deg)"


def no_answer(reasons: Iterable[str | None], remedy: str) -> str | None:
    """The reasons that apply and what would settle them, or None if there is none."""
    found = [reason for reason in reasons if reason]
    return f"{', and '.join(found)}. {remedy}" if found else None
