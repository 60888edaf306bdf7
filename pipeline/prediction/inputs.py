"""The times, frequencies and sites that a caller gives, as the stages take them."""

from decimal import Decimal
from typing import Any

import numpy as np

from ...timing.errors import PtaflowError, Report, UsageError
from ...timing.numerics.arrays import Floats
from ...timing.numerics.twofloat import TwoFloat
from ...timing.observatory.sites import Site, SiteTable
from ...timing.text import is_number, parse_number
from ..astropy_values import in_unit, is_time, mjd_of, position_of
from ..config import Config, with_options
from ..plan.configured_sites import configured_sites

_MJD_LIMITS = (0.0, 1e5)
_NO_MJD = "is not an MJD. Give days since 17 November 1858, such as 60000.5, or in Python an astropy Time."


def as_mjd(times: Any, scale: str) -> TwoFloat:
    """A `Time` is converted to `scale`. Anything else is an MJD in it already, and keeps all its digits."""
    if is_time(times) or (isinstance(times, list | tuple) and times and all(map(is_time, times))):
        mjd = mjd_of(times if is_time(times) else type(times[0])(times), scale)
    elif isinstance(times, TwoFloat):
        mjd = TwoFloat(np.asarray(times.high, float)) + np.asarray(times.low, float)
    elif (given := _plain(times, "d", "the time")).dtype.kind in "fiu":
        if given.dtype.kind == "f" and given.itemsize < 8:
            raise UsageError(f"an MJD in {given.dtype} is minutes off. Give float64, text or an astropy Time.")
        high = given.astype(float)
        with np.errstate(invalid="ignore"):
            mjd = TwoFloat(high, (given - high).astype(float))
    elif all(isinstance(item, str | Decimal) for item in given.flat):
        parts = [_from_text(str(item).strip()) for item in given.flat]
        mjd = TwoFloat(*(np.reshape([getattr(part, half) for part in parts], given.shape) for half in ("high", "low")))
    else:
        raise UsageError(f"times of type {given.dtype} are not understood. Give MJDs, or an astropy Time.")
    high, low = np.broadcast_arrays(mjd.high, mjd.low)
    if not (known := (high > _MJD_LIMITS[0]) & (high < _MJD_LIMITS[1])).all():
        raise UsageError(f"{high[~known][0]} {_NO_MJD}")
    return TwoFloat(high, low)


def _plain(value: Any, unit: str, what: str) -> np.ndarray:
    """NumPy's own conversion would use the values under a mask."""
    if np.ma.is_masked(value):
        raise UsageError(f"{what} has masked entries. Leave them out.")
    return np.asarray(in_unit(value, unit, what))


def _from_text(text: str) -> TwoFloat:
    if not is_number(text):
        raise UsageError(f"'{text}' {_NO_MJD}")
    return TwoFloat.from_decimal(parse_number(text, "", "the MJD"))


def as_numbers(value: Any, unit: str, what: str) -> Floats:
    """Of `unit`, and none negative."""
    try:
        if (given := _plain(value, unit, what)).dtype.kind in "bcmM":  # NumPy would make floats of these too
            raise TypeError
        numbers = given.astype(float)
    except (TypeError, ValueError):
        raise UsageError(f"{what} {value!r} is not a number. Give it in {unit}.") from None
    if not (valid := numbers >= 0).all():
        raise UsageError(f"{what} cannot be {numbers[~valid][0]:g} {unit}. Give a positive number.")
    return numbers


def as_frequency(frequency: Any) -> Floats:
    """In MHz, with 0 for infinite as in a tim file."""
    return np.nan_to_num(as_numbers(frequency, "MHz", "the radio frequency"), posinf=0.0)


def as_site(site: Any, table: SiteTable, report: Report) -> Site:
    """By its name, or at a place of its own, whose clock is then UTC."""
    try:
        if isinstance(site, str | int):
            return table.find(str(site), "", report)
        place = {"position": position_of(site.tolist() if type(site) is np.ndarray else site, "the site")}
        return configured_sites(with_options(Config(), sites={"site": {**place, "clock": "UTC"}}), "exact")[0]
    except PtaflowError as problem:
        raise UsageError(str(problem).replace("sites.site.position", "the site's position")) from None
