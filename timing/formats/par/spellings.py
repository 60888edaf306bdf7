"""Other ways that the programs have of writing a line, turned into the one that the table of parameters knows."""

import math
import re

from ...errors import Report
from ...text import is_number, parse_number
from .registry import TABLE

_TEMPO_JUMP = re.compile(r"JUMP_0*([0-9]{1,9})")  # for a tim file's JUMP pairs
_NUMBERED = re.compile(r"(\w{1,20}[A-Z])[0-9]{1,9}")  # PINT's names for its selecting lines, such as EFAC2
_JPL_NUMBER = re.compile(r"DE[0-9]{3}", re.IGNORECASE)
_VALUES = {
    ("EPHVER", "TEMPO1"): "2",
    ("EPHVER", "TEMPO2"): "5",
    ("BINARY", "BT1P"): "T2",
    ("BINARY", "BT2P"): "T2",
}
_LEAST_LUMINOSITY = 1e12  # erg/s. As a rate of eccentricity in units of 1e-12, it would unbind an orbit in a second.


def is_luminosity(key: str, words: list[str]) -> bool:
    """To the pulsar catalogue, EDOT is the spin-down luminosity, and the eccentricity's rate is ECCDOT."""
    if key.upper() != "EDOT" or not words or not is_number(words[0]):
        return False
    return abs(float(words[0].lower().replace("d", "e"))) > _LEAST_LUMINOSITY


def usual_spelling(key: str, words: list[str], where: str, report: Report) -> tuple[str, list[str]]:
    name = key.upper()
    if words and (value := _VALUES.get((name, words[0].upper()))):
        return key, [value, *words[1:]]
    if TABLE.find(name):
        return key, words
    if numbered := _TEMPO_JUMP.fullmatch(name):
        return "JUMP", ["-tim_jump", numbered[1], *words]
    if (numbered := _NUMBERED.fullmatch(name)) and (found := TABLE.find(numbered[1])) and found[0].selects:
        return numbered[1], words
    if name == "FB":
        return "FB0", words
    if name == "WAVE_FREQ" and words and is_number(words[0]):  # cycles a year
        radians_a_day = float(parse_number(words[0], where, key)) * 2 * math.pi / 365.25
        return "WAVE_OM", [repr(radians_a_day), *(flag for flag in words[1:2] if flag in ("0", "1", "2"))]
    if name in ("EPH_FILE", "EPHEM_FILE") and words:
        # The path is that of the machine that wrote the file.
        file = re.split(r"[/\\]", words[0])[-1] or words[0]
        ephemeris = number[0].upper() if (number := _JPL_NUMBER.match(file)) else file
        report.warn(where, f"{key} is read as EPHEM {ephemeris[:40]}. To use the file itself, give it to --ephemeris.")
        return "EPHEM", [ephemeris]
    return key, words
