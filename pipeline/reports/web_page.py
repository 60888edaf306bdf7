"""A run or a comparison as one web page that needs nothing else."""

import json
from collections.abc import Mapping
from decimal import MAX_PREC, Context, Decimal
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib.style
import numpy as np
import xarray as xr
from jinja2 import Environment, StrictUndefined

from ...timing.constants import YEAR_DAYS
from ...timing.errors import UsageError
from ...timing.noise import parameters as noise_parameters
from ...timing.text import is_number
from ..notebook.opening import open_store
from ..notebook.tables import parameter_table
from ..notebook.variant_views import one_variant, pulsars_of
from ..stages.restored import fitted_model
from ..store.hierarchy import Group, existing_store
from . import array_results, combination, search_results, variant_results, web_figures
from .array_results import TextTable
from .concerns import LEVELS, POOR_FIT, Concern, concerns, reduced_chi2, status_of, warnings_of
from .shared_causes import shared_causes

# A page that has this may be replaced by the next.
MARK = '<meta name="generator" content="ptaflow">'
_NOISE_KEYS = {spec.name for spec in noise_parameters.PARAMETERS}
# With the title's height given, matplotlib does not lay out the ticks once more to find it.
_STYLE = {"axes.titley": 1.0, "font.size": 9, "axes.linewidth": 0.6, "xtick.major.width": 0.6, "ytick.major.width": 0.6}


def report(store: str | Path, out: str | Path) -> Path:
    """Write the page: the search, what needs attention, the array, each pulsar, and provenance. Returns its path."""
    path = Path(out).expanduser()
    if path.is_dir() or (path.exists() and not _is_report(path)):
        raise UsageError(f"{out}: exists and is not a ptaflow report, so it is left alone. Give another file.")
    found, _ = existing_store(store)
    with matplotlib.style.context(["default", _STYLE]):
        content = _content(open_store(store), found.group("array"), found.group("search"), found.folder.location)
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    template, css = ((files(__package__) / name).read_text("utf-8") for name in ("report.jinja", "report.css"))
    page = environment.from_string(template).render(
        content, css=css, mark=MARK, poor_fit=POOR_FIT, causes=shared_causes
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=path.parent, prefix=".ptaflow-") as scratch:
        Path(scratch, "page").write_text(page, "utf-8", "replace")
        Path(scratch, "page").replace(path)
    return path


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(500)
    return not start or MARK.encode() in start


def _content(tree: xr.DataTree, array: Group | None, search: Group | None, location: str) -> dict[str, Any]:
    pulsars, provenance = pulsars_of(tree), tree.attrs.get("provenance", {})
    rows = {name: data.attrs for name, data in pulsars.items()}
    found = concerns(
        tree.attrs, rows, array.attributes if array else None, search.attributes if search else None
    ) + _changes(tree)
    pictures = web_figures.PulsarPictures()
    ranking = array_results.ranked_variants(array) if array else None
    labels = array.array("variant").tolist() if array and ranking else []
    searched = search.array("pulsar").tolist() if search else []
    has_statistic = bool(array and not search and "gwb_snr" in array and not array_results.noise_shortfall(array))
    dates = [row[key] for row in rows.values() for key in ("first_mjd", "last_mjd")]
    return {
        "name": location.rstrip("/").rpartition("/")[2],
        "location": location,
        "toas": sum(row["toas_used"] for row in rows.values()),
        "years": (max(dates, default=0) - min(dates, default=0)) / YEAR_DAYS,
        "failed": len(tree.attrs.get("failures", ())),
        "concerns": {level: [concern for concern in found if concern.level == level] for level in LEVELS},
        "search": search and _search(tree, search),
        "background": array_results.background(array) if array and not search else [],
        "products": _products(tree, has_statistic),
        "pictures": list(web_figures.array_pictures(tree, has_statistic)),
        "sources": (sources := combination.source_table(rows)),
        "tensions": combination.tension_table(rows),
        "site_pictures": list(web_figures.site_pictures(tree)) if sources else [],
        "ranking": ranking,
        "doubt": array_results.doubt_of_ranking(array) if array and ranking and not search else None,
        "baseline": labels[0] if labels else None,
        "variants": [
            (
                label,
                variant_results.explanation(array, number),
                array_results.most_changed(array, number),
                list(web_figures.variant_pictures(tree, label)),
            )
            for number, label in enumerate(labels)
            if number and array
        ],
        "anchors": {name: f"pulsar-{number}" for number, name in enumerate(pulsars)},
        "pulsars": [_pulsar(name, data, pictures.draw(data)) for name, data in pulsars.items()],
        "searched": {name: pictures.draw_searched(tree, name) for name in searched},
        "provenance": provenance,
        "config": json.dumps(provenance.get("config", {}), indent=2, ensure_ascii=False),
    }


def _search(tree: xr.DataTree, search: Group) -> dict[str, Any]:
    return {
        "headline": search_results.headline(search),
        "details": search_results.details(search),
        "variants": variant_results.variant_table(search),
        "verdict": variant_results.verdict(search),
        "correlations": search_results.correlation_table(search),
        "pulsars": search_results.pulsar_table(search),
        "pictures": list(web_figures.search_pictures(tree)),
    }


def _changes(tree: xr.DataTree) -> list[Concern]:
    """What the last run found, against the results that it replaced."""
    if "runs" not in tree.children or not tree.attrs.get("complete"):
        return []
    changes: Mapping[str, Any] = json.loads(tree["runs"].variables["run_record"].values[-1])["changes"]
    moved = {
        name: ", ".join(f"{parameter} {sigma:+.1f}σ" for parameter, sigma in change["moved_parameters"].items())
        for name, change in changes.items()
        if change.get("moved_parameters")
    }
    fresh = {name: f"{change['new_outliers']} new." for name, change in changes.items() if change.get("new_outliers")}
    titles = {"parameters moved in the last run": moved, "the last run found new outliers": fresh}
    return [Concern("warning", title, accounts) for title, accounts in titles.items() if accounts]


def _products(tree: xr.DataTree, with_statistic: bool) -> list[TextTable]:
    if "array" not in tree.children:
        return []
    array, tables = one_variant(tree.children["array"].to_dataset()), []

    def measured(name: str, k: int) -> str:
        return f"{array[name].values[k]:.3g} ± {array[f'{name}_uncertainty'].values[k]:.2g}"

    if with_statistic:
        rows = [
            [
                orf.replace("hellings_downs", "Hellings–Downs"),
                measured("gwb_amplitude_squared", k),
                *(f"{array[name].values[k]:.1f}" for name in ("gwb_snr", "joint_snr")),
            ]
            for k, orf in enumerate(array["orf"].values)
        ]
        tables.append(TextTable(["correlation", "amplitude²", "S/N", "S/N, fitted together"], rows, (0,)))
    if "planet_mass_offset" in array:
        rows = [[planet.title(), measured("planet_mass_offset", k)] for k, planet in enumerate(array["planet"].values)]
        tables.append(TextTable(["planet", "mass less the assumed, M☉"], rows, (0,)))
    return tables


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
    rows = [
        [name, f"{parameter.number:.4g}", f"{estimated[name]:.2g}" if name in estimated else "given", parameter.unit]
        for name, parameter in fitted_model(data).parameters.items()
        if (parameter.row or parameter.spec).name in _NOISE_KEYS and parameter.value is not None
    ]
    return TextTable(["noise parameter", "value", "uncertainty", "unit"], rows, (0, 3))


def _pulsar(name: str, data: xr.Dataset, picture: web_figures.Picture) -> dict[str, Any]:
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
        "picture": picture,
        "parameters": TextTable(["parameter", "value", "uncertainty", "unit", "change, σ"], parameters, (0, 1, 3)),
        "noise": _noise(one_variant(data)),
        "dmx": len(table) - len(shown),
        "chains": [chain for chain in np.unique(data["clock_chain_name"].values) if chain],
    }
