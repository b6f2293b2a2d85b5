"""A vane correction: from what the vane reads to the true misalignment, both in degrees."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError
from waketrack.core.settings.base import Section

FORMAT_VERSION = 1

NORTH_ERROR = 2.0
"""Standard uncertainty in degrees of the difference between a mast's north and a nacelle's."""
WAKE_SCALE_ERROR = 0.03
"""Relative standard uncertainty of a misalignment from the wake, for the skew model and the wake's shape.

The skew factor holds to this share on measured centre lines.
"""

BinVariable = Literal["wind_speed", "rotor_speed"]

_ANGLES = np.linspace(-180.0, 180.0, 7201)
_REFINEMENTS = 3


class LinearTransfer(Section):
    """true = slope * vane + offset (Rott et al. 2023, eq. 3).

    >>> float(LinearTransfer(slope=0.8, offset=-2).true(10))
    6.0
    """

    model: Literal["linear"] = "linear"
    slope: float = Field(1.0, gt=0)
    """Degrees of misalignment per degree of reading."""
    offset: float = Field(0.0, ge=-180, le=180)
    """The misalignment in degrees at which the vane reads 0."""

    def true(self, vane: ArrayLike) -> Floats:
        """The misalignment for a reading."""
        return self.slope * np.asarray(vane, dtype=float) + self.offset

    def reading(self, misalignment: ArrayLike) -> Floats:
        """The reading for a misalignment."""
        return (np.asarray(misalignment, dtype=float) - self.offset) / self.slope


def deflected(misalignment: ArrayLike, s: float, p: float, thrust_coefficient: float) -> Floats:
    """The direction of the flow behind a rotor that slows only its axial part (Rott 2023).

    tan(mu) = tan(nu) / (1 - s a), with the induction a = (1 - sqrt(1 - c_T0 cos(nu)^p)) / 2.
    A wind from the side or from behind is not deflected.
    """
    angle = np.radians(np.asarray(misalignment, dtype=float))
    cosine = np.cos(angle)
    induction = (1 - np.sqrt(1 - thrust_coefficient * np.maximum(cosine, 0) ** p)) / 2
    return np.degrees(np.arctan2(np.sin(angle), cosine * (1 - s * induction)))


class ThrustTransfer(Section):
    """The non-linear model: vane = deflected(true) - deflected(offset), inverted numerically.

    >>> round(float(ThrustTransfer(s=1, p=2, thrust_coefficient=0.75).true(4)), 1)
    3.0
    """

    model: Literal["thrust"] = "thrust"
    s: float = Field(1.0, ge=-4, le=4)
    """Share of the rotor's induction that reaches the vane; negative for a vane that reads low."""
    p: float = Field(2.0, gt=0, le=20)
    """Exponent of the cosine by which thrust falls with misalignment."""
    thrust_coefficient: float = Field(0.8, gt=0, le=1)
    """c_T0, of the aligned rotor."""
    offset: float = Field(0.0, ge=-90, le=90)
    """The misalignment in degrees at which the vane reads 0."""

    @model_validator(mode="after")
    def _check_rising(self) -> Self:
        if np.any(np.diff(self._deflected(_ANGLES)) <= 0):
            raise ValueError("s, p and thrust_coefficient give one reading for several misalignments")
        return self

    @property
    def slope(self) -> float:
        """Degrees of misalignment per degree of reading for an aligned rotor, 1 - s a."""
        return float(1 - self.s * (1 - np.sqrt(1 - self.thrust_coefficient)) / 2)

    def true(self, vane: ArrayLike) -> Floats:
        """The misalignment for a reading."""
        wanted = wrap_180(np.asarray(vane, dtype=float) + self._deflected(self.offset))
        table = self._deflected(_ANGLES)
        found = guess = np.interp(wanted, table, _ANGLES)
        # The table's own error is nearly the same at the guess as at the answer, and so cancels.
        for _ in range(_REFINEMENTS):
            found = found + guess - np.interp(self._deflected(found), table, _ANGLES)
        return found

    def reading(self, misalignment: ArrayLike) -> Floats:
        """The reading for a misalignment."""
        return wrap_180(self._deflected(misalignment) - self._deflected(self.offset))

    def _deflected(self, misalignment: ArrayLike) -> Floats:
        return deflected(misalignment, self.s, self.p, self.thrust_coefficient)


Transfer = Annotated[LinearTransfer | ThrustTransfer, Field(discriminator="model")]


class CorrectionBin(Section):
    """The transfer for one range of wind speed (m/s) or rotor speed (rpm)."""

    low: float
    """Start of the range, included."""
    high: float
    """End of the range, not included."""
    transfer: Transfer


class Correction(Section):
    """What `vane correct` applies, and what its JSON file holds.

    >>> Correction(transfer=LinearTransfer(slope=0.5, offset=1)).apply([10, -4]).tolist()
    [6.0, -1.0]
    """

    format_version: Literal[1] = 1
    transfer: Transfer
    """For every row that falls in no bin."""
    by: BinVariable | None = None
    """The variable that chooses the bin."""
    bins: tuple[CorrectionBin, ...] = ()
    """In rising order, without overlap."""
    vane_range: tuple[float, float] | None = None
    """The readings in degrees that the transfer was fitted on."""
    origin: str = ""
    """Where the correction comes from, in words."""

    @model_validator(mode="after")
    def _check_bins(self) -> Self:
        if self.bins and self.by is None:
            raise ValueError("bins need `by`, which is wind_speed or rotor_speed")
        empty = any(each.low >= each.high for each in self.bins)
        if empty or any(first.high > second.low for first, second in pairwise(self.bins)):
            raise ValueError("the bins must rise and must not overlap")
        return self

    def apply(self, vane: ArrayLike, speed: ArrayLike | None = None) -> Floats:
        """The misalignment in [-180, 180). `speed` holds the values of `by`, if there are bins."""
        vane = wrap_180(np.asarray(vane, dtype=float))
        true = np.array(self.transfer.true(vane))
        if self.bins and speed is None:
            raise InputError(None, f"the correction depends on {self.by}", f"Give {self.by} for each row")
        speed = np.broadcast_to(np.asarray(np.nan if speed is None else speed, dtype=float), true.shape)
        for each in self.bins:
            inside = (speed >= each.low) & (speed < each.high)
            true[inside] = each.transfer.true(np.asarray(vane)[inside])
        return wrap_180(true)
