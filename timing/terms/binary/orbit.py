"""One companion's parameters, and its place in the orbit (Edwards et al. 2006, §2.7.2)."""

from dataclasses import dataclass

import numpy as np

from ...constants import DAY, DEGREE
from ...errors import PtaflowError, located, suggestion
from ...numerics.arrays import Floats, Real
from ...numerics.autodiff import plain
from ...numerics.twofloat import TwoFloat
from ...parameters.timing_model import TimingModel
from ..series import count_turns, taylor
from ..state import State
from . import variations
from .models import MODELS, STYLES, T2_CIRCULAR, UNSUPPORTED_MODELS, OrbitModel

OUTER = "_2"  # the suffix of the orbit that BINARY2 names


def orbit_model(model: TimingModel, suffix: str = "") -> OrbitModel:
    given = model["BINARY2" if suffix == OUTER and "BINARY2" in model else "BINARY"]
    name = given.text.upper()
    if name not in MODELS:
        hint = "" if name in UNSUPPORTED_MODELS else suggestion(name, MODELS)
        message = f"binary model '{given.text}' is not implemented.{hint}"
        raise PtaflowError(located(given.where, f"{message} The models are {', '.join(MODELS)}."))
    circular = f"ECC{suffix}" not in model and any(key + suffix in model for key in ("TASC", "EPS1", "EPS2"))
    return T2_CIRCULAR if name == "T2" and circular else MODELS[name]


def epoch_keys(model: TimingModel, suffix: str = "") -> tuple[str, str]:
    """The key that this form of orbit counts from, and the one that the dialect takes for it."""
    proper = "TASC" if orbit_model(model, suffix).circular else "T0"
    if model.word("BINARY") == "T2" and STYLES[model.dialect.orbit_style].t2_takes_either_epoch:
        return proper, next((key for key in ("T0", "TASC") if key + suffix in model), proper)
    return proper, proper


@dataclass(frozen=True)
class Place:
    time: Real  # seconds since T0 or TASC
    orbits: Floats  # the nearest whole number of them
    anomaly: Real  # the mean anomaly or longitude beyond that, within ±π
    mean_motion: Real  # rad/s
    axis: Real  # x, in light-seconds


class Orbit:
    """The parameters that this companion's model uses in this dialect. All others read as absent."""

    def __init__(self, state: State, suffix: str) -> None:
        self.state, self.suffix = state, suffix
        self.model = orbit_model(state.model, suffix)
        self.style = STYLES[state.dialect.orbit_style]
        self._uses = self.model.uses - state.dialect.ignores.get(self.model.name, frozenset())
        self._ignored_spelling = state.dialect.ignored_spellings.get(self.model.name)
        self._epoch = self.require(epoch_keys(state.model, suffix)[1])
        for name in ("A1", *self.model.needs):
            self.require(name)

    def has(self, name: str) -> bool:
        if not (name in self._uses and self.state.has(name + self.suffix)):
            return False
        return self.state.model[name + self.suffix].key.upper() != self._ignored_spelling

    def value(self, name: str, default: Real = 0.0) -> Real:
        if not self.has(name):
            return default
        value = self.state.value(name + self.suffix)
        if name == "KIN" and self.state.model.word(name + self.suffix):  # ς = tan(i/2), taken below 90°
            ratio = self.state.value(self.require("STIG"))
            return np.arctan2(2 * ratio, np.sqrt((1 - ratio * ratio) ** 2))
        return value

    def require(self, name: str) -> str:
        return self.state.model.require(name + self.suffix, f"BINARY {self.state.model.word('BINARY')} needs it").name

    def refuse(self, name: str, message: str) -> PtaflowError:
        blamed = name + self.suffix if self.state.has(name + self.suffix) else "BINARY"
        return PtaflowError(located(self.state.model[blamed].where, message))

    def since_epoch(self, lag: Real) -> Real:
        return self.state.since(self._epoch, lag)

    def steps(self, key: str) -> Real:
        """The sum of the steps BPJ`key` that have passed."""
        if "BPJEP_#" not in self._uses or self.suffix:
            return 0.0
        state, total = self.state, 0.0
        for step in state.model.family("BPJEP_#"):
            passed = plain(state.since(step.name, state.system_lag)) > 0
            total = total + state.value(f"BPJ{key}_{step.index}") * passed
        return total * {"OM": DEGREE, "PB": DAY}.get(key, 1.0) if self.model.name == "T2" else total

    def frequency(self) -> tuple[Real, TwoFloat]:
        """Orbits per second at the epoch, and the same to full precision."""
        if self._has_series() and self.state.has("FB0"):
            return self.state.value("FB0"), self.state.precise("FB0")
        name, step = self.require("PB"), self.steps("PB")
        return 1 / (self.state.value(name) + step), TwoFloat(1.0) / (self.state.precise(name) * DAY + plain(step))

    def place(self, lag: Real, period_derivative: Real | None = None) -> Place:
        """At the TOA less `lag`. `period_derivative` replaces PBDOT, and FB1 replaces both."""
        frequency, precise = self.frequency()
        has_rate = self._has_series() and self.state.has("FB1")
        is_whole = has_rate or not (self.model.circular and self.style.circular_series_needs_fb1)
        series = [frequency, *(self.state.series("", "FB#")[1:] if self._has_series() and is_whole else ())]
        has_waves = not self.suffix and variations.has_waves(self.state)
        if not has_rate and not (has_waves and self.style.waves_replace_pbdot):
            derivative = self.value("PBDOT") if period_derivative is None else period_derivative
            series[1:2] = [-(derivative + self.value("XPBDOT")) * frequency**2]
            if self.has("PB2DOT") and len(series) == 2:
                series.append(-self.value("PB2DOT") * frequency**3)
        shift, rate = variations.phase_waves(self.state, lag) if has_waves else (0.0, 0.0)
        if self._has_family("ORBIFUNC#.VALUE"):
            shift = shift + variations.interpolated_phase(self.state)
        if self._has_family("T0X_#"):
            lag = lag + variations.epoch_shift(self.state)
        time = self.since_epoch(lag)
        orbits, fraction, current = count_turns(time, self.state.precisely_since(self._epoch, lag), series, [precise])
        if not isinstance(shift, float):
            whole = np.rint(plain(fraction + shift))
            orbits, fraction, current = orbits + whole, fraction + shift - whole, current + rate

        if self.style.mean_motion == "average":
            frequency = taylor([term / order for order, term in enumerate(series, start=1)], time)
        elif self.style.mean_motion == "current":
            frequency = current
        axis = self.value("A1") + self.steps("A1")
        if self._has_family("A1X_#"):
            axis = variations.piecewise_axis(self.state, axis)
        if self.has("XDOT") and not self.model.spin_orbit:
            axis = axis + self.value("XDOT") * time
        if self.has("A1DOT2"):
            axis = axis + self.value("A1DOT2") / 2 * time * time
        return Place(time, orbits, 2 * np.pi * fraction, 2 * np.pi * frequency, axis)

    def _has_family(self, family: str) -> bool:
        """Only the first companion has numbered keys."""
        return family.partition(".")[0] in self._uses and not self.suffix and bool(self.state.model.family(family))

    def _has_series(self) -> bool:
        return "FB#" in self._uses and not self.suffix
