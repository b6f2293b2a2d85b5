"""One turbine of a simulated farm: its yaw controller, its power, and what its instruments read."""

from dataclasses import dataclass

import numpy as np

from waketrack.core.angles import wrap_360
from waketrack.core.arrays import Floats
from waketrack.scada.controller import YawController, run_controller
from waketrack.simulate.farm_log.weather import DAY, HOUR, Weather
from waketrack.simulate.scada_log import RATED_POWER

ROTOR_DIAMETER = 90.0
CUT_IN = 3.0
_ROTOR_AREA = np.pi * (ROTOR_DIAMETER / 2) ** 2


@dataclass(frozen=True)
class Make:
    """What the turbines of a farm have in common; `simulate_farm` explains each."""

    exponent: float
    vane_slope: float
    yaw_response: float
    two_anemometers: bool
    controller: YawController


@dataclass(frozen=True)
class Situation:
    """What one turbine meets in each row."""

    speed: Floats
    direction: Floats
    deficit: Floats
    limit: Floats
    """Highest power allowed in kW; 0 when stopped."""
    offset: Floats
    north_error: Floats
    anemometer_gain: Floats


def thrust_coefficient(speed: Floats, limit: Floats) -> Floats:
    """0.8 at partial load, falling once the power is held at `limit` kW."""
    held = 11.0 * np.cbrt(limit / RATED_POWER)
    return np.where(speed > CUT_IN, 0.8 * np.minimum(held / speed, 1) ** 3, 0.0)


def operate(
    make: Make, weather: Weather, met: Situation, source: np.random.Generator
) -> tuple[dict[str, Floats], Floats]:
    """The columns of the turbine's log, and the true misalignment of each row."""
    clock = weather.clock
    turbulence = weather.turbulence * (1 + 2 * met.deficit)
    wind = met.speed * (1 - met.deficit) * (1 + 0.05 * turbulence * clock.fast(source, 120)).clip(0.3)
    direction = met.direction + 4.5 * turbulence * clock.fast(source, 240)
    # The vane feels one point behind the rotor. The controller follows its error, which the power does not.
    felt = direction - met.offset + 1.0 * clock.slow(source, HOUR) + 2.0 * clock.fast(source, 60)
    heading, vane = map(
        clock.by_row,
        run_controller(
            felt.T.ravel(),
            clock.interval / clock.steps,
            make.controller,
            lambda angle: angle / make.vane_slope,
        ),
    )
    misalignment = direction - heading

    efficiency = 0.46 * (1 + 0.01 * clock.slow(source, 2 * DAY) + 0.02 * clock.slow(source, 600))
    seen = wind * np.cos(np.radians(misalignment)).clip(0) ** (make.exponent / 3)
    # Power follows the cube of the wind, less so as the rotor's speed reaches its limit.
    fading = np.exp(-((np.clip(wind - 8, 0, 6) / 9) ** 2))
    available = 0.5e-3 * weather.density * _ROTOR_AREA * efficiency * fading * seen * seen * seen
    running = (wind > CUT_IN) & (met.limit > 0)
    power = np.minimum(available, met.limit)
    pitch = np.minimum(12 * np.sqrt(np.maximum(available / met.limit.clip(1) - 1, 0)), 30)

    speed, mean_misalignment, mean_vane = wind.mean(0), misalignment.mean(0), vane.mean(0)
    nacelle = met.anemometer_gain * (speed - make.yaw_response * mean_misalignment)
    nacelle = (nacelle * (1 + 0.015 * clock.slow(source, HOUR / 3))).clip(0)
    logged_heading = heading.mean(0) + met.north_error
    columns = {
        "vane": mean_vane,
        "nacelle_position": wrap_360(logged_heading),
        "wind_direction": wrap_360(logged_heading + mean_vane),
        "wind_speed": nacelle,
        "power": np.where(running, power, -5.0).mean(0),
        "power_limit": np.where(met.limit > 0, met.limit, RATED_POWER),
        "pitch": np.where(running, pitch, 88.0).mean(0),
        "temperature": weather.temperature + 0.3 * clock.slow(source, HOUR),
    }
    if make.two_anemometers:
        apart = 0.0015 * speed**1.3 * mean_misalignment + 0.05
        apart += 0.02 * clock.slow(source, DAY) + 0.06 * clock.slow(source, 90)
        columns |= {"wind_speed_1": nacelle + apart / 2, "wind_speed_2": nacelle - apart / 2}
    return columns, mean_misalignment
