"""Where power peaks against the vane, in one form whatever the method and the wind reference."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.result import Interval
from waketrack.stats.uncertainty import COVERAGE
from waketrack.yaw import headline
from waketrack.yaw.anemometer import WindSource
from waketrack.yaw.power_law import BinOffsets, Blocks
from waketrack.yaw.rows import OperatingRows, SpeedBins


@dataclass(frozen=True)
class Mixture:
    """The changes of the offset within a period."""

    times: tuple[datetime, ...] = ()
    spread: float = 0.0
    """Degrees between the highest and the lowest offset."""
    possible: tuple[datetime, ...] = ()
    """Events that may have been changes."""

    @property
    def warnings(self) -> list[str]:
        """That a result mixes several offsets, if it does."""
        dates = ", ".join(f"{time:%Y-%m-%d %H:%M}" for time in self.times)
        text = f"the offset changed within the period ({dates}), so this is a mixture. Use --start and --end"
        return [text] if self.times else []


@dataclass(frozen=True)
class PeakFit:
    """A fit with its bootstrap draws, and what is known against it."""

    rows: OperatingRows
    bins: SpeedBins
    blocks: Blocks
    by_bin: BinOffsets
    offset: Floats
    """Draws, in degrees."""
    exponent: float
    exponent_interval: Interval | None
    relative: Floats
    """Each row's power over what is usual in that wind."""
    wind_source: WindSource
    mixture: Mixture
    no_answer: str | None
    sensitivity: float = 0.0
    """Degrees of false offset for each 0.01 m/s per degree by which the wind speed reads low."""
    response_error: float = 0.0
    """Standard uncertainty of that response in m/s per degree."""
    level_error: float = 0.0
    """Degrees by which a reference curve's level moves the offset."""
    weight: Floats | None = None
    """Of each row, if they differ."""
    neighbours: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)

    def headline(self, draws: Floats) -> tuple[float, Interval, Interval]:
        """An angle, its whole interval and its statistical one; NaN if there is no answer."""
        if self.no_answer:
            return np.nan, headline.NO_INTERVAL, headline.NO_INTERVAL
        statistical = self.blocks.interval(draws)
        anemometer = np.nan_to_num(self.sensitivity) * self.response_error / 0.01
        errors = (
            headline.INFLOW,
            anemometer,
            np.hypot(self.mixture.spread, self.level_error) / COVERAGE,
        )
        stretch = headline.stretch(self.exponent) if self.neighbours else 1.0
        return float(draws[0]), headline.widened(draws[0], statistical, *errors, stretch=stretch), statistical
