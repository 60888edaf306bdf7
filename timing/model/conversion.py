"""The same model in another time scale or other coordinates, with the same residuals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..constants import DAY, DEGREE, TCB_EPOCH, TCB_RATE, TDB_AT_EPOCH
from ..errors import PtaflowError, UsageError, located
from ..formats.par.reader import with_keys
from ..formats.par.registry import TABLE
from ..numerics.arrays import Floats
from ..numerics.twofloat import TwoFloat
from ..parameters.spec import Parameter
from ..parameters.timing_model import TimingModel
from ..terms.astrometry import ECLIPTIC, EQUATORIAL, FRAME_TIE, coordinate_names, frame_at
from ..terms.binary.orbit import orbit_model
from ..terms.plasma.chromatic import fddi_sign

_DIGITS = 25
_BARYCENTRE = ("@", "BAT", "SSB", "BARYCENTER", "BARYCENTRE", "BARY", "STL_FBAT")


def convert_units(model: TimingModel, units: str) -> TimingModel:
    """The model in the time scale "TCB" or "TDB".

    TCB − T₀ = K (TDB − T₀ − TDB₀), so an epoch moves and a value scales by K to its power of time.
    TOAs already at the barycentre are in the old time scale, and have to be converted as well.
    """
    if units not in ("TCB", "TDB"):
        raise UsageError(f"'{units}' is not a time scale. Choose TCB or TDB.")
    if model.settings.tcb == (units == "TCB"):
        return with_keys(model, [f"UNITS {units}"])
    if not with_keys(model, ["UNITS TCB"]).settings.tcb:
        raise PtaflowError(located(model.source, "this model emulates TEMPO, which implies TDB. Write EPHVER 5 first."))
    rate, sign = TwoFloat(1.0) + TCB_RATE, 1 if units == "TCB" else -1
    origin = TwoFloat(TCB_EPOCH)

    def convert(parameter: Parameter) -> Parameter:
        value = parameter.value
        assert value
        if parameter.spec.kind == "epoch" or (parameter.name == "TZRMJD" and model.word("TZRSITE") in _BARYCENTRE):
            shift = TDB_AT_EPOCH / DAY
            value = origin + ((value - origin - shift) * rate if sign > 0 else (value - origin) / rate + shift)
        elif power := sign * _time_power(model, parameter):
            value = value + value * np.expm1(power * np.log1p(TCB_RATE))
        else:
            return parameter
        return replace(parameter, value=value.rounded(_DIGITS))

    converted = model.with_parameters(convert(p) for p in model.parameters.values() if p.value)
    return with_keys(converted, [f"UNITS {units}"])


def _time_power(model: TimingModel, parameter: Parameter) -> float:
    """With DILATEFREQ, the radio frequency is in the model's time scale too."""
    spec, power = parameter.spec, parameter.spec.frequency_power
    if power == "FDDI":
        power = -fddi_sign(model) * model.number("FDDI")
    elif isinstance(power, str):
        power = model.number(power, 4.0)
    return spec.time_dimension(parameter.index) - power * model.settings.dilate_frequency


def convert_frame(model: TimingModel, frame: str) -> TimingModel:
    """The model in "equatorial" or "ecliptic" coordinates, KOM included. Uncertainties turn as if uncorrelated."""
    if frame not in ("equatorial", "ecliptic"):
        raise UsageError(f"'{frame}' is not a frame. Choose equatorial or ecliptic.")
    old, new = coordinate_names(model), ECLIPTIC if frame == "ecliptic" else EQUATORIAL
    if old == new:
        return model
    for name in (name for name in FRAME_TIE if name in model and model[name].matters):
        raise PtaflowError(located(model[name].where, f"{name} acts only on RAJ and DECJ. Remove it and refit first."))
    if model.settings.classical_rotation:
        message = "with T2CMETHOD TEMPO, tempo2's site velocity depends on the frame, so the residuals would change."
        raise PtaflowError(located(model.source, f"{message} Write T2CMETHOD IAU2000B and refit first."))

    angles = [model.number(name) * model[name].spec.scale for name in old[:2]]
    radial, east, north = np.array(frame_at(angles[0], angles[1], model.settings.tilt))
    tilt = model.settings.obliquity * (frame == "ecliptic")
    x, y, z = np.array(frame_at(0.0, 0.0, tilt)) @ radial
    longitude, latitude = np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))
    turn = np.array(frame_at(longitude, latitude, tilt))[1:] @ np.array([east, north]).T

    on_sky = np.diag([1 / np.cos(latitude), 1]) @ turn @ np.diag([np.cos(angles[1]), 1])
    changed = _rotated_pair(model, old[:2], new[:2], on_sky, np.array([longitude, latitude]))
    changed += _rotated_pair(model, old[2:], new[2:], turn)
    changed += _rotated_pair(model, ("PMRA2", "PMDEC2"), ("PMRA2", "PMDEC2"), turn)
    if any(f"K{name}" in model for name in old[2:]):  # one that is left out follows the annual proper motion
        filled = with_keys(model, [f"K{name} {model.number(name)!r}" for name in old[2:] if f"K{name}" not in model])
        changed += _rotated_pair(filled, [f"K{name}" for name in old[2:]], [f"K{name}" for name in new[2:]], turn)
    for node in model.family("KOM"):
        sign = -1 if "BINARY" in model and orbit_model(model).kopeikin_angles else 1
        angle = node.number + sign * np.arctan2(turn[0, 1], turn[1, 1]) / DEGREE
        changed.append(replace(node, value=TwoFloat(float(angle % 360)).rounded(17)))
    return model.without(*old, *(f"K{name}" for name in old[2:])).with_parameters(changed)


def _rotated_pair(
    model: TimingModel, old: Sequence[str], new: Sequence[str], matrix: Floats, values: Floats | None = None
) -> list[Parameter]:
    given = [model[name] for name in old if name in model]
    if not given:
        return []
    scales = [TABLE.specs[name].scale for name in old]
    if values is None:
        values = matrix @ (np.array([model.number(name) for name in old]) * scales)
    errors = np.array([(model[name].uncertainty if name in model else None) or 0.0 for name in old]) * scales
    return [
        Parameter(
            name,
            spec := TABLE.specs[name],
            name,
            TwoFloat(float(value / spec.scale)).rounded(18),
            fit=any(p.fit for p in given),
            uncertainty=float(error / spec.scale) or None,
        )
        for name, value, error in zip(new, values, np.sqrt(matrix**2 @ errors**2), strict=True)
    ]
