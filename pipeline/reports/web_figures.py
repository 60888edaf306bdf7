"""The report's figures, as small images to embed. They are drawn without pyplot, so no display is needed."""

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from PIL import Image

from .. import plots
from ..notebook.variant_views import labels_of, one_variant, pulsars_of
from ..plots.drawing import years
from ..plots.observatories import site_pairs
from ..stages.restored import is_combined

# Half again as many pixels as the page gives a figure, for sharp screens.
DPI, SHOWN_DPI = 144, 96
WIDTH = 11.0  # inches
ROWS_A_FIGURE = 25
MOST_SITE_PAIRS = 6
_COLOURS = 96


class Picture(NamedTuple):
    source: str
    width: int
    height: int
    caption: str


def search_pictures(tree: xr.DataTree) -> Iterator[Picture]:
    search = tree.children["search"]
    captions = {
        plots.amplitude: "The common amplitude at the fixed index, with 68% shaded; a dashed line is an upper limit.",
        plots.spectrum: "The common process with a free variance at each frequency.",
        plots.amplitude_and_index: "Amplitude against index: 68, 95 and 99.7%, or with no detection the density.",
    }
    for plot, caption in captions.items():
        yield _picture(partial(plot, tree), WIDTH / 2, 3.7, caption)
    if "snr" in search:
        caption = "Correlations, averaged over the noise. The errors include the covariance between pairs."
        yield _picture(partial(plots.correlations, tree), WIDTH / 2, 3.7, caption)
    caption = "How much likelier each pulsar's data are with the common process that the others find than without."
    yield _picture(partial(plots.dropout, tree), WIDTH, 3.2, caption)
    if "ephemeris_error" in search:
        caption = "The truth less the ephemeris, within 68 and 90%. Grey is the prior's 68 and 90%."
        yield _picture(partial(plots.ephemeris_errors, tree), WIDTH, 3.7, caption)


def array_pictures(tree: xr.DataTree, with_correlations: bool) -> Iterator[Picture]:
    array = tree.children.get("array", xr.DataTree())
    names = list(pulsars_of(tree))
    if with_correlations and "binned_correlation" in array:
        caption = "Correlations of pairs of pulsars. The error bars leave out cosmic variance."
        yield _picture(partial(plots.correlations, tree), WIDTH / 2, 3.7, caption)
    if "clock_signal" in array:
        caption = "The reference time scale less the pulsars' own, without its quadratic, ±1σ."
        yield _picture(partial(plots.clock_signal, tree), WIDTH / 2, 3.7, caption)
    if names:
        yield _picture(partial(plots.sky_map, tree), 8.5, 4, "The pulsars on the sky.", projection="mollweide")
    span = [tree["pulsars"][name].attrs[key] for name in names for key in ("first_mjd", "last_mjd")]
    for part in np.array_split(np.array(names, dtype=object), -(-len(names) // ROWS_A_FIGURE)) if names else ():

        def draw(ax: Any, part: np.ndarray = part) -> None:
            plots.stacked(tree, part.tolist(), ax=ax).set_xlim(*years(np.array([min(span) - 40, max(span) + 40])))

        caption = "Epoch means of the post-fit residuals, each row on its own scale, and their weighted rms."
        yield _picture(draw, WIDTH, 0.6 + 0.32 * len(part), caption, fixed=(1.25, 0.75))


def site_pictures(tree: xr.DataTree) -> Iterator[Picture]:
    caption = "One observatory's clock less another's, after their corrections, from the pulsars that both time."
    for pair in site_pairs(tree)[:MOST_SITE_PAIRS]:
        yield _picture(partial(plots.site_clocks, tree, *pair), WIDTH / 2, 2.6, caption)


def variant_pictures(tree: xr.DataTree, label: str) -> Iterator[Picture]:
    height = max(3.7, 1.0 + 0.16 * len(pulsars_of(tree)))
    caption = "The difference in each pulsar's residuals, and what a refit leaves of it."
    yield _picture(partial(plots.rms_differences, tree, variant=label), WIDTH / 2, height, caption)
    array = tree.children["array"]
    if "earth_position_difference" in array and array["earth_position_difference"].sel(variant=label).any():
        caption = "The difference in the Earth's barycentric position."
        yield _picture(partial(plots.earth_difference, tree, variant=label), WIDTH / 2, 3.7, caption)
        if "ephemeris_difference_share" in array:
            caption = "What the timing fits leave of that difference, by cause."
            yield _picture(partial(plots.ephemeris_shares, tree, variant=label), WIDTH / 2, 3.0, caption)


class PulsarPictures:
    """Laid out by hand, and on axes that serve one pulsar after another: making them costs more than drawing."""

    def __init__(self) -> None:
        self._sheets: dict[tuple[bool, bool], tuple[Figure, GridSpec]] = {}
        self._searched: Figure | None = None

    def draw(self, data: xr.Dataset) -> Picture:
        has_dm = "dm_series" in data and bool(np.isfinite(one_variant(data)["dm_series"].values).any())
        is_compared = bool(labels_of(data))
        figure, grid = self._blank(has_dm, is_compared)
        plots.residuals(data, by="release" if is_combined(data) else "backend", ax=figure.axes[0])
        if has_dm:
            plots.dm_series(data, ax=figure.axes[1]).set_xlim(figure.axes[0].get_xlim())
        if is_compared:
            plots.differences(data, axes=figure.axes[-2:])[0].set_xlabel("Year")
        # The panels make room for a wide legend.
        box = figure.axes[0].get_legend()
        grid.update(
            right=float(np.clip(0.985 - (box.get_window_extent().width / figure.bbox.width if box else 0), 0.5, 0.87))
        )
        for ax in figure.axes:
            ax.set_title("", loc="left")
            ax.set_position((ax.get_subplotspec() or grid[0]).get_position(figure))
            ax.xaxis.set_label_coords(0.5, -0.25 * DPI / ax.bbox.height)
            ax.yaxis.set_label_coords(-0.48 * DPI / ax.bbox.width, 0.5)
        extras = [*["DM"] * has_dm, *["each variant's residuals less the baseline's"] * is_compared]
        return _embedded(figure, "; ".join(["Post-fit residuals by backend", *extras]) + ".")

    def draw_searched(self, tree: xr.DataTree, name: str) -> Picture:
        if self._searched is None:
            self._searched = FigureCanvasAgg(Figure((WIDTH, 2.2), DPI)).figure
            self._searched.add_axes((0.08, 0.21, 0.62, 0.74))
            self._searched.add_axes((0.78, 0.21, 0.21, 0.74))
        _wipe(self._searched)
        left, right = self._searched.axes
        if box := plots.whitened(tree, name, ax=left).get_legend():
            box.remove()  # the figure above has it
        plots.red_noise(tree, name, ax=right)
        for ax in (left, right):
            ax.set_title("", loc="left")
        return _embedded(self._searched, "The search's whitened residuals, and the posterior of the red noise.")

    def _blank(self, has_dm: bool, is_compared: bool) -> tuple[Figure, GridSpec]:
        if (has_dm, is_compared) not in self._sheets:
            heights = [2.0, *[1.1] * has_dm, *[1.4] * is_compared]  # inches
            total = sum(heights) + 0.55 * len(heights)
            figure = FigureCanvasAgg(Figure((WIDTH, total), DPI)).figure
            grid = figure.add_gridspec(len(heights), 2, height_ratios=heights, left=0.08, wspace=0.22)
            grid.update(top=1 - 0.1 / total, bottom=0.45 / total, hspace=0.55 / float(np.mean(heights)))
            for place in (grid[0, :], *[grid[-1 - is_compared, :]] * has_dm, *[grid[-1, 0], grid[-1, 1]] * is_compared):
                figure.add_subplot(place)
            self._sheets[has_dm, is_compared] = figure, grid
        _wipe(self._sheets[has_dm, is_compared][0])
        return self._sheets[has_dm, is_compared]


def _wipe(figure: Figure) -> None:
    for ax in figure.axes:
        for artist in filter(None, [*ax.lines, *ax.collections, ax.get_legend()]):
            artist.remove()
        ax.relim()
        ax.set_autoscale_on(True)


def _picture(
    draw: Callable[..., Any],
    width: float,
    height: float,
    caption: str,
    fixed: tuple[float, float] | None = None,
    **options: Any,
) -> Picture:
    """`fixed` gives the left and right margins in inches, so that figures line up."""
    figure = Figure((width, height), DPI, layout=None if fixed else "constrained")
    if fixed:
        figure.subplots_adjust(fixed[0] / width, 0.48 / height, 1 - fixed[1] / width, 1 - 0.05 / height)
    draw(ax=figure.add_subplot(**options))
    return _embedded(figure, caption)


def _embedded(figure: Figure, caption: str) -> Picture:
    """With a palette, a PNG is a third of the size."""
    canvas = figure.canvas if isinstance(figure.canvas, FigureCanvasAgg) else FigureCanvasAgg(figure)
    stream = io.BytesIO()
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image = image.quantize(_COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    image.putpalette([255 if level > 250 else level for level in image.getpalette() or ()])  # white stays white
    image.save(stream, "png")
    width, height = (round(inches * SHOWN_DPI) for inches in figure.get_size_inches())
    return Picture("data:image/png;base64," + base64.b64encode(stream.getvalue()).decode(), width, height, caption)
