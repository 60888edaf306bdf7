"""Pulsars as tables: of TOAs, of epochs, of parameters and of fits."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ...timing.array.averages import average
from ...timing.errors import UsageError
from ...timing.formats.par.writer import format_value
from ...timing.numerics.arrays import group_by_time
from ..stages.fit_results import EPOCH_DAYS
from ..stages.restored import fitted_model
from ..store.datasets import dates_of
from ..store.schema import PULSAR, SUMMARY
from .flags import FlagTable
from .variant_views import each_variant

TOA_COLUMNS = (
    "mjd", "mjd_low", "date", "frequency", "used", "outlier", "provisional", "pulse_number", "tim_uncertainty",
    "uncertainty", "weight", "residual_prefit", "residual", "whitened_residual", "dm_residual", "dm_uncertainty",
    "residual_prefit_difference", "residual_difference",
)  # fmt: skip
_LABELS = {
    "pulsar": "Pulsar",
    "variant": "Choice of ephemeris, clock or dialect",
    "toa": "Place in the tim file, from 0",
    "name": "First field of the TOA's line",
    "site": "Observatory",
    "backend": "Observing system",
    "count": "TOAs in the epoch",
}


def describe(name: str) -> dict[str, str]:
    """The attributes of a column of a table of TOAs; what is not known is a flag."""
    if name in _LABELS or name not in PULSAR:
        return {"units": "1", "long_name": _LABELS.get(name, f"Flag -{name.removeprefix('flag_')}")}
    return {"long_name": PULSAR[name].long_name} | ({} if name == "date" else {"units": PULSAR[name].units})


def flag_label(key: str) -> str:
    """A flag goes by its key, unless a variable, a dimension or a column has that name."""
    taken = {"row", "arrival_time", *PULSAR, *_LABELS, *(dim for variable in PULSAR.values() for dim in variable.dims)}
    return f"flag_{key}" if key in taken else key


def over_variants(data: xr.Dataset, table: Callable[[xr.Dataset], pd.DataFrame]) -> pd.DataFrame:
    """For a comparison, the index has the level `variant` first."""
    tables = {label: table(chosen) for label, chosen in each_variant(data)}
    return tables[None] if None in tables else pd.concat(tables, names=["variant"])


def over_pulsars(pulsars: Mapping[str, xr.Dataset], table: Callable[[xr.Dataset], pd.DataFrame]) -> pd.DataFrame:
    """A stale pulsar from a plain run, among those of a comparison, has the variant ''."""
    if not pulsars:
        raise UsageError("there are no pulsars here. A store's attribute `failures` says why.")
    tables = {name: over_variants(data, table) for name, data in pulsars.items()}
    if any("variant" in found.index.names for found in tables.values()):
        for name in [name for name, found in tables.items() if "variant" not in found.index.names]:
            tables[name] = pd.concat({"": tables[name]}, names=["variant"])
    return pd.concat(tables, names=["pulsar"])


def toa_table(data: xr.Dataset, flags: Sequence[str] = ()) -> pd.DataFrame:
    table = FlagTable(data)
    columns = {"name": table.words[data["origin"].values[:, 0]], "site": table.sites(), "backend": table.backends()}
    columns |= {name: data[name].values for name in TOA_COLUMNS if name in data}
    columns |= {flag_label(key): table.column(key) for key in flags}
    return pd.DataFrame(columns, index=pd.Index(data["toa"].values, name="toa"))


def epoch_table(data: xr.Dataset, days: float = EPOCH_DAYS, by: str = "site") -> pd.DataFrame:
    if not days > 0:
        raise UsageError(f"an epoch must last more than 0 days, not {days}.")
    rows = np.flatnonzero(data["used"].values)
    code, names = pd.factorize(FlagTable(data).labels(by)[rows], sort=True)
    mjd, weight = data["mjd"].values[rows], data["weight"].values[rows]
    group = group_by_time(mjd + 1e6 * code, min(days, 1e5))
    means = average(group, mjd, data["residual"].values[rows], weight)
    columns = {
        by if by in ("site", "backend") else flag_label(by): names[code[np.unique(group, return_index=True)[1]]],
        "mjd": means.mjd,
        "date": dates_of(means.mjd),
        "count": means.count,
        "frequency": np.bincount(group, data["frequency"].values[rows]) / means.count,
        "residual": means.residual,
        "uncertainty": means.uncertainty,
    }
    for name in ("residual_prefit", "residual_prefit_difference", "residual_difference"):
        if name in data:
            columns[name] = average(group, mjd, data[name].values[rows], weight).residual
    return pd.DataFrame(columns).sort_values("mjd", kind="stable", ignore_index=True).rename_axis("epoch")


def parameter_table(data: xr.Dataset) -> pd.DataFrame:
    names, model = data["parameter"].values.tolist(), fitted_model(data)
    parts = ("value", "value_low", "uncertainty", "change", "shift", "unit")
    columns = {part: data[f"parameter_{part}"].values for part in parts if f"parameter_{part}" in data}
    columns["text"] = np.array([format_value(model[name]) if name in model else "" for name in names], dtype=object)
    columns["held"] = np.array([data.attrs["held_parameters"].get(name, "") for name in names], dtype=object)
    return pd.DataFrame(columns, index=pd.Index(names, name="parameter"))


def fit_table(data: xr.Dataset) -> pd.DataFrame:
    """One row."""
    row = {name: data.attrs[name] for name in SUMMARY if name in data.attrs}
    del row["pulsar"]
    return pd.DataFrame([row | ({"status": "stale"} if data.attrs["stale"] else {})])


def as_dataset(table: pd.DataFrame, dim: str) -> xr.Dataset:
    """Along one dimension, with the index, the dates and all text as coordinates."""
    flat = table.reset_index().drop(columns="epoch", errors="ignore")
    variables = {str(name): xr.Variable(dim, column.to_numpy(), describe(str(name))) for name, column in flat.items()}
    labels = [name for name, found in variables.items() if found.dtype == object or name in ("toa", "mjd", "date")]
    return xr.Dataset(variables).set_coords(labels)
