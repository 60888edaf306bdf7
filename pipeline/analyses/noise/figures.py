"""Plots of one pulsar's noise."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ....timing.constants import DAY, DISPERSION, YEAR
from ....timing.errors import UsageError, suggestion
from ....timing.noise.processes import spectral_density
from ....timing.numerics.arrays import Floats
from ....timing.terms.plasma.chromatic import REFERENCE_FREQUENCY
from ...figures.drawing import (
    BLUE,
    COLOURS,
    GREY,
    as_dataset,
    legend,
    new_axes,
    plain,
    points,
    tidy,
    time_unit,
    titled,
    years,
    zero_line,
)
from ...notebook.noise_views import noise_draws, noise_part
from ...notebook.variant_views import one_variant, pulsars_of
from ...stages.restored import fitted_model, stored_measurements
from .account import process_title

_CHROMATIC = ("dm", "chromatic", "solar wind")
_LOWEST_SHOWN = 1e-3  # of the white noise's level


def noise_spectrum(tree: xr.DataTree, pulsar: str, *, ax: Axes | None = None) -> Axes:
    """Plot the spectrum of each process in a pulsar's noise posterior, with 68% shaded, and that of its white noise.

    Chromatic noise is shown at 1400 MHz, and the solar wind's at its root-mean-square delay over the year.
    """
    part, draws, data = noise_part(tree, pulsar), noise_draws(tree, pulsar), one_variant(pulsars_of(tree)[pulsar])
    if "process" not in part:
        raise UsageError(f"{pulsar} has white noise alone, and so no spectrum to show.")
    ax, lines = ax or new_axes(6, 4), {}
    columns = (part[name].values for name in ("process", "process_key", "lowest_frequency", "highest_frequency"))
    for number, (process, stem, lowest, highest) in enumerate(zip(*columns, strict=True)):
        frequency, colour = np.geomspace(lowest, highest, 40), COLOURS[number % len(COLOURS)]
        amplitude, index = (draws[f"{stem}_{end}"].values.reshape(-1, 1) for end in ("log10_A", "gamma"))
        density = spectral_density(amplitude, index, frequency) * (_wind_square(data) if process == "solar wind" else 1)
        low, median, high = np.percentile(density, (16, 50, 84), axis=0)
        ax.fill_between(frequency * YEAR, low, high, color=colour, alpha=0.2, linewidth=0)
        lines[process_title(process)] = ax.plot(frequency * YEAR, median, color=colour, linewidth=1.2)[0]
    white = 2 * (data.attrs["last_mjd"] - data.attrs["first_mjd"]) * DAY / data["weight"].values.sum()
    lines["white"] = ax.axhline(white, color=GREY, linestyle="--", linewidth=1)
    ax.set(xscale="log", yscale="log")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_minor_formatter("")
    ax.set_ylim(white * _LOWEST_SHOWN, max(ax.dataLim.y1 * 3, white * 100))
    legend(ax, list(lines.values()), list(lines))
    return tidy(ax, "Frequency (cycles a year)", "Power spectral density (s$^2$/Hz)", pulsar)


def _wind_square(data: xr.Dataset) -> float:
    """Give the mean square of the delay at 1400 MHz from a solar wind of 1 cm⁻³."""
    column = stored_measurements(data, fitted_model(data)).wind_dm[data["used"].values]
    return float(np.mean((column * DISPERSION / REFERENCE_FREQUENCY**2) ** 2))


def noise_realisations(pulsar: xr.Dataset | xr.DataTree, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the likeliest course of each of a pulsar's noise processes, with chromatic ones scaled to 1400 MHz."""
    data = one_variant(as_dataset(pulsar), variant)
    processes = [name for name in data.get("process", xr.DataArray([])).values.tolist() if name != "ecorr"]
    if not processes:
        raise UsageError(f"{data.attrs['pulsar']} was fitted with no noise process. Run with --noise, or give a model.")
    used, ax, courses = data["used"].values, ax or new_axes(9, 3.6), dict[str, Floats]()
    ratio, powers = data["barycentric_frequency"].values / REFERENCE_FREQUENCY, dict.fromkeys(_CHROMATIC, 2.0)
    powers["chromatic"] = fitted_model(data).number("TNChromIdx", 4)
    for process in processes:
        course = data["noise"].sel(process=process).values
        courses[process] = np.where(course != 0, course * ratio ** powers.get(process, 0.0), np.nan)[used]
    (scale, unit), time = time_unit(np.concatenate(list(courses.values()))), years(data["mjd"].values[used])
    handles = [
        points(ax, time, course / scale, size=2.0, color=COLOURS[number % len(COLOURS)])
        for number, course in enumerate(courses.values())
    ]
    legend(ax, handles, list(map(process_title, processes)), beside=True)
    zero_line(ax)
    return tidy(ax, "Year", f"Delay ({unit})", titled(data))


def noise_corner(
    tree: xr.DataTree, pulsar: str, parameters: Sequence[str] | None = None, *, figure: Figure | None = None
) -> list[Axes]:
    """Make a corner plot of a pulsar's noise posterior, with contours at 68 and 95%.

    `parameters` are among those of `tree.pta.noise_draws(pulsar)`. By default they are those of the processes.
    """
    from corner import corner  # it imports pyplot

    part, draws = noise_part(tree, pulsar), noise_draws(tree, pulsar)
    named = zip(part["process"].values, part["process_key"].values, strict=True) if "process" in part else ()
    ends = {"log10_A": "$\\log_{10} A$", "gamma": "index"}
    labels = {f"{stem}_{end}": f"{plain(process_title(name))}\n{ends[end]}" for name, stem in named for end in ends}
    keys = [parameters] if isinstance(parameters, str) else list(parameters or labels or map(str, draws.data_vars))
    for key in (key for key in keys if key not in draws):
        raise UsageError(f"the noise of {pulsar} has no parameter '{key}'.{suggestion(key, map(str, draws.data_vars))}")
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(1.2 + 1.4 * len(keys),) * 2)
    corner(
        np.column_stack([draws[key].values.ravel() for key in keys]),
        labels=[labels.get(key) or re.sub("_(?=log10_|efac)", "\n", plain(key)) for key in keys],
        fig=figure,
        color=BLUE,
        levels=(0.68, 0.95),
        smooth=1.0,
        plot_density=False,
        max_n_ticks=3,
        quiet=True,
    )
    # corner's margins suit its own size of figure.
    margin = 0.95 / figure.get_figwidth()
    figure.subplots_adjust(margin, margin, 0.98, 0.98)
    for ax in figure.axes:
        ax.xaxis.set_label_coords(0.5, -0.5 * figure.dpi / ax.bbox.height)
        ax.yaxis.set_label_coords(-0.55 * figure.dpi / ax.bbox.width, 0.5)
    return figure.axes
