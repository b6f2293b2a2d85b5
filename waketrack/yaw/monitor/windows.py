"""The offset in moving windows, as Mittelmeier and Kuehn (2018) follow it."""

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Times
from waketrack.core.blocks import block_length
from waketrack.yaw.equilibrium import line_crossings, pooled_offset
from waketrack.yaw.monitor.signals import Trace
from waketrack.yaw.rows import MIN_ROWS, OperatingRows
from waketrack.yaw.sums import ratio

_STEPS_PER_WINDOW = 3
_NAMES = {
    "power_offset": "offset from the peak of power",
    "power_error": "standard error of the offset from power",
    "neighbours_offset": "offset from the peak of power over the neighbours'",
    "neighbours_error": "standard error of the offset against the neighbours",
    "pooled_offset": "offset from the pooled regression of the anemometers' difference",
    "crossing_offset": "offset from the median crossing",
    "crossing_spread": "standard deviation of the crossings",
}


def power_windows(edges: Times, days: float, traces: dict[str, Trace]) -> xr.Dataset:
    """The weighted mean of each trace in each window; NaN where one has no estimate."""
    starts, length = _windows(edges, days)
    table = {}
    for name, trace in traces.items():
        known = trace.series.known
        middles = (trace.edges[:-1] + np.diff(trace.edges) // 2)[known]
        inside = (middles >= starts[:, None]) & (middles < starts[:, None] + length)
        weight = inside / trace.series.variance[known]
        table[f"{name}_offset"] = ratio(weight @ trace.series.value[known], weight.sum(axis=1))
        table[f"{name}_error"] = ratio(1.0, np.sqrt(weight.sum(axis=1)))
    return _dataset(table, starts + length // 2)


def equilibrium_windows(edges: Times, days: float, cups: OperatingRows) -> xr.Dataset:
    """The flow equilibrium in each window; NaN where one has too few rows."""
    starts, length = _windows(edges, days)
    table = {name: np.full(starts.size, np.nan) for name in list(_NAMES)[-3:]}
    for i, start in enumerate(starts):
        at = slice(*np.searchsorted(cups.time, np.array([start, start + length])))
        if at.stop - at.start >= MIN_ROWS:
            columns = [cups[name][at] for name in ("vane", "mean_speed", "difference")]
            table["pooled_offset"][i] = pooled_offset(*columns)
            if (crossings := line_crossings(*columns)).size > 1:
                table["crossing_offset"][i] = -np.median(crossings)
                table["crossing_spread"][i] = crossings.std(ddof=1)
    return _dataset(table, starts + length // 2)


def _windows(edges: Times, days: float) -> tuple[Times, np.timedelta64]:
    """The starts and the length of windows that overlap by two thirds."""
    length = min(block_length(days * 1440), edges[-1] - edges[0])
    step = length // _STEPS_PER_WINDOW
    return edges[0] + np.arange(-((edges[0] + length - edges[-1]) // step) + 1) * step, length


def _dataset(table: dict[str, Floats], middles: Times) -> xr.Dataset:
    variables = {
        name: ("time", values, {"long_name": _NAMES[name], "units": "degree"})
        for name, values in table.items()
    }
    return xr.Dataset(variables, {"time": middles})
