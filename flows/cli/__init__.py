"""The `ptaflow` command, a file for each group of commands. Each imports what it needs, so that `--help` is quick."""

from typing import Annotated

import typer

from . import alerts_command, analysis_commands, file_commands, operations_commands, predict_command, run_commands
from .encoding import tolerate_any_encoding

app = typer.Typer(
    help="A dataflow pipeline for pulsar timing arrays. Exit status: 0 all done, 1 some pulsars failed, 2 bad usage.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

app.add_typer(run_commands.app)
app.add_typer(file_commands.app)
app.add_typer(analysis_commands.app)
app.add_typer(alerts_command.app)
app.add_typer(predict_command.app)
app.add_typer(operations_commands.app)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"ptaflow {version('ptaflow')}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    tolerate_any_encoding()
    app()
