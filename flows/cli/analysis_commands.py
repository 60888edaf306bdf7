"""The commands that read a store."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from . import options as opt

app = typer.Typer()


@app.command()
def show(
    store: opt.StoreIn,
    pulsar: Annotated[str | None, typer.Argument(help="Show only this pulsar, with its fitted par file.")] = None,
) -> None:
    """Print a store's summary, with every warning in full. The exit status is 1 if it shows a failure."""
    from ...pipeline.store.hierarchy import existing_store
    from .store_summary import show_pulsar, show_store

    with opt.reported_errors():
        found, root = existing_store(store)
        if pulsar is None:
            show_store(found, in_full=True)
        else:
            show_pulsar(found, pulsar)
    failures = root.get("failures", {})
    if (failures or not root.get("complete")) if pulsar is None else pulsar in failures:
        raise typer.Exit(opt.SOME_FAILED)


@app.command()
def report(
    store: opt.StoreIn, out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")]
) -> None:
    """Write one self-contained web page about a run or a comparison."""
    from ...pipeline import report as write_report
    from .terminal import say

    with opt.reported_errors():
        say(f"Report: {write_report(store, out).absolute()}")


@app.command()
def export(
    store: opt.StoreIn,
    format: Annotated[
        str, typer.Option(metavar="feather|par-tim|csv|ecsv|noise", help="feather and noise are for enterprise.")
    ],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write the files.")],
    variant: Annotated[str | None, typer.Option(metavar="LABEL", help="Only this variant of a comparison.")] = None,
    ephemeris: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="For feather: the run's ephemeris, if it has moved.")
    ] = None,
) -> None:
    """Write a store's results for enterprise, for tempo2 and PINT, or for a spreadsheet."""
    from ...pipeline import export as write_files
    from .terminal import new_console, say, say_labelled

    chosen: Any = format  # `export` checks it
    with opt.reported_errors(), warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", UserWarning)
        files = write_files(store, out, chosen, variant=variant, ephemerides=ephemeris or ())
    for doubt in doubts:
        say_labelled(new_console(stderr=True), "warning:", "yellow", str(doubt.message))
    say(f"Wrote {len(files)} files to {out}")
