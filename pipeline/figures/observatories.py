"""Plots of one observatory against another."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...timing.combination.site_clocks import SeenTwice, clock_difference
from ...timing.errors import UsageError
from ..notebook.flags import FlagTable
from ..notebook.variant_views import pulsars_in_variant
from .drawing import new_axes, points, tidy, time_unit, years, zero_line

BIN_DAYS = 60.0


def site_clocks(
    tree: xr.DataTree,
    first: str,
    second: str,
    *,
    days: float = BIN_DAYS,
    variant: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The clock of the site `first` less that of `second`, after their corrections, from the pulsars that both time.

    It is in bins of `days`, and about its mean, which the JUMPs take.
    """
    if not days > 0:
        raise UsageError(f"a bin must last more than 0 days, not {days}.")
    seen = []
    for data, sites in _sound(tree, variant):
        if first in sites and second in sites:
            residual = data["residual"].values - _realisations(data)
            seen.append(SeenTwice(data["mjd"].values, residual, data["weight"].values, sites == first, sites == second))
    mjd, difference, sigma = clock_difference(seen, days)
    if first == second or not len(mjd):
        pairs = ", ".join(" and ".join(pair) for pair in site_pairs(tree, variant)) or "none"
        raise UsageError(f"no pulsar is timed at both {first} and {second} for long enough. The pairs are: {pairs}.")
    ax, (scale, unit) = ax or new_axes(9, 3.2), time_unit(difference)
    points(ax, years(mjd), difference / scale, sigma / scale, size=3.5)
    zero_line(ax)
    return tidy(ax, "Year", f"Clock difference ({unit})", f"{first} less {second}")


def site_pairs(tree: xr.DataTree, variant: str | None = None) -> list[tuple[str, str]]:
    """The pairs of sites that `site_clocks` can compare, the best measured first."""
    weights = Counter[tuple[str, str]]()
    for data, sites in _sound(tree, variant):
        mjd, weight = data["mjd"].values, data["weight"].values
        for first, second in combinations(sorted(set(sites)), 2):
            seen = SeenTwice(mjd, 0 * mjd, weight, sites == first, sites == second)
            weights[first, second] += int(np.sum(clock_difference([seen], BIN_DAYS)[2] ** -2.0))
    return [pair for pair, weight in weights.most_common() if weight]


def _sound(tree: xr.DataTree, variant: str | None) -> Iterator[tuple[xr.Dataset, np.ndarray]]:
    for data in pulsars_in_variant(tree, variant).values():
        if data.attrs["status"] == "ok" and not data.attrs["stale"]:
            yield data, FlagTable(data).sites()


def _realisations(data: xr.Dataset) -> np.ndarray | float:
    """Of the slow processes. Two sites see different DM noise, and see the red noise on different days."""
    if "noise" not in data:
        return 0.0
    return np.nansum(data["noise"].values[:, data["process"].values != "ecorr"], axis=1)
