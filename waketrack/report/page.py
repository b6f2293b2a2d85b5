"""The report: one HTML page that needs no other file and no network."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined

from waketrack.compare.results import SOURCE_NAMES
from waketrack.core.blocks import block_length
from waketrack.core.formatting import with_interval
from waketrack.core.version import __version__
from waketrack.report import page_tables as tables
from waketrack.report.contents import DATED, Contents
from waketrack.report.page_figures import page_images

__all__ = ["Contents", "render_report"]

_MINUS = "\N{MINUS SIGN}"


class _Figure(NamedTuple):
    """A number in the row under the verdict."""

    label: str
    value: str
    note: str


def render_report(contents: Contents) -> str:
    """The page as text. Whatever comes from the user's files is escaped."""
    environment = Environment(
        loader=PackageLoader("waketrack.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["typeset"] = _typeset
    comparison, wake = contents.comparison, contents.wake
    return environment.get_template("report.html").render(
        **vars(contents),
        tracked=wake is not None,
        version=__version__,
        facts=list(_facts(contents)),
        key_figures=list(_key_figures(contents)),
        images=page_images(contents),
        source_names=SOURCE_NAMES,
        agreement=comparison and tables.agreement(comparison),
        convergence=comparison and np.isfinite(comparison.convergence_distance),
        scada_notes=list(dict.fromkeys(_scada_notes(contents))),
        estimate_table=comparison and tables.estimate_table(comparison),
        score_table=comparison and tables.score_table(comparison),
        bin_table=comparison and tables.bin_table(comparison),
        station_table=wake is not None and tables.station_table(wake),
        check_table=tables.check_table(contents.checks),
        loss_tables=tables.loss_tables(wake, comparison),
        unreadable_table=tables.Table(("Unreadable file", "Why"), contents.unreadable, True),
        skipped_table=tables.skipped_table(contents.skipped),
        settings_table=tables.settings_table(contents.settings),
    )


def _typeset(text: str) -> str:
    """Proper signs in the product's own numbers, and no line break before a unit or within an interval.

    >>> _typeset("0.8 * vane - 2 (-3 to -1), 2024-06-01").count(_MINUS)
    3
    """
    text = re.sub(r"(?<![\w:])-(?= ?\d)", _MINUS, text).replace(" * ", " \N{MULTIPLICATION SIGN} ")
    return re.sub(r"(?<=\d) (?=%)|(?<=\d) (?=to \S*\d)|(?<=\d to) ", "\N{NO-BREAK SPACE}", text)


def _facts(contents: Contents) -> Iterator[str]:
    if name := contents.settings.scada.turbine:
        yield f"Turbine {name}"
    if (wake := contents.wake) is not None:
        length = block_length(contents.settings.tracking.block_minutes)
        if wake.block.values[-1] > DATED:
            ends = np.datetime_as_string([wake.block.values[0], wake.block.values[-1] + length], "m")
            yield " to ".join(ends).replace("T", " ") + " UTC"
        count = int(wake.snapshots.sum())
        yield f"{count:,} snapshot{'s' * (count != 1)}, {wake.attrs['method']} method"
    yield f"Rotor diameter {contents.settings.turbine.rotor_diameter:g} m"


def _key_figures(contents: Contents) -> Iterator[_Figure]:
    if comparison := contents.comparison:
        for name, form, unit in (("offset", "+z.1f", "°"), ("slope", "z.2f", "")):
            value, (low, high) = getattr(comparison, name), getattr(comparison, f"{name}_interval")
            known = np.isfinite(value)
            note = f"{low:{form}} to {high:{form}}{unit}" if known else "not determined"
            yield _Figure(f"Vane {name}", f"{value:{form}}{unit}" if known else "?", note)
        if gain := comparison.verdict.energy_gain:
            yield _Figure("Energy to gain", f"{100 * gain:.2f} %", "of a year's production")
    if contents.wake is not None:
        yield from _wake_figures(contents.wake)


def _wake_figures(wake: xr.Dataset) -> Iterator[_Figure]:
    if good := int(wake.misalignment.count()):
        note = f"in {good:,} of {wake.sizes['block']:,} blocks"
        yield _Figure("Mean misalignment", f"{float(wake.misalignment.mean()):+z.1f}°", note)


def _scada_notes(contents: Contents) -> Iterator[str]:
    comparison, notes = contents.comparison, list[str]()
    if monitoring := contents.monitoring:
        for change in monitoring.changes:
            size = with_interval(change.size, change.size_interval, "+.1f", "°")
            notes.append(f"the offset changed by {size} on {change.time:%Y-%m-%d}")
        notes += ["no change of the offset over time was found"] * (not monitoring.changes)
        notes += monitoring.warnings
    notes += comparison.steps.notes if comparison and comparison.steps else []
    if comparison and comparison.power:
        # Unlike the power's own interval, the table of estimates allows for the anemometer.
        notes += [warning for warning in comparison.power.warnings if "anemometer" not in warning]
    return (f"{note[0].upper()}{note[1:].rstrip('.')}." for note in notes)
