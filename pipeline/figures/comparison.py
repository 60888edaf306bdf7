"""Plots of how a comparison's variants differ from its baseline."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...timing.errors import UsageError
from ..notebook.variant_views import labels_of, one_variant, pulsars_in_variant, store_labels
from .drawing import (
    BLUE,
    GREY,
    as_dataset,
    legend,
    new_axes,
    plain,
    points,
    series_style,
    tidy,
    time_unit,
    years,
    zero_line,
)


def differences(
    pulsar: xr.Dataset | xr.DataTree, *, variant: str | None = None, axes: Sequence[Axes] | None = None
) -> list[Axes]:
    """Residuals less the baseline's, before and after refitting, on two axes. Every other variant by default."""
    data = as_dataset(pulsar)
    baseline, *others = compared_labels(labels_of(data))
    others = others if variant is None else [variant]
    chosen = [one_variant(data, label) for label in others]
    panels = list(new_axes(9, 4.6, 2, sharex=True) if axes is None else axes)
    steps = {"residual_prefit_difference": "Δ before refit", "residual_difference": "Δ after refit"}
    for ax, (name, step) in zip(panels, steps.items(), strict=True):
        series = [(years(v["mjd"].values[v["used"].values]), v[name].values[v["used"].values]) for v in chosen]
        scale, unit = time_unit(np.concatenate([seconds for _, seconds in series]))
        handles = [points(ax, time, y / scale, **series_style(k)) for k, (time, y) in enumerate(series)]
        zero_line(ax)
        tidy(ax, "Year", f"{step} ({unit})")
        if len(others) > 1 and ax is panels[0]:
            legend(ax, handles, others, beside=True)
    subject = others[0] if len(others) == 1 else "each variant"
    tidy(panels[0], "", panels[0].get_ylabel(), f"{data.attrs['pulsar']}: {subject} − {baseline}")
    return panels


def rms_differences(tree: xr.DataTree, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """For each pulsar, the rms of one variant's residuals less the baseline's; the second variant's by default."""
    baseline, second, *_ = compared_labels(store_labels(tree))
    rows = [data.attrs for data in pulsars_in_variant(tree, variant or second).values()]
    rows = sorted((row for row in rows if "rms_difference" in row), key=lambda row: row["rms_difference"])
    before, after = (
        np.array([row[name] for row in rows]) * 1e9 for name in ("rms_difference_prefit", "rms_difference")
    )
    ax, places = ax or new_axes(6, 1.4 + 0.2 * len(rows)), np.arange(len(rows))
    ax.hlines(places, after, before, color="#cccccc", linewidth=1, zorder=0)
    handles = [points(ax, before, places, size=5.5, color=GREY), points(ax, after, places, size=5.5, color=BLUE)]
    if (after > 0).all() and (before > 0).all():
        ax.set_xscale("log")
    ax.set_yticks(places, [plain(row["pulsar"]) for row in rows], fontsize="small")
    ax.set_ylim(-0.7, len(rows) - 0.3)
    labels = ["after refitting", "before"]
    ax.legend(
        handles[::-1],
        labels,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2,
        frameon=False,
        borderpad=0,
        handletextpad=0,
        fontsize="small",
    )
    return tidy(ax, "Weighted rms of the difference (ns)", "", f"{variant or second} − {baseline}")


def compared_labels(labels: list[str]) -> list[str]:
    if len(labels) < 2:
        raise UsageError("this plot is of a comparison. Give the result of `compare`, with all its variants.")
    return labels
