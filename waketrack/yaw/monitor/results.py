"""What `monitor_offset` reports."""

from datetime import datetime
from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from waketrack.core.result import Details, Interval, Result
from waketrack.scada.directions import LogFault
from waketrack.yaw.equilibrium import FlowEquilibrium
from waketrack.yaw.headline import NO_INTERVAL
from waketrack.yaw.rows import Selection

Kind = Literal[
    "vane slip",
    "north mark",
    "anemometer",
    "slip or north mark",
    "slip or anemometer",
    "power loss",
    "power gain",
]
HeadingEvidence = Literal["neighbours", "one neighbour", "own log", "wakes"]


class Change(Result):
    """A step in the offset of true = vane + offset."""

    time: datetime
    """The first row after the change."""
    time_interval: tuple[datetime, datetime]
    size: float
    """Degrees: the offset afterwards less the offset before. Null if the data do not give it."""
    size_interval: Interval
    """95 %, with the systematic errors."""
    size_statistical_interval: Interval = NO_INTERVAL
    size_by_signal: dict[str, float]
    """The size as `heading`, `neighbours`, `power` and `equilibrium` each see it."""
    farm_wide: bool = False
    """Whether the neighbours all show the same step at the same time."""
    no_answer: str | None = None
    """Why a slip has no size, and what would settle it."""


class Event(Change):
    """One thing that happened to a turbine's sensors, from heading, power and anemometers together."""

    kind: Kind
    """With `or`, these data cannot tell which it was. A `power loss` or `power gain` has no known cause."""
    heading_step: float
    """Degrees by which heading plus vane stepped against the wind, clockwise; null if that is not known."""
    heading_evidence: HeadingEvidence | None
    """What the heading was held against."""
    finding: str
    """What the data show."""
    check: str
    """What to check on the turbine or in its records."""
    probability: float = np.nan
    """That it is a slip, if that rests on several weak signals together; null if one signal is sure."""
    power_change: float = np.nan
    """Of the power at partial load against the neighbours', as measured: -0.25 is a quarter less."""
    power_change_interval: Interval = NO_INTERVAL
    energy_lost: float = np.nan
    """MWh that this change cost until its repair or the log's end. Null if it began before the log.

    It is 0 for the repair of an earlier event, and for a north mark or an anemometer, which cost nothing.
    """
    energy_lost_interval: Interval = NO_INTERVAL
    status: Literal["active", "repaired", "repair"] = "active"
    """Whether it still holds at the log's end, was undone, or is itself the end of a fault."""
    repaired: datetime | None = None
    """When it was undone."""

    @property
    def sure_slip(self) -> bool:
        """Whether it is a slip, with a probability of 0.9 or more. Only such a one calls for action."""
        return self.kind == "vane slip" and not self.probability < 0.9


class PowerChange(Result):
    """What the power did against the neighbours' at a time that was asked for, such as a correction."""

    time: datetime
    power_change: float
    """At partial load, from up to 60 days on either side: 0.03 is 3 % more."""
    power_change_interval: Interval
    energy_gain_per_year: float
    """MWh a year that this change is worth; negative for a loss."""
    energy_gain_per_year_interval: Interval
    no_answer: str | None
    """Why the figures are null."""


class HeadingJump(Result):
    """A step in the logged heading that is not shown to be a vane slip."""

    time: datetime
    size: float
    """Degrees added to the logged heading, clockwise."""
    evidence: HeadingEvidence
    """With one neighbour, the jump may as well be that turbine's, in the other direction."""
    kind: Kind = "north mark"
    """`slip or north mark` if the power is too noisy to clear the vane."""


class Stretch(Result):
    """The time between two steps of the offset or of an anemometer."""

    start: datetime
    end: datetime
    offset_by_signal: dict[str, float]
    """Degrees. Each signal has its own constant bias, which cancels in a change."""


class Monitoring(Result):
    """Changes of the vane's offset, and other steps that could be taken for one."""

    events: tuple[Event, ...] = ()
    """Everything that happened, once each and in time order. The next three lists sort it by kind."""
    changes: tuple[Change, ...]
    """Vane slips; and, without a size, steps of the power's peak that may be a slip or the anemometer."""
    sensor_changes: tuple[Change, ...]
    """Steps that one signal shows and the others deny: an anemometer has changed, not the vane."""
    heading_jumps: tuple[HeadingJump, ...]
    stretches: tuple[Stretch, ...]
    signals: tuple[str, ...]
    """Those that were followed, of `equilibrium`, `power`, `neighbours` and `heading`."""
    neighbours: tuple[str, ...] = ()
    """The turbines that this one was held against."""
    false_alarms_per_year: float
    """The rate that the threshold is set for."""
    min_size: float
    """Degrees; smaller changes are not reported."""
    three_day_error: float
    """Standard error in degrees of an offset from three typical days. An alarm takes about five times it."""
    faults: tuple[LogFault, ...] = ()
    """Frozen signals, another clock, interpolated rows and an unreliable yaw encoder."""
    power_changes: tuple[PowerChange, ...] = ()
    """One for each of the `dates` that were asked for."""
    annual_energy: float = np.nan
    """MWh a year, at the rate of the rows that the log has."""
    partial_load_energy: float = np.nan
    """The MWh a year of these that misalignment can lower, with what events have cost put back."""
    equilibrium: FlowEquilibrium | None
    """Since the last change, if the log has two anemometers."""
    window_days: float
    selection: Selection
    warnings: tuple[str, ...]
    details: Details
    """The offset by each method in moving windows."""
    heading: Details = Field(default_factory=xr.Dataset)
    """By day, heading plus vane against the neighbours' (`apart`) and its stretches (`level`); or empty."""
    level: Details = Field(default_factory=xr.Dataset)
    """By day, the power against the neighbours' (`change`) and its mean between events (`level`)."""
