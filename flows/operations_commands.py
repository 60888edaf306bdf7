"""The commands for running an array night after night."""

import typer

app = typer.Typer()
