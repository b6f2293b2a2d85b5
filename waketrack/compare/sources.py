"""Each source's evidence, with the errors of its own that no amount of data averages out.

The constants are standard uncertainties; docs/compare.md says where each comes from.
"""

import numpy as np
import xarray as xr

from waketrack.compare.evidence import COVERAGE, Evidence, Measure
from waketrack.compare.line import VaneLine
from waketrack.compare.pairing import Pairing
from waketrack.compare.results import Source
from waketrack.core.result import Interval
from waketrack.core.settings import Settings
from waketrack.vane import StepResult
from waketrack.wake.provenance import settings_of
from waketrack.wake.skew import ASSUMED_THRUST, skew_factor
from waketrack.yaw import FlowEquilibrium, StaticOffset

# Shares of the misalignment: skew model and wake shape; a thrust coefficient that is assumed, or too
# high at full load; and the published method's Gaussians, which also add degrees of their own.
_SCALE, _ASSUMED_THRUST, _FULL_LOAD, _PUBLISHED_SCALE = 0.03, 0.03, 0.07, 0.25
_PUBLISHED_DEGREES = 1.5
# In rotor diameters, degrees per diameter, and degrees.
_ORIGIN_TOLERANCE, _ORIGIN_EFFECT, _MOST_ORIGIN_EFFECT = 0.015, 20.0, 0.7
_NORTH = 2.0
# Shear and veer move the peak of power and the equilibrium, in degrees.
_INFLOW = 1.0
# A nacelle anemometer's response to yaw, in units of 0.01 m/s per degree.
_ANEMOMETER_RESPONSE = 1.5


def origin_aside(wake: xr.Dataset) -> float:
    """Rotor diameters by which the paths start left of the rotor's centre; 0 if that is negligible."""
    if "origin_y" not in wake or wake.attrs.get("method") != "joint" or not wake.origin_y.count():
        return 0.0
    origin = float(wake.origin_y.mean()) / settings_of(wake).turbine.rotor_diameter
    return origin if abs(origin) > _ORIGIN_TOLERANCE else 0.0


def wake_evidence(line: VaneLine, pairing: Pairing, wake: xr.Dataset, settings: Settings) -> Evidence:
    """The line against the wake, with the lidar's mounting and the skew model's scale."""
    turbine, published = settings_of(wake).turbine, wake.attrs.get("method") == "published"
    assumed = turbine.thrust_coefficient is None and turbine.thrust_curve is None
    scale = (
        _SCALE,
        _ASSUMED_THRUST * assumed,
        _FULL_LOAD * pairing.full_load_share,
        _PUBLISHED_SCALE * published,
    )
    thrust = float(wake.thrust_coefficient.mean()) if "thrust_coefficient" in wake else ASSUMED_THRUST
    degrees = (
        settings.lidar.mounting_uncertainty / skew_factor(thrust),
        min(_ORIGIN_EFFECT * abs(origin_aside(wake)), _MOST_ORIGIN_EFFECT),
        _PUBLISHED_DEGREES * published,
    )
    return _line_evidence(
        "wake",
        line,
        float(np.linalg.norm(scale)),
        float(np.linalg.norm(degrees)),
        "A lidar mounted askew looks like an offset, and a wrong thrust coefficient like a slope.",
    )


def mast_evidence(line: VaneLine) -> Evidence:
    """The line against the mast's direction less the nacelle's heading."""
    blind_spot = "Any difference between the mast's north and the nacelle's looks like an offset."
    return _line_evidence("mast", line, 0.0, _NORTH, blind_spot)


def step_evidence(steps: StepResult) -> Evidence:
    """The slope from the turbine's own manoeuvres."""
    return Evidence(
        "steps",
        f"{steps.manoeuvres_used:,} manoeuvres",
        "Manoeuvres say nothing about the offset.",
        slope=Measure(steps.slope, _half_width(steps.slope, steps.slope_interval), 0.0),
    )


def power_evidence(power: StaticOffset) -> Evidence:
    """The reading at which power peaks."""
    own = power.wind_source == "nacelle"
    anemometer = _ANEMOMETER_RESPONSE * power.anemometer_sensitivity if own else 0.0
    return Evidence(
        "power",
        f"{power.selection.used:,} rows",
        "A nacelle anemometer that responds to yaw looks like an offset."
        if own
        else "The wind speed is the mast's. Shear and veer move the peak of power a little.",
        reading=_zero_reading(power.offset, power.offset_interval, anemometer),
    )


def equilibrium_evidence(equilibrium: FlowEquilibrium) -> Evidence:
    """The reading at which the two anemometers balance; they may differ by 1 % in calibration."""
    return Evidence(
        "equilibrium",
        f"{equilibrium.selection.used:,} rows",
        "Two anemometers that differ in calibration look like an offset.",
        reading=_zero_reading(
            equilibrium.offset, equilibrium.offset_interval, equilibrium.calibration_sensitivity
        ),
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


def _zero_reading(offset: float, interval: Interval, instrument: float) -> Measure | None:
    statistical, systematic = _half_width(offset, interval), COVERAGE * float(np.hypot(_INFLOW, instrument))
    return Measure(-offset, statistical, systematic) if np.isfinite(statistical + systematic) else None


def _half_width(value: float, interval: Interval) -> float:
    return float(np.max(np.abs(np.subtract(interval, value))))
