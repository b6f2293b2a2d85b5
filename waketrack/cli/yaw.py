"""The yaw commands."""

import typer

app = typer.Typer(no_args_is_help=True, help="Misalignment from SCADA alone.")
