"""The simulated turbine that campaigns, logs and farms share: its power, its pitch and its wind sensors.

Below its limit it gives cp rho A u^3 cos(misalignment)^exponent / 2, and above it the blades pitch. Each
simulator brings its own wind and power coefficient cp. Where the nacelle follows the vane, it does so under
`waketrack.scada.controller`, which `vane replay` uses too.
"""

from dataclasses import dataclass

import numpy as np

from waketrack.core.arrays import Bools, Floats

AIR_DENSITY = 1.225
"""In kg/m3, of the standard atmosphere."""

# What a log usually shows. All are judgements, taken from no turbine's data.
_STANDING_POWER = -5.0  # [kW] the turbine's own consumption
_FEATHERED = 88.0  # [deg]
_PITCH_RISE, _MOST_PITCH = 12.0, 30.0  # [deg] the pitch that sheds half the power, and the most in operation


@dataclass(frozen=True)
class Turbine:
    """A pitch-regulated turbine. Speeds are in m/s, powers in kW and angles in degrees."""

    diameter: float
    """In m."""
    exponent: float = 2.0
    """Power falls with this power of the misalignment's cosine."""
    vane_slope: float = 1.0
    """Degrees of misalignment for each degree that the vane reads."""
    yaw_response: float = 0.0
    """By how much the nacelle's anemometer reads low for each degree of misalignment."""

    def available_power(
        self,
        wind: Floats | float,
        misalignment: Floats | float,
        power_coefficient: Floats | float,
        density: Floats | float = AIR_DENSITY,
    ) -> Floats:
        """What the rotor would give if nothing limited it."""
        yaw_loss = np.cos(np.radians(misalignment)).clip(0) ** self.exponent
        return 0.5e-3 * density * np.pi * self.diameter**2 / 4 * power_coefficient * yaw_loss * wind**3

    def vane(self, misalignment: Floats, offset: Floats | float = 0.0) -> Floats:
        """The reading for which misalignment = `vane_slope` * vane + `offset`."""
        return (misalignment - offset) / self.vane_slope

    def anemometer(self, wind: Floats, misalignment: Floats) -> Floats:
        """The nacelle's wind speed, without noise."""
        return wind - self.yaw_response * misalignment


def regulate(available: Floats, limit: Floats | float, running: Bools | bool) -> dict[str, Floats]:
    """The columns `power` and `pitch` of a turbine that sheds what is above `limit`."""
    pitch = _PITCH_RISE * np.sqrt(np.maximum(available / np.maximum(limit, 1) - 1, 0))
    return {
        "power": np.where(running, np.minimum(available, limit), _STANDING_POWER),
        "pitch": np.where(running, np.minimum(pitch, _MOST_PITCH), _FEATHERED),
    }


def anemometer_pair(mean: Floats, wind: Floats, misalignment: Floats, noise: Floats) -> dict[str, Floats]:
    """The columns of two anemometers that read `mean` together. Their difference follows the misalignment."""
    apart = 0.0015 * wind**1.3 * misalignment + 0.05 + noise
    return {"wind_speed_1": mean + apart / 2, "wind_speed_2": mean - apart / 2}
