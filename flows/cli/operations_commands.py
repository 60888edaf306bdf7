"""The commands for running an array night after night."""

from pathlib import Path
from typing import Annotated

import typer

from . import data_commands
from . import options as opt

app = typer.Typer()
app.add_typer(data_commands.app, name="data")


@app.command()
def serve(
    config: opt.OneSource,
    out: Annotated[
        str | None, typer.Option(metavar="STORE", help="In place of the configuration's nightly.out.")
    ] = None,
    cron: Annotated[str | None, typer.Option(metavar="'0 3 * * *'", help="In place of its nightly.cron.")] = None,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
) -> None:
    """Run the nightly flow on a schedule, until interrupted."""
    from ...pipeline.config import load_config
    from ...pipeline.engine.run_and_compare import check_workers
    from ...timing.errors import UsageError

    with opt.reported_errors():
        check_workers(workers, scheduler)
        settings = load_config(config, nightly={"cron": cron} if cron else None)
        from ..nightly import nightly_store, schedule_of, serve_nightly
        from ..prefect_api import check_server, server_url

        store, schedule = nightly_store(settings, out), schedule_of(settings)
        if not server_url():
            raise UsageError(
                "a schedule needs a Prefect server. Run `prefect server start`, and set PREFECT_API_URL to the address "
                "that it shows."
            )
        check_server("Start it.")
        serve_nightly(str(config.expanduser().absolute()), store, schedule, workers, scheduler)


@app.command()
def repeat(
    store: opt.StoreIn,
    out: opt.StoreOut,
    run: Annotated[
        int, typer.Option(metavar="N", help="Its place in the store's history, from 0; -1 is the last.")
    ] = -1,
    source: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Where the release's files are now, as they were then.")
    ] = None,
    offline: opt.Offline = False,
    workers: opt.Workers = None,
) -> None:
    """Redo a recorded run with the reference data that it used."""
    from ...pipeline.engine.machine import default_workers
    from ...pipeline.engine.repeat import repeat as repeat_run
    from .store_summary import show_run
    from .terminal import progress_bars, say, show_error

    with opt.reported_errors():
        with progress_bars():
            result, differences, notes = repeat_run(
                store, out, run, source=source, offline=offline, workers=workers or default_workers()
            )
        show_run(result)
    for note in notes:
        say(f"note: {note}")
    for difference in differences:
        show_error(f"not an exact repeat: {difference}")
    raise typer.Exit(0 if result.ok and not differences else opt.SOME_FAILED)
