"""A pulsar's sparse table of flags as columns of text, for whichever of its TOAs a Dataset still has."""

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...timing.errors import UsageError
from ...timing.numerics.arrays import Ints, Mask

# In enterprise's order. After them comes the pair -fe and -be.
_SYSTEM_FLAGS = ("group", "g", "sys", "i", "f")


class Coded(NamedTuple):
    """A column of text in a byte or two a row. A label may occur twice, or never be used."""

    codes: Ints
    labels: np.ndarray

    @classmethod
    def packed(cls, codes: Ints, labels: Iterable[str]) -> "Coded":
        texts = np.array([*labels], dtype=object)
        return cls(codes.astype(np.min_scalar_type(len(texts))), texts)

    @classmethod
    def joined(cls, parts: Sequence["Coded"]) -> "Coded":
        labels = np.concatenate([part.labels for part in parts])
        starts = np.cumsum([0, *(len(part.labels) for part in parts)], dtype=np.min_scalar_type(len(labels)))
        return cls(np.concatenate([part.codes + start for part, start in zip(parts, starts, strict=False)]), labels)

    def text(self) -> np.ndarray:
        return self.labels[self.codes]

    def over(self, other: "Coded") -> "Coded":
        """The other's text where this has none."""
        codes = np.where((self.labels != "")[self.codes], self.codes, other.codes.astype(int) + len(self.labels))
        return Coded.packed(codes, [*self.labels, *other.labels])


def toa_numbers(data: xr.Dataset) -> Ints:
    """pandas would keep a range as an array once asked for its values, at eight bytes for each TOA of a lazy store."""
    index = data.indexes.get("toa")
    if isinstance(index, pd.RangeIndex):
        return np.arange(index.start, index.stop, index.step, dtype=np.int32)
    return data["toa"].values.astype(np.int32)


class FlagTable:
    def __init__(self, data: xr.Dataset) -> None:
        if "toa" not in data.coords or "flag" not in data:
            raise UsageError(
                "this needs a pulsar from open_store, a stage or PulsarTiming.fit, with its variable `flag`."
            )
        self._data, self._rows = data, toa_numbers(data)
        self._toa, self._key, self._value = data["flag"].values.T
        self._size = 1 + max(self._rows.max(initial=0), self._toa.max(initial=0))
        self.words = np.asarray(data["word"].values, dtype=object)

    @cached_property
    def keys(self) -> dict[str, int]:
        """Without their dash, each with its code."""
        return dict(sorted((self.words[code], int(code)) for code in np.flatnonzero(np.bincount(self._key))))

    def column(self, key: str) -> np.ndarray:
        return self.coded(key).text()

    def coded(self, key: str) -> Coded:
        """Empty where a TOA lacks the flag, and the last value where it has several."""
        toa, value = self._entries(key)
        last = np.diff(toa, append=-1) != 0
        place, distinct = pd.factorize(value[last])
        codes = np.zeros(self._size, dtype=np.int32)
        codes[toa[last]] = place + 1
        return Coded.packed(codes[self._rows], ["", *self.words[distinct]])

    def has(self, key: str, values: Collection[str]) -> Mask:
        """Whether a TOA has the flag with one of these values, among any others."""
        toa, value = self._entries(key)
        codes = [code for code in np.unique(value) if self.words[code] in values]
        return np.isin(self._rows, toa[np.isin(value, codes)])

    def sites(self) -> np.ndarray:
        return self.coded_sites.text()

    def backends(self) -> np.ndarray:
        return self.coded_backends().text()

    @cached_property
    def coded_sites(self) -> Coded:
        return Coded.packed(self._data["site"].values, self._data["site_name"].values.tolist())

    def coded_backends(self) -> Coded:
        """By the run's `noise.backend_flag`, else as enterprise names them, else by -be, -fe or the site."""
        front, back = self.coded("fe"), self.coded("be")
        codes, pairs = pd.factorize(front.codes.astype(int) * len(back.labels) + back.codes)
        ends = zip(front.labels[pairs // len(back.labels)], back.labels[pairs % len(back.labels)], strict=True)
        names = Coded.packed(codes, ("_".join(filter(None, both)) for both in ends)).over(self.coded_sites)
        for key in reversed((self._data.attrs.get("backend_flag"), *_SYSTEM_FLAGS)):
            if key in self.keys:
                names = self.coded(key).over(names)
        return names

    def labels(self, by: str) -> np.ndarray:
        """`by` is site, backend or a flag's key."""
        return self.sites() if by == "site" else self.backends() if by == "backend" else self.column(by)

    def _entries(self, key: str) -> tuple[Ints, Ints]:
        rows = self._key == self.keys.get(key, -1)
        return self._toa[rows], self._value[rows]
