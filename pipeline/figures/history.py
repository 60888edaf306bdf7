"""Plots along the runs of a store."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from ...timing.errors import UsageError, suggestion
from ...timing.fitting.ranges import differences_of
from ...timing.numerics.twofloat import TwoFloat
from ..notebook.variant_views import one_variant, pulsars_of
from .drawing import BLUE, new_axes, plain, tidy, zero_line

_MOST_MARKERS = 100


def parameter_history(tree: xr.DataTree, pulsar: str, parameter: str, *, ax: Axes | None = None) -> Axes:
    """A parameter in each run, less its latest value, with its 1σ band. A run that did not fit it leaves a gap."""
    runs, label = runs_of(tree), f"{pulsar} {parameter}"
    labels = runs["pulsar_parameter"].values.tolist() if "pulsar_parameter" in runs else []
    high, low, sigma = (
        runs[f"parameter_{name}"].sel(pulsar_parameter=label).values if label in labels else np.full(1, np.nan)
        for name in ("value", "value_low", "uncertainty")
    )
    if not len(fitted := np.flatnonzero(np.isfinite(high))):
        raise UsageError(f"no run in the history has fitted '{label}'.{suggestion(label, labels)}")
    latest = np.full(len(high), fitted[-1])
    offset = differences_of([parameter] * len(high), TwoFloat(high, low), TwoFloat(high[latest], low[latest]))
    ax = ax or new_axes(6, 3.5)
    dates = np.array([text[:19] for text in runs["run_started"].values], dtype="datetime64[s]")
    band(ax, dates, offset, sigma, BLUE)
    stored = pulsars_of(tree.root).get(pulsar)  # it may have left the array
    unit = "" if stored is None else one_variant(stored)["parameter_unit"].to_series().get(parameter, "")
    unit = "" if unit in ("", "1") else f" ({unit})"
    return along_runs(ax, "Start of the run (UTC)", plain(f"{parameter} less its latest value{unit}"), pulsar)


def runs_of(tree: xr.DataTree) -> xr.Dataset:
    if "runs" not in tree.root.children:
        raise UsageError("there is no history, since there is no /runs. Give the whole store of a finished run.")
    return tree.root.children["runs"].to_dataset()


def band(ax: Axes, dates: np.ndarray, values: np.ndarray, sigma: np.ndarray | None, colour: str) -> object:
    """Draw one series. Few runs get error bars too, since a band does not show for a run between two gaps."""
    is_short = len(dates) <= _MOST_MARKERS
    if sigma is not None:
        ax.fill_between(dates, values - sigma, values + sigma, color=colour, alpha=0.15, linewidth=0)
        if is_short:
            ax.vlines(dates, values - sigma, values + sigma, color=colour, alpha=0.5, linewidth=0.8)
    return ax.plot(dates, values, "o-", color=colour, markersize=3 if is_short else 0, linewidth=1)[0]


def along_runs(ax: Axes, xlabel: str, ylabel: str, title: str) -> Axes:
    ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    zero_line(ax)
    return tidy(ax, xlabel, ylabel, title)
