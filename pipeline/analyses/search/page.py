"""The search in the web report."""

from collections.abc import Iterator, Mapping
from functools import partial

import xarray as xr
from matplotlib.figure import Figure

from ...accounts import PAGE_WIDTH, Chapter, Line, Plot, Results
from . import figures
from .tables import correlation_table, model_table, pulsar_table


def chapters(tree: xr.DataTree, groups: Mapping[str, Results]) -> Iterator[Chapter]:
    search = groups["search"]
    estimators = [table for table in (model_table(search), correlation_table(search)) if table]
    note = Line(
        "The headline is the amplitude to quote. The optimal statistic is another estimator, from the correlations "
        "alone and averaged over the noise. It and the pulsars' table have the usual prior of red noise."
    )
    yield Chapter("Search", [list(_plots(tree, search)), estimators, note, [pulsar_table(search)]])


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
        figures.amplitude: "The headline's amplitude, with 68% shaded. A dashed line is an upper limit.",
        figures.spectrum: "The common process with a free variance at each frequency.",
        figures.amplitude_and_index: "Under the usual prior: 68, 95 and 99.7%, or with no detection the density.",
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
