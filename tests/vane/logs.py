"""Small simulated logs for the vane tests."""

from functools import cache

import numpy as np
import xarray as xr
from scipy.signal import lfilter

START = np.datetime64("2024-01-01", "ns")
DAY = 86_400


def table(step=1.0, **columns):
    size = len(next(iter(columns.values())))
    time = START + (np.arange(size) * step * 1e9).astype("timedelta64[ns]")
    return xr.Dataset(
        {name: ("time", np.asarray(v, dtype=float)) for name, v in columns.items()}, {"time": time}
    )


def wander(rng, size, samples):
    keep = np.exp(-1 / samples)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=size))


def lagged(series, samples):
    keep = np.exp(-1 / samples)
    return lfilter([1 - keep], [1, -keep], series - series[0]) + series[0]


@cache
def gusty_wind(size=DAY):
    """About north, and quick to return to its mean: the wind that misleads the published factor."""
    # One draw in twenty lies outside a 95 % interval; benchmarks/vane_coverage.py measures that share.
    rng = np.random.default_rng(1)
    return 7 * wander(rng, size, 20) + 8 * wander(rng, size, 3000) + rng.normal(0, 1, size)


@cache
def _turbine(slope):
    # Not the product's controller: it looks at the last minute's mean every 10 s, and turns at 0.6 deg/s.
    wind = gusty_wind()
    heading, now = np.zeros(wind.size), 60
    while now < wind.size:
        reading = (wind[now - 60 : now].mean() - heading[now - 1]) / slope
        if abs(reading) > 6:
            ramp = np.minimum(0.6 * np.arange(1, wind.size - now + 1), abs(reading))
            heading[now:] = heading[now - 1] + np.sign(reading) * ramp
            now += int(abs(reading) / 0.6) + 65
        now += 10
    return heading, (wind - heading) / slope


def turbine(slope):
    """The unwrapped heading and the reading for one day at 1 Hz."""
    return tuple(series.copy() for series in _turbine(slope))


def turbine_log(slope):
    heading, vane = turbine(slope)
    return table(vane=vane, nacelle_position=heading % 360)


def staircase(turns, size, rate=0.5):
    """A heading that makes each turn of {start: degrees}."""
    seconds = np.arange(size)
    return sum(np.sign(by) * np.clip(rate * (seconds - at), 0, abs(by)) for at, by in turns.items())
