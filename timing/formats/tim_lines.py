"""One TOA line of a tim file, in any of its four formats."""

import re
from decimal import Decimal

from ..errors import PtaflowError, located
from .text import is_number, parse_number

# Name, frequency, MJD, uncertainty, site, and then the flags as one string if there are any.
Fields = list[str]
# Princeton files once counted days from this MJD.
_OLD_ORIGIN = 39126


def parse_toa(line: str, where: str) -> Fields:
    """The line's fields in the order of FORMAT 1, with numbers spelled plainly."""
    fields = line.split(None, 5)
    if fields[1:2] == ["inf"]:  # PINT's spelling of an infinite frequency
        fields[1] = "0"
    # In the fixed formats the fifth field, if there is one, is a number with a point.
    free = len(fields) >= 5 and all(map(is_number, fields[1:4])) and not (is_number(fields[4]) and "." in fields[4])
    fields = fields if free else _fixed_columns(line.rstrip()) or fields
    if len(fields) < 5:
        message = (
            f"'{line.strip()[:60]}' is neither a known command nor a TOA (name, frequency, MJD, uncertainty, site)."
        )
        raise PtaflowError(located(where, f"{message} Mend it, or comment it out with #."))
    names = "the frequency", "the MJD", "the uncertainty"
    numbers = [f"{parse_number(word, where, what):f}" for word, what in zip(fields[1:4], names, strict=True)]
    return [fields[0], *numbers, *fields[4:]]


def is_toa(line: str) -> bool:
    try:
        return 10_000 < float(parse_toa(line, "")[2]) < 100_000
    except PtaflowError:
        return False


def _fixed_columns(line: str) -> Fields | None:
    """TEMPO's formats, which are told apart by the column of the MJD's point."""
    if line[:1] == " " and line[41:42] == "." and len(line) >= 80:  # Parkes
        columns, flag = (line[1:25], line[25:34], line[34:55], line[63:71], line[79:]), ("-padd", line[55:63])
    elif line[1:2] == " " and line[:1] != " " and "." in line[29:31]:  # Princeton
        mjd = line[24:44].strip()
        if is_number(mjd) and float(parse_number(mjd, "", "the MJD")) < 40_000:
            mjd = str(parse_number(mjd, "", "the MJD") + Decimal(_OLD_ORIGIN))
        columns, flag = (line[2:15], line[15:24], mjd, line[44:53], line[0]), ("-dmo", line[68:78])
    elif re.match(r"\S\S.{7}[ \d]{5}\.", line):  # ITOA
        columns, flag = (line[:9], line[34:45], line[9:28], line[28:34], line[57:59]), ("-dmo", line[45:55])
    else:
        return None
    name, *rest = (column.strip() for column in columns)
    if not all(rest):
        return None
    site, *flags = rest[3].split(None, 1)
    if (offset := flag[1].strip()) and not (is_number(offset) and parse_number(offset, "", "") == 0):
        flags = [" ".join([flag[0], offset, *flags])]
    return ["_".join(name.split()) or "toa", *rest[:3], site, *flags]
