"""The report: one HTML page that needs no other file and no network."""

import re
from collections.abc import Iterator
from functools import cache

import numpy as np
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined

from waketrack.compare.results import SOURCE_NAMES, sentence
from waketrack.core.times import block_length
from waketrack.core.version import __version__
from waketrack.report import page_tables as tables
from waketrack.report.contents import DATED, Contents, KeyFigure
from waketrack.report.farm_page import farm_sections
from waketrack.report.farm_tables import event_table
from waketrack.report.page_figures import page_images, statistics_section
from waketrack.wake.provenance import settings_of

__all__ = ["Contents", "render_report"]

_MINUS = "\N{MINUS SIGN}"


def render_report(contents: Contents) -> str:
    """The page of a turbine or a farm as text. Whatever comes from the user's files is escaped."""
    comparison, wake = contents.comparison, contents.wake
    common = vars(contents) | {
        "version": __version__,
        "facts": list(_facts(contents)),
        "check_table": tables.check_table(contents.checks),
        "loss_tables": tables.loss_tables(wake, comparison),
        "unreadable_table": tables.Table(("Unreadable file", "Why"), contents.unreadable, True),
        "skipped_table": tables.skipped_table(contents.skipped),
        "settings_table": tables.settings_table(contents.settings),
    }
    if contents.farm:
        return _templates().get_template("farm.html").render(common | farm_sections(contents))
    monitoring = contents.monitoring
    sections = {
        "tracked": wake is not None,
        "wind_frame": wake is not None and "deflection" in wake and not wake.misalignment.count(),
        "key_figures": list(_key_figures(contents)),
        "images": page_images(contents),
        "wake_itself": statistics_section(contents),
        "source_names": SOURCE_NAMES,
        "agreement": comparison and tables.agreement(comparison),
        "convergence": comparison and np.isfinite(comparison.convergence_distance),
        "scada_notes": list(dict.fromkeys(_scada_notes(contents))),
        "event_table": monitoring and event_table([("", event) for event in monitoring.events]),
        "estimate_table": comparison and tables.estimate_table(comparison),
        "budget_table": comparison and tables.budget_table(comparison),
        "part_tables": comparison and tables.part_tables(comparison),
        "score_table": comparison and tables.score_table(comparison),
        "bin_table": comparison and tables.bin_table(comparison),
        "station_table": wake is not None and tables.station_table(wake, _diameter(wake)),
    }
    return _templates().get_template("report.html").render(common | sections)


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("waketrack.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["typeset"] = _typeset
    return environment


def _typeset(text: str) -> str:
    """Proper signs in the product's own numbers, and no line break before a unit or within an interval.

    >>> _typeset("0.8 * vane - 2 (-3 to -1), 2024-06-01").count(_MINUS)
    3
    """
    text = re.sub(r"(?<![\w:])-(?= ?\d)", _MINUS, text).replace(" * ", " \N{MULTIPLICATION SIGN} ")
    return re.sub(r"(?<=\d) (?=%)|(?<=\d) (?=to \S*\d)|(?<=\d to) ", "\N{NO-BREAK SPACE}", text)


def _facts(contents: Contents) -> Iterator[str]:
    if farm := contents.farm:
        yield f"{len(farm.ranking)} turbine{'s' * (len(farm.ranking) != 1)}"
    elif not contents.turbine and (name := contents.settings.scada.turbine):
        yield f"Turbine {name}"
    monitored = contents.farm.monitoring.values() if contents.farm else filter(None, [contents.monitoring])
    if spans := [time for each in monitored for time in (each.selection.start, each.selection.end)]:
        yield f"SCADA {min(spans):%Y-%m-%d} to {max(spans):%Y-%m-%d}"
    if (wake := contents.wake) is not None:
        length = block_length(contents.settings.tracking.block_minutes)
        if wake.block.values[-1] > DATED:
            ends = np.datetime_as_string([wake.block.values[0], wake.block.values[-1] + length], "m")
            yield " to ".join(ends).replace("T", " ") + " UTC"
        count = int(wake.snapshots.sum())
        yield f"{count:,} snapshot{'s' * (count != 1)}, {wake.attrs['method']} method"
    if not (contents.farm or contents.turbine):
        yield f"Rotor diameter {contents.settings.turbine.rotor_diameter:g} m"


def _key_figures(contents: Contents) -> Iterator[KeyFigure]:
    if comparison := contents.comparison:
        for name, form, unit in (("offset", "+z.1f", "°"), ("slope", "z.2f", "")):
            value, (low, high) = getattr(comparison, name), getattr(comparison, f"{name}_interval")
            known = np.isfinite(value)
            note = f"{low:{form}} to {high:{form}}{unit}" if known else "not determined"
            low, high = getattr(comparison, f"{name}_statistical_interval")
            note += f"; by scatter alone {low:{form}} to {high:{form}}{unit}" if known else ""
            yield KeyFigure(f"Vane {name}", f"{value:{form}}{unit}" if known else "?", note)
        if gain := comparison.verdict.energy_gain:
            yield KeyFigure("Energy to gain", f"{100 * gain:.2f} %", "of a year's production")
    if contents.wake is not None:
        yield from _wake_figures(contents.wake)


def _wake_figures(wake: xr.Dataset) -> Iterator[KeyFigure]:
    if good := int(wake.misalignment.count()):
        note = f"in {good:,} of {wake.sizes['block']:,} blocks"
        yield KeyFigure("Mean misalignment", f"{float(wake.misalignment.mean()):+z.1f}°", note)
    elif "deflection" in wake and wake.deflection.count():
        mean = wake.deflection.to_pandas().mean().dropna()
        yield KeyFigure(
            "Deflection", f"{mean.iloc[-1]:+z.2f} D", f"to the left, {mean.index[-1]:g} D downstream"
        )


def _diameter(wake: xr.Dataset) -> float:
    return settings_of(wake).turbine.rotor_diameter


def _scada_notes(contents: Contents) -> Iterator[str]:
    comparison, notes = contents.comparison, list[str]()
    if monitoring := contents.monitoring:
        notes += ["no change of the offset over time was found"] * (not monitoring.changes)
        notes += monitoring.warnings
    steps = comparison.steps.notes if comparison and comparison.steps else []
    notes += [f"yaw steps: {note}" for note in steps]
    if comparison and comparison.power:
        notes += comparison.power.warnings
    return map(sentence, notes)
