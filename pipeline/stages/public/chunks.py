"""One stage over a Dataset's TOAs, chunk by chunk: at once, or as a dask graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import call, getitem
from typing import Any

import numpy as np
import xarray as xr

from ....timing.numerics.arrays import Ints
from ...plan.reference_data import Reference
from ...store.schema import PULSAR
from ..columns import Pulsar
from ..order import CHUNK_STAGES
from .checks import MADE_BY, TABLES, context_for, labels_after, made_before
from .context import AsRead, Context
from .values import checked_columns, checked_tables

_NOT_FLOAT = {"provisional": bool, "clock_chain": object}


@dataclass(frozen=True)
class Step:
    """A stage on one chunk's plain arrays."""

    stage: str
    pulsar: Pulsar
    labels: Mapping[str, list[str]]  # of what it takes
    terms: list[str]  # of what it gives
    read: AsRead

    def __call__(self, reference: Reference, tables: Mapping[str, Any], rows: Ints, *columns: Any) -> dict[str, Any]:
        chunk = checked_columns(dict(zip(made_before(self.stage), columns, strict=True)), tables, rows, self.read)
        chunk |= {**self.labels, **tables, "flag": flags_of(tables["flag"], rows)}
        found = dict(CHUNK_STAGES[self.stage](chunk, self.pulsar, reference))
        delay = np.zeros((len(self.terms), len(rows)))
        delay[[self.terms.index(term) for term in found["term"]]] = found["delay"].T
        if self.stage == "clock":  # each chunk numbers its chains for itself
            found["clock_chain"] = np.array(found["clock_chain_name"], dtype=object)[found["clock_chain"]]
        return {name: found[name] for name in MADE_BY[self.stage]} | {"delay": delay.T}


def shared_tables(*arrays: np.ndarray) -> dict[str, Any]:
    """`TABLES`, in the form that is quickest to use again and again."""
    tables = checked_tables(dict(zip(TABLES, arrays, strict=True)))
    return {name: np.asfortranarray(table) if name == "flag" else table.tolist() for name, table in tables.items()}


def flags_of(flag: Ints, rows: Ints) -> Ints:
    """The flags of the TOAs that have these numbers, each now pointing at its TOA's place among them."""
    first, last = (np.searchsorted(flag[:, 0], rows.astype(flag.dtype), side) for side in ("left", "right"))
    counts = last - first
    taken = flag[np.repeat(last - np.cumsum(counts), counts) + np.arange(counts.sum())]
    taken[:, 0] = np.repeat(np.arange(len(rows)), counts)
    return taken


def arrays_of(toas: xr.Dataset, names: Sequence[str]) -> list[Any]:
    return [toas[name].variable.transpose(*PULSAR[name].dims).data for name in names]


def with_stage(stage: str, toas: xr.Dataset) -> xr.Dataset:
    context = context_for(stage, toas)
    labels = labels_after(stage, context)
    taken = labels_after(toas.attrs["stage"], context)
    step = Step(stage, context.reading.pulsar, taken, labels["term"], context.read)
    if any(toas[name].chunks for name in made_before(stage)):
        made = _lazily(step, context, toas, labels)
    else:
        made = _at_once(step, context.reference, toas, context.config.chunk_size)
    variables = {
        name: xr.Variable(PULSAR[name].dims, values, _about(name), fastpath=True) for name, values in made.items()
    }
    coordinates = {dim: (dim, values, _about(dim)) for dim, values in labels.items()}
    warnings = list(dict.fromkeys([*toas.attrs["warnings"], *context.reference.warnings]))
    result = toas.drop_dims("term", errors="ignore").assign_coords(coordinates).assign(variables)
    return result.assign_attrs(stage=stage, warnings=warnings)


def _about(name: str) -> dict[str, str]:
    known = PULSAR["clock_chain_name" if name == "clock_chain" else name]
    return {"units": known.units, "long_name": known.long_name}


def _at_once(step: Step, reference: Reference, toas: xr.Dataset, size: int) -> dict[str, Any]:
    tables = shared_tables(*map(np.asarray, arrays_of(toas, TABLES)))
    columns = [toas["toa"].values, *arrays_of(toas, made_before(step.stage))]
    starts = range(0, toas.sizes["toa"], size)
    parts = [step(reference, tables, *(column[start : start + size] for column in columns)) for start in starts]
    return {name: np.concatenate([part[name] for part in parts]) for name in MADE_BY[step.stage]}


def _lazily(step: Step, context: Context, toas: xr.Dataset, labels: Mapping[str, list[str]]) -> dict[str, Any]:
    """The reference data travel in the graph, once, so a worker needs no files."""
    import dask
    import dask.array as da

    names = made_before(step.stage)
    # A selection can leave a chunk empty.
    sizes = tuple(filter(None, next(toas[name].chunksizes["toa"] for name in names if toas[name].chunks)))
    arguments: list[Any] = [
        *(dask.delayed(step, traverse=False), None),
        *(dask.delayed(context.reference, name=f"reference-{context.reference_digest}", traverse=False), None),
        *(dask.delayed(shared_tables, pure=True)(*arrays_of(toas, TABLES)), None),
        *(da.from_array(toas["toa"].values, (sizes,)), ("toa",)),
    ]
    for name, values in zip(names, arrays_of(toas, names), strict=True):
        chunks = (sizes, *values.shape[1:])
        values = values.rechunk(chunks) if isinstance(values, da.Array) else da.from_array(values, chunks)
        arguments += [values, PULSAR[name].dims]
    # Each block of this array is a dict of all that the stage makes.
    results = da.blockwise(call, ("toa",), *arguments, concatenate=True, meta=np.empty(0, object), token=step.stage)

    def picked(name: str) -> Any:
        dims = PULSAR[name].dims
        meta = np.empty((0,) * len(dims), _NOT_FLOAT.get(name, float))
        others = {dim: len(labels[dim]) for dim in dims[1:]}
        return da.blockwise(getitem, dims, results, ("toa",), name, None, new_axes=others, meta=meta)

    return {name: picked(name) for name in MADE_BY[step.stage]}
