"""`waketrack compare`."""

import json
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from waketrack.cli.output import EXIT_FILES_UNREADABLE, FigureOption, JsonOption, show
from waketrack.cli.track import QuietOption, SchedulerOption, StrictOption, WorkersOption
from waketrack.core.errors import InputError, SettingsError

if TYPE_CHECKING:
    from waketrack.compare import Comparison, Skipped, Verdict
    from waketrack.core.settings import Settings

app = typer.Typer()

JSON_OUTPUTS = {"compare": "waketrack.campaign.compare:CampaignComparison"}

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
    mounting_uncertainty: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="Standard uncertainty of the lidar's alignment.")
    ] = None,
    figure: FigureOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    strict: StrictOption = False,
    quiet: QuietOption = False,
    as_json: JsonOption = False,
) -> None:
    """Check the vane against the wake, the mast and the power, and say whether to correct it."""
    from waketrack.campaign.compare import compare_campaign
    from waketrack.campaign.compare_logs import table_files
    from waketrack.io.atomic import refuse_overwriting
    from waketrack.io.correction import write_correction
    from waketrack.io.paths import expand_files

    flags: dict[str, Any] = {
        "scada": {"files": scada or None},
        "mast": {"files": mast or None},
        "lidar": {"mounting_uncertainty": mounting_uncertainty},
    }
    settings, result = _settings_and_result(files, flags)
    inputs = [*files, *table_files(settings)]
    for path in filter(None, (output, figure)):
        scans = [*settings.lidar.files, *settings.planes.files]
        # Beside a result, the scans may be long gone.
        for pattern in scans if path.exists() else ():
            with suppress(InputError):
                inputs += expand_files(pattern)
        refuse_overwriting(path, inputs)
    comparison = compare_campaign(
        settings, result, workers=workers, scheduler=scheduler, strict=strict, progress=not quiet
    )
    if output:
        write_correction(comparison.verdict.correction, output, inputs)
    if figure:
        from waketrack.report.compare_figures import plot_comparison
        from waketrack.report.style import save_figure

        save_figure(plot_comparison(comparison), figure, inputs)
    parts = [describe_comparison(comparison), describe_skipped(comparison.skipped)]
    if output:
        unchanged = "" if comparison.correction_justified else ", which changes nothing,"
        parts.append(f"The correction{unchanged} is saved in {output}.")
    show(comparison, "\n\n".join(filter(None, parts)), as_json)
    if comparison.unreadable_files:
        raise typer.Exit(EXIT_FILES_UNREADABLE)


def _settings_and_result(files: Sequence[Path], flags: dict[str, Any]) -> tuple["Settings", Path | None]:
    """The settings file's settings, or else those that the result was made with, under the flags."""
    from waketrack.io.settings_file import load_settings, merge_settings, settings_from
    from waketrack.wake.provenance import result_settings

    campaigns = [file for file in files if file.suffix.lower() == ".toml"]
    results = [file for file in files if file not in campaigns]
    if extra := campaigns[1:] + results[1:]:
        remedy = "Give one campaign.toml, one result of `track`, or both; name tables with --scada and --mast"
        raise SettingsError(extra[0], "this is one file too many", remedy)
    if campaigns:
        return load_settings(campaigns[0], flags), next(iter(results), None)
    stored = json.loads(result_settings(results[0]).model_dump_json())
    return settings_from(merge_settings(stored, flags), results[0]), results[0]


def describe_verdict(verdict: "Verdict") -> str:
    """The headline, its reasons and the cautions."""
    cautions = ["", "Before you act:", *map(_item, verdict.cautions)] if verdict.cautions else []
    return "\n".join([verdict.headline, *map(_item, verdict.reasons), *cautions])


def describe_comparison(comparison: "Comparison") -> str:
    """The verdict, then the tables behind it."""
    from waketrack.report import page_tables as tables

    parts = [describe_verdict(comparison.verdict)]
    if estimates := tables.estimate_table(comparison):
        parts.append(f"{estimates}\n{tables.agreement(comparison)}".strip())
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
