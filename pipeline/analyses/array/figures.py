"""Plots of the array's products."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ....timing.errors import UsageError
from ...figures.comparison import compared_labels
from ...figures.correlations import binned_correlations
from ...figures.drawing import BLUE, COLOURS, GREY, legend, new_axes, tidy, time_unit, years, zero_line
from ...figures.history import along_runs, band, runs_of
from ...notebook.variant_views import each_variant, labels_of, one_variant
from ...store.datasets import dates_of
from ..search import figures as search_figures
from ..search.tables import CORRELATIONS


def correlations(tree: xr.DataTree, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """The optimal statistic's pair correlations in bins of angle, and the Hellings-Downs curve that fits best.

    A search's are averaged over its draws, and their errors include cosmic variance. A plain run's errors do not.
    """
    if "snr" in tree.root.children.get("search", ()):
        return search_figures.correlations(tree, variant=variant, ax=ax)
    array = one_variant(_array_with(tree, "binned_correlation", "optimal statistic"), variant)
    squared, snr = (array[name].sel(orf="hellings_downs").item() for name in ("gwb_amplitude_squared", "gwb_snr"))
    return binned_correlations(array, squared, snr, int(np.isfinite(array["pair_correlation"].values).sum()), ax)


def snr_history(tree: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Each correlation's S/N as the data grow. If any run searched, it is the search's, with its spread."""
    runs = runs_of(tree)
    name = next((name for name in ("search_snr", "gwb_snr") if name in runs), None)
    if name is None:
        raise UsageError("no run in the history has an S/N. That takes three pulsars with noise models, or --search.")
    runs = runs.isel(run=runs["last_mjd"].notnull().any("pulsar").values)
    ax, dates, lines = ax or new_axes(6, 3.5), dates_of(runs["last_mjd"].max("pulsar").values), []
    for orf, colour in zip(runs["orf"].values, COLOURS, strict=False):
        spread = runs["search_snr_spread"].sel(orf=orf).values if name == "search_snr" else None
        lines.append(band(ax, dates, runs[name].sel(orf=orf).values, spread, colour))
    legend(ax, lines, CORRELATIONS)
    return along_runs(
        ax, "Newest TOA of the run", "S/N", "The search" if name == "search_snr" else "The optimal statistic"
    )


def clock_signal(tree: xr.DataTree, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """The reference time scale less the pulsars' own, with its 1σ band. A comparison shows each variant."""
    array = _array_with(tree, "clock_signal", "clock signal")
    array = array if variant is None else one_variant(array, variant)
    scale, unit = time_unit(np.abs(array["clock_signal"].values) + array["clock_signal_uncertainty"].values)
    ax, time, lines = ax or new_axes(6, 4), years(array["signal_mjd"].values), {}
    for number, (label, found) in enumerate(each_variant(array)):
        signal, sigma = found["clock_signal"].values / scale, found["clock_signal_uncertainty"].values / scale
        colour = COLOURS[number % len(COLOURS)]
        ax.fill_between(time, signal - sigma, signal + sigma, color=colour, alpha=0.2, linewidth=0)
        lines[label or ""] = ax.plot(time, signal, "o-", color=colour, markersize=3, linewidth=1)[0]
    if len(lines) > 1:
        legend(ax, list(lines.values()), list(lines))
    zero_line(ax)
    return tidy(ax, "Year", f"Clock signal ({unit})")


def earth_difference(tree: xr.DataTree, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """The Earth's barycentric position in one variant less that in the baseline; the second's by default."""
    array = _array_with(tree, "earth_position_difference", "difference between ephemerides")
    baseline, second, *_ = compared_labels(labels_of(array))
    offset = one_variant(array, variant or second)["earth_position_difference"].values
    ax, time, mean = ax or new_axes(6, 4), years(array["ephemeris_mjd"].values), offset.mean(axis=0)
    # A constant offset, often a hundred times the rest, is lost in the pulsars' phases.
    lines = [ax.plot(time, (offset[:, k] - mean[k]) * 1e3, color=COLOURS[k], linewidth=1.1)[0] for k in range(3)]
    ax.margins(y=0.2)
    legend(ax, lines, [f"{axis}, less its mean of {mean[k]:+.2f} km" for k, axis in enumerate("xyz")])
    zero_line(ax)
    return tidy(ax, "Year", "Earth's position in the ICRS (m)", f"{variant or second} − {baseline}")


def ephemeris_shares(tree: xr.DataTree, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """What the timing fits leave of the difference from the baseline's ephemeris, by cause; the second's by default."""
    array = _array_with(tree, "ephemeris_difference_share", "explanation of the ephemerides' difference")
    baseline, second, *_ = compared_labels(labels_of(array))
    shares = one_variant(array, variant or second)["ephemeris_difference_share"].values * 100
    ax, parts = ax or new_axes(6, 3), [part.replace("_", " ").capitalize() for part in array["ephemeris_part"].values]
    bars = ax.barh(parts, shares, color=[*[BLUE] * (len(parts) - 1), GREY])
    ax.bar_label(bars, fmt="%.0f", padding=3, fontsize="small")
    ax.set(xlim=(0, 108), ylim=(len(parts) - 0.4, -0.6))
    return tidy(ax, "Share of the difference's χ² after the fits (%)", "", f"{variant or second} − {baseline}")


def _array_with(tree: xr.DataTree, variable: str, product: str) -> xr.Dataset:
    """The group `/array`, which must have this variable."""
    if "array" not in tree.root.children:
        raise UsageError(f"there is no {product}, since there is no /array. Give the whole store of a finished run.")
    array = tree.root.children["array"].to_dataset()
    if variable not in array:
        raise UsageError(f"there is no {product}: {array.attrs['left_out'].get(product, 'the run did not make it')}.")
    return array
