"""The pulse's phase, the spin frequency and the barycentric time at some times."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...timing.constants import DAY
from ...timing.numerics.arrays import Floats
from ...timing.numerics.twofloat import TwoFloat
from ...timing.parameters.dialects import Dialect
from ...timing.terms import TERMS
from ...timing.terms.plasma.chromatic import CHROMATIC
from ...timing.terms.secular import SECULAR
from ..astropy_values import time_of
from ..stages.columns import delays_from
from ..threads import one_thread
from .station import Phases, Station

if TYPE_CHECKING:
    from astropy.time import Time


def _terms_to_barycentre(dialect: Dialect) -> list[str]:
    """The secular term lies beyond it (Edwards et al. 2006, §2.3), and in some dialects so does the chromatic one."""
    beyond = (SECULAR, CHROMATIC) if dialect.profile_terms_follow_orbit else (SECULAR,)
    return [term.name for term in TERMS if term.stage == "barycentre" and term not in beyond]


class Prediction:
    """What `Predictor.at` gives. Each array has the shape of the times and the frequencies, broadcast together.

    `pulse` is the number of the nearest pulse, counted from that at TZRMJD, and `phase` the turns past it, from −0.5
    to 0.5. `barycentric_mjd` is when the pulse would reach the solar system's barycentre at infinite frequency, in the
    par file's time scale, as the sum of its `high` and `low`. `provisional` marks the times beyond the measurements of
    a clock or of Earth orientation, and `warnings` says what was assumed.
    """

    def __init__(self, station: Station, mjd: TwoFloat, frequency: Floats, warnings: list[str]) -> None:
        """`mjd` and `frequency` have one shape."""
        self._station, self._frequency, size = station, frequency.flatten(), frequency.size
        self._mjd = TwoFloat(mjd.high.flatten(), mjd.low.flatten())
        self._phases = Phases(np.empty(size), np.empty(size))
        arrival, provisional = np.empty((2, size)), np.empty(size, dtype=bool)
        terms = _terms_to_barycentre(station.model.dialect)
        with one_thread():
            for rows, chunk in station.chunks(self._mjd, self._frequency):
                phases, delays = station.phases_of(chunk), delays_from(chunk)
                self._phases.pulse[rows], self._phases.fraction[rows] = phases.pulse, phases.fraction
                time = self._mjd[rows] - sum(delays.get(name, 0.0) for name in terms) / DAY
                arrival[:, rows], provisional[rows] = (time.high, time.low), chunk["provisional"]
        shape = frequency.shape
        self.pulse = self._phases.pulse.astype(np.int64).reshape(shape)
        self.phase = self._phases.fraction.reshape(shape).copy()
        self.barycentric_mjd = TwoFloat(arrival[0].reshape(shape), arrival[1].reshape(shape))
        self.provisional = provisional.reshape(shape)
        self.warnings = warnings

    def __repr__(self) -> str:
        station, count = self._station, self.phase.size
        title = f"<Prediction for {station.model.name} at {station.site.name}: {count} time{'s' * (count != 1)}>"
        return "\n".join([title, *(f"warning: {warning}" for warning in self.warnings)])

    @cached_property
    def spin_frequency(self) -> Floats:
        """The apparent one at the site, in Hz. It is worked out when first asked for, at twice the phase's cost."""
        with one_thread():
            return self._station.spin_frequency(self._mjd, self._frequency, self._phases).reshape(self.phase.shape)

    @property
    def barycentric_time(self) -> Time:
        """`barycentric_mjd` as astropy's `Time`, in TCB or TDB."""
        return time_of(self.barycentric_mjd, self._station.model_scale)
