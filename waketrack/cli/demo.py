"""`waketrack demo`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from waketrack.cli.output import JsonOption, show
from waketrack.cli.run import describe_findings
from waketrack.cli.track import QuietOption

app = typer.Typer()

JSON_OUTPUTS = {"demo": "waketrack.campaign.demo:DemoSummary"}


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the data and the report go.")] = Path(
        "waketrack-demo"
    ),
    seed: Annotated[int, typer.Option(min=0, help="Seed of the simulated wind and noise.")] = 0,
    farm: Annotated[bool, typer.Option("--farm", help="Four turbines and one lidar on the ground.")] = False,
    quiet: QuietOption = False,
    as_json: JsonOption = False,
) -> None:
    """Simulate a turbine with a faulty vane, find the fault from its wake, and write the report."""
    if not quiet:
        typer.echo(
            "Simulating and tracking 8 hours of scans. The first run also compiles some code.", err=True
        )
    from waketrack.campaign.demo import run_demo
    from waketrack.report.page_tables import check_table

    summary = run_demo(folder, seed=seed, progress=not quiet, farm=farm)
    parts = [
        describe_findings(summary.run),
        str(check_table(summary.checks)),
        f"Report    {summary.report}\nFigure    {summary.figure}\n"
        f"Try next  waketrack compare {shlex.quote(summary.settings_file)}",
    ]
    show(summary, "\n\n".join(parts), as_json)
