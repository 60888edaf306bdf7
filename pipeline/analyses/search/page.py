"""The search in the web report."""

from collections.abc import Iterator, Mapping
from functools import partial

import xarray as xr
from matplotlib.figure import Figure

from ...accounts import PAGE_WIDTH, Chapter, Line, Plot, Results
from . import figures
from .sentences import correlation_table, pulsar_table


def chapters(tree: xr.DataTree, groups: Mapping[str, Results]) -> Iterator[Chapter]:
    search = groups["search"]
    plots, tables = list(_plots(tree, search)), [pulsar_table(search)]
    if correlations := correlation_table(search):
        note = Line("The optimal statistic is given as its mean ± its spread over the draws of the noise.")
        yield Chapter("Search", [plots, [*tables, correlations], note])
    else:
        yield Chapter("Search", [plots, tables])


def pulsar_plots(tree: xr.DataTree, groups: Mapping[str, Results], name: str) -> Iterator[Plot]:
    def draw(figure: Figure) -> None:
        left, right = figure.add_axes((0.08, 0.21, 0.62, 0.74)), figure.add_axes((0.78, 0.21, 0.21, 0.74))
        if box := figures.whitened(tree, name, ax=left).get_legend():
            box.remove()  # the figure above has it
        figures.red_noise(tree, name, ax=right)
        for ax in (left, right):
            ax.set_title("", loc="left")

    if name in groups["search"].array("pulsar"):
        caption = "The search's whitened residuals, and the posterior of the red noise."
        yield Plot(draw, PAGE_WIDTH, 2.2, caption, lays_itself_out=True)


def _plots(tree: xr.DataTree, search: Results) -> Iterator[Plot]:
    captions = {
        figures.amplitude: "The common amplitude at the fixed index, with 68% shaded; a dashed line is an upper limit.",
        figures.spectrum: "The common process with a free variance at each frequency.",
        figures.amplitude_and_index: "Amplitude against index: 68, 95 and 99.7%, or with no detection the density.",
    }
    if "snr" in search:
        captions[figures.correlations] = (
            "Correlations, averaged over the noise. The errors include the covariance between pairs."
        )
    for plot, caption in captions.items():
        yield Plot(partial(plot, tree), PAGE_WIDTH / 2, 3.7, caption)
    caption = "How much likelier each pulsar's data are with the common process that the others find than without."
    yield Plot(partial(figures.dropout, tree), PAGE_WIDTH, 3.2, caption)
    if "ephemeris_error" in search:
        caption = "The truth less the ephemeris, within 68 and 90%. Grey is the prior's 68 and 90%."
        yield Plot(partial(figures.ephemeris_errors, tree), PAGE_WIDTH, 3.7, caption)
