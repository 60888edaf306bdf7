"""The Datasets of the two stages that take a whole pulsar."""

from dataclasses import replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ....timing.errors import UsageError
from ....timing.numerics.arrays import Ints
from ....timing.toas import Toas
from ...store.datasets import pulsar_dataset
from ...store.schema import PULSAR
from ..columns import toas_from
from ..fit import solve
from ..fit_results import result_attributes, result_values, toa_columns
from .checks import TABLES, context_for, labels_after, made_before
from .chunks import arrays_of, flags_of, shared_tables
from .context import Context
from .staleness import check_not_stale
from .values import checked_columns


def ingested(context: Context, toas: Toas) -> xr.Dataset:
    model = context.reading.pulsar.model
    attributes = {
        "stage": "ingest",
        "dialect": model.dialect.name,
        "ephemeris": model.settings.ephemeris,
        "clock": model.settings.clock,
        "time_scale": "TCB" if model.settings.tcb else "TDB",
        "warnings": list(context.reading.warnings),
        "settings": context.config.model_dump_json(exclude_unset=True),
        "digest": context.digest,
    }
    values = toa_columns(toas) | {"par_prefit": context.par}
    return pulsar_dataset(values, attributes, context.name, context.config.model_dump())


def fitted(toas: xr.Dataset) -> xr.Dataset:
    """Solved in the order of the tim file, on which the numbering of pulses and tempo2's epochs depend."""
    context = context_for("fit", toas)
    if not toas.indexes["toa"].is_unique:
        raise UsageError("some of these TOAs occur twice, and a fit would count them twice. Use `drop_duplicates`.")
    toas = toas.compute()
    order = np.argsort(toas["toa"].values)
    rows, names, tables = toas["toa"].values[order], made_before("fit"), shared_tables(*arrays_of(toas, TABLES))
    chunk = {name: values[order] for name, values in zip(names, arrays_of(toas, names), strict=True)}
    chunk = checked_columns(chunk, tables, rows, context.read)
    if not chunk["used"].any():
        raise UsageError("none of these TOAs is `used`, so there is nothing to fit.")
    chains, chunk["clock_chain"] = np.unique(chunk["clock_chain"], return_inverse=True)
    flag = flags_of(_with_turns_carried(tables["flag"], tables["word"], rows), rows)
    chunk |= {**labels_after("phase", context), **tables, "flag": flag, "clock_chain_name": chains.tolist()}

    reading = replace(context.reading, toas=toas_from(chunk))
    with threadpool_limits(1):  # as in a run: the last digits depend on the number of threads
        check_not_stale(chunk, reading.toas, rows, context)
        solved = solve(reading, [chunk], context.reference, context.config)
    values = toa_columns(reading.toas) | result_values(solved) | {"flag": tables["flag"]}
    attributes = toas.attrs | result_attributes(solved) | {"stage": "fit", "stale": False}
    attributes["warnings"] = list(dict.fromkeys([*solved.warnings, *toas.attrs["warnings"]]))
    result = pulsar_dataset(values, attributes, context.name, context.config.model_dump())
    result = result.isel(toa=np.argsort(order)).assign_coords(toa=toas["toa"].variable)
    own = toas.drop_vars([name for name in toas.variables if name in PULSAR])
    return result.merge(own, combine_attrs="override")


def _with_turns_carried(flag: Ints, words: list[str], rows: Ints) -> Ints:
    """-pnadd acts on all later TOAs, so that of a TOA which is not among `rows` passes to the next that is."""
    if "pnadd" not in words:
        return flag
    flag, adding = flag.copy(), flag[:, 1] == words.index("pnadd")
    flag[adding, 0] = np.append(rows, np.iinfo(flag.dtype).max)[np.searchsorted(rows, flag[adding, 0])]
    return flag[np.argsort(flag[:, 0], kind="stable")]
