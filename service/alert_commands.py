"""The commands that try the hooks, and silence them."""

import typer

app = typer.Typer()
