"""The report's figures, as small images to embed. They are drawn without pyplot, so no display is needed."""

import base64
import io
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from PIL import Image

from ..accounts import PAGE_WIDTH, Plot
from ..figures.comparison import differences
from ..figures.observatories import site_clocks, site_pairs
from ..figures.pulsar import dm_series, residuals
from ..notebook.variant_views import labels_of, one_variant
from ..stages.restored import is_combined

# Half again as many pixels as the page gives a figure, for sharp screens.
DPI, SHOWN_DPI = 144, 96
MOST_SITE_PAIRS = 6
_COLOURS = 96


class Picture(NamedTuple):
    source: str
    width: int
    height: int
    caption: str


def picture_of(plot: Plot) -> Picture:
    figure = Figure((plot.width, plot.height), DPI, layout=None if plot.lays_itself_out else "constrained")
    if plot.lays_itself_out:
        plot.draw(figure=figure)
    else:
        plot.draw(ax=figure.add_subplot())
    return _embedded(figure, plot.caption)


def site_plots(tree: xr.DataTree) -> Iterator[Plot]:
    caption = "One observatory's clock less another's, after their corrections, from the pulsars that both time."
    for pair in site_pairs(tree)[:MOST_SITE_PAIRS]:
        yield Plot(partial(site_clocks, tree, *pair), PAGE_WIDTH / 2, 2.6, caption)


class PulsarPictures:
    """Laid out by hand, and on axes that serve one pulsar after another: making them costs more than drawing."""

    def __init__(self) -> None:
        self._sheets: dict[tuple[bool, bool], tuple[Figure, GridSpec]] = {}

    def draw(self, data: xr.Dataset) -> Picture:
        has_dm = "dm_series" in data and bool(np.isfinite(one_variant(data)["dm_series"].values).any())
        is_compared = bool(labels_of(data))
        figure, grid = self._blank(has_dm, is_compared)
        residuals(data, by="release" if is_combined(data) else "backend", ax=figure.axes[0])
        if has_dm:
            dm_series(data, ax=figure.axes[1]).set_xlim(figure.axes[0].get_xlim())
        if is_compared:
            differences(data, axes=figure.axes[-2:])[0].set_xlabel("Year")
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

    def _blank(self, has_dm: bool, is_compared: bool) -> tuple[Figure, GridSpec]:
        if (has_dm, is_compared) not in self._sheets:
            heights = [2.0, *[1.1] * has_dm, *[1.4] * is_compared]  # inches
            total = sum(heights) + 0.55 * len(heights)
            figure = FigureCanvasAgg(Figure((PAGE_WIDTH, total), DPI)).figure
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
