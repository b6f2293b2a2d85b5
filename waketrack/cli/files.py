"""Commands that look at and convert input files."""

import typer

app = typer.Typer()
