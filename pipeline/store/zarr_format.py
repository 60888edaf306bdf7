"""Groups in Zarr's format 3, as xarray reads them, to and from plain bytes.

The zarr library takes about 7 ms an array, which on a real release is more than all the science; this takes
0.2 ms. Having a group as bytes also lets a store put it in place in one step.
"""

import itertools
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from . import zarr_codecs
from .group_metadata import METADATA, GroupMetadata, to_json
from .schema import Contents

# The dimensions that are cut into chunks, each with the rows that it may have for one TOA.
_CHUNKED = {"toa": 1, "flag_row": 32}
# Smaller chunks than this would only make more files.
LEAST_CHUNK = 1000
_GRID = re.compile(r'{"shape":\[([\d, ]*)],"chunk_grid":{"name":"regular","configuration":{"chunk_shape":\[([\d, ]*)]')
Described = tuple[tuple[str, ...], Mapping[str, str]]  # a variable's dimensions and attributes


def encode_group(contents: Contents, chunk_size: int) -> Iterable[tuple[str, bytes]]:
    """Each file of the group, with the group's own metadata last."""
    members, variables, auxiliary = {}, contents.variables(), contents.auxiliary()
    spans = {name: set(variables[name][0]) for name in auxiliary}
    for name, (dims, values, attributes) in variables.items():
        along = [other for other, span in spans.items() if span.issubset(dims)]
        if along and name not in auxiliary and dims != (name,):
            attributes["coordinates"] = " ".join(along)
        axis = next((k for k, dim in enumerate(dims) if dim in _CHUNKED), None)
        chunks, count = [max(size, 1) for size in values.shape], 1
        if axis is not None:
            count = max(1, -(-values.shape[axis] // (max(chunk_size, LEAST_CHUNK) * _CHUNKED[dims[axis]])))
            chunks[axis] = max(1, -(-values.shape[axis] // count))
        codecs, members[name] = describe_array(values.dtype, values.shape, chunks, axis, (dims, attributes))
        yield f"{name}/{METADATA}", members[name].encode()
        for number in range(count if values.size else 0):
            key = ".".join(["c", *(str(number * (k == axis)) for k in range(values.ndim))])
            chunk = values if axis is None else _chunk(values, axis, number, chunks[axis])
            yield f"{name}/{key}", zarr_codecs.encode(chunk, codecs)
    own = {**contents.attributes, "coordinates": " ".join(auxiliary)} if auxiliary else contents.attributes
    yield METADATA, GroupMetadata(own, members).text().encode()


def describe_array(
    dtype: np.dtype, shape: Sequence[int], chunks: Sequence[int], axis: int | None, variable: Described
) -> tuple[list[dict[str, Any]], str]:
    """Give an array's codecs, and its metadata as JSON. The values along `axis` are stored together."""
    codecs, rest = _description(dtype, axis, variable[0], tuple(variable[1].items()))
    grid = f'{{"name":"regular","configuration":{{"chunk_shape":{list(chunks)}}}}}'
    return codecs, f'{{"shape":{list(shape)},"chunk_grid":{grid},{rest}}}'


def dtype_of(metadata: Mapping[str, Any]) -> np.dtype:
    kind = metadata["data_type"]
    if isinstance(kind, dict):
        kind = f"U{kind['configuration']['length_bytes'] // 4}"
    return np.dtype(object) if kind == "string" else np.dtype(kind).newbyteorder("<")


def read_array(metadata: Mapping[str, Any], read: Callable[[str], bytes]) -> np.ndarray:
    """One array that `encode_group` wrote. `read` gives a file of its folder."""
    shape, chunks = metadata["shape"], metadata["chunk_grid"]["configuration"]["chunk_shape"]
    dtype = dtype_of(metadata)
    counts = [-(-size // chunk) for size, chunk in zip(shape, chunks, strict=True)]
    values = np.empty([count * chunk for count, chunk in zip(counts, chunks, strict=True)], dtype)
    for index in np.ndindex(*counts):
        place: Any = (*(slice(k * chunk, (k + 1) * chunk) for k, chunk in zip(index, chunks, strict=True)), ...)
        values[place] = zarr_codecs.decode(read(".".join(["c", *map(str, index)])), metadata["codecs"], dtype, chunks)
    wanted: Any = (*map(slice, shape), ...)
    return values[wanted].astype(object) if dtype.kind == "U" else values[wanted]


def is_whole(text: str, read: Callable[[str], bytes]) -> bool:
    """Whether an array's files and the `text` of its metadata are as they were written. Nothing is unpacked."""
    try:
        own, grid = read(METADATA), _GRID.match(text)
        # Two copies that agree need no parsing, which would take longer than the checksums.
        if grid and own == text.encode():
            shape, chunks = ([int(size) for size in sizes.split(",") if size] for sizes in grid.groups())
        else:
            metadata = json.loads(text)
            shape, chunks = metadata["shape"], metadata["chunk_grid"]["configuration"]["chunk_shape"]
            if json.loads(own)["shape"] != shape:
                return False
        places = itertools.product(*(range(-(-size // chunk)) for size, chunk in zip(shape, chunks, strict=True)))
        return all(zarr_codecs.is_intact(read(".".join(["c", *map(str, place)]))) for place in places)
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _chunk(values: np.ndarray, axis: int, number: int, size: int) -> np.ndarray:
    """The last chunk is padded to full size, as the format asks."""
    part = values[(*[slice(None)] * axis, slice(number * size, (number + 1) * size))]
    if part.shape[axis] == size:
        return part
    return np.pad(part, [(0, (size - part.shape[axis]) * (k == axis)) for k in range(values.ndim)])


@lru_cache(1024)
def _description(
    dtype: np.dtype, long_axis: int | None, dims: tuple[str, ...], attributes: tuple[tuple[str, str], ...]
) -> tuple[list[dict[str, Any]], str]:
    """An array's codecs, and the entries of its metadata that are the same in every pulsar, as JSON."""
    utf32 = {"name": "fixed_length_utf32", "configuration": {"length_bytes": dtype.itemsize}}
    codecs = zarr_codecs.describe(dtype, len(dims), long_axis)
    entries = {
        "zarr_format": 3,
        "node_type": "array",
        "data_type": {"O": "string", "U": utf32}.get(dtype.kind, dtype.name),
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": {"O": "", "U": "", "f": "NaN", "b": False}.get(dtype.kind, 0),
        "codecs": codecs,
        "attributes": dict(attributes),
        "dimension_names": dims,
    }
    return codecs, to_json(entries)[1:-1]
