"""What a run tells the owner of the turbines, and all else that goes into its report.

`Findings` is the first sheet of a page as data: what to do, what it is worth, how sure that is, and which
data it rests on. It is made once, from the comparison. The pages, summary.json and the terminal then print
it, and work nothing out themselves.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field

from waketrack.compare import Comparison, FarmComparison, Skipped
from waketrack.compare.farm import TurbineRank, lone_turbine, turbine_wakes
from waketrack.compare.results import SOURCE_NAMES, Outcome
from waketrack.compare.work_list import Task, WorkItem
from waketrack.core.arrays import Times
from waketrack.core.flags import BlockStatus
from waketrack.core.names import some_names
from waketrack.core.result import Interval, Result
from waketrack.core.settings import Settings
from waketrack.core.times import as_datetime, block_length, parse_moment, usual_step
from waketrack.execution.notices import UnreadableFile
from waketrack.inputs.logs import Logs
from waketrack.inputs.reread import Snapshot
from waketrack.lidar.forward import ForwardStatus
from waketrack.scenes.scene import Scene
from waketrack.wake.statistics.results import WakeStatistics
from waketrack.yaw import AnemometerFit, Monitoring, Optimum
from waketrack.yaw.headline import NO_INTERVAL

DATED = np.datetime64("1971")
"""Earlier times are those of planes that have none, or that count seconds."""

# Filters take a log's first days too. Only a later first row shows that the time before was set aside.
_SET_ASIDE = timedelta(days=7)


class DataSpan(Result):
    """The period of one instrument's data that the findings rest on."""

    source: Literal["SCADA", "wake", "forward_lidar", "mast"]
    start: datetime
    end: datetime
    coverage: float
    """The share of that time that has a vane reading, a usable wake or wind, or a row of the mast."""


class Findings(Result):
    """What the owner of a turbine or a farm needs to know, in plain words. What is not known is null."""

    site: str
    turbine: str | None
    """Null for a farm, and for a turbine that nothing names."""
    outcome: Outcome
    """As in the verdict."""
    headline: str
    work_list: list[WorkItem] = Field(default_factory=list)
    """What to do, by falling MWh a year."""
    offset: float = np.nan
    """Of one turbine's vane, in degrees."""
    offset_interval: Interval = NO_INTERVAL
    energy_per_year: float = np.nan
    """MWh a year at stake on the work list; for a turbine without such work, what its offset costs."""
    energy_per_year_interval: Interval = NO_INTERVAL
    basis: list[str] = Field(default_factory=list)
    """What the offset and the energy rest on."""
    reasons: list[str] = Field(default_factory=list)
    """The verdict's, but for the share of a generic turbine's energy: the MWh take its place."""
    history: str = ""
    """Whether the offset has changed, and so which period is judged."""
    cautions: list[str] = Field(default_factory=list)
    """The first sentence of each of the verdict's, unless it speaks of the settings."""
    data: list[DataSpan] = Field(default_factory=list)
    """For a farm, the coverage is the mean over its turbines."""
    turbines: dict[str, "Findings"] = Field(default_factory=dict)
    """The same for each turbine of a farm, in the order of its ranking."""


class Check(Result):
    """A finding beside the truth of a simulation."""

    quantity: str
    unit: str
    found: float
    interval: Interval | None
    true: float


@dataclass(frozen=True)
class Contents:
    """What goes into a report. All but the first two may be absent, and the page then leaves that out."""

    findings: Findings
    settings: Settings
    files: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The paths that each setting, such as scada.files, stands for. No page shows their folders."""
    comparison: Comparison | None = None
    monitoring: Monitoring | None = None
    optimum: Optimum | None = None
    anemometer: AnemometerFit | None = None
    farm: FarmComparison | None = None
    """With this, the page is the farm's, and `wake` has the dimension `turbine`."""
    layout: xr.Dataset | None = None
    tracking: Result | None = None
    """The `TrackSummary`, or on a farm's page of one turbine its `TurbineSummary`."""
    wake: xr.Dataset | None = None
    """A tracking result; only its blocks are used."""
    forward: xr.Dataset | None = None
    """The forward lidar's blocks."""
    statistics: WakeStatistics | None = None
    snapshots: Sequence[Snapshot] = ()
    scenes: Mapping[str | None, Sequence[Scene]] = field(default_factory=dict)
    """By turbine; under None if there is only one."""
    skipped: Sequence[Skipped] = ()
    unreadable_files: Sequence[UnreadableFile] = ()
    damaged_files: Sequence[UnreadableFile] = ()
    warnings: Sequence[str] = ()
    checks: Sequence[Check] = ()
    in_farm: str | None = None
    """The turbine's name on one of a farm's many pages, which then links back to the farm's."""


# --- One turbine, and a farm


class _Measured(NamedTuple):
    """One turbine's data."""

    scada: xr.Dataset | None
    wake: xr.Dataset | None
    forward: xr.Dataset | None = None
    mast: xr.Dataset | None = None


def turbine_findings(
    site: str,
    settings: Settings,
    logs: Logs,
    wake: xr.Dataset | None,
    forward: xr.Dataset | None,
    comparison: Comparison | None,
    monitoring: Monitoring | None,
) -> Findings:
    """Of a turbine that was compared by itself, or only tracked."""
    name = settings.scada.turbine or logs.name
    # A log that names no turbine goes by the name of its file: T7 says something, and scada does not.
    if (
        name
        and not re.fullmatch(r"\D{,8}\d{1,6}", name)
        and any(name in path for path in settings.scada.files)
    ):
        name = settings.scada.turbine
    if comparison is None:
        data = list(_spans(_Measured(None, wake, forward), settings))
        return Findings(site=site, turbine=name, outcome="check", headline=_NOT_CHECKED, data=data)
    rank, work = lone_turbine(name or "this turbine", comparison, monitoring, settings)
    measured = _Measured(logs.scada, wake, forward, logs.mast)
    return _findings(site, settings, rank, work, comparison, monitoring, measured).model_copy(
        update={"turbine": name}
    )


def farm_findings(
    site: str, settings: Settings, logs: Logs, wake: xr.Dataset | None, farm: FarmComparison
) -> Findings:
    """Of a farm, with those of each turbine."""
    wakes, verdict = turbine_wakes(wake, list(farm.turbines)), farm.verdict
    turbines, spans = {}, defaultdict[str, list[DataSpan]](list)
    for rank in farm.ranking:
        name = rank.turbine
        work = [item for item in farm.work_list if name in item.turbines]
        found, measured = (
            (farm.turbines.get(name), farm.monitoring.get(name)),
            _Measured(logs.turbines.get(name), wakes.get(name)),
        )
        turbines[name] = _findings(site, settings, rank, work, *found, measured)
        for span in _spans(measured, settings):
            spans[span.source].append(span)
    named = {task: [item.turbines for item in farm.work_list if item.task == task] for task in _UPKEEP}
    upkeep = [
        f"{_UPKEEP[task]} of {naming([name for names in groups for name in names])}."
        for task, groups in named.items()
        if groups and not any(item.energy_per_year for item in farm.work_list)
    ]
    later = [name for name, each in turbines.items() if _JUDGED_SINCE in each.history]
    return Findings(
        site=site,
        turbine=None,
        outcome=verdict.outcome,
        headline=" ".join([plainly(verdict.headline), *upkeep]),
        work_list=_plain_work(farm.work_list),
        energy_per_year=verdict.energy_per_year,
        energy_per_year_interval=verdict.energy_per_year_interval,
        basis=list(_farm_basis(farm)),
        reasons=_reasons(verdict.reasons),
        history=f"The offset or the wind sensors changed on {naming(later)}. "
        f"Each {_JUDGED_SINCE} then." * bool(later),
        cautions=_first_sentences(verdict.cautions),
        data=list(map(_whole, spans.values())),
        turbines=turbines,
    )


def _findings(
    site: str,
    settings: Settings,
    rank: TurbineRank,
    work: list[WorkItem],
    comparison: Comparison | None,
    monitoring: Monitoring | None,
    measured: _Measured,
) -> Findings:
    since = _judged_since(comparison, monitoring) if comparison else None
    basis = [_offset_basis(comparison)] if comparison and np.isfinite(rank.offset) else []
    return Findings(
        site=site,
        turbine=rank.turbine,
        outcome=rank.outcome,
        headline=_headline(rank, {item.task for item in work if len(item.turbines) == 1}),
        work_list=_plain_work(work),
        offset=rank.offset,
        offset_interval=rank.offset_interval,
        energy_per_year=rank.energy_per_year,
        energy_per_year_interval=rank.energy_per_year_interval,
        basis=basis + [_energy_basis(monitoring)] * bool(np.isfinite(rank.energy_per_year)),
        reasons=_reasons(comparison.verdict.reasons if comparison else []),
        history=_history(comparison, monitoring, since) if comparison else "",
        cautions=_first_sentences(comparison.verdict.cautions if comparison else [rank.no_answer or ""]),
        data=list(_spans(measured, settings, since)),
    )


# --- The owner's words

_NOT_CHECKED = "The vane was not checked."
_MOST_NAMED = 4
_JUDGED_SINCE = "is judged on the time since"
_UPKEEP: dict[Task, str] = {
    "set north": "Set the north mark",
    "mend encoder": "Check the yaw encoder",
    "mend log": "Check the logging",
}
# "Correct" can be read as "this vane is right", and a block is the analyst's term.
_PLAIN_WORDS = {
    "Correct": "Adjust",
    "correction": "adjustment",
    "blocks": "scan periods",
    "block": "scan period",
}
_OF_THE_SETTINGS = re.compile(r"[`\[]|[a-z]_[a-z]+\b")


def plainly(text: str) -> str:
    """The analyst's sentence in the owner's words.

    >>> plainly("No correction is justified yet: there are too few blocks.")
    'No adjustment is justified yet: there are too few scan periods.'
    """
    return re.sub(rf"\b({'|'.join(_PLAIN_WORDS)})\b", lambda word: _PLAIN_WORDS[word[0]], text)


def naming(turbines: Sequence[str]) -> str:
    """A few turbines by name, and many by their number.

    >>> naming(["T10", "T9"]), naming(["7"]), naming(list("ABCDE"))
    ('T9 and T10', 'turbine 7', '5 turbines')
    """
    if len(turbines) > _MOST_NAMED:
        return f"{len(turbines)} turbines"
    numbered = f"turbine{'s' * (len(turbines) > 1)} " * all(map(str.isdigit, turbines))
    return numbered + some_names(in_order(turbines))


def in_order(turbines: Iterable[str]) -> list[str]:
    """With T9 before T10."""
    return sorted(turbines, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name))


def _plain_work(work: Sequence[WorkItem]) -> list[WorkItem]:
    return [item.model_copy(update={"evidence": plainly(item.evidence)}) for item in work]


def _reasons(reasons: Sequence[str]) -> list[str]:
    return [text for text in reasons if "annual energy" not in text]


def _first_sentences(cautions: Sequence[str]) -> list[str]:
    firsts = (re.split(r"(?<=\.) (?=[A-Z])", text)[0] for text in cautions if text)
    return [plainly(text) for text in firsts if not _OF_THE_SETTINGS.search(text)]


def _headline(rank: TurbineRank, tasks: set[Task]) -> str:
    seems = ", which seems far off" * rank.far_off
    parts = [f"Inspect the vane{seems}." if "inspect vane" in tasks else plainly(rank.headline)]
    if "find power loss" in tasks:
        parts.insert(0, "Find out why the turbine loses power.")
    return " ".join([*parts, *(f"{words}." for task, words in _UPKEEP.items() if task in tasks)])


def _offset_basis(comparison: Comparison) -> str:
    assert comparison.offset_source is not None
    best = f"the {SOURCE_NAMES[comparison.offset_source]}"
    alone = sum(np.isfinite(one.offset) for one in comparison.estimates) == 1
    largest = [
        f" The largest part of its uncertainty is the {one.component}." for one in comparison.budget[:1]
    ]
    return f"The offset is {f'from {best} alone' if alone else f'mainly from {best}'}.{''.join(largest)}"


def _farm_basis(farm: FarmComparison) -> Iterator[str]:
    if sources := {each.offset_source for each in farm.turbines.values() if each.offset_source}:
        names = sorted(f"the {SOURCE_NAMES[one]}" for one in sources)
        yield f"The offsets are mainly from {some_names(names)}."
    unsettled = [rank for rank in farm.ranking if rank.standing == "too little data"]
    if suspects := [rank.turbine for rank in unsettled if np.prod(rank.offset_interval) > 0]:
        yield f"There are signs of an offset on {naming(suspects)}, but not yet enough to act on."
    known = [item for item in farm.work_list if item.energy_per_year > 0]
    yield from dict.fromkeys(_energy_basis(farm.monitoring.get(item.turbines[0])) for item in known)
    unknown = ["the jobs whose cost is not known"] * any(
        np.isnan(item.energy_per_year) for item in farm.work_list
    )
    unknown += ["the turbines with too little data"] * bool(unsettled)
    if unknown:
        yield f"The MWh at stake leave out {some_names(unknown)}."


def _energy_basis(monitoring: Monitoring | None) -> str:
    if monitoring and np.isfinite(monitoring.partial_load_energy):
        return "MWh are reckoned from what the turbine produced in its log, scaled to a year."
    return (
        "The log does not tell a year's production, so MWh are those of a generic turbine of this size, "
        "in a mean wind of 7 m/s."
    )


# --- The period that is judged


def _judged_since(comparison: Comparison, monitoring: Monitoring | None) -> datetime | None:
    """From when on the comparison took its data, if it set the time before aside."""
    if comparison.periods:
        return comparison.periods[-1].start
    if monitoring is None or not monitoring.events:
        return None
    times = [change.time for change in monitoring.changes]
    if comparison.power and comparison.offset_source != "wake":
        first = comparison.power.selection.start
        times += [first] * (first > max(monitoring.selection.start + _SET_ASIDE, monitoring.events[0].time))
    return max(times, default=None)


def _history(comparison: Comparison, monitoring: Monitoring | None, since: datetime | None) -> str:
    if comparison.periods:
        return f"The offset changed at {since:%Y-%m-%d %H:%M} UTC, and {_JUDGED_SINCE} then."
    if monitoring is None:
        return ""
    slips = [event for event in monitoring.events if "slip" in event.kind]
    dates = {
        verb: some_names([f"{one.time:%Y-%m-%d}" for one in slips if one.sure_slip == sure])
        for verb, sure in (("changed", True), ("may have changed", False))
        if any(one.sure_slip == sure for one in slips)
    }
    told = "The offset " + ", and ".join(f"{verb} on {when}" for verb, when in dates.items())
    if since is None:
        return f"{told}." if slips else "No change of the offset over time was found."
    return f"{told if slips else 'The wind sensors changed'}. The vane {_JUDGED_SINCE} {since:%Y-%m-%d}."


def _spans(measured: _Measured, settings: Settings, since: datetime | None = None) -> Iterator[DataSpan]:
    def span(source: str, time: Times, good: np.ndarray, step: np.timedelta64) -> Iterator[DataSpan]:
        later = time >= (parse_moment(since) if since else DATED)
        if later.any():
            start, end = time[later].min(), time[later].max() + step
            coverage = min(float((good & later).sum() * step / (end - start)), 1.0)
            yield DataSpan(source=source, start=as_datetime(start), end=as_datetime(end), coverage=coverage)

    length = block_length(settings.tracking.block_minutes)
    for source, blocks in (("wake", measured.wake), ("forward_lidar", measured.forward)):
        if blocks is not None:
            code = BlockStatus.GOOD if source == "wake" else ForwardStatus.GOOD
            yield from span(source, blocks.block.values, blocks.block_status.values == code, length)
    for source, table in (("SCADA", measured.scada), ("mast", measured.mast)):
        if table is not None and table.sizes["time"] > 1:
            time = table.time.values
            names = [name for name in table if source == "mast" or name == "vane"]
            good = np.isfinite([table[name].values for name in names]).reshape(-1, time.size).sum(axis=0) > 0
            yield from span(source, time, good, np.timedelta64(round(1000 * usual_step(time)), "ms"))


def _whole(spans: Sequence[DataSpan]) -> DataSpan:
    """The turbines' spans as one. A log that begins late counts as missing until then."""
    start, end = min(each.start for each in spans), max(each.end for each in spans)
    coverage = np.mean([each.coverage * ((each.end - each.start) / (end - start)) for each in spans])
    return DataSpan(source=spans[0].source, start=start, end=end, coverage=coverage)
