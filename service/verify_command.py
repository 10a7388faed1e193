"""The command that compares the journal with InfluxDB."""

import typer

app = typer.Typer()
