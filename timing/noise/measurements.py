"""The numbers that a fit matches, and all about them that noise depends on."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import erfa
import numpy as np

from ..constants import AU, DAY, DISPERSION, MASS, MJD_TO_JD
from ..errors import PtaflowError, located
from ..numerics.arrays import Floats, Mask, norm
from ..observatory.sites import AT_BARYCENTRE
from ..parameters.selectors import Selector
from ..parameters.settings import is_on
from ..parameters.spec import Parameter
from ..parameters.timing_model import TimingModel
from ..terms.astrometry import initial_direction
from ..terms.plasma.solar_wind import column
from ..toas import Toas
from .parameters import enterprise_kinds

T = TypeVar("T")
_BARYCENTRE = "bat"
_ORBIT_STEP = 4.0  # days; a parabola follows the Earth to 4 light-milliseconds over half of it


class Measurements:
    """Every TOA, then the DM of each wideband TOA."""

    def __init__(self, model: TimingModel, toas: Toas, barycentric_frequency: Floats) -> None:
        self.toas, self._model = toas, model
        self.frequency = np.where(toas.frequency > 0, barycentric_frequency, np.inf)
        wanted = is_on(model["DMDATA"]) if "DMDATA" in model else model.dialect.noise.reads_dm_measurements
        dm = toas.flag_numbers("pp_dm", absent=np.nan) if wanted else np.empty(0)
        self.dm_rows = np.flatnonzero(np.isfinite(dm))
        self.dm, self.dm_error = (
            dm[self.dm_rows],
            (toas.flag_numbers("pp_dme") if len(self.dm_rows) else dm)[self.dm_rows],
        )
        if (self.dm_error <= 0).any():
            where = toas.where(self.dm_rows[np.argmax(self.dm_error <= 0)])
            raise PtaflowError(located(where, "-pp_dm needs an uncertainty above zero. Add -pp_dme."))
        if wanted and "DMDATA" in model and not len(self.dm_rows):
            raise PtaflowError(located(model["DMDATA"].where, "DMDATA is on, but no TOA has -pp_dm. Turn it off."))
        self.toa = np.concatenate([np.arange(len(toas)), self.dm_rows])
        self.used = toas.used[self.toa]
        self._kept: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.toa)

    @cached_property
    def seconds(self) -> Floats:
        """The time of each since the first in use: at the barycentre for enterprise's processes, else at the site."""
        mjd = self.barycentric_mjd if "red" in enterprise_kinds(self._model) else self.toas.mjd.high
        return ((mjd - mjd[self.toas.used].min()) * DAY)[self.toa]

    @cached_property
    def span(self) -> float:
        """The longest period of a process."""
        model, mjd = self._model, self.toas.mjd.high[self.toas.used]
        span = float(self.seconds[self.used].max())
        if model.dialect.noise.span_from_limits and "red" not in enterprise_kinds(model) and span:
            for name, end in (("START", mjd.min()), ("FINISH", mjd.max())):
                span += float(abs(model.number(name) - end)) * DAY if name in model and model[name].fit else 0.0
        return span

    @cached_property
    def barycentric_mjd(self) -> Floats:
        """Of each TOA, to 0.05 s and in the site's time scale, which is ample for a period of days."""
        roemer = self._direction @ self._earth[1] * self._topocentric
        return self.toas.mjd.high + (roemer - self.dispersion) / DAY

    @cached_property
    def dispersion(self) -> Floats:
        """The delay of each TOA by the mean DM, in seconds."""
        reach = self._model.dialect.disperses_barycentric_toas | ~self.toas.at_site(_BARYCENTRE)
        return self._model.number("DM") * DISPERSION / self.frequency**2 * reach

    @cached_property
    def wind_dm(self) -> Floats:
        """The DM at each TOA of a solar wind of 1 cm⁻³ at 1 au."""
        distance, index = norm(self._earth[0]), self._model.number("SWP", 2.0) if self._model.number("SWM") else 2.0
        angle = np.arccos(self._direction @ self._earth[0] / distance)
        return column(distance, angle, index) * self._topocentric

    def dispersed(self, dm: Floats) -> Floats:
        """What a DM at each TOA does to each measurement."""
        return np.concatenate([dm * DISPERSION / self.frequency**2, dm[self.dm_rows]])

    @cached_property
    def _direction(self) -> Floats:
        """Zero for a model without a position, whose TOAs are at the barycentre."""
        return np.nan_to_num(initial_direction(self._model))

    @cached_property
    def _topocentric(self) -> Mask:
        return ~self.toas.at_site(_BARYCENTRE, AT_BARYCENTRE)

    @cached_property
    def _earth(self) -> tuple[Floats, Floats]:
        """From the Sun and from the barycentre. ERFA's series will do, so a par and a tim file suffice for noise."""
        steps, place = np.unique(np.rint(self.toas.mjd.high / _ORBIT_STEP), return_inverse=True)
        days = self.toas.mjd.high - steps[place] * _ORBIT_STEP
        states = erfa.ufunc.epv00(MJD_TO_JD, steps * _ORBIT_STEP)[:2]
        from_sun = states[0]["p"].T * AU
        pull = (-MASS["sun"] * DAY**2 * from_sun / norm(from_sun) ** 3)[:, place] * days**2 / 2
        heliocentric, barycentric = ((at["p"][place].T + at["v"][place].T * days) * AU + pull for at in states)
        return heliocentric, barycentric

    def place_earth(self, from_sun: Floats, from_barycentre: Floats) -> None:
        """Spare the series, where positions at each TOA are at hand. They are in light-seconds, of shape (3, n)."""
        self._earth = from_sun, from_barycentre

    @cached_property
    def durations(self) -> Floats:
        """The seconds of each observation, from -tobs; NaN where that is missing. tempo2 takes UNKNOWN for 1 s."""
        seconds = np.full(len(self.toas), np.nan)
        for word, rows in self.toas.flags.by_value("tobs").items():
            try:
                seconds[rows] = 1.0 if word.upper() == "UNKNOWN" else float(word)
            except ValueError:
                continue
        return seconds

    def durations_for(self, parameter: Parameter, rows: Any) -> Floats:
        if not (known := self.durations[rows] > 0).all():
            where = self.toas.where(np.arange(len(self.toas))[rows][np.argmin(known)])
            raise PtaflowError(located(where, f"{parameter.key} needs this TOA's length in seconds. Add -tobs."))
        return self.durations[rows]

    def mask(self, parameter: Parameter) -> Mask:
        """The TOAs that a parameter selects; all, if it has no selector."""
        return self.selected(parameter.selector)

    def selected(self, selector: Selector | None) -> Mask:
        def build() -> Mask:
            closed = self._model.dialect.closed_ranges
            return selector.mask(self.toas, closed) if selector else np.ones(len(self.toas), dtype=bool)

        return self.kept(selector, build)

    def kept(self, key: Hashable, build: Callable[[], T]) -> T:
        """Something that no noise parameter's value changes, kept for the next noise model."""
        if key not in self._kept:
            self._kept[key] = build()
        return self._kept[key]

    def on_toas(self, weight: Floats) -> Floats:
        return np.concatenate([weight, np.zeros(len(self.dm_rows))])
