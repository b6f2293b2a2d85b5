"""What a comparison returns. Angles are in degrees, and always true = slope * vane + offset."""

from typing import Literal

from waketrack.core.correction import Correction
from waketrack.core.result import Details, Interval, Result
from waketrack.vane import StepResult
from waketrack.yaw import FlowEquilibrium, StaticOffset

Source = Literal["wake", "mast", "steps", "power", "equilibrium"]

SOURCE_NAMES: dict[Source, str] = {
    "wake": "wake",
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


class Verdict(Result):
    """What to do about the vane."""

    outcome: Literal["correct", "leave", "check"]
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
    """The vane against every other source. Intervals are 95 % and include the systematic errors."""

    slope: float
    """Null if it is not determined. Negative for a vane that counts the other way."""
    slope_interval: Interval
    slope_source: Source | None
    """The wake, unless it tells the slope poorly and another source does better."""
    slope_determined: bool
    offset: float
    offset_interval: Interval
    offset_source: Source | None
    correction_justified: bool
    verdict: Verdict
    estimates: list[Estimate]
    slopes_agree: bool | None
    """Null with fewer than two estimates."""
    offsets_agree: bool | None
    clock_shift: float
    """Seconds by which SCADA's clock is ahead of the lidar's. The estimates allow for it."""
    opposite_sign: bool
    """Whether the vane falls as the misalignment rises."""
    blocks: int
    """Blocks in which vane and wake were compared."""
    blocks_left_out: dict[str, int]
    """Blocks that have a wake angle but were not compared, by reason."""
    scores: list[Score]
    bins: list[AngleBin]
    convergence_distance: float
    """Rotor diameters downstream at which the bins' lines lie closest together."""
    steps: StepResult | None
    """As `vane steps` gives it."""
    power: StaticOffset | None
    """As `yaw static` gives it, for a slope of 1."""
    equilibrium: FlowEquilibrium | None
    skipped: list[Skipped]
    pairs: Details
    """Along `block`: `vane`, `misalignment`, their errors, `mast`, and whether the block was `used`."""
    binned_paths: Details
    """As `wake.tables.bin_paths` gives them; empty without a wake."""
