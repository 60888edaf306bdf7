"""Lines whose meaning depends on the rest of the par file."""

from dataclasses import replace

from ...errors import PtaflowError, Report, located
from ...numerics.twofloat import TwoFloat
from ...parameters.timing_model import TimingModel
from .registry import TABLE
from .restatements import without_restatements


def in_context(model: TimingModel, report: Report) -> TimingModel:
    model = without_restatements(model, report)
    model = _with_clipped_eccentricities(_with_ecliptic_pair(model, report), report)
    return _with_frequency(_with_axis_acceleration(model))


def _with_frequency(model: TimingModel) -> TimingModel:
    """P0 and P1 become F0 and F1."""
    for period, frequency in (("P0", "F0"), ("P1", "F1")):
        if period in model and frequency in model:
            message = f"{model[period].key} and {frequency} say the same thing. Remove one."
            raise PtaflowError(located(model[period].where, message))
    for period, frequency in (("P0", "F0"), ("P1", "F1")):
        if period not in model:
            continue
        given = model[period]
        assert given.value
        if period == "P0":
            value, slope = TwoFloat(1.0) / given.value, given.number**-2
        else:
            spin = model.require("F0", "P1 needs a period").value
            assert spin
            value, slope = -given.value * spin * spin, spin.high**2
        spec, index = TABLE.find(frequency) or (given.spec, None)
        error = given.uncertainty and min(given.uncertainty * slope, 1e300)
        converted = replace(
            given, name=frequency, key=frequency, spec=spec, index=index, value=value.rounded(25), uncertainty=error
        )
        model = model.without(period).with_parameters([converted])
    return model


def _with_clipped_eccentricities(model: TimingModel, report: Report) -> TimingModel:
    negative = [p for p in model.family("ECC") if p.number < 0]
    if model.dialect.orbit_style != "tempo2" or model.word("BINARY") != "T2":
        return model
    for parameter in negative:
        report.warn(parameter.where, f"{parameter.key} is taken as 0, as tempo2 does in BINARY T2.")
    return model.with_values({parameter.name: TwoFloat(0.0) for parameter in negative})


def _with_ecliptic_pair(model: TimingModel, report: Report) -> TimingModel:
    held = [model[name] for name in ("ELONG", "ELAT") if name in model and not model[name].fit]
    if not (model.dialect.fits_ecliptic_pair and len(held) == 1 and "ELONG" in model and "ELAT" in model):
        return model
    report.warn(
        held[0].where, f"{held[0].key} is fitted: tempo2 fits both ecliptic coordinates if either has the flag."
    )
    return model.with_parameters([replace(held[0], fit=True)])


def _with_axis_acceleration(model: TimingModel) -> TimingModel:
    """To PINT, X2DOT is another name for A1DOT2, in that key's unit."""
    if not model.dialect.x2dot_is_a1dot2 or model.word("BINARY") == "MSS":
        return model
    spec = TABLE.specs["A1DOT2"]
    for given in model.family("X2DOT"):
        if (name := spec.full_name(given.index)) not in model:
            model = model.without(given.name).with_parameters([replace(given, name=name, key=name, spec=spec)])
    return model
