"""What goes into a report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.compare import Comparison, FarmComparison, Skipped
from waketrack.core.arrays import Floats
from waketrack.core.result import Interval, Result
from waketrack.core.settings import Settings
from waketrack.yaw import AnemometerFit, Monitoring, Optimum

DATED = np.datetime64("1971")
"""Earlier times are those of planes that have none, or that count seconds."""


class Snapshot(NamedTuple):
    """The arguments of `plot_snapshot`."""

    fit: xr.Dataset
    y: Floats
    z: Floats
    deficit: Floats


class KeyFigure(NamedTuple):
    """A number in the row under the verdict."""

    label: str
    value: str
    note: str


class Check(Result):
    """A finding beside the truth of a simulation."""

    quantity: str
    unit: str
    found: float
    interval: Interval | None
    true: float


@dataclass(frozen=True)
class Contents:
    """All but the settings may be absent, and the page then leaves that part out."""

    settings: Settings
    title: str = ""
    wake: xr.Dataset | None = None
    """A tracking result; only its blocks are used."""
    comparison: Comparison | None = None
    monitoring: Monitoring | None = None
    optimum: Optimum | None = None
    anemometer: AnemometerFit | None = None
    snapshots: Sequence[Snapshot] = ()
    skipped: Sequence[Skipped] = ()
    unreadable: Sequence[tuple[str, str]] = ()
    """Each file with its reason."""
    warnings: Sequence[str] = ()
    checks: Sequence[Check] = ()
    farm: FarmComparison | None = None
    """With this, the page is the farm's, and `wake` has the dimension `turbine`."""
    layout: xr.Dataset | None = None
    turbine: str | None = None
    """The turbine's name on one of a farm's many pages, which then links back to the farm's."""
