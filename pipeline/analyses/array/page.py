"""The array's products in the web report."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...accounts import PAGE_WIDTH, Chapter, Folded, Line, Plot, Results, TextTable
from ...figures.array import sky_map, stacked
from ...figures.comparison import rms_differences
from ...figures.drawing import years
from ...notebook.variant_views import pulsars_of
from . import figures
from .account import background, noise_shortfall
from .comparison import doubt_of_ranking, explanation, most_changed, ranked_variants

ROWS_A_FIGURE = 25


def chapters(tree: xr.DataTree, groups: Mapping[str, Results]) -> Iterator[Chapter]:
    array, is_searched = groups["array"], "search" in groups
    if ranking := ranked_variants(array):
        blocks: list[Any] = [] if is_searched else [[ranking], *doubt_of_ranking(array)]
        baseline, *others = array.array("variant")
        for number, label in enumerate(others, start=1):
            blocks += [
                Line(f"{label} against {baseline}", "heading"),
                *explanation(array, number),
                list(_variant_plots(tree, array, number)),
                Folded("The pulsars, by how much they change", most_changed(array, number)),
            ]
        yield Chapter("Comparison", blocks, is_of_baseline=False)
    has_statistic = not is_searched and "gwb_snr" in array and not noise_shortfall(array)
    sentences = [] if is_searched else background(array)
    yield Chapter("Array", [*sentences, list(_tables(array, has_statistic)), list(_plots(tree, array, has_statistic))])


def pulsar_plots(tree: xr.DataTree, groups: Mapping[str, Results], name: str) -> Iterator[Plot]:
    return iter(())


def _tables(array: Results, has_statistic: bool) -> Iterator[TextTable]:
    def measured(name: str, k: int) -> str:
        return f"{array.array(name)[k]:.3g} ± {array.array(f'{name}_uncertainty')[k]:.2g}"

    if has_statistic:
        rows = [
            [
                orf.replace("hellings_downs", "Hellings–Downs"),
                measured("gwb_amplitude_squared", k),
                *(f"{array.array(name)[k]:.1f}" for name in ("gwb_snr", "joint_snr")),
            ]
            for k, orf in enumerate(array.array("orf"))
        ]
        yield TextTable(["correlation", "amplitude²", "S/N", "S/N, fitted together"], rows, (0,))
    if "planet_mass_offset" in array:
        rows = [[planet.title(), measured("planet_mass_offset", k)] for k, planet in enumerate(array.array("planet"))]
        yield TextTable(["planet", "mass offset, M☉"], rows, (0,))


def _plots(tree: xr.DataTree, array: Results, has_statistic: bool) -> Iterator[Plot]:
    if has_statistic and "binned_correlation" in array:
        caption = "Correlations of pairs of pulsars. The error bars leave out cosmic variance."
        yield Plot(partial(figures.correlations, tree), PAGE_WIDTH / 2, 3.7, caption)
    if "clock_signal" in array:
        caption = "The reference time scale less the pulsars' own, without its quadratic, ±1σ."
        yield Plot(partial(figures.clock_signal, tree), PAGE_WIDTH / 2, 3.7, caption)
    if not (pulsars := pulsars_of(tree)):
        return
    yield Plot(partial(_sky, tree), 8.5, 4, "The pulsars on the sky.", lays_itself_out=True)
    dates = [data.attrs[key] for data in pulsars.values() for key in ("first_mjd", "last_mjd")]
    caption = "Epoch means of the post-fit residuals, each row on its own scale, and their weighted rms."
    for names in np.array_split(np.array(list(pulsars), dtype=object), -(-len(pulsars) // ROWS_A_FIGURE)):
        draw = partial(_rows, tree, names.tolist(), (min(dates) - 40, max(dates) + 40))
        yield Plot(draw, PAGE_WIDTH, 0.6 + 0.32 * len(names), caption, lays_itself_out=True)


def _sky(tree: xr.DataTree, figure: Figure) -> None:
    figure.set_layout_engine("constrained")
    sky_map(tree, ax=figure.add_subplot(projection="mollweide"))


def _rows(tree: xr.DataTree, names: list[str], span: tuple[float, float], figure: Figure) -> None:
    """The margins are fixed in inches, so that the figures of a large array line up."""
    width, height = figure.get_size_inches()
    figure.subplots_adjust(1.25 / width, 0.48 / height, 1 - 0.75 / width, 1 - 0.05 / height)
    stacked(tree, names, ax=figure.add_subplot()).set_xlim(*years(np.array(span)))


def _variant_plots(tree: xr.DataTree, array: Results, number: int) -> Iterator[Plot]:
    label, half = array.array("variant")[number], PAGE_WIDTH / 2
    caption = "The difference in each pulsar's residuals, and what a refit leaves of it."
    yield Plot(partial(rms_differences, tree, variant=label), half, max(3.7, 1 + 0.16 * len(pulsars_of(tree))), caption)
    if "earth_position_difference" in array and array.array("earth_position_difference", number).any():
        caption = "The difference in the Earth's barycentric position."
        yield Plot(partial(figures.earth_difference, tree, variant=label), half, 3.7, caption)
        if "ephemeris_difference_share" in array:
            caption = "What the timing fits leave of that difference, by cause."
            yield Plot(partial(figures.ephemeris_shares, tree, variant=label), half, 3.0, caption)
