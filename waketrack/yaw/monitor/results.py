"""What `monitor_offset` reports."""

from datetime import datetime
from typing import Literal

import xarray as xr
from pydantic import Field

from waketrack.core.result import Details, Interval, Result
from waketrack.yaw.equilibrium import FlowEquilibrium
from waketrack.yaw.headline import NO_INTERVAL
from waketrack.yaw.rows import Selection

Kind = Literal["vane slip", "north mark", "anemometer", "slip or north mark", "slip or anemometer"]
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
    """Only a vane slip costs energy. With `or`, these data cannot tell which it was."""
    heading_step: float
    """Degrees by which heading plus vane stepped against the wind, clockwise; null if that is not known."""
    heading_evidence: HeadingEvidence | None
    """What the heading was held against."""
    finding: str
    """What the data show."""
    check: str
    """What to check on the turbine or in its records."""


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
    equilibrium: FlowEquilibrium | None
    """Since the last change, if the log has two anemometers."""
    window_days: float
    selection: Selection
    warnings: tuple[str, ...]
    details: Details
    """The offset by each method in moving windows."""
    heading: Details = Field(default_factory=xr.Dataset)
    """By day, heading plus vane against the neighbours' (`apart`) and its stretches (`level`); or empty."""
