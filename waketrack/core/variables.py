"""How a netCDF variable is defined, and datasets built from such definitions."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Variable:
    """One variable of a data model. The published CDL is generated from these."""

    dims: tuple[str, ...]
    long_name: str
    units: str | None = None
    dtype: str = "float64"
    standard_name: str | None = None
    flags: type[IntEnum] | None = None
    required: bool = False

    def attributes(self) -> dict[str, Any]:
        """The CF attributes."""
        attributes: dict[str, Any] = {"long_name": self.long_name}
        if self.units:
            attributes["units"] = self.units
        if self.standard_name:
            attributes["standard_name"] = self.standard_name
        if self.flags:
            attributes["flag_values"] = np.array(list(self.flags), dtype=self.dtype)
            attributes["flag_meanings"] = " ".join(flag.name.lower() for flag in self.flags)
        return attributes


def build_dataset(model: Mapping[str, Variable], arrays: Mapping[str, ArrayLike]) -> xr.Dataset:
    """Give each array the dimensions, type and attributes that `model` defines for its name."""
    return xr.Dataset(
        {
            name: (model[name].dims, np.asarray(values, dtype=model[name].dtype), model[name].attributes())
            for name, values in arrays.items()
        }
    )
