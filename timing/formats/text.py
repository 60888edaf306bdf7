"""Lines of text from files as people save them: any newline, any common encoding, gzipped or not."""

import codecs
import gzip
import hashlib
import io
import re
import zlib
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import IO

from ..errors import PtaflowError, located

LONGEST_LINE = 100_000  # characters
LARGEST_FILE = 8_000_000_000  # characters, after decompression
LARGEST_EXPANSION = 200  # of a gzipped file past its first 50 MB; real ones stay below 30
_BATCH = 4_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that are not UTF-8 are taken as Latin-1; typographic minus signs and spaces become plain ones.
_PLAIN: dict[int, str | None] = {
    **{0xDC00 + byte: chr(byte) for byte in range(0x80, 0x100)},
    **dict.fromkeys((0x2212, 0x2010, 0x2011, 0x2012, 0x2013, 0xDC96), "-"),
    **dict.fromkeys((0xA0, 0x2007, 0x202F, 0xDCA0), " "),
    **dict.fromkeys((0xFEFF, 0x200B)),
}
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d{1,4})?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[-+]?[\d.:]*\d,\d[\d.,]*(?:[eEdD][-+]?\d+)?", re.ASCII)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) >= 4 and start.count(0) >= len(start) // 3:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8"


def line_batches(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The number of a batch's first line, and its lines."""
    try:
        with path.open("rb") as raw:
            yield from decode_batches(raw, path.name, path.stat().st_size)
    except (OSError, ValueError) as problem:
        reason = getattr(problem, "strerror", None) or problem
        raise PtaflowError(f"{path}: cannot be read ({reason}). Check the name and its permissions.") from None


def decode_batches(raw: IO[bytes], name: str, size: int) -> Iterator[tuple[int, list[str]]]:
    try:
        zipped = raw.read(2) == b"\x1f\x8b"
        raw.seek(0)
        stream: IO[bytes] = gzip.GzipFile(fileobj=raw) if zipped else raw  # type: ignore[assignment]
        encoding = _encoding(stream.read(64))
        stream.seek(0)
        reader = io.TextIOWrapper(stream, encoding, "surrogateescape" if encoding == "utf-8" else "replace")
        limit, number, total = min(LARGEST_FILE, max(50_000_000, LARGEST_EXPANSION * size)), 1, 0
        while text := reader.read(_BATCH) + reader.readline(LONGEST_LINE + 1):
            total += len(text)
            if total > limit:
                raise PtaflowError(f"{name}: holds over {limit:,} characters, the limit. Split or unpack it.")
            lines = (text if text.isascii() else text.translate(_PLAIN)).removesuffix("\n").split("\n")
            if "\0" in text or max(map(len, lines)) > LONGEST_LINE:
                bad = next(k for k, line in enumerate(lines) if "\0" in line or len(line) > LONGEST_LINE)
                cause = "holds binary data" if "\0" in lines[bad] else f"is over {LONGEST_LINE:,} characters long"
                raise PtaflowError(f"{name}:{number + bad}: this line {cause}. Is this the right file?")
            yield number, lines
            number += len(lines)
    except (EOFError, zlib.error, gzip.BadGzipFile) as problem:
        raise PtaflowError(f"{name}: is a damaged gzip file ({problem}). Copy it again.") from None


def read_lines(path: Path) -> list[str]:
    return [line for _, lines in line_batches(path) for line in lines]


def file_digest(path: Path) -> str:
    """The SHA-256 of a file's bytes, or "" if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return ""


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def parse_number(word: str, where: str, what: str) -> Decimal:
    """Exactly, with Fortran's D exponents too."""
    if is_number(word):
        number = Decimal(word.lower().replace("d", "e"))
        if number.adjusted() < 100 or not number:
            return number
        raise PtaflowError(located(where, f"{what} {word[:40]} is too large. Check its exponent."))
    if _DECIMAL_COMMA.fullmatch(word):
        raise PtaflowError(located(where, f"{what} '{word[:40]}' has a decimal comma. Write a decimal point."))
    raise PtaflowError(located(where, f"{what} '{word[:40]}' is not a number. Mend it, or comment the line out."))
