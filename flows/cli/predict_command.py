"""The command that writes a file for folding."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import options as opt

if TYPE_CHECKING:
    from ...pipeline import FoldingFile

app = typer.Typer()


@app.command()
def predict(
    par: Annotated[Path, typer.Argument(help="A par file.", show_default=False)],
    site: Annotated[str, typer.Option(metavar="NAME", help="The observatory, as a tim file would name it.")],
    start: Annotated[float, typer.Option(metavar="MJD", help="The first time to cover, by the site's clock.")],
    end: Annotated[float, typer.Option(metavar="MJD", help="The last.")],
    frequency: Annotated[float, typer.Option(metavar="MHZ", help="The radio frequency, or the band's centre.")],
    format: Annotated[str, typer.Option(metavar="polyco|chebyshev", help="TEMPO's polycos, or tempo2's predictor.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")],
    bandwidth: Annotated[
        float | None, typer.Option(metavar="MHZ", help="Of a Chebyshev predictor; by default, half the frequency.")
    ] = None,
    span: Annotated[int, typer.Option(metavar="MINUTES", help="The longest segment.")] = 60,
    tolerance: Annotated[float, typer.Option(metavar="NS", help="The largest error allowed.")] = 10,
    ephemeris: opt.Ephemeris = None,
    clock: opt.Clock = None,
    clock_dir: opt.ClockDir = None,
    dialect: opt.Dialect = None,
    offline: opt.Offline = False,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="A configuration, for its sites and other settings.")
    ] = None,
) -> None:
    """Write polycos or a Chebyshev predictor for folding, and state their error.

    The exit status is 1 if the tolerance is not met throughout.
    """
    from ...pipeline import Predictor

    options = {"ephemeris": ephemeris, "clock": clock, "clock_dir": clock_dir or None, "dialect": dialect}
    limits = {"bandwidth": bandwidth, "span": span, "tolerance": tolerance}
    with opt.reported_errors():
        predictor = Predictor(par, config, **options, offline=offline or None)
        made = predictor.write(out, format, site=site, start=start, end=end, frequency=frequency, **limits)
    _show(made, tolerance)
    raise typer.Exit(0 if made.ok else opt.SOME_FAILED)


def _show(made: "FoldingFile", tolerance: float) -> None:
    from ...pipeline.output_files import is_standard_output
    from .terminal import new_console, printable, say_labelled, show_error

    def say(message: str) -> None:
        """The account must not run into the file, where that is /dev/stdout."""
        new_console(stderr=is_standard_output(made.path)).print(printable(message), soft_wrap=True)

    for warning in made.warnings:
        say_labelled(new_console(stderr=True), "warning:", "yellow", warning)
    minutes = " to ".join(dict.fromkeys(f"{float(f'{length:.3g}'):g}" for length in made.minutes))
    band = " to ".join(dict.fromkeys(f"{limit:.9g}" for limit in made.band))
    say(f"Wrote {made.path}: {made.segments} segment{'s' * (made.segments > 1)} of {minutes} minutes, at {band} MHz.")
    say(f"The largest error against the full model is {made.largest_error * 1e9:,.3f} ns (tolerance {tolerance:g} ns).")
    for failure in made.failures:
        show_error(failure)
