"""The command that lists a store's alerts."""

import json
from typing import Annotated

import typer

from . import options as opt

app = typer.Typer()


@app.command()
def alerts(
    store: opt.StoreIn,
    as_json: Annotated[bool, typer.Option("--json", help="Print them as a JSON list.")] = False,
) -> None:
    """List the alerts that stand, worst first, each with its remedy."""
    from ...pipeline.analyses.alerts.account import remarks, tally
    from ...pipeline.store.hierarchy import existing_store
    from ...timing.errors import UsageError
    from .terminal import new_console, say, say_labelled

    with opt.reported_errors():
        if (group := existing_store(store)[0].group("alerts")) is None:
            raise UsageError(f"{store}: its last run made no scan for alerts. Run again with --alerts.")
    about, notes = group.attributes, new_console(stderr=as_json)
    if as_json:
        typer.echo(json.dumps(about["alerts"], indent=2))
    else:
        for alert in about["alerts"]:
            say_labelled(notes, f"{alert['id']} ({alert['kind']}):", "bold", alert["sentence"])
            say(f"{alert['remedy']}\n")
        say(tally(about))
    for line in remarks(about, in_full=True):
        say_labelled(notes, "note:", "yellow", line.text)
    if about["stale"]:
        say_labelled(notes, "warning:", "yellow", "the last run has not finished, so these are of the one before.")
