"""Telling a tim file that ends in the middle of a line from one that only lacks its final newline."""

from collections.abc import Sequence
from pathlib import Path

from ...timing.text import is_number

_TAIL = 200_000  # bytes, which hold the lines that the last one is compared with
_FIELDS = 5  # of a TOA, before its flags. The reader itself refuses a line with fewer.
_GZIP = b"\x1f\x8b"


def cut_line(path: Path) -> str:
    """Give the file's last line if it has no newline, and reads as the start of a line like those above it."""
    with path.open("rb") as file:
        if file.read(2) == _GZIP:  # the reader refuses one that is cut
            return ""
        file.seek(max(0, path.stat().st_size - _TAIL))
        tail = file.read().decode("latin-1")
    if tail.endswith(("\n", "\r")):
        return ""
    *above, last = [line.split() for line in tail.splitlines()] or [[]]
    toas = list(filter(_is_toa, above))
    return " ".join(last) if _is_toa(last) and _is_cut(last, toas) else ""


def _is_toa(words: Sequence[str]) -> bool:
    return len(words) >= _FIELDS and words[0] != "C" and not words[0].startswith("#")


def _is_cut(last: Sequence[str], toas: Sequence[Sequence[str]]) -> bool:
    end, keys = len(last) - 1, last[_FIELDS:-1:2]
    alike = [words for words in toas if len(words) > end and words[_FIELDS:end:2] == keys]
    endings = {words[end] for words in alike if len(words) == len(last)}
    if not endings:
        return bool(alike)  # all the lines that start so have more flags
    if last[end] in endings:
        return False
    if is_number(last[end]):  # a whole number may well be the start of another
        return len(last[end]) < min(map(len, endings)) and len(set(map(len, endings))) == 1
    return any(ending.startswith(last[end]) for ending in endings)
