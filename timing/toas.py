"""Arrival times and their flags, as columns."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from .errors import PtaflowError
from .numerics.arrays import Floats, Ints, Mask
from .numerics.twofloat import TwoFloat
from .text import is_number, parse_number


@dataclass(frozen=True)
class Flags:
    """A sparse table with a row (TOA, key, value) per flag, in TOA order. A key can repeat on one TOA.

    Keys (without their dash) and values are indices into `words`. A flag with no value has the value "".
    """

    toa: Ints
    key: Ints
    value: Ints
    words: list[str]

    @classmethod
    def empty(cls) -> Flags:
        nothing = np.empty(0, dtype=np.int32)
        return cls(nothing, nothing, nothing, [""])

    def code(self, word: str) -> int:
        # Few words are ever looked up, and a pulsar may have millions.
        try:
            return self.words.index(word)
        except ValueError:
            return -1

    @cached_property
    def keys(self) -> dict[str, int]:
        """The code of each key that occurs."""
        return {self.words[code]: code for code in np.flatnonzero(np.bincount(self.key)).tolist()}

    @cached_property
    def _found(self) -> dict[str, tuple[Ints, Ints]]:
        return {}

    def entries(self, key: str) -> tuple[Ints, Ints]:
        """The TOA and the value's code of each flag with this key."""
        if key not in self._found:
            rows = np.flatnonzero(self.key == self.keys[key]) if key in self.keys else self.key[:0]
            self._found[key] = self.toa.take(rows), self.value.take(rows)
        return self._found[key]

    @cached_property
    def _grouped(self) -> dict[str, dict[str, Ints]]:
        return {}

    def by_value(self, key: str) -> dict[str, Ints]:
        """The TOAs that have each value of this key."""
        if key not in self.keys:
            return {}
        if key not in self._grouped:
            toa, values = self.entries(key)
            counts = np.bincount(values)
            codes = np.flatnonzero(counts)
            # In a small type, the values are sorted by radix, which is several times quicker.
            rank = np.empty(len(counts), np.min_scalar_type(len(codes)))
            rank[codes] = np.arange(len(codes))
            order = np.argsort(rank.take(values), kind="stable")
            toa, edges = toa.take(order), [0, *np.cumsum(counts[codes]).tolist()]
            parts = [toa[start:stop] for start, stop in pairwise(edges)]
            if (toa[1:] == toa[:-1]).any():  # a line may repeat a flag
                parts = [part[np.append(True, part[1:] != part[:-1])] for part in parts]
            self._grouped[key] = dict(zip(map(self.words.__getitem__, codes.tolist()), parts, strict=True))
        return self._grouped[key]

    def toas_with(self, key: str, value: str) -> Ints:
        return self.by_value(key).get(value, self.toa[:0])

    def values_of(self, key: str) -> list[str]:
        return sorted(self.by_value(key))

    def keep(self, rows: Mask) -> Flags:
        return Flags(self.toa[rows], self.key[rows], self.value[rows], self.words)

    def between(self, start: int, stop: int) -> Flags:
        first, last = np.searchsorted(self.toa, np.array([start, stop], dtype=self.toa.dtype))
        return Flags(self.toa[first:last] - start, self.key[first:last], self.value[first:last], self.words)


@dataclass(frozen=True)
class Toas:
    """One pulsar's TOAs in tim-file order."""

    mjd: TwoFloat  # at the site's clock, with TIME, -to and -addsat applied
    frequency: Floats  # MHz at the site; 0 stands for infinite
    error: Floats  # s, after the tim file's commands and before the par file's EFAC and EQUAD
    site: Ints  # index into `site_names`
    site_names: tuple[str, ...]
    name: Ints  # index into `flags.words`: the first field of the line
    flags: Flags
    added_turns: Floats  # from PHASE commands
    used: Mask
    file: Ints  # index into `file_names`
    file_names: tuple[str, ...]
    line: Ints

    def __len__(self) -> int:
        return len(self.frequency)

    @classmethod
    def bare(cls, mjd: TwoFloat, frequency: Floats, site: Ints, site_names: tuple[str, ...]) -> Toas:
        """TOAs that come from no file: 1 µs errors and no flags."""
        size = len(frequency)
        zeros = np.zeros(size, dtype=np.int32)
        error, used = np.full(size, 1e-6), np.ones(size, dtype=bool)
        return cls(mjd, frequency, error, site, site_names, zeros, Flags.empty(), zeros * 0.0, used, zeros, (), zeros)

    def at_site(self, *names: str) -> Mask:
        return np.array([name in names for name in self.site_names])[self.site]

    def where(self, row: int) -> str:
        """File and line, for messages."""
        return f"{self.file_names[self.file[row]]}:{self.line[row]}" if self.file_names else ""

    def take(self, span: slice) -> Toas:
        columns = ("mjd", "frequency", "error", "site", "name", "added_turns", "used", "file", "line")
        taken = {column: getattr(self, column)[span] for column in columns}
        return replace(self, flags=self.flags.between(*span.indices(len(self))[:2]), **taken)

    def keep(self, rows: Mask) -> Toas:
        """The same TOAs, with only those in `rows` still used."""
        return replace(self, used=self.used & rows)

    def with_flags(self, keys: Collection[str], names: bool) -> Toas:
        """A light copy that has only these flags, and the TOAs' names only if asked."""
        flags = self.flags
        wanted = np.zeros(len(flags.words), dtype=bool)
        wanted[[flags.keys[key] for key in keys if key in flags.keys]] = True
        kept = np.flatnonzero(wanted.take(flags.key))
        parts = flags.key[kept], flags.value[kept], self.name * names
        occurs = np.zeros(len(flags.words), dtype=bool)
        occurs[np.concatenate([[0], *parts])] = True
        key, value, name = map((np.cumsum(occurs, dtype=np.int32) - 1).take, parts)
        words = [flags.words[code] for code in np.flatnonzero(occurs).tolist()]
        return replace(self, name=name, flags=Flags(flags.toa[kept], key, value, words))

    def flag_numbers(self, key: str, absent: float = 0.0) -> Floats:
        """A numerical flag for every TOA. Values repeated on one line add."""
        toa, values = self.flags.entries(key)
        if not len(toa):
            return np.full(len(self), absent)
        codes, position = np.unique(values, return_inverse=True)
        numbers = np.array([_number(self.flags.words[code]) for code in codes])[position]
        if not np.isfinite(numbers).all():
            bad = int(np.argmin(np.isfinite(numbers)))
            word = self.flags.words[values[bad]]
            if word:
                parse_number(word, self.where(toa[bad]), f"the value of -{key}")
            raise PtaflowError(f"{self.where(toa[bad])}: flag -{key} needs a number. Give one, or remove the flag.")
        column = np.full(len(self), absent)
        column[toa] = 0.0
        np.add.at(column, toa, numbers)
        return column


def _number(word: str) -> float:
    number = float(word.lower().replace("d", "e")) if is_number(word) else np.nan
    return number if abs(number) < 1e100 else np.nan
