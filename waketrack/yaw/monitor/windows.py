"""The offset in moving windows, as Mittelmeier and Kuehn (2018) follow it."""

import numpy as np
import xarray as xr

from waketrack.core.arrays import Times
from waketrack.core.blocks import block_length
from waketrack.yaw.equilibrium import line_crossings, pooled_offset
from waketrack.yaw.monitor.signals import OffsetSeries
from waketrack.yaw.rows import MIN_ROWS, OperatingRows

_STEPS_PER_WINDOW = 3
_NAMES = {
    "power_offset": "offset from the peak of power",
    "power_error": "standard error of the offset from power",
    "pooled_offset": "offset from the pooled regression of the anemometers' difference",
    "crossing_offset": "offset from the median crossing",
    "crossing_spread": "standard deviation of the crossings",
}


def moving_windows(
    edges: Times, days: float, power: OffsetSeries | None, cups: OperatingRows | None
) -> xr.Dataset:
    """Windows that overlap by two thirds, stamped with their middle; NaN where one has too few rows."""
    length = min(block_length(days * 1440), edges[-1] - edges[0])
    step = length // _STEPS_PER_WINDOW
    starts = edges[0] + np.arange(-((edges[0] + length - edges[-1]) // step) + 1) * step
    table = {name: np.full(starts.size, np.nan) for name in _NAMES}
    middles = edges[:-1] + np.diff(edges) // 2
    for i, start in enumerate(starts):
        if power is not None:
            known = power.series.known
            inside = known[(middles[known] >= start) & (middles[known] < start + length)]
            if inside.size:
                weight = 1 / power.series.variance[inside]
                table["power_offset"][i] = np.average(power.series.value[inside], weights=weight)
                table["power_error"][i] = weight.sum() ** -0.5
        if cups is not None:
            at = slice(*np.searchsorted(cups.time, np.array([start, start + length])))
            if at.stop - at.start >= MIN_ROWS:
                columns = [cups[name][at] for name in ("vane", "mean_speed", "difference")]
                table["pooled_offset"][i] = pooled_offset(*columns)
                if (crossings := line_crossings(*columns)).size > 1:
                    table["crossing_offset"][i] = -np.median(crossings)
                    table["crossing_spread"][i] = crossings.std(ddof=1)
    return xr.Dataset(
        {
            name: ("time", values, {"long_name": _NAMES[name], "units": "degree"})
            for name, values in table.items()
            if (power if name.startswith("power") else cups) is not None
        },
        {"time": starts + length // 2},
    )
