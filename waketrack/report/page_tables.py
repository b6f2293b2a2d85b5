"""The report's tables as text. The command line prints some of them too."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from waketrack.compare import Comparison, NarrowingStep, OffsetGroup, Period, Skipped
from waketrack.compare.results import SOURCE_NAMES, sentence
from waketrack.core.flags import BlockStatus, Rejection
from waketrack.core.formatting import with_interval
from waketrack.core.settings import Settings
from waketrack.execution.notices import UnreadableFile
from waketrack.report.findings import Check, DataSpan, Findings
from waketrack.stats.uncertainty import COVERAGE
from waketrack.wake.provenance import settings_of
from waketrack.yaw import Monitoring

_BLOCK_FATES = {
    BlockStatus.GOOD: "Wake angle found",
    BlockStatus.FOG: "Signal too weak, as in fog",
    BlockStatus.NO_WAKE: "No wake found",
    BlockStatus.POOR_COVERAGE: "Too little of the wake or the time covered",
    BlockStatus.POOR_FIT: "Poor fit",
    BlockStatus.TURBINE_STOPPED: "Turbine stopped",
    BlockStatus.NACELLE_MOVED: "Nacelle moved",
    BlockStatus.NO_INFLOW: "No inflow profile",
    BlockStatus.OUT_OF_VIEW: "Wake out of the lidar's view",
    BlockStatus.ACROSS_BEAMS: "Wake seen nearly across the beams",
    BlockStatus.NO_HEADING: "Wake found, but no nacelle heading",
}
_GATE_FATES = {
    Rejection.KEPT: "Kept",
    Rejection.MISSING: "Missing in the file",
    Rejection.BLIND_ZONE: "In the blind zone",
    Rejection.VENDOR_FLAG: "Flagged by the lidar",
    Rejection.LOW_CNR: "Weak signal",
    Rejection.HARD_TARGET: "Hard target",
    Rejection.BLADE: "Blade",
    Rejection.SPIKE: "Spike",
    Rejection.LOW_DENSITY: "Far from all other speeds",
}
_COVERED = {
    "SCADA": "SCADA: {}. The vane was logged for {} of that time.",
    "wake": "Wake: {}. It could be measured for {} of that time.",
    "forward_lidar": "Forward lidar: {}. It gave the wind for {} of that time.",
    "mast": "Mast: {}. It has data for {} of that time.",
}
_FILES_NAMED = 5
# [m] what stands in for the diameter in a run on logs alone
_NO_DIAMETER = 1.0


@dataclass(frozen=True)
class Table:
    """Headings and rows. The first column names the row."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    prose: bool = False
    """Whether the cells are sentences and not numbers."""

    def __bool__(self) -> bool:
        return bool(self.rows)

    def __str__(self) -> str:
        """Aligned for a terminal.

        >>> print(Table(["Source", "Slope"], [["Wake", "0.8"]]))
        Source  Slope
        Wake    0.8
        """
        lines = [self.headings, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def period(span: DataSpan) -> str:
    """From when to when; with the hours, if it is a few days at the most."""
    if span.end - span.start > timedelta(days=3):
        return f"{span.start:%Y-%m-%d} to {span.end - timedelta(seconds=1):%Y-%m-%d}"
    day = f"{span.end:%Y-%m-%d} " * (span.end.date() != span.start.date())
    return f"{span.start:%Y-%m-%d %H:%M} to {day}{span.end:%H:%M} UTC"


def data_lines(findings: Findings) -> list[str]:
    """The period used and how much of it had data, in sentences."""
    lines = [
        _COVERED[span.source].format(period(span), f"{100 * span.coverage:.0f} %") for span in findings.data
    ]
    return lines + [findings.history] * bool(findings.history)


def scada_notes(comparison: Comparison | None, monitoring: Monitoring | None) -> list[str]:
    """What the methods on SCADA warn of, each once."""
    notes = list(monitoring.warnings) if monitoring else []
    if comparison and comparison.steps:
        notes += [f"yaw steps: {note}" for note in comparison.steps.notes]
    if comparison and comparison.power:
        notes += comparison.power.warnings
    return list(dict.fromkeys(map(sentence, notes)))


def estimate_table(comparison: Comparison) -> Table:
    """Every source's slope and offset."""
    rows = [
        (
            SOURCE_NAMES[each.source].capitalize(),
            with_interval(each.slope, each.slope_interval, ".2f", missing="-"),
            with_interval(each.offset, each.offset_interval, "+.1f", "°", "-"),
            with_interval(each.offset, each.offset_statistical_interval, "+.1f", missing="(-)").partition(
                "("
            )[2][:-1],
            each.basis,
        )
        for each in comparison.estimates
    ]
    return Table(("Source", "Slope (95 %)", "Offset (95 %)", "By scatter alone", "From"), rows)


def agreement(comparison: Comparison) -> str:
    """Whether the estimates agree, in a sentence or two."""
    sentences = [
        f"The {name} {'agree within' if agree else 'disagree beyond'} their errors."
        for name, agree in (("slopes", comparison.slopes_agree), ("offsets", comparison.offsets_agree))
        if agree is not None
    ]
    if np.isfinite(comparison.skew_factor):
        factor = with_interval(comparison.skew_factor, comparison.skew_factor_interval, ".2f")
        sentences.append(f"The wake turns {factor} times as far as the misalignment.")
    return " ".join(sentences)


def budget_table(comparison: Comparison) -> Table:
    """What each cause alone would make of the intervals, and what shrinks it."""
    rows = [
        (
            each.component.capitalize(),
            _number(COVERAGE * each.offset_error, ".2f"),
            _number(COVERAGE * each.slope_error, ".3f"),
            each.remedy,
        )
        for each in comparison.budget
    ]
    return Table(("Cause of error", "Offset (±°)", "Slope (±)", "To shrink it"), rows, True)


def part_tables(comparison: Comparison) -> list[Table]:
    """The offset by period, in each breakdown, and as the blocks came in."""
    parts: dict[str, list[tuple[str, Period | OffsetGroup | NarrowingStep]]] = {
        "Period from (UTC)": [(f"{each.start:%Y-%m-%d %H:%M}", each) for each in comparison.periods]
    }
    for breakdown in comparison.breakdowns:
        parts[f"By {breakdown.by.replace('_', ' ')}"] = [(each.name, each) for each in breakdown.groups]
    if comparison.narrowing and len(steps := comparison.narrowing.steps) > 1:
        parts["As the blocks came in"] = [
            ("All" if each is steps[-1] else "The first", each) for each in steps
        ]
    return [
        Table(
            (heading, "Blocks", "Offset (95 %)"),
            [
                (name, f"{each.blocks:,}", with_interval(each.offset, each.offset_interval, "+.1f", "°", "-"))
                for name, each in rows
            ],
        )
        for heading, rows in parts.items()
        if rows
    ]


def score_table(comparison: Comparison) -> Table:
    """Bias and scatter against the wake."""
    rows = [
        (
            each.correction + "\N{NO-BREAK SPACE}†" * each.fitted_to_wake,
            _number(each.bias, "+z.2f"),
            _number(each.scatter, ".2f"),
        )
        for each in comparison.scores
    ]
    return Table(("Vane less wake", "Bias (°)", "Scatter (°)"), rows)


def bin_table(comparison: Comparison) -> Table:
    """The paper's binned table."""
    rows = [
        (
            _number(each.vane, "+g") if each.vane else "0",
            f"{each.blocks:,}",
            _number(each.wake_angle, "+z.1f"),
            _number(each.difference, "+z.1f"),
            _number(each.r_squared, ".2f"),
        )
        for each in comparison.bins
    ]
    return Table(("Vane (°)", "Blocks", "Wake angle (°)", "Vane less wake angle (°)", "R² of the path"), rows)


def check_table(checks: Sequence[Check]) -> Table:
    """Found beside true."""
    rows = []
    for each in checks:
        form = "+.1f" if each.unit else ".2f"
        found = with_interval(each.found, each.interval, form, each.unit) if each.interval else None
        rows.append(
            (each.quantity, found or f"{each.found:{form}}{each.unit}", f"{each.true:{form}}{each.unit}")
        )
    return Table(("Quantity", "Found", "True"), rows)


def skipped_table(skipped: Sequence[Skipped]) -> Table:
    """What was not done, and what it would take."""
    return Table(
        ("Analysis", "Why not", "What it needs"), [(*dict(each).values(),) for each in skipped], True
    )


def file_table(unreadable: Sequence[UnreadableFile], damaged: Sequence[UnreadableFile]) -> Table:
    """The files that were left out or read in part."""
    rows = [(each.file, sentence(each.reason.replace("`", ""))) for each in (*unreadable, *damaged)]
    return Table(("File", "What is wrong with it"), rows, True)


def station_table(wake: xr.Dataset) -> Table:
    """The mean centre at each station, to a thousandth of the rotor's diameter in m."""
    diameter = settings_of(wake).turbine.rotor_diameter
    share = wake.tracked_share.weighted(wake.snapshots).mean("block").values
    means = [wake[name].to_pandas().mean().to_numpy() for name in ("path_y", "path_z")]
    form = f"+z.{max(1, 3 - round(np.log10(diameter)))}f"
    rows = [
        (f"{at:.4g}", _number(y / diameter, "+z.3f"), _number(y, form), _number(z, form), _share(tracked))
        for at, y, z, tracked in zip(wake.station.values, *means, share, strict=True)
    ]
    return Table(("Station (D)", "Mean y (D)", "Mean y (m)", "Mean z (m)", "Tracked"), rows)


def loss_tables(wake: xr.Dataset | None, comparison: Comparison | None) -> list[Table]:
    """Blocks, range gates and SCADA rows by what became of them."""
    tables = []
    if wake is not None:
        status = wake.block_status.values
        blocks = {block_fate(code): int(np.sum(status == code)) for code in np.unique(status)}
        if comparison and comparison.pairs.attrs.get("source") == "wake":
            del blocks[_BLOCK_FATES[BlockStatus.GOOD]]
            lost = {f"Tracked, but {reason}": count for reason, count in comparison.blocks_left_out.items()}
            blocks = {"Compared with the vane": comparison.blocks} | lost | blocks
        tables.append(_counts("Blocks", blocks))
    if wake is not None and "gates" in wake:
        gates = wake.gates.astype(np.int64).sum("block").to_series()
        tables.append(_counts("Range gates", {_GATE_FATES[Rejection(code)]: n for code, n in gates.items()}))
    if comparison and (forward := comparison.forward_lidar_blocks):
        tables.append(
            _counts("Forward lidar's blocks", {fate.capitalize(): n for fate, n in forward.items()})
        )
    if comparison and comparison.power:
        rows = comparison.power.selection
        removed = {f"Removed: {name.replace('_', ' ')}": count for name, count in rows.removed.items()}
        tables.append(_counts("SCADA rows for the power", {"Used": rows.used} | removed))
    return tables


def block_fate(code: int) -> str:
    """A block's status in words."""
    status = BlockStatus(code)
    return _BLOCK_FATES.get(status, status.name.replace("_", " ").capitalize())


def usual_loss(block_status: Mapping[str, int]) -> str:
    """The commonest way in which blocks were lost, from their counts in a tracking summary."""
    lost = {name: count for name, count in block_status.items() if name != "good"}
    return block_fate(BlockStatus[max(lost, key=lost.__getitem__).upper()]) if lost else "-"


def settings_table(settings: Settings, files: Mapping[str, Sequence[str]]) -> Table:
    """The settings that differ from their defaults, and the one that most of a wake's interval rests on."""
    given = settings.model_dump(mode="json", exclude_defaults=True)
    if settings.lidar.files and not settings.lidar.ground_position:
        given["lidar"]["mounting_uncertainty"] = settings.lidar.mounting_uncertainty
    if settings.turbine.rotor_diameter == _NO_DIAMETER and not (
        settings.lidar.files or settings.planes.files
    ):
        del given["turbine"]["rotor_diameter"]
    rows = dict(_flattened(given))
    # A setting may name a folder, which tells the reader nothing, and may tell more than the sender wishes.
    for key in rows.keys() & files.keys():
        names = [PurePath(name).name for name in files[key][:_FILES_NAMED]]
        more = len(files[key]) - len(names)
        rows[key] = ", ".join(names) + f" and {more:,} more" * bool(more)
    return Table(("Setting", "Value"), list(rows.items()), True)


def _flattened(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in section.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, str(value)


def _counts(name: str, counts: Mapping[str, int]) -> Table:
    total = sum(counts.values())
    rows = [(fate, f"{count:,}", _share(count / total)) for fate, count in counts.items() if count]
    return Table((name, "Number", "Share"), rows)


def _share(share: float) -> str:
    return "< 0.1 %" if 0 < share < 0.001 else f"{100 * share:.1f} %"


def _number(value: float, form: str) -> str:
    return format(value, form) if np.isfinite(value) else "-"
