"""A pulsar's times, place, sites and tables as astropy's objects. astropy is imported by the call that needs it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from ...timing.constants import DAY, MAS, YEAR
from ...timing.errors import UsageError
from ...timing.numerics.twofloat import TwoFloat
from ...timing.terms import TERMS
from ...timing.terms.astrometry import coordinate_names, frame_at, has_position
from ...timing.terms.plasma.chromatic import CHROMATIC
from ...timing.terms.secular import SECULAR
from ..astropy_values import time_of, unit_of
from ..stages.restored import fitted_model, given_models, is_combined, stored_sites
from ..store.schema import Variable

if TYPE_CHECKING:
    from astropy.coordinates import EarthLocation, SkyCoord
    from astropy.table import QTable
    from astropy.time import Time

_BARYCENTRE = "bat"


def site_times(data: xr.Dataset) -> Time:
    """As the tim file has them, with the place of each."""
    from astropy.coordinates import EarthLocation

    site, mjd = data["site"].values, _mjd(data)
    at_barycentre = (data["site_name"].values == _BARYCENTRE)[site]
    if at_barycentre.any() and at_barycentre.all():
        return time_of(mjd, data.attrs["time_scale"].lower())
    if at_barycentre.any():
        raise UsageError(
            f"{at_barycentre.sum()} of these TOAs are at the barycentre, and so in another time scale than the rest. "
            'Select one kind, or ask for at="barycentre".'
        )
    return time_of(mjd, "utc", EarthLocation(*_positions(data)[site].T, unit="m"))


def barycentric_times(data: xr.Dataset) -> Time:
    """At infinite frequency. The secular term lies beyond the barycentre (Edwards et al. 2006, §2.3)."""
    if "term" not in data.coords or "roemer" not in data["term"]:
        raise UsageError("these TOAs have not been through stages.barycentre.")
    terms = [term.name for term in TERMS if term.stage == "barycentre" and term not in (SECULAR, CHROMATIC)]
    delay = data["delay"].sel(term=terms).sum("term", skipna=False).values
    # The dialect of each TOA's release says on which side of the barycentre the frequency-dependent terms lie.
    is_before = np.array([not model.dialect.profile_terms_follow_orbit for model in given_models(data)])
    delay += data["delay"].sel(term=CHROMATIC.name).values * is_before[data["toa_source"] if is_combined(data) else 0]
    return time_of(_mjd(data) - TwoFloat(delay) / DAY, data.attrs["time_scale"].lower())


def sky_position(data: xr.Dataset) -> SkyCoord:
    from astropy import units
    from astropy.coordinates import SkyCoord

    model = fitted_model(data) if "par" in data else given_models(data)[0]
    if not has_position(model):
        raise UsageError(f"the model of {data.attrs['pulsar']} has no position.")
    longitude, latitude, eastward, northward = (
        model[name].number * model[name].spec.scale if name in model else 0.0 for name in coordinate_names(model)
    )
    (x, y, z), east, north = np.array(frame_at(longitude, latitude, model.settings.tilt))
    ra, dec = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    motion = np.array(frame_at(ra, dec, 0.0))[1:] @ (eastward * east + northward * north) * (YEAR / MAS)
    pm_ra, pm_dec = motion * units.mas / units.yr
    epoch = model["POSEPOCH" if "POSEPOCH" in model else "PEPOCH"].value
    assert epoch
    return SkyCoord(
        ra * units.rad,
        dec * units.rad,
        **({"distance": units.kpc / model.number("PX")} if model.number("PX") > 0 else {}),
        pm_ra_cosdec=pm_ra,
        pm_dec=pm_dec,
        obstime=time_of(epoch, "tcb" if model.settings.tcb else "tdb"),
    )


def sites(data: xr.Dataset) -> dict[str, EarthLocation]:
    from astropy.coordinates import EarthLocation

    places = zip(data["site_name"].values.tolist(), _positions(data), strict=True)
    return {name: EarthLocation(*position, unit="m") for name, position in places if name != _BARYCENTRE}


def as_qtable(frame: pd.DataFrame, schema: Mapping[str, Variable]) -> QTable:
    """The columns that `schema` knows get their unit and description, and the index becomes columns."""
    from astropy.table import QTable

    frame, table = frame.reset_index().drop(columns="date", errors="ignore"), QTable()
    if "unit" in frame:
        frame["unit"] = [text if (unit := unit_of(text)) is None else unit.to_string() for text in frame["unit"]]
    for name, column in frame.items():
        known = schema.get("delay" if str(name).startswith("delay_") else str(name))
        values = column.fillna("").to_numpy(str) if column.dtype.kind in "OT" else column.to_numpy()
        table[name] = values * unit_of(known.units) if known and known.units != "1" else values
        if known and values.dtype.kind != "U":  # text has been decoded, and is no longer an index
            table[name].info.description = known.long_name
    if "mjd_low" in frame and not (frame["site"] == _BARYCENTRE).any():
        time = time_of(TwoFloat(frame["mjd"].to_numpy(), frame["mjd_low"].to_numpy()))
        time.info.serialize_method["ecsv"] = "jd1_jd2"  # as one number, it would be rounded to a microsecond
        table.add_column(time, table.colnames.index("mjd"), "arrival_time")
    return table


def _mjd(data: xr.Dataset) -> TwoFloat:
    return TwoFloat(data["mjd"].values, data["mjd_low"].values)


def _positions(data: xr.Dataset) -> np.ndarray:
    """Along `site_name`, as the run's configuration or else its dialect places them."""
    configured = data.attrs.get("site_positions", {})
    return np.array([configured.get(site.name, site.position) for site in stored_sites(data)])
