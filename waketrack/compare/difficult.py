"""Blocks in another turbine's wake or in strong veer, and whether a verdict rests on them."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from waketrack.compare.checks import FEW_BLOCKS
from waketrack.compare.evidence import Measure
from waketrack.compare.results import DifficultBlocks, Verdict
from waketrack.compare.verdict import Caution
from waketrack.core.arrays import Bools, Floats, Times
from waketrack.core.flags import InflowStatus
from waketrack.core.formatting import with_interval
from waketrack.wake.provenance import settings_of

# Degrees across the rotor; and the shear exponent of stable air, which stands in where veer is not seen.
_STRONG_VEER, _STRONG_SHEAR = 10.0, 0.3

Judge = Callable[[Bools], tuple[Measure, Measure, Verdict]]
"""The slope, the offset and the verdict that follow from some of the compared blocks."""


def difficult_blocks(
    wake: xr.Dataset, compared: Times, judge: Judge
) -> tuple[DifficultBlocks | None, list[Caution]]:
    """Count them among the `compared` blocks, and judge the vane again without them."""
    names = [name for name in ("inflow_status", "veer", "shear") if name in wake]
    if not names:
        return None, []
    blocks = wake[names].sel(block=compared)

    def column(name: str) -> Floats:
        return blocks[name].values if name in blocks else np.full(compared.size, np.nan)

    veer = np.abs(column("veer")) * settings_of(wake).turbine.rotor_diameter
    veered = np.where(np.isfinite(veer), veer >= _STRONG_VEER, column("shear") >= _STRONG_SHEAR)
    waked = column("inflow_status") == InflowStatus.WAKED
    plain = ~(waked | veered)
    holds, offset, cautions = True if plain.all() else None, Measure(), []
    if not plain.all() and plain.sum() >= FEW_BLOCKS:
        (slope, offset, verdict), everything = judge(plain), judge(np.ones(plain.size, bool))
        holds = _advice(verdict) == _advice(everything[2])
        # Fewer blocks widen an interval, and that alone is no reason to distrust the others.
        moved = any(
            abs(part.value - whole.value) > part.statistical
            for part, whole in zip((slope, offset), everything[:2], strict=True)
        )
        if not holds:
            text = f"Without the blocks in another wake or strong veer, the verdict is: {verdict.headline}"
            cautions.append(Caution(text, "it rests on blocks in another wake or strong veer" * moved))
    found = DifficultBlocks(
        waked=waked.sum(),
        veered=veered.sum(),
        others=plain.sum(),
        offset_without=offset.value,
        offset_without_interval=offset.interval,
        verdict_holds=holds,
    )
    return found, cautions


def describe_difficult(blocks: DifficultBlocks, compared: int) -> str:
    """For the verdict's reasons."""
    if blocks.others == compared:
        return (
            f"None of the {compared:,} blocks was seen to stand in another wake, or in strong veer or shear."
        )
    text = (
        f"Of the {compared:,} blocks, {blocks.waked:,} stood in another wake and {blocks.veered:,} in strong "
        "veer or shear. "
    )
    if blocks.verdict_holds is None:
        return f"{text}Too few others remain to tell whether the verdict holds without them."
    offset = with_interval(blocks.offset_without, blocks.offset_without_interval, "+.1f", "°")
    fate = "holds" if blocks.verdict_holds else "changes"
    return f"{text}Without them the offset is {offset}, and the verdict {fate}."


def _advice(verdict: Verdict) -> tuple[str, float, float]:
    line = verdict.correction.apply(np.array([0.0, 1.0]))
    return verdict.outcome, np.sign(line[0]), np.sign(round(line[1] - line[0] - 1, 6))
