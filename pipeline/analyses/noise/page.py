"""The pulsars' noise in the web report."""

from collections.abc import Iterator, Mapping
from functools import partial

import xarray as xr
from matplotlib.figure import Figure

from ...accounts import PAGE_WIDTH, Chapter, Folded, Line, Plot, Results, TextTable
from ...figures.pulsar import residuals
from ...notebook.noise_views import NOISE_PARTS
from ...notebook.variant_views import pulsars_of
from . import figures
from .account import full_table, interval, log_factor, process_title, remarks

_KEY = (
    "Each value is a median with its 68% interval, or a 95% limit under the prior. Amplitudes are in enterprise's "
    "normalisation. B is the Bayes factor of the model with that process over the same model without it."
)
_MOST_IN_CORNER = 3  # processes


def chapters(tree: xr.DataTree, groups: Mapping[str, Results]) -> Iterator[Chapter]:
    noise, parts = groups["noise"], tree[NOISE_PARTS].children
    details = [
        Folded(f"{name}: {title}", table, 0) for name in noise.array("pulsar") for title, table in _tables(parts[name])
    ]
    yield Chapter("Noise", [*remarks(noise), [full_table(noise)], Line(_KEY), *details])


def _tables(part: xr.DataTree) -> Iterator[tuple[str, TextTable]]:
    if "parameter" in part:
        columns = (part[name].values for name in ("parameter", "posterior", "value", "r_hat", "effective_draws"))
        rows = [
            [key, interval(percentiles), f"{value:.2f}", f"{r_hat:.3f}", f"{effective:.0f}"]
            for key, percentiles, value, r_hat, effective in zip(*columns, strict=True)
        ]
        yield "parameters", TextTable(["parameter", "median (68%)", "in the fit", "R̂", "effective draws"], rows, (0,))
    if "term" in part:
        columns = (part[name].values for name in ("term", "chosen", "log_bayes_factor", "log_bayes_factor_uncertainty"))
        rows = [
            [process_title(term), "yes" if chosen else "no", log_factor(*factor)]
            for term, chosen, *factor in zip(*columns, strict=True)
        ]
        yield "Bayes factors", TextTable(["term", "in the model", "ln B"], rows, (0, 1))


def pulsar_plots(tree: xr.DataTree, groups: Mapping[str, Results], name: str) -> Iterator[Plot]:
    if name not in groups["noise"].array("pulsar"):
        return
    data, count = pulsars_of(tree)[name], tree[NOISE_PARTS][name].sizes.get("process", 0)

    def spectrum_and_courses(figure: Figure) -> None:
        figures.noise_spectrum(tree, name, ax=figure.add_axes((0.08, 0.17, 0.28, 0.8))).set_title("", loc="left")
        figures.noise_realisations(data, ax=figure.add_axes((0.43, 0.17, 0.42, 0.8))).set_title("", loc="left")

    def whitened(figure: Figure) -> None:
        ax = residuals(data, y="whitened_residual", ax=figure.add_axes((0.08, 0.24, 0.77, 0.72)))
        ax.set_title("", loc="left")
        if box := ax.get_legend():
            box.remove()  # the pulsar's first figure has it

    if count:
        caption = "Each process's spectrum within 68%, and its likeliest course. Chromatic noise is shown at 1400 MHz."
        yield Plot(spectrum_and_courses, PAGE_WIDTH, 2.8, caption, lays_itself_out=True)
    yield Plot(whitened, PAGE_WIDTH, 1.9, "Residuals less all the processes, whitened.", lays_itself_out=True)
    if 0 < count <= _MOST_IN_CORNER:
        size, caption = 1.2 + 2.2 * count, "The posterior of the processes. The contours hold 68 and 95%."
        yield Plot(partial(figures.noise_corner, tree, name), size, size, caption, lays_itself_out=True)
