"""TEMPO's polycos: the phase at one radio frequency, as a power series in the minutes from a block's middle.

Some readers go by the columns and others by the spaces, so each field keeps to its columns and starts with a space.
The lines of a block have 86 columns, then 79, and then 75 for each three coefficients.
"""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np

from ...errors import PtaflowError
from ...numerics.arrays import Floats
from ...numerics.twofloat import TwoFloat

MINUTES_A_DAY = 1440
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
_MJD_ZERO = datetime(1858, 11, 17)


@dataclass(frozen=True)
class Polyco:
    """One block. With t in minutes from `middle`, the phase is `pulse` + 60 `spin` t + Σ `coefficients[k]` tᵏ."""

    middle: TwoFloat  # MJD
    span: int  # minutes
    pulse: float
    spin: float  # Hz
    coefficients: Floats

    def minutes(self, mjd: Floats) -> Floats:
        return ((mjd - self.middle.high) - self.middle.low) * MINUTES_A_DAY

    def turns_past(self, pulse: Floats, mjd: Floats) -> Floats:
        """The phase less the whole turns `pulse`, which keeps its precision."""
        minutes = self.minutes(mjd)
        return (self.pulse - pulse) + 60 * self.spin * minutes + np.polyval(self.coefficients[::-1], minutes)


@dataclass(frozen=True)
class Heading:
    """What a block says beside its phase."""

    pulsar: str
    site: str
    frequency: float  # MHz
    dm: float
    doppler: float  # the barycentric radio frequency over the site's, less 1
    rms: float  # of the fit, in turns
    orbit: tuple[float, float] | None  # the orbital phase in turns, and its rate a day


def rounded_middle(mjd: TwoFloat) -> TwoFloat:
    return TwoFloat.from_decimal(round(mjd.to_decimal(), 11))


def rounded_spin(spin: float) -> float:
    return round(spin, 12)


def frequency_text(frequency: float) -> str:
    """With three decimals, as TEMPO has it, or with as many more as it needs and its columns hold."""
    # Fortran would put a point before the last three digits of a number that has none.
    fitting = [text for decimals in range(8) if len(text := f"{frequency:#.{decimals}f}") < 10] or [f"{frequency:.3e}"]
    return next((text for text in fitting[3:] if float(text) == frequency), fitting[-1])


def format_polyco(block: Polyco, heading: Heading) -> str:
    date = _MJD_ZERO + timedelta(milliseconds=10 * round(block.middle.high * 8_640_000))
    first = [
        f"{re.sub(r'^[JB](?=[0-9])', '', heading.pulsar):<10.10}",
        _field(f"{date.day}-{_MONTHS[date.month - 1]}-{date:%y}", 10, "date"),
        _field(f"{int(f'{date:%H%M%S}')}.{date.microsecond // 10_000:02}", 11, "time"),
        _field(f"{block.middle.to_decimal():.11f}", 20, "MJD"),
        _field(f"{heading.dm:.6f}", 21, "DM"),
        _field(f"{heading.doppler * 1e4:.3f}", 7, "Doppler shift"),
        _field(f"{np.log10(max(heading.rms, 1.002e-10)):.3f}", 7, "rms"),
    ]
    second = [
        _field(f"{block.pulse + 0.0:.6f}", 21, "pulse number")[1:],  # first on its line, so it needs no space
        _field(f"{block.spin:.12f}", 18, "spin frequency"),
        _field("".join(heading.site.split())[:4], 5, "site"),
        _field(str(block.span), 5, "span"),
        _field(str(len(block.coefficients)), 5, "number of coefficients"),
        _field(frequency_text(heading.frequency), 10, "radio frequency"),
    ]
    if heading.orbit:
        phase, rate = heading.orbit
        second += [f"{round(phase, 4) % 1:7.4f}", _field(f"{rate:.4f}", 9, "orbital frequency")]
    else:  # PRESTO reads 79 columns and then the line's end, so it would lose the line after a shorter one
        second.append(" " * 16)
    # An exponent of three digits would take the column of the space.
    coefficients = np.where(np.abs(block.coefficients) < 1e-99, 0.0, block.coefficients)
    numbers = [_field(f"{coefficient:.17e}", 25, "coefficient") for coefficient in coefficients]
    rows = [first, second, *(numbers[start : start + 3] for start in range(0, len(numbers), 3))]
    return "".join("".join(row) + "\n" for row in rows)


def parse_polyco(text: str) -> Polyco:
    """One block, as `format_polyco` writes it."""
    first, second, *rest = text.splitlines()
    middle = TwoFloat.from_decimal(Decimal(first[31:51].strip()))
    coefficients = np.array(" ".join(rest).split(), dtype=float)
    return Polyco(middle, int(second[43:48]), float(second[:20]), float(second[20:38]), coefficients)


def _field(text: str, width: int, what: str) -> str:
    if len(text) >= width:
        raise PtaflowError(f"a polyco has too few columns for the {what}, {text}. Write a Chebyshev predictor.")
    return text.rjust(width)
