"""The commands that look after the journal."""

import typer

app = typer.Typer()
