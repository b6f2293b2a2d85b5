"""Gao and Hong's (2021) reference power: an aligned turbine's curve, and the exponent from benchmark runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.result import Interval
from waketrack.core.settings.tables import FilterSettings
from waketrack.yaw.power_law import MAX_OFFSET, BinOffsets, Blocks, ratio, resampling_blocks
from waketrack.yaw.rows import OperatingRows, SpeedBins, in_speed_bins, operating_rows

DEGREE = 9
"""Of the polynomial, as in the paper; lower where there are few points."""
NEEDED = ("vane", "wind_speed", "power")
_MIN_POINTS = 4
# The polynomial stays clear of the corners at cut-in and rated.
_POWER_SHARES = (0.01, 0.95)
_ITERATIONS = 8
_VANE_STEP, _OFFSET_STEP = 0.25, 0.05


@dataclass(frozen=True)
class PowerCurve:
    """Power in kW at partial load, without misalignment and at 1.225 kg/m3 (Gao and Hong, 2021, eq. 5).

    Make one with `from_table` or `read_power_curve`, and call it with wind speeds.

    Parameters
    ----------
    polynomial : numpy.polynomial.Chebyshev
        From wind speed [m/s] to power [kW]. Its domain is the range that was fitted.

    Examples
    --------
    >>> speed = np.arange(3.0, 12.0)
    >>> PowerCurve.from_table(speed, speed**3)([5.0, 20.0]).round().tolist()
    [125.0, nan]
    """

    polynomial: Chebyshev

    def __call__(self, wind_speed: ArrayLike) -> Floats:
        """The power at these speeds in m/s; NaN outside the range that was fitted."""
        speed = np.asarray(wind_speed, dtype=float)
        low, high = self.polynomial.domain
        power = self.polynomial(speed)
        return np.where((speed >= low) & (speed <= high) & (power > 0), power, np.nan)

    @classmethod
    def from_table(cls, wind_speed: ArrayLike, power: ArrayLike, source: str | None = None) -> "PowerCurve":
        """Fit the part between cut-in and rated of a table such as the maker's.

        >>> speed = np.arange(3.0, 16.0)
        >>> round(float(PowerCurve.from_table(speed, np.minimum(speed**3, 1500))(6.5)), 3)
        274.625
        """
        speed, power = np.asarray(wind_speed, dtype=float), np.asarray(power, dtype=float)
        known = np.isfinite(speed + power)
        speed, first = np.unique(speed[known], return_index=True)
        power = power[known][first]
        rated = power.max(initial=0.0)
        below_rated = np.cumsum(power > _POWER_SHARES[1] * rated) == 0
        rising = below_rated & (power > _POWER_SHARES[0] * rated)
        if rising.sum() < _MIN_POINTS:
            raise InputError(
                source,
                f"the power curve has {rising.sum()} points between cut-in and rated power",
                f"Give {_MIN_POINTS} or more, as wind speed in m/s and power in kW",
            )
        speed, power = speed[rising], power[rising]
        # Fewer coefficients than points keep the polynomial from swinging between them.
        degree = min(DEGREE, max(3, 2 * speed.size // 3))
        return cls(Chebyshev.fit(speed, power, degree, w=1 / power))


@dataclass(frozen=True)
class Benchmark:
    """What runs with known offsets say about a type of turbine; `fit_benchmark` makes it.

    Parameters
    ----------
    power_curve : PowerCurve
        Of the aligned turbine.
    exponent : float
        Of the cosine by which power falls with misalignment.
    exponent_interval : tuple of float
        Its 95 % interval.

    Examples
    --------
    >>> speed = np.arange(3.0, 12.0)
    >>> Benchmark(PowerCurve.from_table(speed, speed**3), 2.0, (1.8, 2.2)).exponent
    2.0
    """

    power_curve: PowerCurve
    exponent: float
    exponent_interval: Interval


def fit_benchmark(
    runs: Sequence[tuple[xr.Dataset, float]],
    power_curve: PowerCurve | None = None,
    *,
    exponent: float | None = None,
    vane_slope: float = 1.0,
    filters: FilterSettings | None = None,
    rated_power: float | None = None,
) -> Benchmark:
    """Fit the cosine's exponent, and if need be the power curve, to runs with known offsets.

    P = P0(u) cos(vane_slope * vane + offset)^exponent [1]_.

    Parameters
    ----------
    runs : sequence of (xarray.Dataset, float)
        A log with `vane` [deg], `wind_speed` [m/s] and `power` [kW], and its known offset. [deg]
    power_curve : PowerCurve, optional
        P0. Without it, it is measured from the same runs; one of a turbine known to be aligned will do.
    exponent : float, optional
        If it is given, only the curve is measured.
    vane_slope : float
        Degrees of misalignment for each degree that the vane reads.
    filters : FilterSettings, optional
        What counts as normal operation.
    rated_power : float, optional
        By default each log's highest power. [kW]

    Returns
    -------
    Benchmark
        The `reference` for `static_offset`.

    References
    ----------
    .. [1] Gao and Hong (2021), eqs. 4 and 5.

    Examples
    --------
    >>> from waketrack.simulate import simulate_scada_log
    >>> round(fit_benchmark([(simulate_scada_log(10, exponent=3), 0.0)]).exponent)
    3
    """
    if not runs or not all(abs(offset) <= MAX_OFFSET for _, offset in runs):
        raise SettingsError(
            None,
            f"benchmark runs need known offsets within {MAX_OFFSET:g} degrees",
            "Give each as FILE=DEGREES",
        )
    parts = [in_speed_bins(operating_rows(log, NEEDED, filters, rated_power))[0] for log, _ in runs]
    time = np.concatenate([part.time for part in parts])
    speed, power, vane = (
        np.concatenate([part[name] for part in parts]) for name in ("wind_speed", "power", "vane")
    )
    known_offset = np.repeat([offset for _, offset in runs], [part.time.size for part in parts])
    law = np.log(np.cos(np.radians(vane_slope * vane + known_offset)).clip(0.01))
    if power_curve is not None:
        covered = np.isfinite(power_curve(speed))
        _require_overlap(covered.mean(), parts[0].source)
        time, speed, power, law = time[covered], speed[covered], power[covered], law[covered]
    blocks = resampling_blocks(time)
    draws = np.full(len(blocks.counts), 2.0 if exponent is None else exponent)
    for _ in range(_ITERATIONS):
        loss = np.exp(draws[0] * law)
        curve = power_curve or _measured_curve(speed, power / loss)
        if exponent is None:
            # A measured curve follows the exponent, and takes up the part of the law common to all rows.
            lever = loss * (law if power_curve else law - law.mean())
            residual = np.nan_to_num(power / curve(speed) - loss)
            everything = np.zeros(law.size, int)
            step = ratio(blocks.sums(everything, 1, lever * residual), blocks.sums(everything, 1, lever**2))
            draws = np.nan_to_num(draws[0] + step[:, 0]).clip(-20, 20)
    interval = blocks.interval(draws)
    if exponent is None and not interval[0] > 0:
        raise InsufficientDataError(
            parts[0].source,
            f"power does not clearly fall with misalignment in the benchmark runs (exponent {draws[0]:.1f})",
            "Check the signs of their offsets, or give longer runs at offsets up to 10 degrees",
        )
    return Benchmark(curve, float(draws[0]), interval)


def _measured_curve(speed: Floats, power: Floats) -> PowerCurve:
    # Least squares in relative terms; the weights must not depend on a row's own power.
    degree = int(np.clip(2 * np.ptp(speed), 2, DEGREE))
    return PowerCurve(Chebyshev.fit(speed, power, degree, w=speed**-3.0))


def on_curve(rows: OperatingRows, curve: PowerCurve) -> OperatingRows:
    """The rows at wind speeds that the curve covers."""
    covered = np.isfinite(curve(rows["wind_speed"]))
    _require_overlap(covered.mean(), rows.source)
    rows = rows.where(covered, "speed_range")
    level = np.median(rows["power"] / curve(rows["wind_speed"]))
    if not 0.5 < level < 1.5:
        raise InputError(
            rows.source,
            f"the power is {level:.3g} times that of the reference curve",
            "Give this turbine's curve, in kW and m/s",
        )
    return rows


def _require_overlap(share: float, source: str | None) -> None:
    if share < 0.1:
        raise InputError(
            source, "the reference curve does not cover the log's wind speeds", "Give it in m/s, up to rated"
        )


def fit_against_curve(
    rows: OperatingRows, bins: SpeedBins, blocks: Blocks, curve: PowerCurve, exponent: float
) -> BinOffsets:
    """Each speed bin's offset by least squares of P / P0 against cos(vane + offset)^exponent (eq. 6).

    The paper divides the measured power by the cosine instead, which scales its noise too and so
    pulls the offset towards zero. Searching a grid finds the better of the two minima, at +-offset.
    """
    number = np.round(rows["vane"] / _VANE_STEP).astype(int)
    vane = np.arange(number.min(), number.max() + 1) * _VANE_STEP
    cell, cells = bins.index * vane.size + number - number.min(), bins.centres.size * vane.size
    shape = (-1, bins.centres.size, vane.size)
    counts = blocks.sums(cell, cells).reshape(shape)
    totals = blocks.sums(cell, cells, rows["power"] / curve(rows["wind_speed"])).reshape(shape)
    trials = np.arange(-MAX_OFFSET, MAX_OFFSET + _OFFSET_STEP / 2, _OFFSET_STEP)
    law = np.cos(np.radians(vane[:, None] + trials)).clip(0) ** exponent
    best = np.stack(
        [np.argmin(counts[:, i] @ law**2 - 2 * totals[:, i] @ law, axis=1) for i in range(shape[1])], axis=1
    )
    offsets = np.where((best > 0) & (best < trials.size - 1), trials[best], np.nan)
    return BinOffsets(offsets, np.ones(offsets.shape), np.full(len(offsets), exponent))
