"""Plots of one pulsar."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from ...timing.errors import UsageError
from ...timing.numerics.arrays import Floats
from ..notebook.flags import FlagTable
from ..notebook.orbital_phase import orbital_phase
from ..notebook.selection import check_flags
from ..notebook.tables import epoch_table, flag_label
from ..notebook.variant_views import one_variant
from .drawing import (
    INK,
    as_dataset,
    legend,
    new_axes,
    plain,
    points,
    series_style,
    tidy,
    time_unit,
    titled,
    years,
    zero_line,
)

Abscissa = Literal["time", "mjd", "frequency", "orbital_phase"]
_ABSCISSAE = {"time": "Year", "mjd": "MJD", "frequency": "Radio frequency (MHz)", "orbital_phase": "Orbital phase"}
_ORDINATES = {"residual": "Residual", "residual_prefit": "Pre-fit residual", "whitened_residual": "Whitened residual"}
_MOST_IN_LEGEND = 45


def residuals(
    pulsar: xr.Dataset | xr.DataTree,
    x: Abscissa = "time",
    y: Literal["residual", "residual_prefit", "whitened_residual"] = "residual",
    *,
    by: str | None = "backend",
    averaged: bool = False,
    variant: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The used TOAs' residuals, coloured by backend, site or a flag, with a ring round each outlier.

    With `averaged`, each colour's epoch means are drawn in their place.
    """
    data = one_variant(as_dataset(pulsar), variant)
    if x not in _ABSCISSAE or y not in _ORDINATES:
        raise UsageError(f"x must be one of {', '.join(_ABSCISSAE)}, and y one of {', '.join(_ORDINATES)}.")
    if averaged and (x == "orbital_phase" or y == "whitened_residual"):
        raise UsageError("epoch means have no orbital phase and no whitened residual. Leave out `averaged`.")
    key = (by or "site").removeprefix("-")
    check_flags({key} - {"backend", "site"}, [data])
    table = _epochs(data, key) if averaged else _toas(data, key, x)
    table = table[table["frequency"] > 0] if x == "frequency" else table
    across = years(table["mjd"]) if x == "time" else table[x].to_numpy()
    scale, unit = (1.0, "σ") if y == "whitened_residual" else time_unit(table[y].to_numpy())
    up, sigma = table[y].to_numpy() / scale, table["uncertainty"].to_numpy() / scale

    ax = ax or new_axes(9, 3.6)
    code, names = pd.factorize(table["label"] if by else np.full(len(table), ""), sort=True)
    code, labels = (code, [name or "none" for name in names]) if len(names) <= _MOST_IN_LEGEND else (0 * code, [""])
    size, handles = 2.0 if len(table) > 2000 else 3.0, []
    for number in range(len(labels)):
        rows = code == number
        bars = None if y == "whitened_residual" else sigma[rows]
        handles.append(points(ax, across[rows], up[rows], bars, size=size, **series_style(number)))
    handles, labels = (handles, labels) if by and labels != [""] else ([], [])
    if (rows := table["outlier"].to_numpy()).any():
        ring: dict[str, Any] = {"color": INK, "markerfacecolor": "none", "markeredgewidth": 0.4}
        handles, labels = [*handles, points(ax, across[rows], up[rows], size=size + 2, **ring)], [*labels, "outlier"]
    if handles:
        legend(ax, handles, labels, beside=True)
    zero_line(ax)
    _limit(ax, up, sigma * (y != "whitened_residual"))
    if x == "orbital_phase":
        ax.set_xlim(0, 1)
    return tidy(ax, _ABSCISSAE[x], f"{_ORDINATES[y]} ({unit})", titled(data))


def _toas(data: xr.Dataset, key: str, x: Abscissa) -> pd.DataFrame:
    columns = {name: data[name].values for name in ("mjd", "frequency", "uncertainty", "outlier", *_ORDINATES)}
    columns |= {"label": FlagTable(data).labels(key)} | ({x: orbital_phase(data)} if x == "orbital_phase" else {})
    return pd.DataFrame(columns)[data["used"].values]


def _epochs(data: xr.Dataset, key: str) -> pd.DataFrame:
    table = epoch_table(data, by=key)
    return table.assign(label=table[key if key in ("backend", "site") else flag_label(key)], outlier=False)


def _limit(ax: Axes, values: Floats, sigma: Floats) -> None:
    """Every point shows, and a few huge error bars do not flatten the rest."""
    if len(values) and (margin := 0.05 * np.ptp(values) + np.median(sigma)) > 0:
        ax.set_ylim(values.min() - margin, values.max() + margin)


def delays(
    pulsar: xr.Dataset | xr.DataTree, terms: Sequence[str] | None = None, *, variant: str | None = None
) -> list[Axes]:
    """A panel for each of `terms` against time; by default, for each that is not zero."""
    data = one_variant(as_dataset(pulsar), variant)
    known = dict(zip(data["term"].values.tolist(), data["delay"].values[data["used"].values].T, strict=True))
    terms = [terms] if isinstance(terms, str) else terms or [term for term, delay in known.items() if delay.any()]
    if not terms or not set(terms) <= known.keys():
        raise UsageError(f"there are no such delays. The terms are {', '.join(known)}.")
    columns = 1 if len(terms) < 4 else 2
    rows = -(-len(terms) // columns)
    axes = new_axes(9, 0.7 + 1.35 * rows, rows, columns, sharex=True, squeeze=False).ravel().tolist()
    time = years(data["mjd"].values[data["used"].values])
    for number, (ax, term) in enumerate(zip(axes, terms, strict=False)):
        # Such as the 32 s or more of TT − UTC, beside which the changes would not show.
        middle = float(np.median(known[term])) if len(time) else 0.0
        offset = float(f"{middle:.9g}") if len(time) and np.ptp(known[term]) < 1e-3 * abs(middle) else 0.0
        scale, unit = time_unit(known[term] - offset)
        points(ax, time, (known[term] - offset) / scale, size=2.0)
        is_lowest = number + columns >= len(terms)
        ax.tick_params(labelbottom=is_lowest)
        tidy(
            ax, "Year" * is_lowest, f"Delay ({unit})", term.replace("_", " ") + f", less {offset:.9g} s" * bool(offset)
        )
    for ax in axes[len(terms) :]:
        ax.remove()
    axes[0].figure.suptitle(plain(titled(data)), fontsize="medium", fontweight="bold")
    axes[0].figure.align_ylabels()
    return axes[: len(terms)]


def dm_series(pulsar: xr.Dataset | xr.DataTree, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the whole DM in each bin of DMX or of the stride fit, about its median."""
    data = one_variant(as_dataset(pulsar), variant)
    if "dm_series" not in data or not np.isfinite(data["dm_series"].values).any():
        raise UsageError(f"{data.attrs['pulsar']} has no DM series. It needs DMX in its par file, or fit.stride_days.")
    ax, dm = ax or new_axes(9, 3), data["dm_series"].values
    median = round(float(np.nanmedian(dm)), 4)
    points(ax, years(data["dm_mjd"].values), (dm - median) * 1e3, data["dm_series_uncertainty"].values * 1e3, size=3.5)
    zero_line(ax)
    return tidy(ax, "Year", f"DM − {median:.4f}\n(10$^{{-3}}$ pc cm$^{{-3}}$)", titled(data))
