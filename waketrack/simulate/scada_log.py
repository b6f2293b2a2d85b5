"""Months of simulated SCADA from a turbine whose vane offset is known."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from waketrack.core.angles import wrap_360
from waketrack.core.arrays import Bools, Floats
from waketrack.core.errors import SettingsError
from waketrack.scada.resample import resample_means

START = np.datetime64("2024-01-01", "ns")
RATED_POWER = 2000.0
_ROTOR_AREA = np.pi * 45.0**2
_DAY = 1440


def simulate_scada_log(
    days: float,
    offset: float = 0.0,
    changes: Sequence[tuple[float, float]] = (),
    *,
    exponent: float = 2.0,
    interval: int = 60,
    vane_slope: float = 1.0,
    yaw_response: float = 0.0,
    two_anemometers: bool = True,
    seed: int = 0,
    weather_seed: int | None = None,
) -> xr.Dataset:
    """A 2 MW turbine's log from 2024-01-01, with stops, curtailment and a drifting efficiency.

    Parameters
    ----------
    days : float
        Length of the log. [d]
    offset : float
        The true misalignment is `vane_slope` * vane + `offset`, clockwise positive. [deg]
    changes : sequence of (float, float)
        Slips of the vane: the day, and the degrees added to the offset from then on.
    exponent : float
        Below rated, power goes with cos(misalignment) to this power.
    interval : int
        Length of a row, a whole number of minutes. [s]
    vane_slope : float
        Degrees of misalignment for each degree that the vane reads.
    yaw_response : float
        How much the nacelle anemometer reads low for each degree of misalignment. [m/s/deg]
    two_anemometers : bool
        Whether to log `wind_speed_1` and `wind_speed_2`, whose difference follows the misalignment.
    seed : int
        Of the turbine's own random numbers.
    weather_seed : int, optional
        Of the weather; `seed` by default. Turbines with one `weather_seed` stand in one wind.

    Returns
    -------
    xarray.Dataset
        A log as `read_scada` gives it, with `free_wind_speed`: what a mast would measure.

    See Also
    --------
    simulate_farm : Several turbines with wakes and yaw controllers.

    Examples
    --------
    >>> simulate_scada_log(2, offset=6.0, interval=600).sizes["time"]
    288
    """
    if days * _DAY < 1 or interval < 60 or interval % 60:
        raise SettingsError(
            None, "the log is simulated in whole minutes", "Give an interval of 60 s or 600 s"
        )
    minutes = np.arange(round(days * _DAY))
    own = np.random.default_rng([seed, 0])
    weather = np.random.default_rng([seed if weather_seed is None else weather_seed, 1])

    def noise(memory: float, source: np.random.Generator = own) -> Floats:
        return red_noise(source, minutes.size, memory)

    # The length of a Gaussian wind vector has Rayleigh's distribution; a steady part lifts the calms.
    wind = np.hypot(5.0 + 3.2 * noise(900, weather), 3.2 * noise(900, weather)) + 0.5
    direction = 240 + 70 * noise(4 * _DAY, weather)
    season = np.cos(2 * np.pi * minutes / (365 * _DAY))
    temperature = 14 - 6 * season - 3 * np.cos(2 * np.pi * minutes / _DAY) + 2 * noise(_DAY, weather)
    density = 1.225 * 288.15 / (273.15 + temperature) * (1 + 0.008 * noise(3 * _DAY, weather))
    turbulence = np.exp(0.2 * noise(360, weather))
    wind = wind * (1 + 0.06 * turbulence * noise(3)).clip(0.3)

    true_offset = offset + sum((size * (minutes >= day * _DAY) for day, size in changes), 0 * minutes)
    # The controller holds the vane's mean at zero, whatever the offset.
    dynamic = 6.5 * turbulence * noise(4)
    misalignment = dynamic + true_offset
    yaw_loss = np.cos(np.radians(misalignment)).clip(0) ** exponent
    efficiency = 0.46 * np.exp(-(((wind - 8) / 9) ** 2)) * (1 + 0.02 * noise(2 * _DAY) + 0.03 * noise(2))
    available = 0.5e-3 * density * _ROTOR_AREA * wind**3 * efficiency * yaw_loss
    available = np.where(wind > 14, np.maximum(available, 1.1 * RATED_POWER), available)
    limit = np.where(episodes(noise(240), 0.03), 0.35 * RATED_POWER, RATED_POWER)
    running = (wind > 3) & ~episodes(noise(240), 0.02)
    power = np.minimum(available, limit)
    pitch = 12 * np.sqrt(np.maximum(available / limit - 1, 0))
    rotor_speed = np.clip(15 * (power / 1500) ** (1 / 3), 6, 15) * (1 + 0.005 * noise(1))

    nacelle = wind - yaw_response * misalignment + 0.05 * noise(1)
    columns = {
        "vane": dynamic / vane_slope,
        "nacelle_position": wrap_360(direction + 2 * noise(30) - misalignment),
        "wind_speed": nacelle,
        "free_wind_speed": wind + 0.1 * noise(1),
        "power": np.where(running, power, -5.0),
        "power_limit": limit,
        "pitch": np.where(running, pitch, 88.0),
        "rotor_speed": np.where(running, rotor_speed, 0.0),
        "air_density": density,
        "temperature": temperature,
    }
    if two_anemometers:
        apart = 0.0015 * wind**1.3 * misalignment + 0.05 + 0.02 * noise(_DAY) + 0.12 * noise(1.5)
        columns |= {"wind_speed_1": nacelle + apart / 2, "wind_speed_2": nacelle - apart / 2}
    log = xr.Dataset(
        {name: ("time", values) for name, values in columns.items()},
        {"time": START + minutes * np.timedelta64(1, "m")},
        {"source": "simulated log"},
    )
    return log if interval == 60 else resample_means(log, interval).drop_vars("coverage")


def red_noise(source: np.random.Generator, size: int, memory: float) -> Floats:
    """Stationary noise of unit variance that forgets in `memory` steps."""
    kept = np.exp(-1 / memory)
    white = source.standard_normal(size)
    white[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1.0], [1.0, -kept], white)


def episodes(noise: Floats, share: float) -> Bools:
    """The spells in which `noise` is highest, which take up `share` of the time."""
    return noise > np.quantile(noise, 1 - share)
