"""A lidar's finding again, from parts of its blocks.

- `periods`: before and after each change of the offset, which is how a correction is confirmed.
- `breakdowns`: by wind speed, by sector, and by day and night.
- `narrowing`: from the first blocks only, and from blocks without end.
- `difficult_blocks`: without those in another turbine's wake or in strong veer.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from waketrack.compare.evidence import ANY_SLOPE, Blocks, Evidence, bounds, fit_line
from waketrack.compare.pairing import FEW_BLOCKS
from waketrack.compare.results import (
    SOURCE_NAMES,
    Breakdown,
    DifficultBlocks,
    Narrowing,
    NarrowingStep,
    OffsetGroup,
    Period,
    Verdict,
)
from waketrack.compare.verdict import DECISION, Caution, Finding, decide
from waketrack.core.arrays import Floats, Ints
from waketrack.core.flags import InflowStatus
from waketrack.core.formatting import with_interval
from waketrack.core.settings.tables import parse_time_zone
from waketrack.core.times import as_datetime, block_length
from waketrack.stats.uncertainty import Uncertain, combine, interval
from waketrack.wake.provenance import settings_of


@dataclass(frozen=True)
class Grouping:
    """How the blocks are divided. Conventions, unless an origin is given."""

    speed_bin: float = 2.0  # [m/s]
    sector: float = 30.0  # [deg]
    day: tuple[int, int] = (6, 18)  # hours on SCADA's clock
    near_floor: float = 1.1  # an interval this many times its floor is not worth more scanning; a judgement
    strong_veer: float = 10.0  # [deg] across the rotor; a judgement
    strong_shear: float = 0.3  # the exponent of stable air, which stands in where the veer is not seen


_GROUPING = Grouping()

Judge = Callable[[Evidence], tuple[Finding, Finding]]
"""The findings on slope and offset, with this in place of the wake's evidence."""


def _evidence(blocks: Blocks, slope: float | None = None) -> Evidence:
    return fit_line(blocks, slope).evidence(blocks.source)


# --- Periods


def periods(blocks: Blocks, period: Ints, minutes: float) -> tuple[list[Period], list[Caution]]:
    """Each `period` of blocks that last `minutes`, if there are several. Each has a slope of its own."""
    found, before = list[Period](), Uncertain()
    for number in range(period.max() + 1 if period.max() else 0):
        part = blocks.part(period == number, str(number))
        line = fit_line(part)
        offset = Uncertain() if line.unrelated else line.evidence(part.source).own_offset(ANY_SLOPE)
        found.append(
            Period(
                start=as_datetime(part.time[0]),
                end=as_datetime(part.time[-1] + block_length(minutes)),
                blocks=part.time.size,
                offset=offset.value,
                offset_interval=offset.interval,
                change=(offset - before).value,
                change_interval=(offset - before).interval,
            )
        )
        before = offset
    if not found:
        return [], []
    earlier, last = found[-2:]
    when = f"{last.start:%Y-%m-%d %H:%M} UTC"
    if np.isnan(earlier.offset):
        name = SOURCE_NAMES[blocks.source]
        text = f"Before {when} vane and {name} did not move together. The vane may have stuck."
    else:
        text = (
            f"The offset changed by {with_interval(last.change, last.change_interval, '+.1f', '°')} around "
            f"{when}, from {with_interval(earlier.offset, earlier.offset_interval, '+.1f', '°')}. Unless the "
            "vane was adjusted then, find out whether the vane or the lidar has turned."
        )
    return found, [Caution(f"{text} The verdict rests on the time since.")]


# --- Groups


def breakdowns(
    blocks: Blocks, pairs: xr.Dataset, slope: Uncertain, zone: str | None
) -> tuple[list[Breakdown], list[Caution]]:
    """The offset in groups of the blocks, whose conditions `pairs` has. The day is that of time `zone`."""
    found, cautions = [], []
    for by, group, name in _groupings(pairs, zone or "UTC"):
        values, counts = np.unique(group[np.isfinite(group)], return_counts=True)
        parts = [blocks.part(group == value, name(value)) for value in values[counts >= FEW_BLOCKS]]
        if len(parts) < 2:
            continue
        offsets = [_evidence(part, slope.value).offset(slope) for part in parts]
        groups = [
            OffsetGroup(
                name=part.label,
                blocks=part.time.size,
                offset=offset.value,
                offset_interval=offset.interval,
                offset_statistical_interval=offset.statistical.interval,
            )
            for part, offset in zip(parts, offsets, strict=True)
        ]
        low, high = (extreme(groups, key=lambda each: each.offset) for extreme in (min, max))
        agree = combine(offsets)[1].consistent or high.offset - low.offset < DECISION.least_offset
        found.append(Breakdown(by=by, groups=groups, groups_agree=agree))
        if not agree:
            text = (
                f"The offset differs by {by.replace('_', ' ')} beyond its errors: {low.offset:+z.1f}° at "
                f"{low.name}, and {high.offset:+z.1f}° at {high.name}. The figure given is the mean over "
                "this campaign's conditions."
            )
            cautions.append(Caution(text))
    return found, cautions


def _groupings(
    pairs: xr.Dataset, zone: str
) -> Iterator[tuple[Literal["wind_speed", "sector", "time_of_day"], Floats, Callable[[float], str]]]:
    """Each way to divide the blocks: a number for each block's group, and the name of such a number."""
    step, width, (dawn, dusk) = _GROUPING.speed_bin, _GROUPING.sector, _GROUPING.day
    yield "wind_speed", pairs.wind_speed.values // step * step, lambda low: f"{low:g} to {low + step:g} m/s"
    middle = np.round(pairs.heading.values / width) * width % 360
    yield "sector", middle, lambda at: f"headings of {(at - width / 2) % 360:g} to {at + width / 2:g}°"
    hour = pd.DatetimeIndex(pairs.block.values, tz="UTC").tz_convert(parse_time_zone(zone)).hour.to_numpy()
    names = f"day ({dawn} to {dusk} h {zone})", f"night ({dusk} to {dawn} h {zone})"
    yield "time_of_day", 1.0 * ((hour < dawn) | (hour >= dusk)), lambda night: names[int(night)]


# --- More scanning


def narrowing(blocks: Blocks, wake: Evidence, judge: Judge) -> Narrowing:
    """The offset after the first blocks, and the floor that the errors other than the wake's scatter set."""
    size, offset = blocks.time.size, judge(wake)[1].combined
    counts = [count for count in FEW_BLOCKS * 2 ** np.arange(size.bit_length()) if count < size]
    earlier = [judge(_evidence(blocks.part(np.arange(size) < count)))[1].combined for count in counts]
    steps = [
        NarrowingStep(blocks=count, offset=found.value, offset_interval=bounds(found))
        for count, found in zip([*counts, size], [*earlier, offset], strict=True)
    ]
    scatter = {*wake.slope.statistical.components, *wake.misalignment.statistical.components}
    floor = float(np.linalg.norm([each for name, each in offset.components.items() if name not in scatter]))
    # The scatter's variance falls as one over the blocks.
    allowed = (_GROUPING.near_floor**2 - 1) * floor**2
    needed = size * (offset.error**2 - floor**2) / max(allowed, 1e-4)
    return Narrowing(
        steps=steps,
        floor_interval=interval(offset.value, floor),
        more_blocks=max(int(np.ceil(needed)), FEW_BLOCKS, size) - size,
    )


def describe_narrowing(found: Narrowing, minutes: float) -> str:
    """For the verdict's reasons; a block lasts `minutes`."""
    now, floor = (np.ptp(ends) / 2 for ends in (found.steps[-1].offset_interval, found.floor_interval))
    text = f"The offset is known to ±{now:.2f}°, and no amount of scanning brings that below ±{floor:.2f}°"
    if not found.more_blocks:
        return f"{text}, so the lidar can move on."
    return f"{text}. About {np.ceil(found.more_blocks * minutes / 60):,.0f} h more would come near that."


# --- Blocks in another turbine's wake or in strong veer


def difficult_blocks(
    wake: xr.Dataset, blocks: Blocks, whole: Evidence, judge: Judge
) -> tuple[DifficultBlocks | None, list[Caution]]:
    """Count them, and judge the vane again without them."""
    names = [name for name in ("inflow_status", "veer", "shear") if name in wake]
    if not names:
        return None, []
    inflow = wake[names].sel(block=blocks.time)

    def column(name: str) -> NDArray:
        return inflow[name].values if name in inflow else np.full(blocks.time.size, np.nan)

    veer = np.abs(column("veer")) * settings_of(wake).turbine.rotor_diameter
    veered = np.where(
        np.isfinite(veer), veer >= _GROUPING.strong_veer, column("shear") >= _GROUPING.strong_shear
    )
    waked = column("inflow_status") == InflowStatus.WAKED
    plain = ~(waked | veered)
    holds, offset, cautions = True if plain.all() else None, Uncertain(), []
    if not plain.all() and plain.sum() >= FEW_BLOCKS:
        without, everything = judge(_evidence(blocks.part(plain))), judge(whole)
        verdict, offset = decide(*without), without[1].combined
        holds = _advice(verdict) == _advice(decide(*everything))
        # Fewer blocks widen an interval, and that alone is no reason to distrust the others.
        moved = any(
            part.combined.statistical.differs_from(all_blocks.combined.value)
            for part, all_blocks in zip(without, everything, strict=True)
        )
        if not holds:
            text = f"Without the blocks in another wake or strong veer, the verdict is: {verdict.headline}"
            cautions.append(Caution(text, "it rests on blocks in another wake or strong veer" * moved))
    found = DifficultBlocks(
        waked=waked.sum(),
        veered=veered.sum(),
        others=plain.sum(),
        offset_without=offset.value,
        offset_without_interval=bounds(offset),
        verdict_holds=holds,
    )
    return found, cautions


def describe_difficult(blocks: DifficultBlocks, compared: int) -> list[str]:
    """For the verdict's reasons. That none was found proves little, as a level sector cannot see veer."""
    if blocks.others == compared:
        return []
    text = (
        f"Of the {compared:,} blocks, {blocks.waked:,} stood in another wake and {blocks.veered:,} in strong "
        "veer or shear. "
    )
    if blocks.verdict_holds is None:
        return [f"{text}Too few others remain to tell whether the verdict holds without them."]
    offset = with_interval(blocks.offset_without, blocks.offset_without_interval, "+.1f", "°")
    fate = "holds" if blocks.verdict_holds else "changes"
    return [f"{text}Without them the offset is {offset}, and the verdict {fate}."]


def _advice(verdict: Verdict) -> tuple[str, float, float]:
    line = verdict.correction.apply(np.array([0.0, 1.0]))
    return verdict.outcome, np.sign(line[0]), np.sign(round(line[1] - line[0] - 1, 6))
