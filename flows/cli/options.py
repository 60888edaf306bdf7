"""The arguments and options that several commands share, and how a command ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

SOME_FAILED, BAD_USAGE = 1, 2

Source = Annotated[
    list[Path],
    typer.Argument(help="A release's folder, or a TOML configuration. Several are combined.", show_default=False),
]
OneSource = Annotated[Path, typer.Argument(help="A release's folder, or a TOML configuration.", show_default=False)]
StoreOut = Annotated[str, typer.Option("--out", metavar="STORE", help="The store to write or bring up to date.")]
StoreIn = Annotated[str, typer.Argument(help="A store that ptaflow wrote.", show_default=False)]
Ephemeris = Annotated[
    str | None, typer.Option(metavar="NAME_OR_FILE", help="Solar-system ephemeris, in place of each par file's EPHEM.")
]
Clock = Annotated[
    str | None, typer.Option(metavar="TT(NAME)", help="Realisation of TT, in place of each par file's CLK.")
]
ClockDir = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FOLDER",
        help="Clock files. Repeat it: the first that has a file wins. By default, the release's over $TEMPO2/clock.",
    ),
]
Release = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME", help="Apply a public release's settings, one for each source; see `ptaflow data list`."
    ),
]
Dialect = Annotated[str | None, typer.Option(metavar="auto|tempo2|pint|exact", help="Whose conventions to follow.")]
Search = Annotated[bool, typer.Option("--search", help="Also search the array for a gravitational-wave background.")]
Noise = Annotated[
    str | None,
    typer.Option(metavar="posterior|choose", help="Sample each pulsar's noise, or choose its model first, and refit."),
]
Alerts = Annotated[
    bool | None,
    typer.Option("--alerts/--no-alerts", help="Scan for clock steps, glitches and other events; on by default."),
]
Offline = Annotated[bool, typer.Option("--offline", help="Never download reference data.")]
Replace = Annotated[bool, typer.Option("--replace", help="Allow the run to remove every pulsar that the store has.")]
Direct = Annotated[bool, typer.Option("--direct", help="Run the same stages without Prefect.")]
Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="Worker processes; one a core by default.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this dask scheduler's workers.")]


@contextmanager
def reported_errors() -> Iterator[None]:
    """A problem that the user can mend ends the command with its message, and no traceback."""
    try:
        yield
    except Exception as problem:
        # Not before: this loads NumPy and SciPy, and a command has better ways to order its imports.
        from ...timing.errors import PtaflowError, UsageError
        from .terminal import show_error

        if isinstance(problem, PtaflowError):
            show_error(str(problem))
        elif isinstance(problem, OSError):
            show_error(f"{problem}. Check the disk's space and permissions, and run again.")
        else:
            raise
        raise typer.Exit(BAD_USAGE if isinstance(problem, UsageError) else SOME_FAILED) from None
