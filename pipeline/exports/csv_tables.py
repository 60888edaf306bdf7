"""Pulsars as tables: CSV, in which users' text stays text in a spreadsheet, and astropy's ECSV, which has units."""

from collections.abc import Iterator, Mapping
from io import StringIO

import pandas as pd
import xarray as xr

from ..notebook.astropy_views import as_qtable
from ..notebook.flags import FlagTable
from ..notebook.tables import describe, fit_table, parameter_table, toa_table
from ..store.schema import PULSAR, SUMMARY, Variable

# A spreadsheet runs a cell that starts so, unless it is a plain number.
_FORMULA = r"\s*[=+@-]|[\t\r]"
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def csv_files(pulsars: Mapping[str, xr.Dataset]) -> Iterator[tuple[str, bytes]]:
    """`pulsars` are in one variant, by the stem of their file."""
    about: dict[str, dict[str, str]] = {}
    for stem, table, schema in _tables(pulsars):
        flat = table.reset_index()
        if schema is PULSAR:
            about |= {name: describe(name) for name in flat if not name.startswith(("delay_", "flag_"))}
        yield f"{stem}.csv", _encode(flat)
    about |= {"delay_*": describe("delay"), "flag_*": {"units": "1", "long_name": "A flag of the tim file"}}
    yield "columns.csv", _encode(pd.DataFrame.from_dict(about, orient="index").rename_axis("column").reset_index())


def ecsv_files(pulsars: Mapping[str, xr.Dataset]) -> Iterator[tuple[str, bytes]]:
    for stem, table, schema in _tables(pulsars):
        as_qtable(table, schema).write(text := StringIO(), format="ascii.ecsv")
        yield f"{stem}.ecsv", text.getvalue().encode(errors="replace")


def _tables(pulsars: Mapping[str, xr.Dataset]) -> Iterator[tuple[str, pd.DataFrame, Mapping[str, Variable]]]:
    """Each with the stem of its file, and the schema that describes its columns."""
    fits, parameters = {}, {}
    for stem, data in pulsars.items():
        terms, flags = zip(data["term"].values.tolist(), data["delay"].values.T, strict=True), FlagTable(data)
        columns = {f"delay_{term}": delay for term, delay in terms if delay.any()}
        columns |= {f"flag_{key}": flags.column(key) for key in flags.keys}
        yield f"{stem}.toas", toa_table(data).assign(**columns), PULSAR
        fits[data.attrs["pulsar"]], parameters[data.attrs["pulsar"]] = fit_table(data), parameter_table(data)
    yield "pulsars", pd.concat(fits, names=["pulsar"]).droplevel(-1), SUMMARY
    yield "parameters", pd.concat(parameters, names=["pulsar"]), {}


def _encode(table: pd.DataFrame) -> bytes:
    texts = {name: column.fillna("").astype(str) for name, column in table.items() if column.dtype.kind in "OUT"}
    safe = {
        name: text.mask(text.str.match(_FORMULA) & ~text.str.fullmatch(_NUMBER), "'" + text)
        for name, text in texts.items()
    }
    return table.assign(**safe).to_csv(index=False, lineterminator="\n").encode(errors="replace")
