"""What all the plots share. Nothing here touches matplotlib's global settings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...timing.constants import YEAR_DAYS
from ...timing.errors import UsageError
from ...timing.numerics.arrays import Floats

# Paul Tol's bright and muted colours, which colour-blind readers can tell apart.
COLOURS = ("#4477AA", "#EE6677", "#228833", "#CCBB44", "#66CCEE", "#AA3377", "#332288", "#EE7733", "#44AA99")
BLUE, RED, GREY, INK = COLOURS[0], "#CC3311", "#999999", "#222222"
_MARKERS = "os^Dv"
_J2000 = 51544.5
_UNITS = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"), (1e-12, "ps"))
# With more points than this, a vector file gets them as an image and stays small.
_MOST_VECTOR_POINTS = 5000


def plain(text: str) -> str:
    """Users' text, which matplotlib must not take for mathematics."""
    return "".join(character if character.isprintable() else "?" for character in text).replace("$", r"\$")


def new_axes(width: float, height: float, rows: int = 1, columns: int = 1, **options: Any) -> Any:
    import matplotlib.pyplot as plt  # a report draws without it, and so needs no display

    return plt.subplots(rows, columns, figsize=(width, height), layout="constrained", **options)[1]


def tidy(ax: Axes, xlabel: str = "", ylabel: str = "", title: str = "") -> Axes:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.set_title(plain(title), loc="left", fontsize="medium", fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)
    if xlabel in ("Year", "MJD"):
        ax.ticklabel_format(axis="x", useOffset=False, style="plain")
        ax.locator_params(axis="x", steps=[1, 2, 5, 10])
    return ax


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)


def years(mjd: Any) -> Floats:
    return np.asarray(2000 + (mjd - _J2000) / YEAR_DAYS)


def time_unit(seconds: Floats) -> tuple[float, str]:
    """The unit in which the largest of these is from 1 to 1000."""
    largest = np.max(np.abs(seconds), initial=0.0, where=np.isfinite(seconds)) or 1e-9
    return next((unit for unit in _UNITS if largest >= unit[0]), _UNITS[-1])


def series_style(number: int) -> dict[str, Any]:
    return {"color": COLOURS[number % len(COLOURS)], "marker": _MARKERS[number // len(COLOURS) % len(_MARKERS)]}


def points(ax: Axes, x: Any, y: Any, sigma: Any = None, *, size: float = 2.5, **style: Any) -> Line2D:
    """The error bars are one broken line, which is many times quicker to draw than `errorbar`'s."""
    style = {"color": BLUE, "marker": "o", "rasterized": len(x) > _MOST_VECTOR_POINTS, **style}
    if sigma is not None:
        ends = np.column_stack([y - sigma, y + sigma, np.full(len(x), np.nan)]).ravel()
        ax.plot(np.repeat(x, 3), ends, linewidth=size / 4, alpha=0.45, zorder=1, **style)[0].set_marker("")
    style.setdefault("markeredgewidth", 0)
    return ax.plot(x, y, linestyle="", markersize=size, **style)[0]


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], beside: bool = False) -> None:
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(labels) // 16)}
    options = place | {
        "fontsize": "x-small" if len(labels) > 10 else "small",
        "markerscale": 1.8,
        "labelspacing": 0.35,
        "handletextpad": 0,
        "columnspacing": 0.4,
    }
    # Labels are set afterwards, since matplotlib passes over any that starts with an underscore.
    box = ax.legend(handles, ["-"] * len(labels), frameon=False, **options if beside else {"fontsize": "small"})
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(plain(label))


def as_dataset(pulsar: xr.Dataset | xr.DataTree) -> xr.Dataset:
    if "toa" not in pulsar.dims or "pulsar" not in pulsar.attrs:
        raise UsageError('this plot is of one pulsar. Give one, such as open_store(...).pta["J1909-3744"].')
    return pulsar.to_dataset() if isinstance(pulsar, xr.DataTree) else pulsar


def titled(data: xr.Dataset) -> str:
    variant = f", {data['variant'].item()}" if "variant" in data.coords and "variant" not in data.dims else ""
    return data.attrs["pulsar"] + variant + " (stale)" * data.attrs["stale"]
