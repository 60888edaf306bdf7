"""From the fields of many TOA lines to columns, in bulk."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..twofloat import TwoFloat

_LINE_END = "\0"  # the text reader lets no such character through


class Vocabulary:
    """Strings as small integers, in order of first appearance. The empty string is 0."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = defaultdict(count().__next__)
        self._codes[_LINE_END] = -1
        self._is_key = np.empty(0, dtype=bool)
        self.encode([""])

    def encode(self, words: Iterable[str]) -> Ints:
        return np.fromiter(map(self._codes.__getitem__, words), dtype=np.int32)

    def words(self) -> list[str]:
        return list(self._codes)[1:]

    def is_key(self) -> Mask:
        """For each code, whether it names a flag: a dash, then anything but a number."""
        new = self.words()[len(self._is_key) :]
        keys = [word[:1] == "-" and word[1:2] not in "0123456789." and word not in ("-inf", "-nan") for word in new]
        self._is_key = np.concatenate([self._is_key, np.array(keys, dtype=bool)])
        return self._is_key


@dataclass(frozen=True)
class FlagColumns:
    toa: Ints
    key: Ints  # the code of the key with its dash
    value: Ints
    hidden: Mask  # tempo2 would take this key for the value of a flag before it that has none
    stray: Ints  # the TOAs with a word that belongs to no flag


def split_flags(tails: Sequence[str], vocabulary: Vocabulary) -> FlagColumns:
    text = f" {_LINE_END} ".join(tails)
    if "#" in text:
        text = f" {_LINE_END} ".join(f" {tail}".replace("\t", " ").partition(" #")[0] for tail in tails)
    codes = vocabulary.encode(f"{_LINE_END} {text} {_LINE_END}".split())
    is_end = codes < 0
    is_key = vocabulary.is_key()[codes] & ~is_end
    is_word, toa = ~(is_end | is_key), np.cumsum(is_end, dtype=np.int32) - 1

    keys = np.flatnonzero(is_key)
    # Within a run of keys, tempo2 swallows every second one.
    run_start = np.maximum.accumulate(np.where(is_key[keys - 1], 0, keys))
    stray = np.flatnonzero(is_word[1:] & ~is_key[:-1]) + 1
    return FlagColumns(
        toa[keys], codes[keys], codes[keys + 1] * is_word[keys + 1], (keys - run_start) % 2 == 1, toa[stray]
    )


def plain_numbers(words: Sequence[str]) -> Floats:
    """NaN for each word that needs a closer look."""
    joined = "".join(words)
    if joined.isascii() and joined.replace(".", "").isdigit():
        try:
            return np.array(words, dtype=float)
        except ValueError:
            pass
    return np.array([float(w) if w.isascii() and w.replace(".", "", 1).isdigit() else np.nan for w in words])


def plain_dates(words: Sequence[str]) -> TwoFloat:
    return TwoFloat.from_digits([word[:50].encode("ascii", "replace") for word in words])
