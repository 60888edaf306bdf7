"""The values of a Dataset's variables, in the types that the stages take and within the limits of a tim file.

A chunk is checked when it is computed, so a lazy stage stays lazy.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....timing.errors import UsageError
from ....timing.formats.tim.lines import DATES
from ....timing.numerics.arrays import Ints, Mask
from ....timing.numerics.twofloat import TwoFloat
from ...astropy_values import in_unit, is_quantity, unit_of
from ...store.schema import PULSAR
from .context import AsRead

_MASKS, _CODES = ("used", "provisional"), ("site", "origin", "flag")
_TEXTS = ("clock_chain", "site_name", "file_name", "word")
# A float32 has digits enough for these alone.
_COARSE = ("frequency", "tim_uncertainty", "added_turns")


def checked_tables(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Give the tables that the TOAs point into, with the flags in the order of their TOAs."""
    found = {name: _converted(name, table, None) for name, table in tables.items()}
    flag, count = found["flag"], len(found["word"])
    _require("flag", flag, (flag >= 0) & (flag < [np.inf, count, count]), "a TOA and two places in `word`", None)
    if (flag[1:, 0] < flag[:-1, 0]).any():
        found["flag"] = flag[np.argsort(flag[:, 0], kind="stable")]
    return found


def checked_columns(columns: Mapping[str, Any], tables: Mapping[str, Any], rows: Ints, read: AsRead) -> dict[str, Any]:
    """Give the variables of the TOAs that have the numbers `rows`."""
    if tuple(tables["site_name"]) != read.site_names:
        raise UsageError("`site_name` only shows the sites. To move a TOA to a new one, edit the tim file.")
    found = {name: _converted(name, values, rows) for name, values in columns.items()}
    # An edit may leave the second float too large to be only what the first leaves off.
    mjd = TwoFloat(found["mjd"]) + found["mjd_low"]
    found["mjd"], found["mjd_low"] = mjd.high, mjd.low
    site, origin, error = found["site"], found["origin"], found["tim_uncertainty"]
    sizes = [len(tables["word"]), len(tables["file_name"]), np.inf]
    limits = {
        "mjd": ((mjd.high >= DATES[0]) & (mjd.high < DATES[1]), f"an MJD from {DATES[0]} to {DATES[1]}"),
        "frequency": (found["frequency"] >= 0, "MHz, or 0 for infinite"),
        "tim_uncertainty": ((error > 0) | ~found["used"], "seconds above zero, or set `used` false there"),
        "site": ((site >= 0) & (site < len(tables["site_name"])), "a place in `site_name`"),
        "origin": ((origin >= 0) & (origin < sizes), "places in `word` and `file_name`, and a line"),
    }
    if "barycentric_frequency" in found:
        is_given = (found["barycentric_frequency"] > 0) | (found["frequency"] == 0)
        limits["barycentric_frequency"] = is_given, "MHz, or change `frequency` before stages.barycentre"
    for name, (valid, wanted) in limits.items():
        _require(name, found[name], valid, wanted, rows)
    if (origin[:, 2] != read.lines[rows]).any():
        raise UsageError(
            "the coordinate `toa` no longer goes with `origin`, so TOAs would get each other's flags. Keep both as "
            "stages.ingest gave them."
        )
    return found


def _converted(name: str, given: Any, rows: Ints | None) -> np.ndarray:
    values = np.asarray(in_unit(given, unit_of(PULSAR[name].units) or "", f"`{name}`") if is_quantity(given) else given)
    if name in _TEXTS:
        if not set(map(type, values.tolist())) <= {str, np.str_}:
            raise UsageError(f"`{name}` should hold only text. Keep it as its stage gave it.")
        return values
    if values.dtype.kind == "O":  # pandas leaves such a column after a merge
        values = np.array(values.tolist())
    if values.dtype.kind not in ("biuf" if name in _MASKS else "iuf"):
        raise UsageError(
            f"`{name}` holds values of type {values.dtype}. Give plain numbers ({PULSAR[name].long_name})."
        )
    if name in _MASKS:
        _require(name, values, (values == 0) | (values == 1), "true or false", rows)
        return values.astype(bool, copy=False)
    if name in _CODES:
        if values.dtype != np.int32:
            _require(name, values, (values == np.rint(values)) & (abs(values) < 2**31), "a whole number", rows)
        return values.astype(np.int32, copy=False)
    if values.dtype.kind == "f" and values.itemsize < 8 and name not in _COARSE:
        raise UsageError(f"`{name}` has become {values.dtype}, which has too few digits. Keep it as float64.")
    if name == "frequency":
        values = np.where(values == np.inf, 0, values)
    _require(name, values, np.isfinite(values), "a finite number, or leave that TOA out with `isel`", rows)
    return values.astype(float, copy=False)


def _require(name: str, values: np.ndarray, valid: Mask, wanted: str, rows: Ints | None) -> None:
    if not valid.all():
        first = tuple(np.argwhere(~valid)[0])
        place = f"in row {first[0]}" if rows is None else f"at toa={rows[first[0]]}"
        raise UsageError(f"`{name}` is {values[first]} {place}. Give {wanted}.")
