"""A store as a DataTree, read through zarr and xarray."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.coding.variables import lazy_elemwise_func
from xarray.core.types import T_Chunks
from zarr.abc.buffer import Buffer
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from ...timing.errors import PtaflowError
from ..store.datasets import MJD_ZERO, as_pulsar, dates_of
from ..store.group_metadata import METADATA, GroupMetadata, with_numbers
from ..store.hierarchy import Group, existing_store
from ..store.schema import DATE
from ..store.zarr_codecs import is_intact
from .store_display import displayed


def open_store(store: str | Path, chunks: T_Chunks = None) -> xr.DataTree:
    """A store in a folder or at an `s3://` address, as a `DataTree` with the accessor `.pta`.

    By default an array is read at its first use, and kept. With `chunks={}` each is a dask array with the stored
    chunks; other values of `chunks` mean what they do to `xarray.open_dataset`.

    Raises `UsageError` where there is no store, or one in a format that this ptaflow does not know.
    """
    found, root = existing_store(store)
    config = root.get("provenance", {}).get("config", {})
    groups = {"/": xr.Dataset(attrs=root), "pulsars": xr.Dataset()}
    for group in (group for group in found.all_groups() if group.members):
        opened: Any = _GroupAsOpened(group)
        data = xr.open_dataset(
            opened, engine="zarr", zarr_format=3, consolidated=True, chunks=chunks, decode_times=_Decoder()
        )
        data.attrs = with_numbers(data.attrs)
        # Without zarr's own encoding, a selection can be saved in any format and with any chunks.
        for variable in data.variables.values():
            kept = ("preferred_chunks", "units", "dtype") if variable.dtype.kind == "M" else ("preferred_chunks",)
            variable.encoding = {key: variable.encoding[key] for key in kept}
        groups[group.path] = as_pulsar(data, group.name, config) if group.path.startswith("pulsars/") else data
    return displayed(xr.DataTree.from_dict(groups))


class _Decoder(xr.coders.CFDatetimeCoder):
    """It gives text as objects, and dates in the microseconds that one float64 is good to, as the stages do."""

    def decode(self, variable: xr.Variable, name: Any = None) -> xr.Variable:
        data, about, encoding = variable._data, dict(variable.attrs), dict(variable.encoding)
        if about.get("units") == DATE:
            data, encoding["units"] = lazy_elemwise_func(data, dates_of, MJD_ZERO.dtype), about.pop("units")
        elif variable.dtype.kind in "TU":
            data = lazy_elemwise_func(data, partial(np.asarray, dtype=object), object)
        return xr.Variable(variable.dims, data, about, encoding)


class _GroupAsOpened(WrapperStore[Any]):
    """Zarr by itself would mix the chunks of a group that a run has replaced with the old, and fill missing ones."""

    def __init__(self, group: Group) -> None:
        place = f"{group.folder.location}/{group.path}"
        is_remote = "://" in place
        super().__init__(
            FsspecStore.from_url(place, read_only=True) if is_remote else LocalStore(place, read_only=True)
        )
        self._group = group

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Buffer | None:
        group = self._group
        if key == METADATA:
            return prototype.buffer.from_bytes(group.metadata.text().encode())
        chunk, now = await self._store.get(key, prototype, byte_range), await self._store.get(METADATA, prototype)
        if now is None or _identity(GroupMetadata.parse(now.to_bytes())) != _identity(group.metadata):
            raise PtaflowError(
                f"{group.folder.location}: a run has changed {group.path} since the store was opened. Open it again."
            )
        if chunk is None or not is_intact(chunk.to_bytes()):
            raise group.damaged(key.partition("/")[0])
        return chunk


def _identity(metadata: GroupMetadata) -> Any:
    return metadata.attributes.get("inputs"), metadata.members
