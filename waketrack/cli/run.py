"""`waketrack run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from waketrack.cli.compare import describe_skipped, describe_verdict
from waketrack.cli.output import EXIT_FILES_UNREADABLE, JsonOption, show
from waketrack.cli.track import (
    EndOption,
    QuietOption,
    SchedulerOption,
    SetOption,
    StartOption,
    StrictOption,
    WorkersOption,
    describe,
    overrides_from,
)

if TYPE_CHECKING:
    from waketrack.campaign.run import RunSummary

app = typer.Typer()

JSON_OUTPUTS = {"run": "waketrack.campaign.run:RunSummary"}


@app.command()
def run(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILES", help="A campaign.toml; or data files, folders, archives and globs."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for all results.")
    ],
    site: Annotated[str | None, typer.Option(metavar="NAME", help="The site's name on the pages.")] = None,
    rotor_diameter: Annotated[
        float | None, typer.Option("--diameter", metavar="M", help="Rotor diameter in m.")
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    assignments: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    strict: StrictOption = False,
    quiet: QuietOption = False,
    as_json: JsonOption = False,
) -> None:
    """Make every analysis that the inputs allow, and write report.html with the verdict.

    SCADA of several turbines gives a farm page, and a page for each turbine.
    The same command resumes a stopped run, and after new files arrive it tracks only those.
    """
    from waketrack.campaign.run import run_campaign
    from waketrack.io.settings_file import merge_settings

    try:
        summary = run_campaign(
            files,
            output,
            site=site,
            overrides=merge_settings(
                overrides_from(assignments), {"turbine": {"rotor_diameter": rotor_diameter}}
            ),
            start=start,
            end=end,
            workers=workers,
            scheduler=scheduler,
            strict=strict,
            progress=not quiet,
        )
    except KeyboardInterrupt:
        typer.echo("Finished chunks are kept, and the same command resumes.", err=True)
        raise
    parts = [
        describe_findings(summary),
        describe(summary.tracking) if summary.tracking else "",
        describe_skipped(summary.skipped),
        f"Open {summary.report}",
    ]
    show(summary, "\n\n".join(filter(None, parts)), as_json)
    if summary.unreadable_files or summary.damaged_files:
        raise typer.Exit(EXIT_FILES_UNREADABLE)


def describe_findings(summary: "RunSummary") -> str:
    """The report's first sheet and its reasons, for the terminal."""
    from waketrack.core.names import some_names
    from waketrack.report.farm_tables import farm_text, work_text
    from waketrack.report.page_tables import data_lines

    findings, found = summary.findings, summary.farm or summary.comparison
    assert findings is not None
    lost = {"Could not be read": summary.unreadable_files, "Damaged, with data lost": summary.damaged_files}
    data = data_lines(findings)
    data += [f"{fate}: {some_names([each.file for each in files])}" for fate, files in lost.items() if files]
    told = found and found.verdict.model_copy(update=findings.model_dump(include={"headline", "reasons"}))
    parts = [
        describe_verdict(told) if told else findings.headline,
        farm_text(summary.farm) if summary.farm else work_text(findings.work_list, named=False),
        "\n".join(data),
    ]
    return "\n\n".join(filter(None, parts))
