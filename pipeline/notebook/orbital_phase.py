"""Where in its orbit a stored pulsar was at each TOA."""

import numpy as np
import xarray as xr

from ...timing.combination.model import JointModel
from ...timing.errors import UsageError
from ...timing.model.evaluation import resume
from ...timing.numerics.arrays import Floats
from ...timing.terms.binary.orbit import Orbit
from ...timing.terms.state import State
from ..stages.columns import delays_from, geometry_from, toas_from
from ..stages.restored import fitted_model, stored_sites


def orbital_phase(data: xr.Dataset) -> Floats:
    """In turns since T0 or TASC, of the first companion and at the pulsar's own barycentre."""
    model, sites = fitted_model(data), stored_sites(data)
    if isinstance(model, JointModel):
        model = model.part(model.lead)
    if "BINARY" not in model:
        raise UsageError(f"{data.attrs['pulsar']} has no BINARY in its model, and so no orbital phase.")
    state = State(model, toas_from(data), sites, geometry_from(data, sites))
    resume(state, delays_from(data))
    return np.asarray(Orbit(state, "").place(state.system_lag).anomaly / (2 * np.pi) % 1.0)
