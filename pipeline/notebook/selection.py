"""Choosing TOAs by flag, backend, band and date."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...timing.errors import UsageError, suggestion
from ...timing.numerics.arrays import Mask
from ..astropy_values import in_unit, is_time, mjd_of
from .flags import FlagTable

_MJD_ZERO = pd.Timestamp("1858-11-17", tz="UTC")


@dataclass(frozen=True)
class Selection:
    backend: str | Iterable[str] | None = None
    band: str | tuple[float, float] | None = None
    start: Any = None
    end: Any = None
    used: bool | None = None
    flags: Mapping[str, Any] = field(default_factory=dict)

    @property
    def wanted_flags(self) -> dict[str, Any]:
        named_band = {"B": self.band} if isinstance(self.band, str) else {}
        return {key.removeprefix("-"): values for key, values in self.flags.items()} | named_band

    def mask(self, data: xr.Dataset) -> Mask:
        table, mjd = FlagTable(data), data["mjd"].values
        chosen = (mjd >= _as_mjd(self.start, -np.inf)) & (mjd < _as_mjd(self.end, np.inf))
        for key, values in self.wanted_flags.items():
            chosen &= table.has(key, _texts(values))
        if self.backend is not None:
            chosen &= pd.Index(table.backends()).isin(_texts(self.backend))
        if self.band is not None and not isinstance(self.band, str):
            edges = [in_unit(edge, "MHz", "band") for edge in self.band] if np.iterable(self.band) else []
            if np.shape(edges) != (2,):
                raise UsageError(f"band is {self.band!r}. Give (lowest, highest) in MHz, or a value of the flag -B.")
            frequency = np.where(data["frequency"].values > 0, data["frequency"].values, np.finfo(float).max)
            chosen &= (frequency >= edges[0]) & (frequency < edges[1])
        if self.used is not None:
            used = data["used"].all("variant") if "variant" in data.dims else data["used"]
            chosen &= used.values == self.used
        return chosen


def check_flags(keys: Iterable[str], pulsars: Iterable[xr.Dataset]) -> None:
    """A key that no TOA has is more likely a slip than a wish for nothing."""
    missing, known = set(keys), set[str]()
    for data in pulsars:
        if missing <= known:
            return
        known.update(FlagTable(data).keys)
    for key in sorted(missing - known):
        raise UsageError(f"no TOA has the flag -{key}.{suggestion(key, known)} See .pta.flag_names.")


def _texts(values: Any) -> set[str]:
    return {str(values)} if isinstance(values, str) or not isinstance(values, Iterable) else set(map(str, values))


def _as_mjd(date: Any, default: float) -> float:
    if date is None:
        return default
    if is_time(date):
        return float(mjd_of(date).high)
    if isinstance(date := in_unit(date, "d", "an MJD"), Real):
        return float(date)
    try:
        return float((pd.to_datetime(date, utc=True) - _MJD_ZERO) / pd.Timedelta(days=1))
    except (ValueError, TypeError):
        raise UsageError(f"{date!r} is not a date. Give an MJD as a number, or a date such as '2015-06-30'.") from None
