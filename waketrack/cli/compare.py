"""`waketrack compare`."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from waketrack.cli.output import EXIT_FILES_UNREADABLE, FigureOption, JsonOption, show
from waketrack.cli.track import (
    EndOption,
    QuietOption,
    SchedulerOption,
    SetOption,
    StartOption,
    StrictOption,
    WorkersOption,
    overrides_from,
)
from waketrack.core.errors import SettingsError

if TYPE_CHECKING:
    from waketrack.compare import Comparison, FarmComparison, Skipped, Verdict
    from waketrack.compare.farm import FarmVerdict

app = typer.Typer()

JSON_OUTPUTS = {
    "compare": "waketrack.campaign.compare:CampaignComparison",
    "compare-farm": "waketrack.campaign.compare:CampaignFarmComparison",
}

_WIDTH = 100


@app.command()
def compare(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILES", help="A campaign.toml, a result of `track` to save tracking, or both."
        ),
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save the correction here, for `vane correct`.")
    ] = None,
    scada: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="SCADA file or glob. Repeatable.")
    ] = None,
    mast: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Mast file or glob. Repeatable.")
    ] = None,
    turbine: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Only this turbine of a farm; the others are its reference."),
    ] = None,
    mounting_uncertainty: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="Standard uncertainty of the lidar's alignment.")
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    assignments: SetOption = None,
    figure: FigureOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    strict: StrictOption = False,
    quiet: QuietOption = False,
    as_json: JsonOption = False,
) -> None:
    """Check the vane against the wake, the mast and the power, and say whether to correct it.

    SCADA of several turbines, or a ground lidar with a layout, gives a verdict for each.
    """
    from waketrack.campaign.compare import CampaignComparison, compare_campaign, has_answer
    from waketrack.io.settings_file import merge_settings

    campaigns = [file for file in files if file.suffix.lower() == ".toml"]
    results = [file for file in files if file not in campaigns]
    if extra := campaigns[1:] + results[1:]:
        remedy = "Give one campaign.toml, one result of `track`, or both; name tables with --scada and --mast"
        raise SettingsError(extra[0], "this is one file too many", remedy)
    flags = {
        "scada": {"files": scada or None, "turbine": turbine},
        "mast": {"files": mast or None},
        "lidar": {"mounting_uncertainty": mounting_uncertainty},
    }
    found = compare_campaign(
        next(iter(campaigns), None),
        next(iter(results), None),
        overrides=merge_settings(overrides_from(assignments), flags),
        start=start,
        end=end,
        correction=output,
        figure=figure,
        workers=workers,
        scheduler=scheduler,
        strict=strict,
        progress=not quiet,
    )
    if isinstance(found, CampaignComparison):
        parts = [describe_comparison(found), describe_skipped(found.skipped)]
        if output and has_answer(found):
            unchanged = "" if found.correction_justified else ", which changes nothing,"
            parts.append(f"The correction{unchanged} is saved in {output}.")
        elif output:
            parts.append(f"There is no correction to save, so {output} was not written.")
    else:
        parts = [describe_farm(found), "For one turbine's reasons and cautions, add --turbine NAME."]
    show(found, "\n\n".join(filter(None, parts)), as_json)
    if found.unreadable_files or found.damaged_files:
        raise typer.Exit(EXIT_FILES_UNREADABLE)


def describe_farm(farm: "FarmComparison") -> str:
    """The farm's verdict, then its work list."""
    from waketrack.report.farm_tables import farm_text

    return f"{describe_verdict(farm.verdict)}\n\n{farm_text(farm)}"


def describe_verdict(verdict: "Verdict | FarmVerdict") -> str:
    """The headline, its reasons and the cautions."""
    cautions = ["", "Before you act:", *map(_item, verdict.cautions)] if verdict.cautions else []
    return "\n".join([verdict.headline, *map(_item, verdict.reasons), *cautions])


def describe_comparison(comparison: "Comparison") -> str:
    """The verdict, then the tables behind it."""
    from waketrack.report import page_tables as tables

    parts = [describe_verdict(comparison.verdict)]
    if estimates := tables.estimate_table(comparison):
        parts.append(f"{estimates}\n{tables.agreement(comparison)}".strip())
    if budget := tables.budget_table(comparison):
        parts.append(str(budget))
    parts += [str(table) for table in tables.part_tables(comparison)]
    if scores := tables.score_table(comparison):
        own = any(each.fitted_to_wake for each in comparison.scores)
        parts += [str(scores) + "\n† fitted to these same blocks" * own, str(tables.bin_table(comparison))]
    return "\n\n".join(parts)


def describe_skipped(skipped: Sequence["Skipped"]) -> str:
    """Each analysis that was not made, and why; those with one reason together."""
    by_reason: dict[str, list[str]] = {}
    for each in skipped:
        by_reason.setdefault(each.reason, []).append(each.analysis)
    lines = [_item(f"{', '.join(names)}: {reason}") for reason, names in by_reason.items()]
    return "\n".join(["Skipped:", *lines]) if lines else ""


def _item(text: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False
    )
