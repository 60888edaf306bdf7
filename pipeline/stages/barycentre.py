"""The barycentre stage: across the solar system and the interstellar medium (Edwards et al. 2006, §2.5 and §2.6)."""

import numpy as np

from ...timing.errors import PtaflowError, located
from ...timing.model.evaluation import apply_terms, planets_needed, reweighed_planets
from ...timing.observatory.geometry import locate
from ...timing.terms.astrometry import barycentric_frequency, finite_frequency
from ...timing.terms.state import State
from ..plan.reference_data import Reference
from .columns import Columns, Pulsar, delay_values, delays_from, geometry_values, toas_from


def barycentre(chunk: Columns, pulsar: Pulsar, reference: Reference) -> Columns:
    """The observatory's place in the solar system, and every delay between it and the pulsar's own barycentre."""
    model, toas, system = pulsar.model, toas_from(chunk), reference.ephemeris(pulsar.ephemeris).system
    to_utc, to_tt = chunk["utc_offset"], -delays_from(chunk)["clock"]
    geometry = locate(toas, pulsar.sites, to_utc, to_tt, system, model.settings, planets_needed(model))
    if (early := geometry.topocentric & (toas.mjd.high < system.orientation.mjd[0])).any():
        raise PtaflowError(
            located(toas.where(int(np.argmax(early))), "this MJD is before the IERS's tables begin. Check it.")
        )
    state = State(model, toas, pulsar.sites, geometry)
    apply_terms(state, "barycentre")
    predicted = geometry.topocentric & (toas.mjd.high > system.orientation.measured_until)
    values = {
        "barycentric_frequency": state.once(barycentric_frequency) * state.once(finite_frequency),
        "provisional": chunk["provisional"] | predicted,
    }
    return {
        **chunk,
        **values,
        **geometry_values(geometry, reweighed_planets(model)),
        **delay_values(state.delays, len(toas)),
    }
