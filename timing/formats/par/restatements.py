"""Lines that say again what others say. The pulsar catalogue's long listing (psrcat -e2) has them for every pulsar."""

import math

import numpy as np

from ...errors import Report
from ...parameters.spec import Parameter
from ...parameters.timing_model import TimingModel
from ...terms.astrometry import ECLIPTIC, EQUATORIAL, initial_direction

# The catalogue rounds a derived ecliptic position to 0.01°, and may give a period to only four digits.
_SAME_PLACE = math.radians(0.02)
_SAME_SPIN = 3e-4


def without_restatements(model: TimingModel, report: Report) -> TimingModel:
    """Leave out a second position and a second spin, if they agree with the first. A conflict is left to be refused."""
    for kept, dropped in (_second_position(model), _second_spin(model)):
        if lines := [model[name] for name in dropped if name in model]:
            places = tuple(f"{line.where}: " for line in lines)
            report.warnings[:] = [warning for warning in report.warnings if not warning.startswith(places)]
            keys = ", ".join(line.key for line in lines)
            report.warn(lines[0].where, f"the model is taken from {kept}, and not from the equivalent {keys}.")
            model = model.without(*dropped)
    return model


def _second_spin(model: TimingModel) -> tuple[str, list[str]]:
    if not ("F0" in model and "P0" in model) or model["P0"].fit:
        return "", []
    margin = _SAME_SPIN + sum((p.uncertainty or 0) / p.number for p in (model["F0"], model["P0"]))
    if abs(model.number("F0") * model.number("P0") - 1) > margin:
        return "", []
    return model["F0"].key, ["P0", "P1"] if "F1" in model else ["P0"]


def _second_position(model: TimingModel) -> tuple[str, list[str]]:
    """The frame with fit flags is the measured one. Failing that, it is the ecliptic one unless that is rounded."""
    if not all(name in model for name in (*EQUATORIAL[:2], *ECLIPTIC[:2])):
        return "", []
    equatorial, ecliptic = ([model[name] for name in names[:2]] for names in (EQUATORIAL, ECLIPTIC))
    first, second = (
        np.array(initial_direction(TimingModel({p.name: p for p in pair}, model.dialect, model.source, ())))
        for pair in (equatorial, ecliptic)
    )
    fitted = [any(p.fit for p in pair) for pair in (equatorial, ecliptic)]
    if all(fitted) or np.linalg.norm(first - second) > _SAME_PLACE:
        return "", []
    is_ecliptic = fitted[1] or not (fitted[0] or all(map(_is_rounded, ecliptic)))
    kept, other = (ECLIPTIC, EQUATORIAL) if is_ecliptic else (EQUATORIAL, ECLIPTIC)
    has_motion = any(name in model for name in kept[2:])
    return " and ".join(kept[:2]), list(other if has_motion else other[:2])


def _is_rounded(angle: Parameter) -> bool:
    return angle.uncertainty is None and round(angle.number, 2) == angle.number
