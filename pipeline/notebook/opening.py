"""A store as a DataTree whose arrays are read when they are first used.

The zarr library would do, but it takes seconds to open a hundred groups, and does not notice that a run has
replaced one of them since.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing
from xarray.core.types import T_Chunks

from ...timing.errors import PtaflowError
from ..store.datasets import MJD_ZERO, as_pulsar, dates_of
from ..store.hierarchy import PRODUCTS, Group, Store, existing_store
from ..store.schema import DATE
from ..store.search_schema import SHARES
from ..store.zarr_format import Region
from .store_display import displayed

_EVERY_VARIANT: Any = slice(None)


def open_store(store: str | Path, chunks: T_Chunks = None) -> xr.DataTree:
    """A store in a folder or at an `s3://` address, as a `DataTree` with the accessor `.pta`.

    By default an array is read at its first use, and kept. With `chunks={}` each is a dask array with the stored
    chunks; other values of `chunks` mean what they do to `xarray.open_dataset`.

    Raises `UsageError` where there is no store, or one in a format that this ptaflow does not know.
    """
    found, root = existing_store(store)
    config = root.get("provenance", {}).get("config", {})
    groups = {"/": xr.Dataset(attrs=root), "pulsars": xr.Dataset()}
    for name, group in found.pulsars().items():
        groups[f"pulsars/{name}"] = as_pulsar(_lazy(found, group, chunks), name, config)
    for path in (*PRODUCTS, "runs", *(share.path for share in found.pulsars(SHARES).values())):
        if other := found.group(path):
            groups[path] = _lazy(found, other, chunks)
    return displayed(xr.DataTree.from_dict(groups))


class _StoredArray(BackendArray):
    def __init__(self, store: Store, group: Group, name: str, metadata: Mapping[str, Any]) -> None:
        self.store, self.group, self.name = store, group, name
        self.is_date = metadata["attributes"].get("units") == DATE
        self.shape = tuple(metadata["shape"])
        kind = metadata["data_type"]
        is_text = kind == "string" or isinstance(kind, dict)  # of varying or of fixed length
        self.dtype = MJD_ZERO.dtype if self.is_date else np.dtype(object if is_text else kind)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._checked)

    def read(self, region: Region | None = None) -> np.ndarray:
        values = self.group.array(self.name, _EVERY_VARIANT, region)
        return dates_of(values) if self.is_date else values

    def _checked(self, key: tuple[Any, ...]) -> np.ndarray:
        """`key` has an index, or a slice that runs forwards, for each axis. Only the chunks that it spans are read."""
        taken = [range(size)[part] for part, size in zip(key, self.shape, strict=True)]
        region = [(t, t + 1) if isinstance(t, int) else (t[0], t[-1] + 1) if t else (0, 0) for t in taken]
        within: Any = (*(0 if isinstance(t, int) else slice(None, None, t.step) for t in taken), ...)
        try:
            return self.read(region)[within]
        finally:
            now = self.store.group(self.group.path)
            if now is None or _identity(now) != _identity(self.group):
                raise PtaflowError(
                    f"{self.store.folder.location}: a run has changed {self.group.path} since the store was opened. "
                    "Open it again."
                )


def _identity(group: Group) -> Any:
    return group.attributes.get("inputs"), group.members


def _lazy(store: Store, group: Group, chunks: T_Chunks) -> xr.Dataset:
    """Through `open_dataset`, which either keeps each array once it has been read, or hands it to dask."""
    place: Any = (store, group)
    return xr.open_dataset(place, engine=_Backend, chunks=chunks)


class _Backend(BackendEntrypoint):
    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        return _unread(*filename_or_obj)


def _unread(store: Store, group: Group) -> xr.Dataset:
    attributes, variables = group.attributes, {}
    auxiliary = attributes.pop("coordinates", "").split()
    for name in group.names:
        metadata = group.metadata_of(name)
        array, dims = _StoredArray(store, group, name, metadata), metadata["dimension_names"]
        about = {key: value for key, value in metadata["attributes"].items() if key != "coordinates"}
        # xarray keeps the unit of a date with its encoding, and cannot save one that has it as an attribute.
        encoding = {"units": about.pop("units"), "dtype": "float64"} if array.is_date else {}
        sizes = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        encoding["preferred_chunks"] = dict(zip(dims, sizes, strict=True))
        lazy = indexing.LazilyIndexedArray(array)
        variables[name] = xr.Variable(dims, array.read() if dims == [name] else lazy, about, encoding)
    coordinates = {name: variables.pop(name) for name in auxiliary}
    return xr.Dataset(variables, coordinates, attributes)
