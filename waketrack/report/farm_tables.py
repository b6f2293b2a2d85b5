"""A farm's work list, ranking, events and north as text, for its page and for the terminal."""

from collections.abc import Mapping, Sequence
from textwrap import fill

import numpy as np

from waketrack.compare import FarmComparison
from waketrack.compare.farm import TurbineRank
from waketrack.compare.results import sentence
from waketrack.compare.work_list import WorkItem
from waketrack.core.formatting import with_interval
from waketrack.report.findings import in_order, naming
from waketrack.report.page_tables import Table
from waketrack.scada.north.calibration import NorthCalibration
from waketrack.yaw.monitor.results import Event, Monitoring

_MOST_ROWS = 12


def farm_text(farm: FarmComparison) -> str:
    """The work list for the terminal; and the ranking, if the farm is small enough to read it."""
    work = work_text(farm.work_list) or "The work list is empty."
    return f"{work}\n\n{ranking_table(farm)}" if len(farm.ranking) <= _MOST_ROWS else work


def work_text(work: Sequence[WorkItem], named: bool = True) -> str:
    """A work list for the terminal, with each job's turbines if `named`."""
    lines = ["Work list"] * bool(work)
    for number, item in enumerate(work, 1):
        job = f"{naming(item.turbines)}: " * named + item.action
        text = f"{number}. {job} {why(item)} {stake(item)}; {item.certainty}."
        lines.append(fill(text, 100, subsequent_indent="   ", break_on_hyphens=False))
    return "\n".join(lines)


def why(item: WorkItem) -> str:
    """A job's evidence, with its date; or with all its turbines, if it has several."""
    if len(item.turbines) > 1:
        return f"{item.evidence} They are {', '.join(in_order(item.turbines))}."
    undated = item.since and f"{item.since:%Y-%m-%d}" not in item.evidence
    return item.evidence + (f" It has been so since {item.since:%Y-%m-%d}." if undated else "")


def stake(item: WorkItem) -> str:
    """What a job is worth."""
    if not item.energy_per_year:
        return "Costs no energy"
    return with_interval(
        item.energy_per_year, item.energy_per_year_interval, ".0f", " MWh a year", "Cost not known"
    )


def ranking_table(farm: FarmComparison) -> Table:
    """The turbines by the energy at stake."""
    rows = []
    for rank in farm.ranking:
        tasks = [item.task for item in farm.work_list if item.turbines == (rank.turbine,)]
        no_offset = "seems far off" if rank.far_off else "no answer"
        rows.append(
            (
                rank.turbine,
                with_interval(rank.offset, rank.offset_interval, "+.1f", "°", no_offset),
                with_interval(rank.energy_per_year, rank.energy_per_year_interval, ".0f", missing="-"),
                (", ".join(tasks) or rank.standing).capitalize(),
            )
        )
    return Table(("Turbine", "Offset (95 %)", "MWh a year", "Verdict"), rows)


def event_table(monitoring: Mapping[str, Monitoring]) -> Table:
    """The events of turbines, whose names may be empty, with the latest first."""
    events = [(name, event) for name, each in monitoring.items() for event in each.events]
    rows = [
        (
            " · ".join(filter(None, (f"{event.time:%Y-%m-%d}", name, event.kind))),
            sentence(event.finding) + event_cost(event),
            sentence(event.check),
        )
        for name, event in sorted(events, key=lambda each: each[1].time, reverse=True)
    ]
    return Table(("Event", "What the data show", "To confirm it"), rows, True)


def event_cost(event: Event) -> str:
    """What the power did at an event that can cost some, and whether it was undone."""
    text = ""
    if event.kind not in ("north mark", "anemometer") and np.isfinite(event.power_change):
        low, high = event.power_change_interval
        share = with_interval(100 * event.power_change, (100 * low, 100 * high), "+.1f", " %")
        text += f" Power changed by {share}."
    if event.energy_lost_interval[0] > 0:
        text += (
            f" That has cost {with_interval(event.energy_lost, event.energy_lost_interval, '.0f', ' MWh')}."
        )
    return text + (f" Undone on {event.repaired:%Y-%m-%d}." if event.repaired else "")


def north_table(north: NorthCalibration, ranking: Sequence[TurbineRank]) -> Table:
    """Each turbine's latest correction."""
    latest = {name: stretches[-1] for name, stretches in north.turbines.items()}
    steps = {rank.turbine: str(rank.heading_steps) for rank in ranking}
    rows = [
        (
            name,
            with_interval(latest[name].correction, latest[name].correction_interval, "+.1f", "°"),
            f"{latest[name].start:%Y-%m-%d}",
            "unreliable encoder" if name in north.unreliable else steps.get(name, "-"),
        )
        for name in in_order(latest)
    ]
    return Table(("Turbine", "Add to the heading (95 %)", "Since", "Steps"), rows)
