"""Reading a layout."""

import io
from pathlib import Path

import pandas as pd
import xarray as xr

from waketrack.io.layout.model import make_layout
from waketrack.io.text import read_text


def read_layout(path: str | Path) -> xr.Dataset:
    """Read where the turbines of a farm stand."""
    table = pd.read_csv(io.StringIO(read_text(path)), dtype={"turbine": str})
    return make_layout(table.pop("turbine").tolist(), path, **table)
