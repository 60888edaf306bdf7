"""Plots of the whole array."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator, NullFormatter

from ...timing.errors import UsageError
from ...timing.numerics.arrays import weighted_rms
from ..notebook.tables import epoch_table
from ..notebook.variant_views import pulsars_in_variant
from .drawing import (
    COLOURS,
    GREY,
    INK,
    new_axes,
    plain,
    points,
    tidy,
    years,
)

_MOST_NAMED = 40  # pulsars on a sky map
_ROW_SHARE = 0.42  # of the space between two rows, that each may fill on either side


def stacked(
    tree: xr.DataTree, pulsars: Sequence[str] | None = None, *, variant: str | None = None, ax: Axes | None = None
) -> Axes:
    """Each pulsar's epoch means on a row with its own scale. At the right is the weighted rms of those means."""
    found = _pulsars(tree, variant)
    if unknown := [name for name in pulsars or () if name not in found]:
        raise UsageError(f"there is no pulsar '{unknown[0]}' here.")
    names = list(pulsars or found)
    ax, labels = ax or new_axes(9, 0.8 + 0.36 * len(names)), []
    for row, name in enumerate(names):
        mjd, value, sigma = _epoch_means(found[name])
        if not len(mjd):
            labels.append("")
            continue
        # A few poor epochs would flatten the rest, so they become arrowheads at the edge of the row.
        scale = _ROW_SHARE / (np.quantile(np.abs(value), 0.98) or 1.0) * 0.9
        low, middle, high = (np.clip(scale * y, -_ROW_SHARE, _ROW_SHARE) for y in (value - sigma, value, value + sigma))
        colour = GREY if found[name].attrs["stale"] else (COLOURS[0], COLOURS[6])[row % 2]
        inside = np.where(np.abs(middle) < _ROW_SHARE, middle, np.nan)
        bars = np.column_stack([low, high, np.full(len(mjd), np.nan)]).ravel()
        ax.plot(np.repeat(years(mjd), 3), bars - row, color=colour, linewidth=0.4, alpha=0.3)
        points(ax, years(mjd), inside - row, size=1.8, color=colour)
        for edge, marker in ((_ROW_SHARE, "^"), (-_ROW_SHARE, "v")):
            if (beyond := middle == edge).any():
                ax.scatter(years(mjd[beyond]), middle[beyond] - row, 6, colour, marker=marker, linewidths=0)
        rms = weighted_rms(value, sigma)
        labels.append(f"{rms * 1e6:.2f} µs" if rms < 1e-4 else f"{rms * 1e3:.2f} ms")
    rows = -np.arange(len(names))
    ax.set_yticks(rows, [plain(name) + " (stale)" * found[name].attrs["stale"] for name in names], fontsize="small")
    ax.set_ylim(0.4 - len(names), 0.6)
    ax.grid(axis="y", color="#dddddd", linewidth=0.5)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    for row, label in enumerate(labels):
        ax.text(1.005, -row, label, transform=ax.get_yaxis_transform(), va="center", fontsize="small", color="#555555")
    return tidy(ax, "Year")


def _epoch_means(data: xr.Dataset) -> tuple[Any, Any, Any]:
    """The stored ones, unless TOAs have been selected since."""
    if "epoch_mjd" in data.variables and data.sizes["toa"] == data.attrs["toas"]:
        columns = np.array([data[f"epoch_{part}"].values for part in ("mjd", "residual", "uncertainty")])
    else:
        columns = epoch_table(data)[["mjd", "residual", "uncertainty"]].to_numpy().T
    mjd, value, sigma = columns[:, np.isfinite(columns[0])]
    return mjd, value, sigma


def _pulsars(tree: xr.DataTree, variant: str | None) -> dict[str, xr.Dataset]:
    if not (found := pulsars_in_variant(tree, variant) if isinstance(tree, xr.DataTree) else {}):
        raise UsageError("there are no pulsars here. Give a whole store, from open_store.")
    return found


def sky_map(tree: xr.DataTree, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """Equatorial, with 12ʰ in the middle and east to the left, coloured by rms. `ax` needs a Mollweide projection."""
    rows = {name: data.attrs for name, data in _pulsars(tree, variant).items()}
    ascension, declination, rms = np.array(
        [[r[k] for r in rows.values()] for k in ("right_ascension", "declination", "rms")]
    )
    x, y, rms = np.radians(180 - ascension), np.radians(declination), np.maximum(rms * 1e6, 1e-4)
    ax = ax or new_axes(8, 4, subplot_kw={"projection": "mollweide"})
    hours = np.arange(4, 24, 4)
    ax.set_xticks(np.radians(180 - 15 * hours), [f"{hour}$^\\mathrm{{h}}$" for hour in hours])
    ax.set_yticks(np.radians([-60, -30, 0, 30, 60]), ["−60°", "−30°", "0°", "+30°", "+60°"])
    ax.tick_params(labelsize="small", labelcolor="#777777")
    ax.grid(color="#dddddd", linewidth=0.5)
    ax.set_axisbelow(True)
    colours = LogNorm(rms.min() / 1.2, rms.max() * 1.2)
    dots = ax.scatter(x, y, c=rms, norm=colours, s=42, edgecolors=INK, linewidths=0.4, zorder=3)
    bar = ax.figure.colorbar(dots, ax=ax, shrink=0.7, label="Weighted rms (µs)", format="%g", pad=0.02)
    bar.set_ticks(LogLocator(subs=(1, 2, 5) if rms.max() < 300 * rms.min() else (1,)))
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    if len(rows) <= _MOST_NAMED:
        _name_points(ax, list(rows), x, y)
    return ax


def _name_points(ax: Axes, names: Sequence[str], x: Any, y: Any) -> None:
    """Each name goes beside its point, where it covers nothing else, or is left off."""
    places = (ax.transData - ax.transAxes).transform(np.column_stack([x, y]))
    hours = [(across, 0.53, 0.016, 0.02) for across in np.arange(1, 6) / 6]
    taken = [*hours, *((*place, 0.008, 0.015) for place in places)]
    for name, (across, up) in zip(names, places, strict=True):
        width = 0.0047 * len(name)
        for right, above in ((0, 0.036), (0, -0.038), (width + 0.014, 0), (-width - 0.014, 0)):
            here = across + right, up + above
            if np.hypot(abs(here[0] - 0.5) + width, abs(here[1] - 0.5) + 0.01) > 0.5:  # over the edge of the map
                continue
            if all(abs(here[0] - a) > width + w or abs(here[1] - b) > 0.016 + h for a, b, w, h in taken):
                taken.append((*here, width, 0.016))
                ax.text(*here, plain(name), transform=ax.transAxes, ha="center", va="center", fontsize=6)
                break
