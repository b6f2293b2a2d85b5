"""The report's pages: HTML that needs no other file and no network.

A page opens with one sheet for the owner, which prints the `Findings`. The evidence follows, and then an
appendix. Every text passes through `_shown`, which takes out this computer's folders, since pages are
handed on, and gives all numbers one notation.
"""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from waketrack.compare.farm import turbine_wakes
from waketrack.compare.results import SOURCE_NAMES, sentence
from waketrack.core.formatting import with_interval
from waketrack.core.version import __version__
from waketrack.report import farm_tables, page_tables
from waketrack.report.farm_page import farm_map, timeline
from waketrack.report.findings import Contents, naming
from waketrack.report.page_figures import page_images, statistics_images
from waketrack.report.scada_charts import EVENT_STYLES, bar_scale
from waketrack.report.statistics_tables import findings, model_lines, reasons, station_table

PAGES_FOLDER = "turbines"
# Windows keeps these names for devices, whatever their suffix.
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
_MINUS = "\N{MINUS SIGN}"
_FITS_A_PHONE = ("depth", "width", "rotor_deficit", "meander_y")


def render_report(contents: Contents) -> str:
    """The page of a turbine or a farm as text. Whatever comes from the user's files is escaped."""
    folders = _folders(path for paths in contents.files.values() for path in paths)
    shown = dict(vars(contents))
    if farm := contents.farm:
        shown |= {
            "pages": {
                name: Markup(page) for name, page in page_names(list(contents.findings.turbines)).items()
            },
            "timeline": timeline(farm),
            "map": None if contents.layout is None else farm_map(contents.layout, farm, contents.settings),
        }
    else:
        shown |= {"images": page_images(contents), "wake_itself": _wake_itself(contents)}
    return _templates(folders).get_template("farm.html" if farm else "report.html").render(shown)


def page_names(turbines: Sequence[str]) -> dict[str, str]:
    """Where each turbine's page goes. The names are safe, and differ even where case does not count.

    >>> list(page_names(["T1", "t1", "../A 2"]).values())
    ['turbines/T1.html', 'turbines/t1_.html', 'turbines/_A_2.html']
    """
    names, taken = {}, set()
    for turbine in sorted(turbines):
        stem = re.sub(r"[^A-Za-z0-9-]+", "_", turbine)[:60]
        while not stem or stem.lower() in taken or _RESERVED.fullmatch(stem):
            stem += "_"
        taken.add(stem.lower())
        names[turbine] = f"{PAGES_FOLDER}/{stem}.html"
    return {turbine: names[turbine] for turbine in turbines}


def turbine_contents(contents: Contents) -> Iterator[tuple[str, Contents]]:
    """Each turbine's share of a farm's contents."""
    farm = contents.farm
    assert farm is not None
    wakes = turbine_wakes(contents.wake, list(farm.turbines))
    tracked = {each.turbine: each for each in getattr(contents.tracking, "turbines", None) or ()}
    for name, own in contents.findings.turbines.items():
        comparison, wake = farm.turbines.get(name), wakes.get(name)
        yield (
            name,
            replace(
                contents,
                findings=own,
                farm=None,
                in_farm=name,
                comparison=comparison,
                monitoring=farm.monitoring.get(name),
                wake=wake,
                tracking=None if wake is None else tracked.get(wake["turbine"].item()),
                skipped=comparison.skipped if comparison else (),
                warnings=(),
                checks=(),
            ),
        )


def _wake_itself(contents: Contents) -> dict[str, object] | None:
    if (statistics := contents.statistics) is None:
        return None
    group = statistics.groups[0]
    return {
        "images": statistics_images(statistics),
        "findings": page_tables.Table(("Quantity", "Value"), findings(group) + model_lines(group), True),
        "stations": station_table(group, _FITS_A_PHONE),
        "reasons": reasons(statistics),
    }


# --- How text is shown


@cache
def _templates(folders: re.Pattern[str]) -> Environment:
    environment = Environment(
        loader=PackageLoader("waketrack.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=partial(_shown, folders),
    )
    environment.filters |= {"sentence": sentence, "naming": naming, "no_folders": partial(folders.sub, "")}
    environment.globals |= {
        "version": __version__,
        "tables": page_tables,
        "farm_tables": farm_tables,
        "with_interval": with_interval,
        "bar_scale": bar_scale,
        "source_names": SOURCE_NAMES,
        "event_styles": EVENT_STYLES,
    }
    return environment


def _folders(paths: Iterable[str]) -> re.Pattern[str]:
    r"""What matches the folders of a path in a text. Those of the `paths` may have spaces in their names.

    >>> _folders(["/my site/a.csv"]).sub("", r"/my site/raw/b.csv: 3 m/s, as in C:\logs\c.csv")
    'b.csv: 3 m/s, as in c.csv'
    """
    parents = {Path(path).parent for path in paths}
    absolute = {whole for each in parents for whole in (each.absolute(), each.resolve())}
    known = {str(folder) for each in absolute for folder in (each, *each.parents) if folder.name}
    roots = [re.escape(folder + os.sep) for folder in sorted(known, key=len, reverse=True)]
    any_root = r"(?:[A-Za-z]:|~)?[/\\](?=[^\s/\\]+[/\\])"
    return re.compile(rf"(?<![^\s'\"`(=])(?:{'|'.join([*roots, any_root])})(?:[^\s/\\]+[/\\])*")


def _shown(folders: re.Pattern[str], value: object) -> object:
    """Any value of a template as the page has it. What is `Markup` is finished, and stays as it is."""
    if isinstance(value, Markup) or not isinstance(value, str):
        return value
    return _typeset(folders.sub("", value))


def _typeset(text: str) -> str:
    """Proper signs, and no line break before a unit or within an interval.

    >>> _typeset("0.8 * vane - 2 (-3 to -1), 2024-06-01").count(_MINUS), _typeset("by 5 deg, see `align`")
    (3, 'by 5°, see align')
    """
    text = re.sub(r"(?<=\d) deg(rees?)?\b", "°", text).replace("`", "")
    text = re.sub(r"(?<![\w:=])-(?= ?\d)", _MINUS, text).replace(" * ", " \N{MULTIPLICATION SIGN} ")
    return re.sub(r"(?<=\d) (?=%|MWh)|(?<=\d) (?=to \S?\d+\.)|(?<=\.\d to) ", "\N{NO-BREAK SPACE}", text)
