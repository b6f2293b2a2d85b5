"""What a comparison returns. Angles are in degrees, and always true = slope * vane + offset."""

from collections.abc import Callable
from datetime import datetime
from typing import Literal, TypeVar

import xarray as xr
from pydantic import Field

from waketrack.core.correction import Correction
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.result import Details, Interval, Result
from waketrack.core.settings import Settings
from waketrack.core.variables import mast_height
from waketrack.vane import StepResult
from waketrack.yaw import FlowEquilibrium, StaticOffset
from waketrack.yaw.headline import NO_INTERVAL

Source = Literal["wake", "forward_lidar", "mast", "steps", "power", "equilibrium"]
Outcome = Literal["correct", "leave", "check"]

SOURCE_NAMES: dict[Source, str] = {
    "wake": "wake",
    "forward_lidar": "forward lidar",
    "mast": "mast",
    "steps": "yaw steps",
    "power": "power",
    "equilibrium": "flow equilibrium",
}


class Estimate(Result):
    """What one source says. What it cannot tell is null."""

    source: Source
    slope: float
    slope_interval: Interval
    """With the errors that do not average out."""
    slope_statistical_interval: Interval
    """From the scatter alone."""
    offset: float
    offset_interval: Interval
    offset_statistical_interval: Interval
    basis: str
    """The data behind it, in words."""
    blind_spot: str
    """What this source cannot tell from a fault of the vane."""
    no_answer: str | None = None
    """Why it gives neither slope nor offset, and what would settle it."""


class Score(Result):
    """How far the vane lies from the wake's misalignment after one correction."""

    correction: str
    bias: float
    """Mean of the corrected vane minus the wake."""
    scatter: float
    """Standard deviation of that difference."""
    fitted_to_wake: bool
    """Whether the correction was fitted to these same blocks, which flatters it."""


class AngleBin(Result):
    """One row of tables 2 and 3 in Trujillo et al. (2016)."""

    vane: float
    """Middle of the bin."""
    blocks: int
    wake_angle: float
    difference: float
    """Vane minus wake angle."""
    path_slope: float
    """Of the line through the last three stations, in m per rotor diameter."""
    path_offset: float
    """That line at the rotor, in m."""
    r_squared: float


class Skipped(Result):
    """An analysis that the inputs did not allow."""

    analysis: str
    reason: str
    needs: str


class DifficultBlocks(Result):
    """The compared blocks in air that a wake is hardest to read in, and the findings without them."""

    waked: int
    """Blocks in which the rotor stood in another turbine's wake."""
    veered: int
    """Blocks in strong veer or, where the veer was not seen, in strong shear."""
    others: int
    """Blocks that were neither."""
    offset_without: float
    """From those others alone; null if they are all or too few."""
    offset_without_interval: Interval
    verdict_holds: bool | None
    """Whether they lead to the same verdict; null if they are too few to tell."""


class BudgetItem(Result):
    """One cause of error in the verdict's figures. Over the budget, they add in quadrature."""

    component: str
    offset_error: float
    """Its standard uncertainty in the offset."""
    slope_error: float
    """Its standard uncertainty in the slope."""
    statistical: bool
    """Whether more data would average it out."""
    remedy: str
    """What would shrink it."""


class Period(Result):
    """What the wake says of the time between two changes of the offset."""

    start: datetime
    """Of its first block, on the lidar's clock."""
    end: datetime
    """Of its last block."""
    blocks: int
    offset: float
    """Null if vane and wake did not move together."""
    offset_interval: Interval
    change: float
    """The offset less that of the period before; null for the first."""
    change_interval: Interval
    """Errors that both periods share, such as the lidar's mounting, cancel in it."""


class OffsetGroup(Result):
    """The wake's offset in some of the blocks, at the slope of all."""

    name: str
    """As "6 to 8 m/s"."""
    blocks: int
    offset: float
    offset_interval: Interval
    offset_statistical_interval: Interval


class Breakdown(Result):
    """The wake's offset in groups of blocks."""

    by: Literal["wind_speed", "sector", "time_of_day"]
    groups: list[OffsetGroup]
    """Those with six blocks or more."""
    groups_agree: bool
    """False if they differ beyond their errors, and by enough to matter."""


class NarrowingStep(Result):
    """The offset as it stood after the first blocks."""

    blocks: int
    offset: float
    offset_interval: Interval


class Narrowing(Result):
    """What more scanning can do for the offset."""

    steps: list[NarrowingStep]
    """After 6, 12, 24 and more blocks, and after all."""
    floor_interval: Interval
    """The interval that scanning without end would leave, about the present offset."""
    more_blocks: int
    """About how many more bring the interval within a tenth of that floor. At 0 the lidar can move on."""


class Verdict(Result):
    """What to do about the vane."""

    outcome: Outcome
    """`check` means that something must be cleared up first, or that the data say too little."""
    headline: str
    reasons: list[str]
    cautions: list[str]
    """What to know before acting."""
    correction: Correction
    """The parts that are justified. It changes nothing unless the outcome is `correct`."""
    energy_gain: float
    """Share of annual energy that the correction is worth on a generic turbine and site."""
    energy_gain_interval: Interval


class Comparison(Result):
    """The vane against every other source, as `compare_vane` finds it.

    Angles are in degrees, clockwise positive, in true = slope * vane + offset. Intervals are 95 % and hold
    the systematic errors, unless they are named statistical. What is not known is NaN, or null in JSON.
    """

    slope: float
    """Null if it is not determined. Negative for a vane that counts the other way."""
    slope_interval: Interval
    slope_statistical_interval: Interval = NO_INTERVAL
    """From the scatter alone."""
    slope_source: Source | None
    """The source that knows it best. The figure is that of all sources together."""
    slope_determined: bool
    offset: float
    """The misalignment at which the vane reads zero."""
    offset_interval: Interval
    offset_statistical_interval: Interval = NO_INTERVAL
    """From the scatter alone."""
    offset_source: Source | None
    """The source that knows it best. The figure is that of all sources together."""
    no_answer: str | None = None
    """Why the offset is null, and what would settle it."""
    correction_justified: bool
    """Whether the verdict is to correct the vane."""
    verdict: Verdict
    """What to do and why, with the correction."""
    estimates: list[Estimate]
    """What each source says."""
    slopes_agree: bool | None
    """Whether they pass the test of consistency; null with fewer than two that count."""
    offsets_agree: bool | None
    budget: list[BudgetItem] = Field(default_factory=list)
    """What the intervals of slope and offset are made of, the offset's largest part first."""
    periods: list[Period] = Field(default_factory=list)
    """Empty unless the offset changed during the scans. All other figures are then of the last period."""
    breakdowns: list[Breakdown] = Field(default_factory=list)
    """The wake's offset by wind speed, sector, and day and night, where the blocks fill two groups."""
    narrowing: Narrowing | None = None
    """Null unless the wake gives an offset."""
    skew_factor: float = float("nan")
    """Wake angle over misalignment, as the other sources' slope shows it; null without them."""
    skew_factor_interval: Interval = NO_INTERVAL
    clock_shift: float
    """Seconds by which SCADA's clock is ahead of the lidar's. The estimates allow for it."""
    opposite_sign: bool
    """Whether the vane falls as the misalignment rises."""
    blocks: int
    """Blocks in which the vane was compared with the wake or, without one, with the forward lidar."""
    blocks_left_out: dict[str, int]
    """Blocks that have an angle but were not compared, by reason."""
    forward_lidar_blocks: dict[str, int] = Field(default_factory=dict)
    """How many of the forward lidar's blocks were `used`, and how many were left out for each reason."""
    difficult_blocks: DifficultBlocks | None = None
    """Null unless tracking has judged the inflow, as the joint method does."""
    scores: list[Score]
    """How near the raw vane and each correction come to the wake."""
    bins: list[AngleBin]
    """The wake's angle in bins of the vane's reading."""
    convergence_distance: float
    """Rotor diameters downstream at which the bins' lines lie closest together."""
    steps: StepResult | None
    """As `vane steps` gives it."""
    power: StaticOffset | None
    """As `yaw static` gives it, for a slope of 1."""
    equilibrium: FlowEquilibrium | None
    """The offset at which two nacelle anemometers read alike."""
    skipped: list[Skipped]
    """The analyses that the data did not allow."""
    pairs: Details
    """Along `block`: `vane` and `misalignment` when its air passed the rotor, their errors, `mast`, its
    `period`, and whether it was `used`. The attribute `source` is the lidar that they are from."""
    binned_paths: Details
    """As `bin_paths` gives them; empty without a wake."""


# --- The analyses that the inputs do not allow

NEEDS = {
    "Wake tracking": "Lidar scans or velocity planes across the wake.",
    "Vane against wake": "An hour or more of tracked wake, and SCADA with the vane for the same time.",
    "Vane against forward lidar": "An hour or more of its beams in free wind, and SCADA with the vane.",
    "Vane against mast": "A mast with a wind direction, and SCADA with vane and nacelle position.",
    "Yaw steps": "Vane and nacelle position every 10 s or faster, for a few days.",
    "Offset from power": "Vane, power, and wind speed or neighbours: months of ten-minute means.",
    "Flow equilibrium": "Vane and two nacelle anemometers, for three days or more.",
    "Offset over time": "Vane with power and wind speed, or with two anemometers, for some weeks.",
    "Best yaw angle": "Vane, power and wind speed for some weeks.",
    "Anemometer against mast": "Vane, nacelle wind speed and a mast's wind speed, for some days.",
}
"""Each analysis by its name in reports, with the data that it takes."""

Found = TypeVar("Found")


class Attempts:
    """The analyses that were skipped so far."""

    def __init__(self) -> None:
        self.skipped: list[Skipped] = []

    def run(self, analysis: str, work: Callable[[], Found]) -> Found | None:
        """The result of `work`, or None if the data do not suit it."""
        try:
            return work()
        except (InputError, InsufficientDataError) as error:
            self.skip(analysis, error.cause)
            return None

    def skip(self, analysis: str, reason: str) -> None:
        """Note that an analysis was not made."""
        self.skipped.append(Skipped(analysis=analysis, reason=sentence(reason), needs=NEEDS[analysis]))


def sentence(text: str) -> str:
    """With a capital and a full stop.

    >>> sentence("the log has no vane")
    'The log has no vane.'
    """
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."


def hub_wind_speed(mast: xr.Dataset | None, settings: Settings) -> xr.DataArray:
    """The mast's wind speed nearest to hub height, or its highest."""
    heights = {name: height for name in ([] if mast is None else mast) if (height := mast_height(name))}
    if mast is None or not heights:
        raise InsufficientDataError(None, "there is no mast with a wind speed", "Name one under [mast]")
    hub = settings.turbine.hub_height or max(heights.values())
    return mast[min(heights, key=lambda name: abs(heights[name] - hub))]
