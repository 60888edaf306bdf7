"""The commands that run an array."""

from pathlib import Path
from typing import Annotated, Any

import typer

from . import analysis_commands
from . import options as opt

app = typer.Typer()

DEMO_PULSARS, DEMO_TOAS, DEMO_BACKGROUND = 24, 1000, 5e-15


def _given(options: dict[str, Any], **switches: bool | None) -> dict[str, Any]:
    """A flag that is left out is false, and leaves the configuration alone. A switch can also turn a setting off."""
    chosen = {key: value for key, value in switches.items() if value is not None}
    return {key: value for key, value in options.items() if value} | chosen


@app.command()
def run(
    source: opt.Source,
    out: opt.StoreOut,
    release: opt.Release = None,
    search: opt.Search = False,
    noise: opt.Noise = None,
    alerts: opt.Alerts = None,
    ephemeris: opt.Ephemeris = None,
    clock: opt.Clock = None,
    clock_dir: opt.ClockDir = None,
    dialect: opt.Dialect = None,
    offline: opt.Offline = False,
    direct: opt.Direct = False,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    replace: opt.Replace = False,
) -> None:
    """Time and fit every pulsar of a release into a store."""
    from .launch import launch

    options = {"ephemeris": ephemeris, "clock": clock, "clock_dir": clock_dir, "dialect": dialect, "offline": offline}
    options |= {"release": release, "search": search, "noise": noise, "replace": replace}
    with opt.reported_errors():
        result = launch(source, out, _given(options, alerts=alerts), direct, workers, scheduler)
    raise typer.Exit(0 if result.ok else opt.SOME_FAILED)


@app.command()
def compare(
    source: opt.Source,
    out: opt.StoreOut,
    release: opt.Release = None,
    search: opt.Search = False,
    noise: opt.Noise = None,
    alerts: opt.Alerts = None,
    ephemeris: Annotated[
        list[str] | None, typer.Option(metavar="NAME_OR_FILE", help="An ephemeris; repeat it to compare.")
    ] = None,
    clock: Annotated[
        list[str] | None, typer.Option(metavar="TT(NAME)", help="A realisation of TT; repeat it to compare.")
    ] = None,
    dialect: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A dialect; repeat it to compare.")] = None,
    clock_dir: opt.ClockDir = None,
    offline: opt.Offline = False,
    direct: opt.Direct = False,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    replace: opt.Replace = False,
) -> None:
    """Run an array under several ephemerides, clocks or dialects. The first is the baseline."""
    from .launch import launch

    compared = {"ephemerides": ephemeris or [], "clocks": clock or [], "dialects": dialect or []}
    options = {"release": release, "search": search, "noise": noise, "clock_dir": clock_dir}
    options |= {"offline": offline, "replace": replace}
    with opt.reported_errors():
        result = launch(source, out, _given(options, alerts=alerts), direct, workers, scheduler, compared)
    raise typer.Exit(0 if result.ok else opt.SOME_FAILED)


@app.command()
def demo(
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where to put the files, the store and the report.")
    ] = Path("ptaflow-demo"),
    direct: opt.Direct = False,
) -> None:
    """Simulate an array with a gravitational-wave background, search it with the flow, and write a report."""
    from ...pipeline import simulate as write_array
    from .launch import launch

    with opt.reported_errors():
        typer.echo(
            f"Simulating {DEMO_PULSARS} pulsars with a background of amplitude {DEMO_BACKGROUND:g} in {out / 'release'}"
        )
        release = write_array(
            out / "release", pulsars=DEMO_PULSARS, toas=DEMO_TOAS, red_noise=True, background=DEMO_BACKGROUND
        )
        result = launch(release, str(out / "demo.zarr"), {"search": True}, direct, None, None)
    analysis_commands.report(result.store, out / "report.html")
    raise typer.Exit(0 if result.ok else opt.SOME_FAILED)
