"""What goes into a report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.compare import Comparison, FarmComparison, Skipped
from waketrack.core.result import Interval, Result
from waketrack.core.settings import Settings
from waketrack.inputs.reread import Snapshot
from waketrack.scenes.scene import Scene
from waketrack.wake.statistics.results import WakeStatistics
from waketrack.yaw import AnemometerFit, Monitoring, Optimum

DATED = np.datetime64("1971")
"""Earlier times are those of planes that have none, or that count seconds."""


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
    scenes: Mapping[str | None, Sequence[Scene]] = field(default_factory=dict)
    """By turbine; under None if there is only one."""
    skipped: Sequence[Skipped] = ()
    unreadable: Sequence[tuple[str, str]] = ()
    """Each file with its reason."""
    warnings: Sequence[str] = ()
    checks: Sequence[Check] = ()
    farm: FarmComparison | None = None
    """With this, the page is the farm's, and `wake` has the dimension `turbine`."""
    layout: xr.Dataset | None = None
    statistics: WakeStatistics | None = None
    """Of one group. Without them, the page has what the blocks of `wake` alone tell."""
    turbine: str | None = None
    """The turbine's name on one of a farm's many pages, which then links back to the farm's."""
