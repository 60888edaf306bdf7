"""The group /runs, whose arrays gain a row with each run.

A chunk holds a block of runs and has spare columns, so a run rewrites only each array's last chunk. Readers do not see
the new row until the group's own metadata, which is written last, counts it. When an array is new or out of columns,
the whole group is replaced in one step.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...timing.errors import PtaflowError
from . import zarr_codecs
from .folders import WORK, Folder
from .group_metadata import METADATA, GroupMetadata
from .schema import Variable
from .zarr_format import describe_array, dtype_of, read_array

GROUP, RECORD, STARTED = "runs", "run_record", "run_started"
BLOCK = 32  # runs in a chunk
MEND = f"Restore /{GROUP} from a backup, or delete {GROUP}/{METADATA} and run again, which keeps what can be read."
# One run's values by variable. Each is a number or text, or a mapping from the labels of its second dimension.
Row = Mapping[str, Any]
_DAMAGE = (FileNotFoundError, RuntimeError, ValueError, LookupError, TypeError)


class History(Sequence[Any]):
    """The record of each finished run, the oldest first. Only the chunks that are asked for are read."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._arrays = folder, dict[str, Any]()
        self._last_read: tuple[str, int, np.ndarray] | None = None
        self._lost: set[str] = set()
        try:
            members = GroupMetadata.parse(folder.read(f"{GROUP}/{METADATA}")).members or {}
            self._arrays = {name: json.loads(text) for name, text in members.items()}
        except _DAMAGE:
            pass
        self._is_described = RECORD in self._arrays
        for name in () if self._is_described else folder.names(GROUP):
            if name != METADATA and not name.startswith("."):
                self._describe_from_own_file(name)
        self._count: int = self._arrays[RECORD]["shape"][0] if RECORD in self._arrays else 0

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, run: Any) -> Any:
        if isinstance(number := range(self._count)[run], range):
            return [self[each] for each in number]
        try:
            return json.loads(self._rows(RECORD, number, number + 1)[0])
        except _DAMAGE:
            raise PtaflowError(f"{self._folder.location}: the record of run {number} is damaged. {MEND}") from None

    def append(self, table: Mapping[str, Variable], row: Row) -> str:
        """Add a run. If the history was damaged, its files are copied aside first, and this gives a warning."""
        self._drop_unreadable_end()
        labels = self._labels(table, row)
        variables = {name: Variable(*_about(found)) for name, found in self._arrays.items()}
        variables |= {name: table[name] for name in (*row, *labels) if name in table}
        variables = {name: each for name, each in variables.items() if all(map(labels.get, _labelled(each)))}
        layouts = {name: self._layout(name, each, labels, row) for name, each in variables.items()}
        fits = self._is_described and all(self._has_layout(name, *layout) for name, layout in layouts.items())

        def files(first: int) -> list[tuple[str, bytes]]:
            return list(self._files(variables, layouts, labels, row, first))

        if fits and (last := files(self._count // BLOCK)) and not self._lost:
            for name, content in last:
                self._folder.write(f"{GROUP}/{name}", content)
            return ""
        whole = files(0)
        warning = self._put_aside(row[STARTED]) if self._lost else ""
        self._folder.replace(GROUP, whole)
        return warning

    def _describe_from_own_file(self, name: str) -> None:
        try:
            found = json.loads(self._folder.read(f"{GROUP}/{name}/{METADATA}"))
            _about(found)
            self._arrays[name] = found
        except (*_DAMAGE, NotADirectoryError):
            self._lost.add(name)

    def _drop_unreadable_end(self) -> None:
        """Without their records, the runs of the last chunk are no use."""
        try:
            self[-1:]
        except PtaflowError:
            self._lost.add(RECORD)
            self._count -= (self._count - 1) % _chunks(self._arrays[RECORD])[0] + 1

    def _labels(self, table: Mapping[str, Variable], row: Row) -> dict[str, list[Any]]:
        """Give each dimension's labels. A column keeps its place, and new ones go at the end."""
        labels: dict[str, list[Any]] = {}
        for name in [name for name, found in self._arrays.items() if found["dimension_names"] == [name]]:
            try:
                labels[name] = read_array(self._arrays[name], lambda key: self._read(name, key)).tolist()  # noqa: B023
            except _DAMAGE:
                self._lost.add(name)
        self._arrays = {
            name: found for name, found in self._arrays.items() if set(found["dimension_names"]) <= {"run", *labels}
        }
        for name, values in row.items():
            for dim in _labelled(table[name]):
                labels[dim] = list(dict.fromkeys([*labels.get(dim, ()), *values]))
        return labels

    def _layout(
        self, name: str, variable: Variable, labels: Mapping[str, list[Any]], row: Row
    ) -> tuple[np.dtype, list[int]]:
        """Give an array's type and the shape of its chunks, both with room to grow."""
        chunks = [BLOCK if dim == "run" else _room(len(labels[dim])) for dim in variable.dims]
        if name in labels:
            dtype = np.array(labels[name]).dtype
            return np.dtype(f"U{_room(dtype.itemsize // 4)}") if dtype.kind == "U" else dtype, chunks
        if name in self._arrays:
            return dtype_of(self._arrays[name]), chunks
        values = row[name].values() if _labelled(variable) else [row[name]]
        return np.dtype(object if any(isinstance(value, str) for value in values) else float), chunks

    def _has_layout(self, name: str, dtype: np.dtype, chunks: list[int]) -> bool:
        return name in self._arrays and (dtype_of(self._arrays[name]), _chunks(self._arrays[name])) == (dtype, chunks)

    def _files(
        self,
        variables: Mapping[str, Variable],
        layouts: Mapping[str, tuple[np.dtype, list[int]]],
        labels: Mapping[str, list[Any]],
        row: Row,
        first: int,
    ) -> Iterator[tuple[str, bytes]]:
        """Give the chunks from block `first` on, and then the metadata."""
        members, (last, place) = {}, divmod(self._count, BLOCK)
        for name, (dims, units, long_name) in variables.items():
            (dtype, chunks), about = layouts[name], {"units": units, "long_name": long_name}
            shape = [self._count + 1 if dim == "run" else len(labels[dim]) for dim in dims]
            codecs, members[name] = describe_array(dtype, shape, chunks, 0, (dims, about))
            if name in labels:
                chunk = np.zeros(chunks, dtype)
                chunk[: shape[0]] = labels[name]
                yield f"{name}/c.0", zarr_codecs.encode(chunk, codecs)
                continue
            for block in range(first, last + 1):
                chunk, blank = self._block(name, block, dtype, chunks), "" if dtype.kind == "O" else np.nan
                if block == last and name in row and len(dims) > 1:
                    chunk[place, : shape[1]] = [row[name].get(label, blank) for label in labels[dims[1]]]
                elif block == last and name in row:
                    chunk[place] = row[name]
                yield f"{name}/c.{block}" + ".0" * (len(dims) - 1), zarr_codecs.encode(chunk, codecs)
        yield from ((f"{name}/{METADATA}", text.encode()) for name, text in members.items())
        yield METADATA, GroupMetadata({}, members).text().encode()

    def _block(self, name: str, block: int, dtype: np.dtype, chunks: list[int]) -> np.ndarray:
        """Give a chunk with the rows of the finished runs. What cannot be read is left blank."""
        chunk = np.full(chunks, "" if dtype.kind == "O" else np.nan, dtype)
        start, stop = block * BLOCK, min((block + 1) * BLOCK, self._count)
        if name in self._arrays and start < stop:
            try:
                rows = self._rows(name, start, stop)
                chunk[tuple(map(slice, rows.shape))] = rows
            except _DAMAGE:
                self._lost.add(name)
        if name == STARTED and name in self._lost:
            with suppress(PtaflowError):
                chunk[: stop - start] = [record["provenance"]["started"] for record in self[start:stop]]
                self._lost.remove(name)
        return chunk

    def _rows(self, name: str, start: int, stop: int) -> np.ndarray:
        """Read rows that lie in one chunk. A store from before there were blocks has only one."""
        found = self._arrays[name]
        number, first = divmod(start, (chunks := _chunks(found))[0])
        if not self._last_read or self._last_read[:2] != (name, number):
            content = self._read(name, f"c.{number}" + ".0" * (len(chunks) - 1))
            self._last_read = name, number, zarr_codecs.decode(content, found["codecs"], dtype_of(found), chunks)
        return self._last_read[2][(slice(first, first + stop - start), *map(slice, found["shape"][1:]))]

    def _read(self, name: str, key: str) -> bytes:
        return self._folder.read(f"{GROUP}/{name}/{key}")

    def _put_aside(self, started: str) -> str:
        folder, aside = self._folder, f"{WORK}/damaged-runs-{started.replace(':', '')}"
        for name in folder.names(GROUP):
            for key in folder.names(f"{GROUP}/{name}") if name != METADATA else ():
                folder.write(f"{aside}/{name}/{key}", self._read(name, key))
        return (
            f"the history of earlier runs is damaged in {', '.join(sorted(self._lost))}. It goes on with what can be "
            f"read of {self._count} runs, and its files are kept in {aside}. No pulsar's result is touched. To get the "
            f"rest back, restore /{GROUP} from a backup."
        )


def _about(metadata: Mapping[str, Any]) -> tuple[tuple[str, ...], str, str]:
    return tuple(metadata["dimension_names"]), metadata["attributes"]["units"], metadata["attributes"]["long_name"]


def _chunks(metadata: Mapping[str, Any]) -> list[int]:
    return list(metadata["chunk_grid"]["configuration"]["chunk_shape"])


def _labelled(variable: Variable) -> list[str]:
    return [dim for dim in variable.dims if dim != "run"]


def _room(size: int) -> int:
    """Give the next power of two, so that an array is laid out anew only when it has doubled."""
    return max(32, 1 << (size - 1).bit_length())
