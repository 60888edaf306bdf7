"""A pulsar or the whole array with only what is along its TOAs, and with text in place of codes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ...timing.errors import UsageError
from .flags import Coded, FlagTable, toa_numbers
from .tables import TOA_COLUMNS, describe, flag_label

_VARIABLES = (*TOA_COLUMNS, "barycentric_frequency", "delay", "delay_difference", "noise")
_ATTRIBUTES = ("pulsar", "status", "stale", "dialect", "ephemeris", "clock", "time_scale")


def tidy_pulsar(data: xr.Dataset, flags: Sequence[str] | None) -> xr.Dataset:
    """In a comparison the attributes would be the baseline's alone, so only the name is kept."""
    kept = _ATTRIBUTES[:1] if "variant" in data.coords else _ATTRIBUTES
    numbers = _numbers(data).assign_attrs({key: data.attrs[key] for key in kept if key in data.attrs})
    return _with_texts(numbers, "toa", _texts(data, flags))


def tidy_array(pulsars: Mapping[str, xr.Dataset], flags: Sequence[str] | None) -> xr.Dataset:
    """One pulsar after another, along `row`. What only some pulsars have is NaN or empty for the others."""
    if not pulsars:
        raise UsageError("there are no pulsars here. A store's attribute `failures` says why.")
    parts, texts = [], []
    for name, data in pulsars.items():
        numbers = "row", toa_numbers(data), describe("toa")
        parts.append(_numbers(data).drop_vars("toa").rename_dims(toa="row").assign_coords(toa=numbers))
        texts.append({"pulsar": _repeated(name, data.sizes["toa"]), **_texts(data, flags)})
    joined = xr.concat(parts, "row", data_vars="minimal", coords="minimal", compat="override", join="outer")
    columns = {
        name: Coded.joined([found.get(name) or _repeated("", len(found["pulsar"].codes)) for found in texts])
        for name in dict.fromkeys(name for found in texts for name in found)
    }
    return _with_texts(joined, "row", columns)


def _with_texts(numbers: xr.Dataset, dim: str, columns: Mapping[str, Coded]) -> xr.Dataset:
    """Without dask all is read now, so that the view shows its values."""
    view = numbers.assign_coords({name: _variable(dim, name, column) for name, column in columns.items()})
    return view if any(variable.chunks for variable in view.variables.values()) else view.load()


def _numbers(data: xr.Dataset) -> xr.Dataset:
    return data[[name for name in _VARIABLES if name in data.data_vars]].drop_attrs(deep=False)


def _texts(data: xr.Dataset, flags: Sequence[str] | None) -> dict[str, Coded]:
    table = FlagTable(data)
    columns = {flag_label(key): table.coded(key) for key in (table.keys if flags is None else flags)}
    return {"site": table.coded_sites, "backend": table.coded_backends(), **columns}


def _repeated(label: str, size: int) -> Coded:
    return Coded.packed(np.zeros(size, dtype=np.uint8), [label])


def _variable(dim: str, name: str, column: Coded) -> xr.Variable:
    """Not a dask array, by which xarray would refuse to group, and not yet text, which takes eight bytes a row."""
    return xr.Variable(dim, indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_Text(column))), describe(name))


class _Text(BackendArray):
    def __init__(self, column: Coded) -> None:
        self.column, self.shape, self.dtype = column, column.codes.shape, np.dtype(object)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.VECTORIZED, self._decoded)

    def _decoded(self, key: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(self.column.labels[self.column.codes[key]], dtype=object)
