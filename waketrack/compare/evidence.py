"""What each source knows about the vane, in one form and with the errors that no amount of data averages out.

Half-widths are those of 95 % intervals. The constants are standard uncertainties, and docs/compare.md says
where each comes from.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from waketrack.compare.pairing import VaneLine
from waketrack.compare.results import Estimate, Source
from waketrack.core.result import Interval
from waketrack.core.settings import Settings
from waketrack.core.uncertainty import COVERAGE, NORTH_ERROR, WAKE_SCALE_ERROR
from waketrack.vane import StepResult
from waketrack.wake.provenance import settings_of
from waketrack.wake.skew import ASSUMED_THRUST, skew_factor
from waketrack.yaw import FlowEquilibrium, StaticOffset

# Shares of the misalignment: for a thrust coefficient that is assumed, or too high at full load; and for the
# published method's Gaussians, which also add degrees of their own.
_ASSUMED_THRUST, _FULL_LOAD, _PUBLISHED_SCALE = 0.03, 0.07, 0.25
# A ground lidar follows wakes to where their skew has faded, by an amount that varies with the air.
_FAR_WAKE = 0.04
_PUBLISHED_DEGREES = 1.5
# For paths that start beside the rotor's centre: in rotor diameters, degrees per diameter, and degrees.
_ORIGIN_TOLERANCE, _ORIGIN_EFFECT, _MOST_ORIGIN_EFFECT = 0.015, 20.0, 0.7


@dataclass(frozen=True)
class Measure:
    """A value with the half-widths of its statistical and its systematic error."""

    value: float = np.nan
    statistical: float = np.nan
    systematic: float = np.nan
    outward: float = 0.0
    """A further systematic error, which can only take the value further from zero."""

    @property
    def half_width(self) -> float:
        return float(np.hypot(self.statistical, self.systematic))

    @property
    def interval(self) -> Interval:
        return self.value - self._reach(-1), self.value + self._reach(1)

    @property
    def statistical_interval(self) -> Interval:
        return self.value - self.statistical, self.value + self.statistical

    def agrees_with(self, other: "Measure") -> bool:
        """Whether the difference is within its own interval."""
        apart = other.value - self.value
        return bool(abs(apart) <= np.hypot(self._reach(apart), other._reach(-apart)))

    def _reach(self, direction: float) -> float:
        return float(np.hypot(self.half_width, self.outward * (direction * self.value > 0)))


UNKNOWN_SLOPE = Measure(1.0, 0.0, 0.5)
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
    no_answer: str | None = None
    """Why it has neither."""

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
        outward = abs(slope.value) * reading.outward
        return Measure(value, float(np.linalg.norm(statistical)), float(np.linalg.norm(systematic)), outward)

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
            no_answer=self.no_answer,
        )


def origin_aside(wake: xr.Dataset) -> float:
    """Rotor diameters by which the paths start left of the rotor's centre; 0 if that is negligible."""
    # From the ground, the beams say too little about where a path starts.
    if "lidar_north_error" in wake:
        return 0.0
    if "origin_y" not in wake or wake.attrs.get("method") != "joint" or not wake.origin_y.count():
        return 0.0
    origin = float(wake.origin_y.mean()) / settings_of(wake).turbine.rotor_diameter
    return origin if abs(origin) > _ORIGIN_TOLERANCE else 0.0


def wake_evidence(line: VaneLine, full_load_share: float, wake: xr.Dataset, settings: Settings) -> Evidence:
    """The line against the wake, with the lidar's mounting and the skew model's scale."""
    turbine, published = settings_of(wake).turbine, wake.attrs.get("method") == "published"
    assumed = turbine.thrust_coefficient is None and turbine.thrust_curve is None
    scale = (
        WAKE_SCALE_ERROR,
        _ASSUMED_THRUST * assumed,
        _FULL_LOAD * full_load_share,
        _PUBLISHED_SCALE * published,
        _FAR_WAKE * ("lidar_north_error" in wake),
    )
    degrees = (
        float(np.hypot(*alignment_errors(wake, settings))),
        min(_ORIGIN_EFFECT * abs(origin_aside(wake)), _MOST_ORIGIN_EFFECT),
        _PUBLISHED_DEGREES * published,
    )
    on_nacelle = settings_of(wake).lidar.ground_position is None
    askew = "A lidar mounted askew" if on_nacelle else "An error in the heading's or the lidar's north"
    return _line_evidence(
        "wake",
        line,
        float(np.linalg.norm(scale)),
        float(np.linalg.norm(degrees)),
        f"{askew} looks like an offset, and a wrong thrust coefficient like a slope.",
    )


def alignment_errors(wake: xr.Dataset, settings: Settings) -> tuple[float, float]:
    """Standard errors of the misalignment in degrees: from the lidar's azimuth, and from the heading's north.

    The second is 0 on the nacelle. Where tracking has measured the first, that stands unless `settings`
    give another `mounting_uncertainty` than the result was made with.
    """
    tracked, lidar = settings_of(wake).lidar, settings.lidar
    thrust = wake.thrust_coefficient.to_series().mean() if "thrust_coefficient" in wake else np.nan
    skew = skew_factor(float(np.nan_to_num(thrust, nan=ASSUMED_THRUST)))
    azimuth = lidar.mounting_uncertainty / skew
    if lidar.mounting_uncertainty == tracked.mounting_uncertainty:
        if "lidar_north_error" in wake:
            azimuth = float(wake.lidar_north_error) / skew
        elif (
            tracked.ground_position is None
            and wake.get("misalignment_mounting_error", xr.DataArray()).count()
        ):
            azimuth = float(wake.misalignment_mounting_error.mean())
    return azimuth, 0.0 if tracked.ground_position is None else lidar.north_uncertainty / skew


def mast_evidence(line: VaneLine) -> Evidence:
    """The line against the mast's direction less the nacelle's heading."""
    blind_spot = "Any difference between the mast's north and the nacelle's looks like an offset."
    return _line_evidence("mast", line, 0.0, NORTH_ERROR, blind_spot)


def step_evidence(steps: StepResult) -> Evidence:
    """The slope from the turbine's own manoeuvres."""
    return Evidence(
        "steps",
        f"{steps.manoeuvres_used:,} manoeuvres",
        "Manoeuvres say nothing about the offset.",
        slope=Measure(steps.slope, _half_width(steps.slope, steps.slope_interval), 0.0),
    )


def power_evidence(power: StaticOffset, no_answer: str | None) -> Evidence:
    """The reading at which power peaks, unless there is a reason to give none."""
    shear = "Shear and veer move the peak of power a little."
    blind_spot = {
        "nacelle": "A nacelle anemometer that responds to yaw looks like an offset.",
        "neighbours": f"The wind is taken from the power of {', '.join(power.neighbours)}. {shear}",
    }.get(power.wind_source, f"The wind speed is the mast's. {shear}")
    basis = f"{power.selection.used:,} rows" + ", with a derived vane" * power.selection.derived_vane
    return Evidence(
        "power", basis, blind_spot, reading=None if no_answer else _zero_reading(power), no_answer=no_answer
    )


def equilibrium_evidence(equilibrium: FlowEquilibrium) -> Evidence:
    """The reading at which the two anemometers balance."""
    return Evidence(
        "equilibrium",
        f"{equilibrium.selection.used:,} rows",
        "Two anemometers that differ in calibration look like an offset.",
        reading=_zero_reading(equilibrium),
    )


def _line_evidence(source: Source, line: VaneLine, scale: float, degrees: float, blind_spot: str) -> Evidence:
    slope = Measure(line.slope, line.slope_error, COVERAGE * scale * abs(line.slope))
    return Evidence(
        source,
        f"{line.residual.size:,} blocks",
        blind_spot,
        slope=slope if np.isfinite(line.slope) else None,
        reading=Measure(line.reading, 0.0, 0.0),
        misalignment=Measure(line.misalignment, line.misalignment_error, COVERAGE * degrees),
        scale_error=COVERAGE * scale,
    )


def _zero_reading(found: StaticOffset | FlowEquilibrium) -> Measure | None:
    """With the systematic errors that the method itself allows for."""
    inner, outer = np.abs(np.subtract(found.offset_interval, found.offset))[:: 1 if found.offset > 0 else -1]
    statistical = _half_width(found.offset, found.offset_statistical_interval)
    if not np.isfinite(inner + outer + statistical):
        return None
    own = np.abs(np.subtract(found.offset_statistical_interval, found.offset))[0 if found.offset > 0 else 1]
    systematic = np.sqrt(max(inner**2 - own**2, 0))
    outward = np.sqrt(max(outer**2 - statistical**2 - systematic**2, 0))
    return Measure(-found.offset, statistical, float(systematic), float(outward))


def _half_width(value: float, interval: Interval) -> float:
    return float(np.max(np.abs(np.subtract(interval, value))))
