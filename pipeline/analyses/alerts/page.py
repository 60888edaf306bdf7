"""The alerts in the web report."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import xarray as xr

from ...accounts import PAGE_WIDTH, Chapter, Line, Plot, Results
from .figures import alert_plot

MOST_PLOTS = 20


def chapters(tree: xr.DataTree, groups: Mapping[str, Results]) -> Iterator[Chapter]:
    results = groups["alerts"]
    blocks: list[Line | list[Plot]] = []
    for number, alert in enumerate(results.attributes["alerts"]):
        blocks += [Line(f"{alert['id']}: {alert['sentence']}", "lead"), Line(alert["remedy"])]
        if number < MOST_PLOTS and alert["sigma"] is not None:
            blocks.append([_plot(results, alert)])
    blocks += [Line(f"Accepted, {each['id']}: {each['sentence']}") for each in results.attributes["accepted"]]
    if blocks:
        yield Chapter("Alerts", blocks)


def pulsar_plots(tree: xr.DataTree, groups: Mapping[str, Results], name: str) -> list[Plot]:
    return []


def _plot(results: Results, alert: Mapping[str, Any]) -> Plot:
    caption = "Mean residuals, less the timing model, the red processes and any other event. The line is the template."
    return Plot(partial(alert_plot, results, alert), PAGE_WIDTH, 2.6, caption)
