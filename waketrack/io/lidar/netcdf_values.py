"""Numbers and text from netCDF variables, without the cost of masked arrays."""

import uuid
from collections.abc import Iterable, Mapping
from typing import Any

import netCDF4
import numpy as np

# Loggers write these for "missing" whether or not the file declares them.
SENTINELS = (-9999.0, -999.0, 9999.0)


def attribute(holder: Any, name: str, default: Any = None) -> Any:
    """An attribute of a variable or group."""
    return holder.getncattr(name) if name in holder.ncattrs() else default


def holds_text(variable: Any) -> bool:
    """Whether a variable holds strings or characters."""
    return variable.dtype is str or variable.dtype.kind in "SU"


def read_text(variable: Any, index: Any = ...) -> Any:
    """An array of strings, from strings or from rows of characters."""
    variable.set_auto_mask(False)
    values = np.asarray(variable[index])
    if values.dtype == "S1" and values.ndim:
        values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
    return np.char.strip(
        np.char.decode(values, "latin-1") if values.dtype.kind == "S" else values.astype(str)
    )


def read_numbers(variable: Any, index: Any = ..., dtype: Any = np.float64, sentinels: bool = False) -> Any:
    """Unpacked values, NaN where missing. A declared valid range is not applied: values stay as recorded."""
    variable.set_auto_maskandscale(False)
    raw = np.asarray(variable[index])
    fills = [attribute(variable, "_FillValue"), *np.ravel(attribute(variable, "missing_value", []))]
    if fills[0] is None and raw.dtype.itemsize > 1:
        fills.append(netCDF4.default_fillvals[raw.dtype.str[1:]])
    scale, offset = (
        np.ravel(attribute(variable, *pair))[0] for pair in (("scale_factor", 1), ("add_offset", 0))
    )
    packed = scale != 1 or offset != 0
    missing = _marked(raw, [fill for fill in fills if fill is not None and not isinstance(fill, str | bytes)])
    if raw.dtype.kind == "i" and str(attribute(variable, "_Unsigned")).lower() == "true":
        raw = raw.view(raw.dtype.str.replace("i", "u"))
    with np.errstate(over="ignore", invalid="ignore"):
        if packed and not offset:  # rounded once, and with no copy in double precision
            values = np.multiply(raw, np.float64(scale), out=np.empty(raw.shape, dtype))
        else:
            values = np.asarray(raw * float(scale) + float(offset) if packed else raw, dtype)
    if sentinels and not packed:
        missing += _marked(values, SENTINELS)
    for places in missing:
        values[places] = np.nan
    return values


def _marked(values: Any, marks: Iterable[Any]) -> list[Any]:
    """Where the values equal each mark. Most marks lie outside their range, which is quicker to tell."""
    marks = [mark for mark in marks if not np.isnan(mark)]
    if not (marks and values.size):
        return []
    lowest, highest = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    return [values == mark for mark in marks if lowest <= mark <= highest]


def copy_in_memory(source: Any, arrays: Mapping[str, tuple[tuple[str, ...], Any]]) -> Any:
    """An open dataset of rearranged arrays, given with their dimensions, and described as in `source`."""
    copy = netCDF4.Dataset(f"{uuid.uuid4().hex}.nc", "w", diskless=True, persist=False)
    for name, (dims, values) in arrays.items():
        for dim, size in zip(dims, values.shape, strict=True):
            if dim not in copy.dimensions:
                copy.createDimension(dim, size)
        variable = copy.createVariable(name, values.dtype, dims)
        variable[...] = values
        kept = {"units", "long_name", "standard_name"} & set(source[name].ncattrs())
        variable.setncatts({key: source[name].getncattr(key) for key in kept})
    return copy
