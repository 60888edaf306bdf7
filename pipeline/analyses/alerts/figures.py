"""The plot of an alert."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...accounts import Results
from ...figures.drawing import GREY, INK, legend, points, series_style, tidy, time_unit, zero_line

_MOST_PULSARS = 8


def alert_plot(results: Results, alert: Mapping[str, Any], ax: Axes) -> Axes:
    """Draw the whitened, averaged residuals around the onset, in the pulsars that show the event best."""
    own = results.array("point_alert") == alert["id"]
    names = results.array("pulsar")[results.array("point_pulsar")[own]]
    mjd, residual, sigma, template = (
        results.array(f"point_{name}")[own] for name in ("mjd", "residual", "uncertainty", "template")
    )
    scale, unit = time_unit(template)
    shown = sorted(alert["pulsars"], key=lambda name: -np.sum((template / sigma)[names == name] ** 2))[:_MOST_PULSARS]
    handles = [
        points(ax, mjd[rows], residual[rows] / scale, sigma[rows] / scale, size=4, **series_style(number))
        for number, rows in enumerate(names == name for name in shown)
    ]
    # A backend that the event spares has a template of zero, and would make the line zigzag.
    traced = np.flatnonzero((template != 0) | (mjd < alert["mjd"]) | (mjd > mjd[template != 0].max(initial=0)))
    traced = traced[np.argsort(mjd[traced])]
    handles += ax.plot(mjd[traced], template[traced] / scale, color=INK, linewidth=1, zorder=3)
    ax.axvline(alert["mjd"], color=GREY, linewidth=0.8, linestyle=":")
    # A few poor observations must not set the scale.
    margin = 4 * np.median(sigma[np.isin(names, shown)]) + 0.2 * np.abs(template).max()
    ax.set_ylim((min(template.min(), 0) - margin) / scale, (max(template.max(), 0) + margin) / scale)
    zero_line(ax)
    legend(ax, handles, [*shown, "template"], beside=True)
    return tidy(ax, "MJD", f"Residual ({unit})", f"{alert['id']}: {alert['kind']}, {alert['sigma']:.1f}σ")
