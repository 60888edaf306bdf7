"""What a term sees as a pulse is traced back from the telescope to the pulsar."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
from scipy import sparse

from ..constants import DAY, PLANETS
from ..errors import PtaflowError, located
from ..numerics.arrays import Ints, Mask, Real, Vector
from ..numerics.autodiff import Traced, linked, plain
from ..numerics.twofloat import TwoFloat
from ..observatory.geometry import Geometry
from ..observatory.sites import AT_BARYCENTRE, Site
from ..parameters.dialects import Moment
from ..parameters.selectors import SCALED
from ..parameters.spec import Parameter, Spec
from ..parameters.timing_model import TimingModel
from ..toas import Toas

T = TypeVar("T")
# In order. An "emission" term shifts the time of emission; a "phase" term is taken from the phase as F0 × delay.
Stage = Literal["barycentre", "binary", "emission", "phase"]


@dataclass(frozen=True)
class Term:
    """One effect: its parameters and its delay in seconds (None where the model lacks it).

    The time of emission is the TOA minus the sum of the delays.
    """

    name: str
    stage: Stage
    delay: Callable[[State], Real | None]
    parameters: Sequence[Spec] = ()
    steady: bool = False  # no fit moves it by a picosecond, so a fit need not evaluate it again


@dataclass(frozen=True, eq=False)
class SparseColumns:
    """The label of a sum of parameters that each touch few TOAs: their names, and the sum's derivatives."""

    names: tuple[str, ...]
    basis: sparse.csc_array | sparse.csr_array


class State:
    """The model on some TOAs. With `traced`, fitted parameters carry their derivatives."""

    def __init__(
        self,
        model: TimingModel,
        toas: Toas,
        sites: Sequence[Site],
        geometry: Geometry,
        traced: bool = False,
        cache: dict[str, Any] | None = None,
    ) -> None:
        self.model, self.toas, self.sites, self.geometry = model, toas, sites, geometry
        self.dialect, self.settings, self._parameters = model.dialect, model.settings, model.parameters
        self.delays: dict[str, Real] = {}
        self.lag: Real = 0.0  # the delays so far that shift the time
        self.system_lag: Real = 0.0  # those up to the pulsar's own barycentre
        self.phase_lag: Real = 0.0  # those that are taken from the phase
        self.dm: Real = 0.0  # the dispersion measure so far, as a wideband TOA would measure it
        self.read: set[str] = set()
        self._traced = traced
        self._cache = {} if cache is None else cache
        self._memo: dict[Any, Any] = {}

    @property
    def uncorrected(self) -> Mask:
        """Which TOAs still hold the delays of the plasma and of the Sun: all but those reduced to the barycentre."""
        return self.geometry.topocentric | self.toas.at_site(AT_BARYCENTRE)

    def has(self, *names: str) -> bool:
        return not self._parameters.keys().isdisjoint(names)

    def value(self, name: str, default: Real = 0.0) -> Real:
        """A parameter in seconds, light-seconds and radians."""
        if (parameter := self._parameters.get(name)) is None:
            return default
        if name not in self._memo:
            self.read.add(name)
            fitted = self._traced and self.model.is_fitted(parameter)
            number = Traced(parameter.number, label=name) if fitted else parameter.number
            self._memo[name] = number if parameter.spec.scale == 1 else number * parameter.spec.scale
        return self._memo[name]

    def precise(self, name: str) -> TwoFloat:
        """A parameter in the par file's unit, to all its digits."""
        return self.model[name].value or TwoFloat(0.0)

    def series(self, first: str, family: str) -> list[Real]:
        """A value and its time derivatives, with zero for each that is left out."""
        members = {parameter.index: parameter.name for parameter in self.model.family(family)}
        orders = range(1, max((index or 0 for index in members), default=0) + 1)
        return [self.value(first), *(self.value(members[order]) if order in members else 0.0 for order in orders)]

    def partner(self, parameter: Parameter, family: str) -> str:
        """The name of the member of `family` that has this parameter's index, which must be there."""
        name = family.replace("#", parameter.name[parameter.spec.name.index("#") :].partition(".")[0])
        if name not in self.model:
            raise PtaflowError(located(parameter.where, f"{parameter.key} needs {name}. Add it to the par file."))
        return name

    def linear(self, parameters: Sequence[Parameter], basis: sparse.csc_array | sparse.csr_array) -> Real:
        """The sum of `parameters`, each times its column of `basis`."""
        self.read.update(parameter.name for parameter in parameters)
        total = basis @ np.array([parameter.number for parameter in parameters])
        if self._traced and any(map(self.model.is_fitted, parameters)):
            return Traced(total, label=SparseColumns(tuple(parameter.name for parameter in parameters), basis))
        return total

    def selected(self, parameters: Sequence[Parameter]) -> Real:
        """The sum of `parameters`, each on the TOAs that it selects."""

        def build() -> sparse.csc_array:
            rows = [self._rows(p) for p in parameters]
            basis = indicator_columns(rows, len(self.toas))
            for k, selector in enumerate(p.selector for p in parameters):
                if selector and selector.kind == SCALED:
                    basis.data[slice(*basis.indptr[k : k + 2])] = self.toas.flag_numbers(selector.flag or "")[rows[k]]
            return basis

        return self.linear(parameters, self.cached(parameters[0].name, build))

    def binned(self, family: str, starts: str, ends: str) -> Real:
        """The sum of a family of parameters, each on its range of site MJDs. Overlapping ranges add."""
        parameters = self.model.family(family)
        return self.linear(parameters, self.bins(family, starts, ends)) if parameters else 0.0

    def bins(self, family: str, starts: str, ends: str) -> sparse.csc_array:
        def build() -> sparse.csc_array:
            parameters = self.model.family(family)
            first, last = ([self.model[self.partner(p, edge)].number for p in parameters] for edge in (starts, ends))
            order = np.argsort(self.toas.mjd.high, kind="stable")
            ordered, closed = self.toas.mjd.high[order], self.dialect.closed_ranges
            lows = np.searchsorted(ordered, first, side="left" if closed else "right")
            highs = np.searchsorted(ordered, last, side="right" if closed else "left")
            return indicator_columns([order[a:b] for a, b in zip(lows, highs, strict=True)], len(self.toas))

        self.read.update(edge.name for edges in (starts, ends) for edge in self.model.family(edges))
        return self.cached(family, build)

    def cached(self, key: str, build: Callable[[], T]) -> T:
        """Something that depends on the TOAs and on no fitted value, kept between a fit's iterations."""
        if key not in self._cache:
            self._cache[key] = build()
        return self._cache[key]

    def once(self, compute: Callable[[State], T]) -> T:
        """Something that several terms share in this evaluation."""
        if compute not in self._memo:
            self._memo[compute] = compute(self)
        return self._memo[compute]

    def lag_at(self, moment: Moment) -> Real:
        if moment == "observatory":
            return -self.geometry.clock - self.geometry.einstein
        return {"site": 0.0, "barycentre": self.system_lag, "emission": self.lag}[moment]

    def epoch_name(self, name: str) -> str:
        """An epoch that the par file leaves out is PEPOCH."""
        return name if name in self.model else self.model.require("PEPOCH", "the model needs an epoch").name

    def since(self, epoch: str, lag: Real) -> Real:
        """Seconds from an epoch to the TOA less `lag`, to about 0.1 µs."""
        epoch = self.epoch_name(epoch)
        start = self.precise(epoch)
        seconds = ((self.toas.mjd.high - start.high) + (self.toas.mjd.low - start.low)) * DAY - plain(lag)
        return linked(seconds, (self.value(epoch), -DAY), (lag, -1.0))

    def precisely_since(self, epoch: str, lag: Real) -> TwoFloat:
        return (self.toas.mjd - self.precise(epoch)) * DAY - plain(lag)

    def observatory(self) -> Vector:
        """Its barycentric position. Extra mass in a planet draws the barycentre towards that planet."""
        return self.once(_observatory)

    def _rows(self, parameter: Parameter) -> Ints:
        selector = parameter.selector
        assert selector
        if selector.kind == "TEL" and self.dialect.tel_selects_others:
            return np.flatnonzero(~selector.mask(self.toas))
        return selector.rows(self.toas, self.dialect.closed_ranges)


def indicator_columns(rows: Sequence[Ints], size: int) -> sparse.csc_array:
    """A column for each set of rows: ones in those rows, and zeros in the rest."""
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    return sparse.csc_array(
        (np.ones(starts[-1]), np.concatenate(rows, dtype=np.int32), starts), shape=(size, len(rows))
    )


def _observatory(state: State) -> Vector:
    position: Vector = state.geometry.observatory
    for parameter in state.model.family("DMASSPLANET#"):
        planet = state.geometry.bodies[PLANETS[(parameter.index or 0) - 1]] * state.geometry.topocentric
        position = [ours - state.value(parameter.name) * theirs for ours, theirs in zip(position, planet, strict=True)]
    return position
