"""Plots of a search for a common process."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ....timing.constants import YEAR
from ....timing.errors import UsageError, suggestion
from ....timing.noise.model import power_law
from ....timing.numerics.arrays import Floats
from ...figures.correlations import binned_correlations
from ...figures.drawing import BLUE, COLOURS, GREY, INK, RED, legend, new_axes, plain, tidy
from ...figures.pulsar import residuals
from ...notebook.search_views import search_of
from ...notebook.store_display import NodeResults
from ...notebook.variant_views import each_variant, one_variant
from .reading import Headline
from .schema import SHARES
from .tables import statistic_errors

_AMPLITUDE = "$\\log_{10} A$"
_CONTOURS = (0.997, 0.95, 0.68)
# A density is drawn where it is above this share of its peak.
_VISIBLE = 1e-3


def amplitude(tree: xr.DataTree, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """The headline amplitude's posterior, with 68% shaded, or else its limit. A comparison shows each variant.

    A dotted line is the posterior under the usual prior of red noise, without correlations.
    """
    search = search_of(tree)
    search = search if variant is None else one_variant(search, variant)
    ax, x, lines, highest = ax or new_axes(6, 4), search["log10_amplitude"].values, {}, 0.0
    for number, (label, own) in enumerate(each_variant(search)):
        found, colour = Headline.of(NodeResults(own)), COLOURS[number % len(COLOURS)]
        usual = ax.plot(x, own["common_posterior"].values, ":", color=colour, linewidth=1)[0]
        lines[label or "headline"] = ax.plot(x, found.density, color=colour, linewidth=1.4)[0]
        highest = np.maximum(highest, np.maximum(found.density, own["common_posterior"].values))
        if found.is_detected:
            inside = (x >= found.amplitude[1]) & (x <= found.amplitude[3])
            ax.fill_between(x, found.density, where=inside, color=colour, alpha=0.2, linewidth=0)
        else:
            ax.axvline(found.limit, color=colour, linestyle="--", linewidth=1)
    lines |= {"usual prior, uncorrelated": usual} if len(lines) == 1 else {}
    legend(ax, list(lines.values()), list(lines))
    ax.set_xlim(*_extent(x, np.asarray(highest), 0.1))
    ax.set_ylim(bottom=0)
    return tidy(ax, f"Common amplitude, {_AMPLITUDE}", "Posterior density")


def amplitude_and_index(tree: xr.DataTree, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """The common process's posterior with a free index: the smallest regions that hold 68, 95 and 99.7%.

    With no detection it is mostly flat, which leaves such regions arbitrary, so the density itself is shaded.
    """
    search, ax = one_variant(search_of(tree), variant), ax or new_axes(6, 4)
    index, level, density = (search[f"joint_{name}"].values for name in ("index", "log10_amplitude", "posterior"))
    if search["detected"]:
        _contours(ax, index, level, density)
    else:
        ax.pcolormesh(index, level, density, cmap="Blues", norm=PowerNorm(0.5, vmin=0), rasterized=True)
    fixed = search.attrs["settings"]["spectral_index"]
    legend(ax, [ax.axvline(fixed, color=RED, linestyle="--", linewidth=1)], [f"the fixed index, {fixed:.2f}"])
    ax.set(xlim=_extent(index, density.sum(axis=0), 0.5), ylim=_extent(level, density.sum(axis=1), 0.2))
    return tidy(ax, "Spectral index", f"Common amplitude, {_AMPLITUDE}")


def spectrum(tree: xr.DataTree, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """The free spectrum's posterior at each frequency, and the power law of the fixed index, or its upper limit."""
    search, ax = one_variant(search_of(tree), variant), ax or new_axes(6, 4)
    hertz, (bottom, top) = search["frequency"].values, search.attrs["settings"]["spectrum_prior"]
    edges = np.linspace(bottom, top, round((top - bottom) / 0.1) + 1)
    for harmonic, draws in enumerate(search["spectrum_draws"].values.reshape(-1, len(hertz)).T, start=1):
        density = np.convolve(np.histogram(draws, edges)[0], [1, 2, 1], "same")
        reach = np.exp(min(0.45 / harmonic, 0.12) * density / density.max())
        middle, levels = hertz[harmonic - 1] * 1e9, (edges[1:] + edges[:-1]) / 2
        # The legend looks for room among the outlines, so those stop where the draws do.
        ax.fill_betweenx(levels, middle / reach, middle * reach, levels < draws.max() + 0.3, color=BLUE, linewidth=0)

    def power(log_amplitude: Any) -> Floats:
        index = search.attrs["settings"]["spectral_index"]
        return np.log10(power_law(float(log_amplitude), index, hertz[0], len(hertz))[::2]) / 2

    if (found := Headline.of(NodeResults(search))).is_detected:
        low, _, median, _, high = found.amplitude
        ax.fill_between(hertz * 1e9, power(low), power(high), color=RED, alpha=0.25, linewidth=0)
        line, label = ax.plot(hertz * 1e9, power(median), color=RED, linewidth=1)[0], "power law, 90%"
    else:
        limit = power(found.limit)
        line, label = ax.plot(hertz * 1e9, limit, "--", color=RED, linewidth=1)[0], "power law, 95% upper limit"
    handles: list[Patch | Line2D] = [Patch(color=BLUE), line]
    if hertz[-1] * YEAR > 1:
        handles.append(ax.axvline(1e9 / YEAR, color=GREY, linestyle=":", linewidth=1))
    legend(ax, handles, ["free spectrum", label, "one cycle a year"][: len(handles)])
    ax.set(xscale="log", ylim=(bottom, min(search["spectrum_log10_rms"].values.max() + 1.2, top)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "235" else "")
    return tidy(ax, "Frequency (nHz)", "$\\log_{10}$ of the rms in seconds")


def correlations(tree: xr.DataTree, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """The pairs' correlations in bins of angle, averaged over the draws."""
    search = one_variant(search_of(tree), variant)
    squared, snr = (search[name].sel(orf="hellings_downs").mean().item() for name in ("amplitude_squared", "snr"))
    error = statistic_errors(NodeResults(search))[0]
    return binned_correlations(search, squared, snr, math.comb(search.sizes["pulsar"], 2), ax, error)


def dropout(tree: xr.DataTree, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """Each pulsar's dropout factor. Above 1 it supports the common process that the others find."""
    factors = one_variant(search_of(tree), variant)["log_dropout_factor"]
    factors = factors.sortby(-factors) / np.log(10)
    ax, places = ax or new_axes(max(6, 0.16 * len(factors)), 3.6), np.arange(len(factors))
    ax.vlines(places, 0, factors, color=GREY, linewidth=0.8)
    ax.scatter(places, factors, 22, np.where(factors > 0, BLUE, RED).tolist(), zorder=3)
    ax.axhline(0, color=INK, linewidth=0.6)
    ax.set_xticks(places, list(map(plain, factors["pulsar"].values)), rotation=90, fontsize="x-small")
    ax.set_xlim(-0.7, len(places) - 0.3)
    return tidy(ax, "", "$\\log_{10}$ of the dropout factor")


def ephemeris_errors(tree: xr.DataTree, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """The posterior of the ephemeris's errors over their priors, within 68 and 90%. Every variant's by default."""
    search = search_of(tree)
    if "ephemeris_error" not in search:
        raise UsageError("this search has no model of the ephemeris's errors. Set search.ephemeris_errors = true.")
    variants = list(each_variant(search if variant is None else one_variant(search, variant)))
    ax, names, dots = ax or new_axes(9, 4), search["ephemeris_parameter"].values, {}
    for half, alpha in ((1.0, 0.3), (1.645, 0.15)):
        ax.axhspan(-half, half, color=GREY, alpha=alpha, linewidth=0)
    for number, (label, found) in enumerate(variants):
        lowest, low, median, high, highest = found["ephemeris_error"].values.T / found["ephemeris_prior"].values
        places = np.arange(len(names)) + 0.6 * ((number + 0.5) / len(variants) - 0.5)
        colour = COLOURS[number % len(COLOURS)]
        ax.vlines(places, lowest, highest, color=colour, linewidth=0.8)
        ax.vlines(places, low, high, color=colour, linewidth=2.6)
        dots[label or ""] = ax.plot(places, median, "o", color=colour, markersize=4.5)[0]
    if len(dots) > 1:
        legend(ax, list(dots.values()), list(dots), beside=True)
    ax.axhline(0, color=INK, linewidth=0.6)
    labels = [name.replace("_", " ").capitalize() for name in names]
    ax.set_xticks(np.arange(len(names)), labels, rotation=40, ha="right", rotation_mode="anchor", fontsize="small")
    return tidy(ax, "", "Error over the prior's σ")


def red_noise(tree: xr.DataTree, pulsar: str, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """One pulsar's red noise, in regions of 68, 95 and 99.7%, with a mark at the common process."""
    search = one_variant(search_of(tree), variant)
    if pulsar not in (names := search["pulsar"].values.tolist()):
        raise UsageError(f"the search has no pulsar '{pulsar}'.{suggestion(pulsar, names)}")
    ax, density = ax or new_axes(4.5, 3.6), search["red_posterior"].values[names.index(pulsar)]
    _contours(ax, search["cell_index"].values, search["cell_log10_amplitude"].values, density.T)
    if search["detected"]:
        ax.plot(
            search.attrs["settings"]["spectral_index"], Headline.of(NodeResults(search)).amplitude[2], "+", color=RED
        )
    return tidy(ax, "Spectral index", f"Red noise, {_AMPLITUDE}", pulsar)


def whitened(tree: xr.DataTree, pulsar: str, *, variant: str | None = None, ax: Axes | None = None) -> Axes:
    """One pulsar's residuals less all its noise processes and the common one, over their uncertainties."""
    data = tree.root.pta[pulsar]
    if pulsar not in search_of(tree)["pulsar"]:
        raise UsageError(f"{pulsar} is not in the search, for lack of a sound fit or of a span.")
    found = tree.root.children[SHARES].children[pulsar]["whitened_residual"].variable
    data = data.assign(whitened_residual=found, outlier=xr.zeros_like(data["outlier"]))
    return residuals(data, y="whitened_residual", variant=variant, ax=ax)


def _contours(ax: Axes, x: Floats, y: Floats, density: Floats) -> None:
    """`density` is on (y, x)."""
    ordered = np.sort(density, axis=None)[::-1]
    inside = np.searchsorted(np.cumsum(ordered) / ordered.sum(), _CONTOURS)
    levels = np.unique([*ordered[np.minimum(inside + 1, len(ordered) - 1)], 2 * ordered[0]])
    if min(density.shape) > 1:
        ax.contourf(x, y, density, levels, colors=["#dae4ee", "#9db9d5", BLUE][4 - len(levels) :])
    else:
        ax.pcolormesh(x, y, density, cmap="Blues")


def _extent(values: Floats, density: Floats, margin: float) -> tuple[float, float]:
    shown = values[density > _VISIBLE * density.max()]
    return max(shown[0] - margin, values[0]), min(shown[-1] + margin, values[-1])
