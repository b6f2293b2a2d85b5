"""What each source knows about the vane, in one form and with every cause of error by name.

1. A source that measures the misalignment block by block (a lidar, a mast) becomes `Blocks`, with each
   block's share of the errors that all blocks have in common.
2. `fit_line` gives its slope, and its misalignment at the mean reading. The common errors are fitted on the
   vane like the data, which tells how much of each goes into the slope and how much into the level.
3. The yaw steps give a slope only. Power and flow equilibrium give the reading at which the misalignment is
   zero.

Each becomes an `Evidence`. Causes of the same name are one error in all sources.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from waketrack.compare.pairing import Pairing, block_thrust
from waketrack.compare.results import SOURCE_NAMES, Estimate, Source
from waketrack.core.arrays import Bools, Floats, Times
from waketrack.core.correction import NORTH_ERROR, WAKE_SCALE_ERROR
from waketrack.core.result import Interval
from waketrack.core.result_variables import COMMON_ERRORS
from waketrack.core.settings import Settings
from waketrack.lidar.forward import TYPE_B as FORWARD_TYPE_B
from waketrack.lidar.site import HeadingNorth, heading_north
from waketrack.stats.bootstrap import effective_blocks, longest_blocks
from waketrack.stats.regression import ordinary_line, york_line
from waketrack.stats.uncertainty import COVERAGE, SCATTER, Uncertain, standard_error, student_error
from waketrack.vane import StepResult
from waketrack.wake.provenance import settings_of, stored_settings
from waketrack.wake.skew import skew_factor, skew_law_error
from waketrack.yaw import FlowEquilibrium, StaticOffset
from waketrack.yaw.headline import INFLOW

# --- The causes of error

MOUNTING, HEADING, MAST_NORTH = "lidar's mounting", "heading's north", "mast's north"
HEIGHT, ANGLE_LEAD, ORIGIN = "wake's height in veer", "timing of the beam's angle", "lidar's position"
SKEW_LAW, THRUST, SHAPE, TRAVEL = "skew law", "thrust coefficient", "wake's shape", "travel time"
METHOD, ATTRIBUTION, UNKNOWN_SLOPE = "published method", "noise of the vane", "unknown slope"
SHEAR, WIND, GAINS = "shear and veer at the rotor", "wind reference of the power", "anemometers' gains"
CURVATURE, DISAGREEMENT = "curvature of the power", "disagreement of the sources"
FORWARD_MOUNTING, OPENING = "forward lidar's mounting", "angle between the forward beams"
SIDES, TILT, INDUCTION = "unequal wind on the two sides", "forward lidar's tilt", "rotor's induction"

REMEDIES = {
    SCATTER: "Measure for longer.",
    MOUNTING: "Survey the lidar's alignment, and set mounting_uncertainty in [lidar].",
    HEADING: "Survey the heading against true north, and set north_offsets and north_uncertainty in [lidar].",
    MAST_NORTH: "Add a source that needs no north, such as a lidar on the nacelle.",
    HEIGHT: "Scan three elevations or add RHI sweeps, level the lidar, or measure in less veer.",
    ANGLE_LEAD: "Set angle_lead in [lidar], or scan to and fro.",
    ORIGIN: "Check position in [lidar], and track again.",
    SKEW_LAW: "Add a mast or a fast log of yaw manoeuvres, which tell the slope without it.",
    THRUST: "Give thrust_curve in [turbine].",
    SHAPE: "Add a mast or a fast log of yaw manoeuvres.",
    TRAVEL: "Log the heading, scan nearer to the rotor, or yaw the turbine on purpose.",
    METHOD: "Track lidar scans with the joint method.",
    ATTRIBUTION: "Yaw the turbine on purpose, for a wider spread of misalignment.",
    UNKNOWN_SLOPE: "Add a fast log of yaw manoeuvres, or scan over a wider spread of misalignment.",
    FORWARD_MOUNTING: "Survey the lidar's alignment, and set mounting_uncertainty in [forward_lidar].",
    OPENING: "Add a mast or a fast log of yaw manoeuvres.",
    SIDES: "Give the forward lidar's speeds at several ranges, also near ones, and the farm's layout.",
    TILT: "Level the forward lidar, or set roll_sign and pitch_sign in [forward_lidar].",
    INDUCTION: "Give the forward lidar's speeds at several ranges, some beyond a diameter.",
    SHEAR: "Add a lidar.",
    WIND: "Add the neighbours' logs, a mast or a lidar.",
    GAINS: "Calibrate the two anemometers against each other.",
    CURVATURE: "Add a mast or a lidar.",
    DISAGREEMENT: "Find out which source is at fault.",
}
"""What shrinks each cause. A component's name is its cause, and may go on after a colon."""


@dataclass(frozen=True)
class TypeB:
    """The standard uncertainties that no data of a campaign show. Judgements, unless an origin is given."""

    unknown_slope: float = 0.5 / COVERAGE  # about 1; the vanes in Rott et al. (2023) have about 0.8
    assumed_thrust: float = 0.03  # of the misalignment: the skew factor's change for 0.1 of thrust
    full_load: float = 0.07  # of the misalignment, with one thrust for all loads: half the most it can be
    far_wake: float = 0.04  # of the misalignment: a ground lidar follows wakes to where their skew fades
    published_scale: float = 0.25  # the published method's errors on the simulated reference campaigns,
    published_level: float = 1.5  # [deg] likewise
    # For a result that does not state the effect of the wake's height, a path that starts aside stands in.
    origin_tolerance: float = 0.015  # [D] this and the next two are from the project's simulator
    origin_effect: float = 20.0  # [deg / D]
    most_origin_effect: float = 0.7  # [deg]


@dataclass(frozen=True)
class LineFit:
    """What the fit of a line to blocks assumes. All are judgements."""

    least_points: int = 4  # for a slope: three now and then lie on a line by chance
    widest_slope: float = 0.25  # a half-width over this share of the slope says no more than is known
    least_error: float = 0.05  # [deg] no ten-minute mean of a direction is better
    stated_worth: int = 4  # the stated errors count as this many blocks against a scatter that is smaller
    unrelated: float = 3.0  # [deg] blocks that scatter more, without a line, show another wind than the vane
    least_for_stretches: int = 18  # blocks; with fewer, stretches of time say less than Student does


_TYPE_B, _LINE = TypeB(), LineFit()
ANY_SLOPE = Uncertain(1.0, {UNKNOWN_SLOPE: _TYPE_B.unknown_slope})
"""What is assumed where no source determines the slope."""


def bounds(found: Uncertain) -> Interval:
    """The 95 % interval, in which the power's curvature can only take a value further from zero."""
    inward = Uncertain(found.value, {n: size for n, size in found.components.items() if n != CURVATURE})
    low, high = (inward, found) if found.value > 0 else (found, inward)
    return low.interval[0], high.interval[1]


@dataclass(frozen=True)
class Evidence:
    """A slope, a point on the vane's line, or both. A point gives the offset once there is a slope."""

    source: Source
    basis: str
    blind_spot: str
    slope: Uncertain = field(default_factory=Uncertain)
    reading: Uncertain = field(default_factory=Uncertain)
    misalignment: Uncertain = field(default_factory=lambda: Uncertain(0.0))
    no_answer: str | None = None
    """Why it has neither."""
    unsurveyed: bool = False
    """Whether its point rests on a heading that nobody surveyed."""

    def offset(self, slope: Uncertain) -> Uncertain:
        """The line of this slope through the point, at a reading of zero."""
        return self.misalignment - slope * self.reading

    def own_offset(self, slope: Uncertain) -> Uncertain:
        """The offset at its own slope, and at this one if it has none."""
        return self.offset(self.slope if self.slope.known else slope)

    def estimate(self, slope: Uncertain) -> Estimate:
        """The row of the table of estimates, with its `own_offset`."""
        offset = self.own_offset(slope)
        return Estimate(
            source=self.source,
            slope=self.slope.value,
            slope_interval=self.slope.interval,
            slope_statistical_interval=self.slope.statistical.interval,
            offset=offset.value,
            offset_interval=bounds(offset),
            offset_statistical_interval=offset.statistical.interval,
            basis=self.basis,
            blind_spot=self.blind_spot,
            no_answer=self.no_answer,
        )


# --- The line of a source's blocks on the vane


@dataclass(frozen=True)
class Blocks:
    """A source's misalignment beside the vane's reading, in degrees."""

    source: Source
    time: Times
    vane: Floats
    misalignment: Floats
    error: Floats | None = None
    """The standard error of each misalignment, if the source states it."""
    levels: Mapping[str, Floats | float] = field(default_factory=dict)
    """By cause, the degrees by which one standard uncertainty of it moves each block."""
    scales: Mapping[str, float] = field(default_factory=dict)
    """By cause, the share by which one standard uncertainty of it stretches every misalignment."""
    label: str = ""
    """Of a part, whose scatter is independent of other parts'."""

    def part(self, rows: Bools, label: str = "") -> "Blocks":
        """Some of the blocks."""
        return replace(
            self,
            time=self.time[rows],
            vane=self.vane[rows],
            misalignment=self.misalignment[rows],
            error=None if self.error is None else self.error[rows],
            levels={name: np.broadcast_to(size, rows.shape)[rows] for name, size in self.levels.items()},
            label=label,
        )


@dataclass(frozen=True)
class VaneLine:
    """A line through (`reading`, `misalignment`)."""

    slope: Uncertain
    """Not known if the points do not determine it."""
    reading: float
    misalignment: Uncertain
    vane_error: float
    """Standard deviation of a vane mean in degrees: the scatter that the source's errors leave."""
    residual: Floats
    unrelated: bool = False
    """Whether the points follow no line, and scatter more than their errors explain."""

    def evidence(self, source: Source, blind_spot: str = "", unsurveyed: bool = False) -> Evidence:
        """The line as one source among the others."""
        basis, point = f"{self.residual.size:,} blocks", (Uncertain(self.reading), self.misalignment)
        return Evidence(source, basis, blind_spot, self.slope, *point, unsurveyed=unsurveyed)


def fit_line(blocks: Blocks, slope: float | None = None) -> VaneLine:
    """York's line, or only the level of a line with this `slope`.

    Where the blocks state no errors, both sides are taken to err alike. The scatter cannot show whose it
    is. So the slope also allows for all of it being the source's and, unless stated errors rule that out,
    for all of it being the vane's.
    """
    vane, true = blocks.vane, blocks.misalignment
    stated = None if blocks.error is None else np.fmax(blocks.error, _LINE.least_error)
    varied = vane.size >= _LINE.least_points and np.ptp(vane) > 0 and np.ptp(true) > 0
    if slope is None and varied and (line := _sloping_line(blocks, stated)):
        return line
    # Without a slope of its own, the line is taken to have that of a sound vane.
    residual = true - vane * (1.0 if slope is None else slope)
    weights = _rough_weights(stated, vane.size)
    residual = residual - weights @ residual
    variance = weights @ residual**2 / (vane.size - 1)
    expected = _LINE.least_error**2 / vane.size if stated is None else weights**2 @ stated**2
    error = _error_scale(np.sqrt(variance / expected), vane.size - 1) * np.sqrt(expected)
    error = student_error(error, vane.size - 1)
    error = max(error, _error_by_stretches(blocks.time, weights * residual))
    unrelated = residual.std() > max(_LINE.unrelated, COVERAGE * np.sqrt(expected * vane.size))
    level = _level(blocks, weights, error)
    return VaneLine(Uncertain(), float(weights @ vane), level, np.nan, residual, bool(unrelated))


def _sloping_line(blocks: Blocks, stated: Floats | None) -> VaneLine | None:
    vane, true = blocks.vane, blocks.misalignment
    rough = _rough_weights(stated, vane.size)
    plain, inverse = ordinary_line(vane, true, rough), ordinary_line(true, vane, rough).slope
    alike = np.full(vane.size, max(plain.scatter / np.sqrt(2), _LINE.least_error))
    true_error = alike if stated is None else stated
    vane_error = _remaining_error(true - plain(vane), true_error) / max(abs(plain.slope), _LINE.least_error)
    line = york_line(vane, true, vane_error, true_error)
    precision = 1 / (true_error**2 + (line.slope * vane_error) ** 2)
    weights, residual = precision / precision.sum(), true - line(vane)
    reading = float(weights @ vane)
    leverage = weights * (vane - reading) / (weights @ (vane - reading) ** 2)
    left = residual - (vane - reading) * (leverage @ residual)
    slope_error, level_error = (
        max(
            student_error(_error_scale(line.scatter, vane.size - 2) * error, vane.size - 2),
            _error_by_stretches(blocks.time, influence * left),
        )
        for error, influence in ((line.slope_error, leverage), (precision.sum() ** -0.5, weights))
    )
    # Errors that were stated and leave some scatter over show that rest to be the vane's.
    steepest = line.slope if stated is not None and vane_error else 1 / inverse if inverse else np.inf
    # The true slope lies anywhere up to the further of these extremes: a rectangular distribution.
    attribution = max(abs(line.slope - plain.slope), abs(line.slope - steepest)) / np.sqrt(3)
    share = COVERAGE * np.hypot(slope_error, attribution) / max(abs(line.slope), _LINE.least_error)
    if not share < _LINE.widest_slope:
        return None
    components = {
        # Errors in the vane make the slope's distribution lean towards steep lines.
        _scatter(blocks, "slope"): slope_error / (1 - share),
        f"{ATTRIBUTION}: {blocks.source}": attribution,
        **{name: share * line.slope for name, share in blocks.scales.items()},
        **{name: float(np.sum(leverage * size)) for name, size in blocks.levels.items()},
    }
    level = _level(blocks, weights, level_error)
    return VaneLine(Uncertain(line.slope, components), reading, level, vane_error, residual)


def _error_scale(scatter: float, freedom: int) -> float:
    """By how much to multiply stated errors, if the points scatter by this multiple of them.

    A few points may lie close by chance, so it takes many to scale the errors down.
    """
    pooled = (freedom * scatter**2 + _LINE.stated_worth) / (freedom + _LINE.stated_worth)
    return max(scatter, float(np.sqrt(pooled)))


def _level(blocks: Blocks, weights: Floats, error: float) -> Uncertain:
    mean = float(weights @ blocks.misalignment)
    components = {name: float(np.sum(weights * size)) for name, size in blocks.levels.items()}
    components |= {name: share * mean for name, share in blocks.scales.items()}
    return Uncertain(mean, {_scatter(blocks, "level"): error, **components})


def _scatter(blocks: Blocks, quantity: str) -> str:
    return f"{SCATTER} of the {SOURCE_NAMES[blocks.source]}: {quantity} {blocks.label}"


def _rough_weights(stated: Floats | None, size: int) -> Floats:
    """Weights that add up to 1, and that a single small stated error cannot dominate."""
    weights = np.ones(size) if stated is None else 1 / (stated**2 + np.median(stated) ** 2)
    return weights / weights.sum()


def _remaining_error(residual: Floats, error: Floats) -> float:
    """The standard deviation to add to `error` for a reduced chi-square of 1."""

    def excess(added: float) -> float:
        return float(np.sum(residual**2 / (error**2 + added**2)) - (residual.size - 2))

    return float(brentq(excess, 0, 2 * np.abs(residual).max())) if excess(0) > 0 else 0.0


def _error_by_stretches(time: Times, terms: Floats) -> float:
    """The standard error of a sum whose terms are correlated within stretches of time, but not between."""
    if time.size < _LINE.least_for_stretches:
        return 0.0
    stretch = longest_blocks(time)
    count = max(effective_blocks(np.bincount(stretch)), 3)
    sums = np.bincount(stretch, terms)
    return student_error(float(np.sqrt(sums @ sums * count / (count - 1))), count - 1)


# --- The lidars and the mast


def wake_blocks(pairing: Pairing, wake: xr.Dataset, settings: Settings) -> Blocks:
    """All the paired blocks, with the errors that they share."""
    pairs, tracked = pairing.pairs, settings_of(wake)
    own = wake.sel(block=pairs.block.values)
    stated = {cause: np.nan_to_num(own[name].values) for cause, name in COMMON_ERRORS.items() if name in own}
    azimuth, heading = alignment_errors(wake, settings)
    levels: dict[str, Floats | float] = {
        MOUNTING: azimuth,
        # A heading that reads too high makes the misalignment too small, as it does for the mast.
        HEADING: -heading,
        HEIGHT: stated.get("height", 0.0),
        ANGLE_LEAD: stated.get("angle_lead", 0.0),
        TRAVEL: pairs.travel_time_error.values,
        ORIGIN: min(_TYPE_B.origin_effect * abs(origin_aside(wake)), _TYPE_B.most_origin_effect),
    }
    size = np.abs(own.misalignment.values)
    law = np.abs(stated["skew"]) if "skew" in stated else skew_law_error(block_thrust(own)) * size
    assumed = tracked.turbine.thrust_coefficient is None and tracked.turbine.thrust_curve is None
    scales = {
        SKEW_LAW: law.sum() / max(size.sum(), 1e-9),
        SHAPE: np.hypot(WAKE_SCALE_ERROR, _TYPE_B.far_wake * ("lidar_north_error" in wake)),
        THRUST: np.hypot(_TYPE_B.assumed_thrust * assumed, _TYPE_B.full_load * pairing.full_load_share),
    }
    if wake.attrs.get("method") == "published":
        scales[f"{METHOD}: scale"], levels[METHOD] = _TYPE_B.published_scale, _TYPE_B.published_level
    true, error = pairs.misalignment.values, pairs.misalignment_error.values
    return Blocks("wake", pairs.block.values, pairs.vane.values, true, error, levels, scales)


def wake_evidence(line: VaneLine, wake: xr.Dataset, settings: Settings) -> Evidence:
    """The line through the `wake_blocks`."""
    north = ground_north(wake, settings)
    askew = "An error in the heading's or the lidar's north" if north else "A lidar mounted askew"
    blind_spot = f"{askew} looks like an offset, and a wrong thrust coefficient or skew law like a slope."
    return line.evidence("wake", blind_spot, north is not None and not north.surveyed)


def origin_aside(wake: xr.Dataset) -> float:
    """Rotor diameters by which the paths start left of the rotor's centre; 0 if that is negligible.

    It is also 0 where the result states the effect of the wake's height, which is the likelier cause, and
    from the ground, where the beams say too little about where a path starts.
    """
    if COMMON_ERRORS["height"] in wake or "lidar_north_error" in wake:
        return 0.0
    if "origin_y" not in wake or wake.attrs.get("method") != "joint" or not wake.origin_y.count():
        return 0.0
    origin = float(wake.origin_y.mean()) / settings_of(wake).turbine.rotor_diameter
    return origin if abs(origin) > _TYPE_B.origin_tolerance else 0.0


def alignment_errors(wake: xr.Dataset, settings: Settings) -> tuple[float, float]:
    """Standard errors of the misalignment in degrees: from the lidar's azimuth, and from the heading's north.

    The second is 0 on the nacelle. Where tracking has measured the first, that stands unless `settings`
    give another `mounting_uncertainty` than the result was made with.
    """
    tracked, lidar = settings_of(wake).lidar, settings.lidar
    skew = float(skew_factor(block_thrust(wake).mean()))
    azimuth, stated = lidar.mounting_uncertainty / skew, wake.get(COMMON_ERRORS["mounting"])
    if lidar.mounting_uncertainty == tracked.mounting_uncertainty:
        if "lidar_north_error" in wake:
            azimuth = float(wake.lidar_north_error) / skew
        elif tracked.ground_position is None and stated is not None and stated.count():
            azimuth = float(stated.mean())
    north = ground_north(wake, settings)
    return azimuth, north.error / skew if north else 0.0


def ground_north(wake: xr.Dataset, settings: Settings) -> HeadingNorth | None:
    """The `heading_north` that a ground lidar's result was tracked with; None on the nacelle."""
    tracked = stored_settings(wake)
    if tracked.lidar.ground_position is None:
        return None
    lidar = tracked.lidar.model_copy(update={"north_uncertainty": settings.lidar.north_uncertainty})
    turbine = str(wake["turbine"].item()) if "turbine" in wake.coords else None
    return heading_north(tracked.model_copy(update={"lidar": lidar}), turbine)


def forward_blocks(pairing: Pairing, forward: xr.Dataset, settings: Settings) -> Blocks:
    """The forward lidar's paired blocks, with the errors that they share."""
    pairs = pairing.pairs
    own = forward.sel(block=pairs.block.values)
    causes = {"gradient": SIDES, "roll": TILT, "veer": TILT, "induction": INDUCTION}
    levels: dict[str, Floats | float] = {
        f"{cause}: {name}": own[f"{name}_error"].values
        for name, cause in causes.items()
        if f"{name}_error" in own
    }
    if "wake_error" in own:
        # Each block's figure is mostly scatter. What lasts is their mean.
        levels[f"{SIDES}: wake"] = float(
            own.wake_error.weighted(pairs.used / own.misalignment_error**2).mean()
        )
    levels[FORWARD_MOUNTING] = settings.forward_lidar.mounting_uncertainty
    true, error = pairs.misalignment.values, pairs.misalignment_error.values
    stated = error if forward.attrs["method"] == "beams" else None
    scales = {OPENING: FORWARD_TYPE_B.opening}
    return Blocks("forward_lidar", pairs.block.values, pairs.vane.values, true, stated, levels, scales)


def mast_evidence(pairs: xr.Dataset, north: HeadingNorth) -> Evidence:
    """The line against the mast's direction less the nacelle's heading."""
    levels = {MAST_NORTH: NORTH_ERROR, HEADING: -north.error}
    blocks = Blocks("mast", pairs.block.values, pairs.vane.values, pairs.misalignment.values, levels=levels)
    blind_spot = "Any difference between the mast's north and the nacelle's looks like an offset."
    return fit_line(blocks).evidence("mast", blind_spot, not north.surveyed)


# --- The sources in SCADA


def step_evidence(steps: StepResult) -> Evidence:
    """The slope from the turbine's own manoeuvres."""
    error = standard_error(steps.slope, steps.slope_interval)
    return Evidence(
        "steps",
        f"{steps.manoeuvres_used:,} manoeuvres",
        "Manoeuvres say nothing about the offset.",
        slope=Uncertain(steps.slope, {f"{SCATTER} of the yaw steps": error}),
    )


def power_evidence(power: StaticOffset, no_answer: str | None) -> Evidence:
    """The reading at which power peaks, unless there is a reason to give none."""
    shear = "Shear and veer move the peak of power a little."
    blind_spot = {
        "nacelle": "A nacelle anemometer that responds to yaw looks like an offset.",
        "neighbours": f"The wind is taken from the power of {', '.join(power.neighbours)}. {shear}",
    }.get(power.wind_source, f"The wind speed is the mast's. {shear}")
    basis = f"{power.selection.used:,} rows" + ", with a derived vane" * power.selection.derived_vane
    reading = Uncertain() if no_answer else _zero_reading(power, "power", WIND)
    if reading.known and sized_by_slip(power):
        return Evidence("power", basis, blind_spot, reading=Uncertain(0.0), misalignment=-reading)
    return Evidence("power", basis, blind_spot, reading=reading, no_answer=no_answer)


def sized_by_slip(power: StaticOffset) -> bool:
    """Whether the offset rests on a slip that the heading sized. It is then in true degrees."""
    return bool(np.isfinite(power.offset) and power.offset != power.peak_offset)


def equilibrium_evidence(equilibrium: FlowEquilibrium) -> Evidence:
    """The reading at which the two anemometers balance."""
    return Evidence(
        "equilibrium",
        f"{equilibrium.selection.used:,} rows",
        "Two anemometers that differ in calibration look like an offset.",
        reading=_zero_reading(equilibrium, "equilibrium", GAINS),
    )


def _zero_reading(found: StaticOffset | FlowEquilibrium, source: Source, own_cause: str) -> Uncertain:
    """The method's two intervals taken apart. What the whole one has more on its outer side is curvature."""
    order = 1 if found.offset > 0 else -1
    (inner, outer), statistical = (
        (np.abs(np.subtract(ends, found.offset))[::order] / COVERAGE) ** 2
        for ends in (found.offset_interval, found.offset_statistical_interval)
    )
    if not np.isfinite(inner + outer + statistical.sum()):
        return Uncertain()
    systematic = max(inner - statistical[0], 0)
    variances = {
        f"{SCATTER} of the {SOURCE_NAMES[source]}": statistical.max(),
        SHEAR: min(systematic, INFLOW**2),
        own_cause: max(systematic - INFLOW**2, 0),
        CURVATURE: max(outer - statistical.max() - systematic, 0),
    }
    return Uncertain(-found.offset, {name: float(np.sqrt(each)) for name, each in variances.items()})
