"""What the comparison of a farm returns."""

from waketrack.compare.results import Comparison, Outcome
from waketrack.core.result import Interval, Result
from waketrack.scada.north.calibration import NorthCalibration
from waketrack.yaw import Monitoring


class TurbineRank(Result):
    """One turbine's line in a farm's ranking."""

    turbine: str
    outcome: Outcome
    headline: str
    offset: float
    """Degrees, in true = slope * vane + offset."""
    offset_interval: Interval
    """95 %, with the systematic errors."""
    offset_statistical_interval: Interval
    energy_at_stake: float
    """Share of a generic turbine's annual energy that this offset costs."""
    energy_at_stake_interval: Interval
    no_answer: str | None
    """Why the offset and the energy are null."""
    far_off: bool
    """Whether a large slip, or power that rises to one side, shows a fault without a sure size."""


class FarmVerdict(Result):
    """What to do about a farm's vanes."""

    outcome: Outcome
    """`correct` if any vane is to be corrected, and `leave` if all are to be left alone."""
    headline: str
    reasons: list[str]
    cautions: list[str]
    """What to know before acting, besides each turbine's own cautions."""
    energy_gain: float
    """Share of the farm's annual energy that the recommended corrections are worth."""
    energy_gain_interval: Interval


class FarmComparison(Result):
    """The vanes of a farm, as `compare_farm` finds them. What is not known is NaN, or null in JSON."""

    verdict: FarmVerdict
    """Which vanes to correct, and what that is worth."""
    ranking: list[TurbineRank]
    """Those that are `far_off`, then the others by falling energy at stake, then those without one."""
    turbines: dict[str, Comparison]
    """The comparison of each turbine that has vane readings."""
    monitoring: dict[str, Monitoring]
    """Slips of the vane and other events, for each turbine whose log is long enough."""
    north: NorthCalibration | None
    """What to add to each heading so that the farm agrees."""
