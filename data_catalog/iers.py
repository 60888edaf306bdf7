"""Earth orientation and leap seconds, from the IERS's files."""

from pathlib import Path

import astropy_iers_data
import numpy as np

from ..timing.arrays import Floats
from ..timing.constants import ARCSECOND
from ..timing.earth_rotation import EarthOrientation

C04_FILE = Path(astropy_iers_data.IERS_B_FILE)
RAPID_FILE = Path(astropy_iers_data.IERS_A_FILE)
LEAP_SECOND_FILE = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE)


def read_orientation(c04: Path = C04_FILE, rapid: Path = RAPID_FILE) -> EarthOrientation:
    """The C04 series, which ends about a month ago, then Bulletin A's rapid values and its year of predictions."""
    final = np.loadtxt(c04, usecols=(4, 5, 6, 7))
    later = [line for line in rapid.read_text().splitlines()[-3000:] if line[16:17].strip() and line[57:58].strip()]
    later = [line for line in later if float(line[7:15]) > final[-1, 0]]
    rows = [[float(line[a:b]) for a, b in ((7, 15), (18, 27), (37, 46), (58, 68))] for line in later]
    mjd, x, y, ut1 = np.vstack([final, np.reshape(rows, (-1, 4))]).T.copy()
    measured = max((row[0] for row, line in zip(rows, later, strict=True) if line[57] == "I"), default=final[-1, 0])
    return EarthOrientation(mjd, np.array([x, y]) * ARCSECOND, ut1, float(measured))


def leap_second_table(path: Path = LEAP_SECOND_FILE) -> Floats:
    """TAI − UTC since 1972 as a clock table, with two rows at each step."""
    start, offset = np.loadtxt(path, usecols=(0, 4)).T
    return np.array([np.append(np.repeat(start, 2)[1:], 1e6), np.repeat(offset, 2)])
