"""One form for what every source knows about the vane. Half-widths are those of 95 % intervals."""

from dataclasses import dataclass

import numpy as np

from waketrack.compare.results import Estimate, Source
from waketrack.core.result import Interval

COVERAGE = 1.96
"""Standard uncertainties in a half-width."""


@dataclass(frozen=True)
class Measure:
    """A value with the half-widths of its statistical and its systematic error."""

    value: float = np.nan
    statistical: float = np.nan
    systematic: float = np.nan

    @property
    def half_width(self) -> float:
        return float(np.hypot(self.statistical, self.systematic))

    @property
    def interval(self) -> Interval:
        return self.value - self.half_width, self.value + self.half_width

    @property
    def statistical_interval(self) -> Interval:
        return self.value - self.statistical, self.value + self.statistical

    def agrees_with(self, other: "Measure") -> bool:
        """Whether the difference is within its own interval."""
        return bool(abs(self.value - other.value) <= np.hypot(self.half_width, other.half_width))


UNKNOWN_SLOPE = Measure(1.0, 0.5, 0.0)
"""What is assumed where no source determines the slope."""


@dataclass(frozen=True)
class Evidence:
    """A slope, a point on the vane's line, or both.

    The wake and the mast know the misalignment best at the mean reading. Power and the flow equilibrium
    know the reading at which it is zero. Either gives the offset once there is a slope.
    """

    source: Source
    basis: str
    blind_spot: str
    slope: Measure | None = None
    reading: Measure | None = None
    misalignment: Measure = Measure(0.0, 0.0, 0.0)
    scale_error: float = 0.0
    """Relative half-width of the source's degrees."""

    def offset(self, slope: Measure) -> Measure | None:
        """The line through the point, at a reading of zero."""
        if self.reading is None:
            return None
        reading, true = self.reading, self.misalignment
        value = true.value - slope.value * reading.value
        statistical = (true.statistical, slope.value * reading.statistical, reading.value * slope.statistical)
        # A scale error stretches the source's own line as a whole.
        stretch = (
            [self.scale_error * value]
            if slope is self.slope
            else [self.scale_error * true.value, reading.value * slope.systematic]
        )
        systematic = (true.systematic, slope.value * reading.systematic, *stretch)
        return Measure(value, float(np.linalg.norm(statistical)), float(np.linalg.norm(systematic)))

    def estimate(self, offset: Measure | None) -> Estimate:
        """The row of the table of estimates."""
        slope, offset = self.slope or Measure(), offset or Measure()
        return Estimate(
            source=self.source,
            slope=slope.value,
            slope_interval=slope.interval,
            slope_statistical_interval=slope.statistical_interval,
            offset=offset.value,
            offset_interval=offset.interval,
            offset_statistical_interval=offset.statistical_interval,
            basis=self.basis,
            blind_spot=self.blind_spot,
        )
