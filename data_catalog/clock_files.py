"""Reading clock files: tempo2's `.clk` and TEMPO's `time_*.dat`."""

import io
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..timing.arrays import Floats
from ..timing.clocks import ClockLink
from ..timing.errors import PtaflowError
from ..timing.formats.text import decode_batches, is_number, parse_number

# TEMPO takes this many µs from a first column above 800: a convention of Arecibo's early clock.
_ARECIBO_OFFSET = 818.8


def lines_of(content: bytes, name: str) -> list[str]:
    return [line for _, lines in decode_batches(io.BytesIO(content), name, len(content)) for line in lines]


def read_link(name: str, content: bytes) -> ClockLink | None:
    """A `.clk` file's header names its two clocks, then may give a cost. None if it has no such header."""
    _, lines = next(
        decode_batches(io.BytesIO(content if content[:2] == b"\x1f\x8b" else content[:4000]), name, len(content)),
        (0, []),
    )
    header = next((line.strip() for line in lines if line.strip()), "")
    words = header[1:].split()
    if not header.startswith("#") or len(words) < 2:
        return None
    cost = float(parse_number(words[2], f"{name}:1", "the cost")) if len(words) > 2 and is_number(words[2]) else 1.0
    return ClockLink(name, words[0].upper(), words[1].upper(), max(cost, 0.0), partial(_clk_table, name, content))


def read_tempo_link(name: str, content: bytes, source: str, target: str) -> ClockLink:
    return ClockLink(name, source, target, 1.0, partial(_tempo_table, name, content))


def _clk_table(name: str, content: bytes) -> Floats:
    return parse_table(lines_of(content, name), name)


def parse_table(lines: Sequence[str], name: str) -> Floats:
    """Rows of an MJD and a value; whatever follows them is comment. Shape (2, n)."""
    numbered = [(n, words) for n, line in enumerate(lines, 1) if (words := line.partition("#")[0].split(None, 2))]
    try:
        table = np.array([[words[k] for _, words in numbered] for k in (0, 1)], dtype=float)
    except (ValueError, IndexError):
        table = np.array([[np.nan]])
    if not np.isfinite(table).all():
        table = np.array([_row([*words, ""][:2], f"{name}:{n}") for n, words in numbered]).T
    return _in_order(table, [n for n, _ in numbered], name)


def _row(words: Sequence[str], where: str) -> list[float]:
    return [float(parse_number(word, where, what)) for word, what in zip(words, ("the MJD", "the offset"), strict=True)]


def _tempo_table(name: str, content: bytes) -> Floats:
    """Fixed columns: the MJD, then two readings in µs whose difference is the correction."""
    rows, numbers = [], []
    for number, line in enumerate(lines_of(content, name), 1):
        if line.strip() and not line.lstrip().startswith(("#", "MJD", "=")):
            mjd, first = _row([line[:9].strip(), line[9:21].strip() or "0"], f"{name}:{number}")
            second = _row(["0", line[21:33].strip() or "0"], f"{name}:{number}")[1]
            if mjd >= 39_000:  # earlier rows are padding
                rows.append([mjd, (second - first + _ARECIBO_OFFSET * (first > 800)) * 1e-6])
                numbers.append(number)
    return _in_order(np.array(rows).T, numbers, name)


def _in_order(table: Floats, numbers: Sequence[int], name: str) -> Floats:
    """Rows that share a date mark a step, and keep their order. A step in a disordered table is ambiguous."""
    if len(numbers) < 2:
        raise PtaflowError(f"{name}: has {len(numbers)} rows, and a table needs two. Replace it with a whole copy.")
    order = np.argsort(table[0], kind="stable")
    mjd, offset = ordered = table[:, order]
    clash = np.flatnonzero((np.diff(mjd) == 0) & (np.diff(offset) != 0) & (np.diff(order) != 1))
    descending = np.flatnonzero((np.diff(mjd) == 0) & (np.diff(offset) != 0)) if table[0, 0] > table[0, -1] else ()
    for row in (*clash, *descending):
        first, second = (numbers[order[k]] for k in (row, row + 1))
        raise PtaflowError(
            f"{name}:{second}: MJD {mjd[row]:g} has another value at line {first}, out of order. Sort the rows."
        )
    return ordered
