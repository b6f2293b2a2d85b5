"""The wind over a simulated farm: what all turbines share, and how each place differs from it."""

from dataclasses import dataclass

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.simulate.scada_log import red_noise

HOUR, DAY = 3600.0, 86400.0
# Patterns a few kilometres across make the wind of near turbines more alike than that of far ones.
_PATTERNS = 4
_PATTERN_WAVELENGTHS = (3e3, 9e3)


@dataclass(frozen=True)
class Clock:
    """The log's rows, each of which is simulated in several steps."""

    rows: int
    interval: float
    """Seconds in a row."""
    steps: int
    """Steps in a row."""

    @property
    def days(self) -> Floats:
        """Start of each row."""
        return np.arange(self.rows) * self.interval / DAY

    def slow(self, source: np.random.Generator, memory: float) -> Floats:
        """Noise of unit variance for each row, which forgets in `memory` seconds."""
        return red_noise(source, self.rows, memory / self.interval)

    def fast(self, source: np.random.Generator, memory: float) -> Floats:
        """The same for each step, as (step, row): values for each row broadcast against it."""
        return self.by_row(red_noise(source, self.rows * self.steps, memory * self.steps / self.interval))

    def by_row(self, series: Floats) -> Floats:
        """A value for each step in time order, as (step, row)."""
        return np.ascontiguousarray(series.reshape(self.rows, self.steps).T)


class Weather:
    """The undisturbed weather of each row. Directions are in degrees, and not wrapped."""

    def __init__(self, clock: Clock, source: np.random.Generator) -> None:
        self.clock = clock
        east, north = 3.0 + 4.3 * clock.slow(source, DAY), 2.0 + 4.3 * clock.slow(source, DAY)
        self.speed = (np.hypot(east, north) + 1.0) * np.exp(0.06 * clock.slow(source, HOUR))
        wander = 70 * clock.slow(source, 5 * DAY) + 55 * clock.slow(source, 15 * DAY)
        self.direction = 235 + wander + 3 * clock.slow(source, HOUR)
        night = np.cos(2 * np.pi * clock.days)
        self.stability = 0.7 * night + 0.7 * clock.slow(source, 12 * HOUR)
        self.turbulence = np.exp(-0.2 * self.stability)
        season = np.cos(2 * np.pi * clock.days / 365)
        self.temperature = 14 - 6 * season - 3 * night + 2 * clock.slow(source, DAY)
        pressure = 1 + 0.008 * clock.slow(source, 3 * DAY)
        self.density = 1.225 * 288.15 / (273.15 + self.temperature) * pressure
        self._waves = 2 * np.pi / source.uniform(*_PATTERN_WAVELENGTHS, _PATTERNS)
        self._waves = self._waves * np.exp(2j * np.pi * source.random(_PATTERNS))
        self._patterns = np.array(
            [[clock.slow(source, HOUR / 2) for _ in range(2 * _PATTERNS)] for _ in ("speed", "direction")]
        )
        angle = np.radians(self.direction) * np.arange(1, 4)[:, None]
        self._harmonics = np.concatenate([np.sin(angle), np.cos(angle)]) / np.sqrt(3)

    def at(self, east: float, north: float, source: np.random.Generator) -> tuple[Floats, Floats]:
        """Speed and direction at one place, without wakes.

        The terrain speeds the wind up and turns it by amounts that depend on its direction and on the
        stability, and each place has eddies of its own.
        """
        clock = self.clock
        phase = self._waves.real * east + self._waves.imag * north
        faster, turned = np.concatenate([np.sin(phase), np.cos(phase)]) @ self._patterns / np.sqrt(_PATTERNS)
        terrain = source.standard_normal((2, len(self._harmonics))) @ self._harmonics
        level, by_stability, turned_by_stability = source.standard_normal(3)
        gain = 0.02 * (level + terrain[0]) + 0.008 * by_stability * self.stability
        gain += self.turbulence * (0.03 * faster + 0.03 * clock.slow(source, HOUR / 3))
        turn = 1.5 * terrain[1] + 0.5 * turned_by_stability * self.stability
        turn += self.turbulence * (2.0 * turned + 2.0 * clock.slow(source, HOUR / 3))
        return self.speed * np.exp(gain), self.direction + turn
