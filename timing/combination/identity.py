"""Whether two models describe one pulsar's spin."""

import math

from ..constants import DAY
from ..parameters.timing_model import TimingModel

# The keys that bear on it.
SPIN_KEYS = r"F[01]?|P[01]?|PDOT|PEPOCH|GL(EP|F[01]|F0D[23]?|TD[23]?)_[0-9]+"
# The share of the spin-down between two epochs by which their frequencies may also differ: timing noise, and the
# glitches that neither model has.
_SPIN_DOWN_MARGIN = 0.1


def spin_alike(first: TimingModel, second: TimingModel, tolerance: float) -> bool:
    """Compare the frequencies, as a fraction, at each model's epoch and between them.

    A model knows only the glitches within its own data, so it may reach the other's epoch and not be reached in turn.
    """
    start, end = (model.number("PEPOCH") for model in (first, second))
    change = (first.number("F1") + second.number("F1")) / 2 * (end - start) * DAY
    limit = tolerance * first.number("F0") + _SPIN_DOWN_MARGIN * abs(change)
    return any(abs(_frequency(first, mjd) - _frequency(second, mjd)) < limit for mjd in (start, (start + end) / 2, end))


def _frequency(model: TimingModel, mjd: float) -> float:
    """In Hz. Derivatives past the first are mostly timing noise, which does not extrapolate."""
    total = model.number("F0") + model.number("F1") * (mjd - model.number("PEPOCH")) * DAY
    for glitch in model.family("GLEP_#"):
        if (days := mjd - glitch.number) >= 0:
            total += model.number(f"GLF0_{glitch.index}") + model.number(f"GLF1_{glitch.index}") * days * DAY
            for n in ("", "2", "3"):
                if decay := model.number(f"GLTD{n}_{glitch.index}"):
                    total += model.number(f"GLF0D{n}_{glitch.index}") * math.exp(-days / decay)
    return total
