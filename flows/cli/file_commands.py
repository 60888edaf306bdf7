"""The commands that check, convert or invent par and tim files."""

from pathlib import Path
from typing import Annotated

import typer

from . import options as opt

app = typer.Typer()


@app.command()
def check(
    source: opt.Source,
    release: opt.Release = None,
    ephemeris: opt.Ephemeris = None,
    clock: opt.Clock = None,
    clock_dir: opt.ClockDir = None,
    dialect: opt.Dialect = None,
    offline: opt.Offline = False,
) -> None:
    """Report every problem in a release, without running it."""
    from ...pipeline.config import load_config
    from ...pipeline.engine.check import check_release
    from .terminal import show_findings

    options = {"ephemeris": ephemeris, "clock": clock, "clock_dir": clock_dir or None, "dialect": dialect}
    with opt.reported_errors():
        findings = check_release(load_config(source, release=release, offline=offline or None, **options))
    show_findings(findings)
    raise typer.Exit(0 if findings.ok else opt.SOME_FAILED)


@app.command()
def convert(
    par: Annotated[Path, typer.Argument(help="A par file.", show_default=False)],
    units: Annotated[str | None, typer.Option(metavar="TCB|TDB", help="The time scale to convert to.")] = None,
    frame: Annotated[
        str | None, typer.Option(metavar="equatorial|ecliptic", help="The coordinates to convert to.")
    ] = None,
    dialect: opt.Dialect = None,
) -> None:
    """Print a model in another time scale or other coordinates."""
    from ...timing import UsageError, convert_frame, convert_units, format_par, read_par

    with opt.reported_errors():
        if not (units or frame):
            raise UsageError("there is nothing to convert to. Give --units or --frame.")
        model = read_par(par, dialect or "auto")
        model = convert_units(model, units.upper()) if units else model
        typer.echo(format_par(convert_frame(model, frame.lower()) if frame else model), nl=False)


@app.command()
def simulate(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write the files.")],
    pulsars: Annotated[int, typer.Option(metavar="N", help="Number of pulsars.")] = 20,
    toas: Annotated[int, typer.Option(metavar="N_EACH", help="TOAs of each.")] = 1000,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same files.")] = 0,
    years: Annotated[float, typer.Option(help="Span of the data.")] = 15.0,
    red_noise: Annotated[bool, typer.Option("--red-noise", help="Give each pulsar red noise of its own.")] = False,
    background: Annotated[
        float, typer.Option(metavar="AMPLITUDE", help="Strain of a Hellings-Downs background.")
    ] = 0.0,
) -> None:
    """Write the par, tim and clock files of an invented array."""
    from ...pipeline import simulate as write_array

    with opt.reported_errors():
        write_array(out, pulsars=pulsars, toas=toas, seed=seed, years=years, red_noise=red_noise, background=background)
    typer.echo(f"Wrote {pulsars} pulsars of {toas} TOAs. Next: ptaflow run {out} --out {out.name or 'array'}.zarr")
