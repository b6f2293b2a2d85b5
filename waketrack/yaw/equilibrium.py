"""Mittelmeier and Kuehn's (2018) flow equilibrium of two anemometers on the nacelle.

Their difference changes with the vane reading, and the more so the stronger the wind. At one reading
it is the same for all wind speeds: there the flow runs along the rotor axis.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.core.errors import InsufficientDataError
from waketrack.core.result import Interval, Result
from waketrack.core.settings.tables import FilterSettings
from waketrack.stats.regression import Line, ordinary_line
from waketrack.yaw import headline
from waketrack.yaw.power_law import centred, ratio, resampling_blocks, same_day
from waketrack.yaw.rows import MIN_BIN_ROWS, OperatingRows, Selection, SpeedBins, operating_rows

NEEDED = ("vane", "wind_speed_1", "wind_speed_2")
_BIN_WIDTH = 1.0
# The paper's thinnest bin has about a tenth of the rows; thinner ones scatter the crossings.
_MIN_BIN_SHARE = 0.05


class FlowEquilibrium(Result):
    """The offset in true = vane + offset that two anemometers show: minus the reading at equilibrium."""

    offset: float
    """Degrees, from the pooled regression with a speed-by-vane term."""
    offset_interval: Interval
    """95 %, with the inflow's error and 1 % of difference in the anemometers' calibration."""
    offset_statistical_interval: Interval = headline.NO_INTERVAL
    no_answer: str | None = None
    """Why the offsets are null, and what would settle it."""
    crossing_offset: float
    """Degrees, from the median crossing of the speed bins' lines (eqs. 9 to 12)."""
    crossing_spread: float
    """Standard deviation of the crossings in degrees."""
    crossings: tuple[float, ...]
    """The vane reading at which each pair of lines crosses."""
    calibration_sensitivity: float
    """Degrees by which the offset errs if one anemometer reads 1 % high."""
    selection: Selection


def flow_equilibrium(
    scada: xr.Dataset, *, filters: FilterSettings | None = None, rated_power: float | None = None
) -> FlowEquilibrium:
    """Find the vane's offset from two anemometers of one type, either side of the rotor axis.

    Their difference is fitted as a + b u + c vane + d u vane, where u is their mean. It is the same at all
    speeds where vane = -b / d, so the offset is b / d [1]_. Swapping the anemometers, or adding a constant
    to one, changes nothing.

    Parameters
    ----------
    scada : xarray.Dataset
        With `vane` [deg], `wind_speed_1` and `wind_speed_2` [m/s].
    filters : FilterSettings, optional
        What counts as normal operation.
    rated_power : float, optional
        By default the log's highest power. [kW]

    Returns
    -------
    FlowEquilibrium
        The offset, clockwise positive, in true = vane + offset.

    References
    ----------
    .. [1] Mittelmeier and Kuehn (2018), eqs. 9 to 12.

    Examples
    --------
    >>> from waketrack.simulate import simulate_scada_log
    >>> round(flow_equilibrium(simulate_scada_log(30, offset=-4)).offset)
    -4
    """
    return equilibrium_of(anemometer_rows(scada, filters, rated_power))


def anemometer_rows(
    scada: xr.Dataset, filters: FilterSettings | None, rated_power: float | None
) -> OperatingRows:
    """Rows of normal operation with `difference` and `mean_speed`, less those in which a cup failed."""
    rows = operating_rows(scada, NEEDED, filters, rated_power)
    first, second = rows["wind_speed_1"], rows["wind_speed_2"]
    rows = replace(
        rows, columns=rows.columns | {"difference": first - second, "mean_speed": (first + second) / 2}
    )
    design = np.column_stack(_terms(rows["vane"], rows["mean_speed"]))
    residual = rows["difference"] - design @ np.linalg.lstsq(design, rows["difference"])[0]
    deviation = np.abs(residual - np.median(residual))
    limit = (filters or FilterSettings()).outlier_deviations * np.median(deviation)
    return rows.where(deviation <= max(limit, 1e-6), "outlier")


def equilibrium_of(rows: OperatingRows) -> FlowEquilibrium:
    """`flow_equilibrium` of rows from `anemometer_rows`."""
    blocks = resampling_blocks(rows.time)
    one_bin = SpeedBins(np.zeros(1), np.zeros(rows.time.size, int))
    # Each day has its own level, so that an anemometer may drift.
    day = same_day(rows.time, blocks)
    columns = [*_terms(rows["vane"], rows["mean_speed"])[1:], rows["difference"]]
    sums = blocks.products(one_bin, [centred(column, day) for column in columns])[:, 0]
    by_speed, _, by_both = (np.linalg.pinv(sums[:, :3, :3]) @ sums[:, :3, 3:])[..., 0].T
    low, high = blocks.interval(by_both)
    if not low * high > 1e-16:
        raise InsufficientDataError(
            rows.source,
            "the two anemometers' difference does not clearly respond to vane and wind speed together",
            "Give three days or more of one-minute means, or a month of ten-minute means",
        )
    offsets = ratio(by_speed, by_both)
    crossings = line_crossings(rows["vane"], rows["mean_speed"], rows["difference"])
    sensitivity = 0.01 / abs(by_both[0])
    misfit = headline.peak_misfit(offsets[0], rows["vane"], "the equilibrium")
    offset, statistical = (np.nan, headline.NO_INTERVAL) if misfit else (offsets[0], blocks.interval(offsets))
    return FlowEquilibrium(
        offset=offset,
        offset_interval=headline.widened(offset, statistical, headline.INFLOW, sensitivity),
        offset_statistical_interval=statistical,
        no_answer=headline.no_answer(
            [misfit], "Calibrating the two anemometers against each other would settle it"
        ),
        crossing_offset=-np.median(crossings) if crossings.size and not misfit else np.nan,
        crossing_spread=crossings.std(ddof=1) if crossings.size > 1 else np.nan,
        crossings=tuple(crossings),
        calibration_sensitivity=sensitivity,
        selection=rows.selection,
    )


def pooled_offset(vane: Floats, speed: Floats, difference: Floats) -> float:
    """b / d in difference = a + b u + c vane + d u vane."""
    coefficients = np.linalg.lstsq(np.column_stack(_terms(vane, speed)), difference)[0]
    return float(ratio(coefficients[1], coefficients[3]))


def line_crossings(vane: Floats, speed: Floats, difference: Floats) -> Floats:
    """The vane readings at which the lines of difference against vane cross, for all pairs of speed bins."""
    # Bins laid about the median speed stay with their rows when a constant is added to an anemometer.
    number = np.floor(np.round(speed - np.median(speed), 6) / _BIN_WIDTH + 0.5)
    lines: list[Line] = [
        ordinary_line(vane[number == one], difference[number == one])
        for one, count in zip(*np.unique(number, return_counts=True), strict=True)
        if count >= max(MIN_BIN_ROWS, _MIN_BIN_SHARE * vane.size)
    ]
    pairs = [(i, j) for i, j in combinations(lines, 2) if abs(i.slope - j.slope) > 0]
    return np.array([(j.offset - i.offset) / (i.slope - j.slope) for i, j in pairs])


def _terms(vane: Floats, speed: Floats) -> list[Floats]:
    speed = speed - speed.mean()
    return [np.ones(vane.size), speed, vane, speed * vane]
