"""`waketrack run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from waketrack.cli.compare import describe_farm, describe_skipped, describe_verdict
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
    campaign: Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="The campaign.toml.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for all results.")
    ],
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

    try:
        summary = run_campaign(
            campaign,
            output,
            overrides=overrides_from(assignments),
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
    show(summary, _describe_run(summary), as_json)
    if summary.tracking and (summary.tracking.unreadable_files or summary.tracking.damaged_files):
        raise typer.Exit(EXIT_FILES_UNREADABLE)


def _describe_run(summary: "RunSummary") -> str:
    verdict = (
        describe_verdict(summary.comparison.verdict) if summary.comparison else "The vane was not checked."
    )
    parts = [
        describe_farm(summary.farm) if summary.farm else verdict,
        describe(summary.tracking) if summary.tracking else "",
        describe_skipped(summary.skipped),
        f"Open {summary.report}",
    ]
    return "\n\n".join(filter(None, parts))
