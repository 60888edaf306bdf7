"""Writing tim files, in FORMAT 1."""

import numpy as np

from ..arrays import Floats
from ..constants import DAY
from ..toas import Toas
from ..twofloat import TwoFloat


def format_tim(toas: Toas) -> str:
    """TIME and the commands on uncertainties are folded in. A TOA that is not used is commented out."""
    words = np.array(toas.flags.words, dtype=object)
    mjd = toas.mjd - TwoFloat(toas.flag_numbers("to") + toas.flag_numbers("addsat")) / DAY
    steps = np.diff(toas.added_turns, prepend=0.0)
    commands = np.full(len(toas), "\n", dtype=object)
    commands[steps != 0] = [f"\nPHASE {step:.17g}\n" for step in steps[steps != 0]]
    # The indent keeps a name that starts with C from being taken for a comment.
    start = commands + np.where(toas.used, " ", "C ").astype(object) + np.where(words == "", "toa", words)[toas.name]
    sites = np.array(toas.site_names, dtype=object)[toas.site]
    lines = (
        start
        + " "
        + _shortest(toas.frequency, 1.0)
        + " "
        + _dates(mjd)
        + " "
        + _shortest(toas.error, 1e6)
        + " "
        + sites
    )

    flags = (" -" + words)[toas.flags.key] + np.where(words == "", "", " " + words)[toas.flags.value]
    order = np.argsort(np.concatenate([np.arange(len(toas)), toas.flags.toa]), kind="stable")
    return "FORMAT 1" + "".join(np.concatenate([lines, flags])[order]) + "\n"


def _dates(mjd: TwoFloat) -> np.ndarray:
    """To 24 places, less trailing zeros."""
    day, groups = np.floor(mjd.high), []
    day -= (mjd - day).high < 0
    rest = mjd - day + 5e-25
    for _ in range(2):
        rest = rest * 1e12
        digits = np.floor(rest.high)
        digits -= (rest - digits).high < 0
        rest = rest - digits
        groups.append(digits.astype(np.int64))
    day = day.astype(np.int64) + groups[0] // 10**12
    places = np.strings.add(*(np.strings.zfill((group % 10**12).astype("U12"), 12) for group in groups))
    places = np.strings.ljust(np.strings.rstrip(places, "0"), 1, "0")
    return day.astype(str).astype(object) + "." + places.astype(object)


def _shortest(values: Floats, unit: float) -> np.ndarray:
    """`values` × `unit` in few digits that read back to the same values."""
    distinct, position = np.unique(values, return_inverse=True)
    short = np.strings.mod("%.15g", distinct * unit)
    texts = np.where(short.astype(float) / unit == distinct, short, np.strings.mod("%.17g", distinct * unit))
    return texts.astype(object)[position]
