"""One line of a tim file: a comment, a command, or a TOA in any of the four formats."""

import re
from decimal import Context
from typing import Literal, NamedTuple

from ...errors import PtaflowError, located, suggestion
from ...text import is_number, parse_number
from .commands import COMMANDS, command_named

DATES = (30_000, 100_000)  # MJD; outside these, a field has slipped
BAD_DATE = f"the MJD is not between {DATES[0]} and {DATES[1]}. Check the order of the fields."
# After a C, this marks a TOA that is kept but not used. To other programs the line is a comment.
UNUSED_MARK = "ptaflow-unused"
# The phase offset of a Parkes line, in periods. It moves the TOA once the par file has given the period.
PARKES_PHASE = "parkes_phase"
# Princeton files once counted days from this MJD.
_OLD_ORIGIN = 39126
_CONTROLS_AS_SPACES = bytes(max(byte, ord(" ")) for byte in range(256))
_WIDE = Context(prec=60)

# Name, frequency, MJD, uncertainty, site, and then the flags as one string if there are any.
Fields = list[str]


class Line(NamedTuple):
    kind: Literal["comment", "site or comment", "flags alone", "command", "toa", "unused"]
    text: str = ""  # a command as it stands, or a TOA in FORMAT 1 with its numbers spelled plainly
    is_itoa: bool = False


def read_line(raw: bytes, where: str, dm_flag: str) -> Line:
    """For any line that is not blank. A DM column becomes the flag `dm_flag`."""
    line = raw.translate(_CONTROLS_AS_SPACES).decode()
    word, rest = [*line.split(None, 1), ""][:2]
    if word == "C" and rest.startswith(f"{UNUSED_MARK} "):
        return _parse_toa(rest.removeprefix(UNUSED_MARK), where, dm_flag)._replace(kind="unused")
    # A TOA may be named like TIME1, and one that has lost a field must not pass for that command.
    if command_named(word) and len(rest.partition(" #")[0].split()) < (4 if word.upper() in COMMANDS else 3):
        return Line("command", line.strip())
    try:
        toa = _parse_toa(line, where, dm_flag)
    except PtaflowError:
        if word.upper() in COMMANDS:
            return Line("command", line.strip())
        if re.match(r"-[A-Za-z]", word) and not re.search(r" \d{5}\.\d{6}", rest):
            return Line("flags alone")
        if word == "I":  # tempo2's mark of a deleted TOA
            return _parse_toa(rest, where, dm_flag)._replace(kind="unused")
        if line[0] == "C" or word in ("C", "c", "CC"):
            if line[0] == "C" and _is_mistyped_toa(line):
                raise
            return Line("comment")
        raise
    return Line("site or comment") if line.startswith("c ") else toa


def _is_mistyped_toa(line: str) -> bool:
    """Whether a line that starts with C is a TOA with a decimal comma, and not prose."""
    return re.match(r"\S+ +[\d.,]+ +\d{5},\d+ ", line) is not None


def _parse_toa(line: str, where: str, dm_flag: str) -> Line:
    fields = line.split(None, 5)
    if len(fields) > 1 and fields[1].lower() == "inf":  # PINT's spelling of an infinite frequency
        fields[1] = "0"
    # In the fixed formats the fifth field is a number or a flag, or the third is no MJD.
    free = len(fields) >= 5 and all(map(is_number, fields[1:4])) and fields[2][:5].isdigit()
    free = free and not re.match(r"[-+.]|\d.", fields[4]) and (len(fields) == 5 or fields[5][0] in "-#")
    free = free and not (
        len(fields[0]) == 1 and fields[4].isdigit() and line[53:78].split() == line[68:78].split() != []
    )
    fixed = None if free else _fixed_columns(line.rstrip(), where, dm_flag)
    fields, is_itoa = fixed or (fields, False)
    if len(fields) < 5:
        message = (
            f"'{line.strip()[:60]}' is neither a known command nor a TOA (name, frequency, MJD, uncertainty, site)."
        )
        offer = suggestion(fields[0], sorted(COMMANDS)) if 0 < len(fields) < 3 and fields[0].isalpha() else ""
        raise PtaflowError(located(where, f"{message}{offer} Mend it, or comment it out with #."))
    names = "the frequency", "the MJD", "the uncertainty"
    frequency, mjd, error = (parse_number(word, where, what) for word, what in zip(fields[1:4], names, strict=True))
    if not DATES[0] <= float(mjd) < DATES[1]:
        raise PtaflowError(located(where, BAD_DATE))
    numbers = f"{float(frequency):.17g}", f"{mjd:.30f}", f"{float(error):.17g}"
    return Line("toa", " ".join([fields[0], *numbers, *fields[4:]]), is_itoa)


def _fixed_columns(line: str, where: str, dm_flag: str) -> tuple[Fields, bool] | None:
    """TEMPO's formats, which are told apart by the column of the MJD's point; and whether it is ITOA."""
    is_itoa = False
    if line[:1] == " " and line[41:42] == "." and len(line) >= 80:  # Parkes
        columns, flag = (line[1:25], line[25:34], line[34:55], line[63:71], line[79:]), (PARKES_PHASE, line[55:63])
    elif line[1:2] == " " and line[:1] != " " and "." in line[28:31]:  # Princeton
        mjd = line[24:44].strip()
        if is_number(mjd) and (date := parse_number(mjd, where, "the MJD")) < 40_000:
            mjd = str(_WIDE.add(date, _OLD_ORIGIN))
        end = found.start() + 53 if (found := re.search(r" -[A-Za-z]", line[53:])) else len(line)
        # Remarks often run through the DM column.
        dm = "".join(re.findall(r"^ *[-+]?\.?[0-9]\S*", line[:end][68:78]))
        columns, flag = (line[2:15], line[15:24], mjd, line[44:53], line[0] + line[end:]), (dm_flag, dm)
    elif re.match(r"\S\S.{7}[ \d]{5}\.", line):  # ITOA
        columns, flag = (line[:9], line[34:45], line[9:28], line[28:34], line[57:]), (dm_flag, line[45:55])
        is_itoa = True
    else:
        return None
    name, *rest = (column.strip() for column in columns)
    if not all(rest) or any(" " in column for column in rest[:3]):
        return None
    site, *flags = rest[3].split(None, 1)
    what = "the phase offset" if flag[0] == PARKES_PHASE else "the DM column"
    if (offset := flag[1].strip()) and parse_number(offset, where, what) != 0:
        flags = [" ".join([f"-{flag[0]}", offset, *flags])]
    return ["_".join(name.split()) or "toa", *rest[:3], site, *flags], is_itoa
