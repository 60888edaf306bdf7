"""A run or a comparison as one web page that needs nothing else."""

import json
import re
from collections.abc import Mapping
from decimal import MAX_PREC, Context, Decimal
from importlib.resources import files
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import xarray as xr
from jinja2 import Environment, StrictUndefined

from ...timing.constants import YEAR_DAYS
from ...timing.noise import parameters as noise_parameters
from ...timing.text import is_number
from ..accounts import POOR_FIT, Chapter, Results, TextTable, accounts_of
from ..notebook.opening import open_store
from ..notebook.tables import parameter_table
from ..notebook.variant_views import one_variant, pulsars_of, store_labels
from ..output_files import check_replaceable, write_file
from ..products.concerns import reduced_chi2, status_of, warnings_of
from ..products.news import news_of
from ..registry import analyses
from ..stages.restored import fitted_model
from ..store.hierarchy import existing_store
from . import combination, web_figures
from .shared_causes import shared_causes

# A page that has this may be replaced by the next.
MARK = '<meta name="generator" content="ptaflow">'
_EARLIER = re.escape(MARK.encode()), "a ptaflow report"
_NOISE_KEYS = {spec.name for spec in noise_parameters.PARAMETERS}
# With the title's height given, matplotlib does not lay out the ticks once more to find it.
_STYLE = {"axes.titley": 1.0, "font.size": 9, "axes.linewidth": 0.6, "xtick.major.width": 0.6, "ytick.major.width": 0.6}


def report(store: str | Path, out: str | Path) -> Path:
    """Write the page: the results, what needs attention, each pulsar, and provenance. Returns its path."""
    path = Path(out).expanduser()
    check_replaceable(path, *_EARLIER)
    found, _ = existing_store(store)
    with matplotlib.style.context(["default", _STYLE]):
        content = _content(open_store(store), found.products(), found.folder.location)
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    template, css = ((files(__package__) / name).read_text("utf-8") for name in ("report.jinja", "report.css"))
    page = environment.from_string(template).render(
        content, css=css, mark=MARK, poor_fit=POOR_FIT, causes=shared_causes
    )
    write_file(path, page.encode("utf-8", "replace"), *_EARLIER)
    return path


def _content(tree: xr.DataTree, groups: Mapping[str, Results], location: str) -> dict[str, Any]:
    pulsars, provenance, accounts = pulsars_of(tree), tree.attrs.get("provenance", {}), accounts_of(groups)
    rows = {name: data.attrs for name, data in pulsars.items()}
    pages = [analysis.module("page") for analysis in analyses() if analysis.name in groups]
    chapters = [*_combination(tree, rows), *(chapter for page in pages for chapter in page.chapters(tree, groups))]
    sheets = web_figures.PulsarPictures()

    def pictures(name: str) -> list[web_figures.Picture]:
        plots = (plot for page in pages for plot in page.pulsar_plots(tree, groups, name))
        return [sheets.draw(pulsars[name]), *map(web_figures.picture_of, plots)]

    dates = [row[key] for row in rows.values() for key in ("first_mjd", "last_mjd")]
    return {
        "name": location.rstrip("/").rpartition("/")[2],
        "location": location,
        "toas": sum(row["toas_used"] for row in rows.values()),
        "years": (max(dates, default=0) - min(dates, default=0)) / YEAR_DAYS,
        "failed": len(tree.attrs.get("failures", ())),
        "opening": [_drawn(block) for account in accounts for block in account.opening],
        "news": news_of(tree.attrs, rows, accounts),
        "chapters": [(chapter, list(map(_drawn, chapter.blocks))) for chapter in chapters],
        "baseline": next(iter(store_labels(tree)), None),
        "anchors": {name: f"pulsar-{number}" for number, name in enumerate(pulsars)},
        "pulsars": [_pulsar(name, data, pictures(name)) for name, data in pulsars.items()],
        "provenance": provenance,
        "config": json.dumps(provenance.get("config", {}), indent=2, ensure_ascii=False),
    }


def _drawn(block: Any) -> tuple[str, Any]:
    """Name a block's kind for the template, and draw its plots."""
    if not isinstance(block, list):
        return type(block).__name__, block
    if block and isinstance(block[0], TextTable):
        return "tables", block
    return "pictures", list(map(web_figures.picture_of, block))


def _combination(tree: xr.DataTree, rows: combination.Rows) -> list[Chapter]:
    tables = list(filter(None, (combination.source_table(rows), combination.tension_table(rows))))
    return [Chapter("Combination", [tables, list(web_figures.site_plots(tree))])] if tables else []


def _rounded(text: str, sigma: float) -> str:
    """A par file's value, to the second digit of its uncertainty. Of an angle, the seconds are rounded."""
    front, colon, last = text.rpartition(":")
    if not 0 < sigma < np.inf or not is_number(last):
        return text
    place = min(int(np.floor(np.log10(sigma))) - 1, 0)
    number = Decimal(last).quantize(Decimal(1).scaleb(place), context=Context(prec=MAX_PREC))
    return f"{front}:{'0' * (number < 10)}{number:f}" if colon else f"{number:g}"


def _noise(data: xr.Dataset) -> TextTable:
    """As the fitted par file has them."""
    estimated = data["noise_uncertainty"].to_series() if "noise_uncertainty" in data else {}
    source = "inferred" if "inferred_noise" in data.attrs else "given"
    rows = [
        [name, f"{parameter.number:.4g}", f"{estimated[name]:.2g}" if name in estimated else source, parameter.unit]
        for name, parameter in fitted_model(data).parameters.items()
        if (parameter.row or parameter.spec).name in _NOISE_KEYS and parameter.value is not None
    ]
    return TextTable(["noise parameter", "value", "uncertainty", "unit"], rows, (0, 3))


def _pulsar(name: str, data: xr.Dataset, pictures: list[web_figures.Picture]) -> dict[str, Any]:
    row, table = data.attrs, parameter_table(one_variant(data))
    shown = table[~table.index.str.startswith("DMX_")]
    parameters = [
        [
            str(key),
            _rounded(text, sigma),
            "held" if held else f"{sigma:.2g}",
            unit,
            f"{change / sigma:+.2f}" if sigma > 0 else "",
        ]
        for key, text, held, sigma, unit, change in shown[
            ["text", "held", "uncertainty", "unit", "change"]
        ].itertuples()
    ]
    return {
        **row,
        "name": name,
        "status": status_of(row),
        "failure": row.get("failure"),
        "years": (row["last_mjd"] - row["first_mjd"]) / YEAR_DAYS,
        "reduced": reduced_chi2(row),
        "warnings": warnings_of(row),
        "pictures": pictures,
        "parameters": TextTable(["parameter", "value", "uncertainty", "unit", "change, σ"], parameters, (0, 1, 3)),
        "noise": _noise(one_variant(data)),
        "dmx": len(table) - len(shown),
        "chains": [chain for chain in np.unique(data["clock_chain_name"].values) if chain],
    }
