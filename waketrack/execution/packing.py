"""A chunk's result as bytes. Not a pickle, which would run code from whoever wrote the store."""

import json
from collections.abc import Container, Sequence
from math import prod
from typing import Any

import numpy as np
import xarray as xr


def pack(result: xr.Dataset, warnings: Sequence[str]) -> bytes:
    """One line of JSON that describes the variables, followed by their values."""
    variables = [
        (name, variable.dims, variable.dtype.str, variable.attrs)
        for name, variable in result.variables.items()
    ]
    header = {"sizes": dict(result.sizes), "variables": variables, "warnings": warnings}
    line = json.dumps(header, default=np.ndarray.tolist).encode()
    return b"".join([line, b"\n", *(variable.values.tobytes() for variable in result.variables.values())])


def header_of(data: bytes) -> dict[str, Any]:
    """The `sizes` and `warnings` of a packed result."""
    return dict(json.loads(data[: data.index(b"\n")]))


def unpack(data: bytes, only: Container[str] | None = None) -> xr.Dataset:
    """The packed result, or `only` those of its variables; without its global attributes."""
    header, at, variables = header_of(data), data.index(b"\n") + 1, {}
    for name, dims, dtype, attributes in header["variables"]:
        shape = [header["sizes"][dim] for dim in dims]
        values = np.frombuffer(data, dtype, prod(shape), at).reshape(shape)
        at += values.nbytes
        if only is not None and name not in only:
            continue
        if "flag_values" in attributes:
            attributes["flag_values"] = np.array(attributes["flag_values"], dtype)
        variables[name] = xr.Variable(dims, values, attributes)
    return xr.Dataset(variables)
