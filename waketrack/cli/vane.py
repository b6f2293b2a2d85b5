"""The vane commands."""

import typer

app = typer.Typer(no_args_is_help=True, help="Find, apply and test a wind-vane correction.")
