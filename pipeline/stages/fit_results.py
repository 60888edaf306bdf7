"""A solved pulsar as the variables and attributes of its group in the store."""

from typing import Any

import erfa
import numpy as np

from ...timing.array.averages import average
from ...timing.fitting.binned_series import FitPart, binned_series
from ...timing.fitting.fit import Fit
from ...timing.fitting.ranges import differences_of
from ...timing.fitting.stride import StrideParameter
from ...timing.formats.par.writer import format_par
from ...timing.model.defaults import with_defaults_stated
from ...timing.numerics.arrays import Floats, group_by_time, weighted_rms
from ...timing.numerics.twofloat import TwoFloat
from ...timing.parameters.timing_model import TimingModel
from ...timing.toas import Toas
from .columns import located_from, toa_values
from .fit import Solved

EPOCH_DAYS = 1 / 24
FIELDS = {"origin_field": ("name", "file", "line"), "flag_field": ("toa", "key", "value")}
_STRIDES: tuple[StrideParameter, ...] = ("DM", "FDDC")


def toa_columns(toas: Toas) -> dict[str, Any]:
    """What was read from the tim file."""
    return {**toa_values(toas), "date": toas.mjd.high, **FIELDS}


def result_values(solved: Solved) -> dict[str, Any]:
    fit, toas = solved.fit, solved.reading.toas
    located = located_from({**solved.staged, "site": toas.site}, toas, solved.reading.pulsar.sites)
    whole = FitPart(fit.model, located, 0, fit.names, fit.measurements.seconds, fit.equations.covariance.processes, 0)
    return {
        **fitted_values(solved),
        "par_prefit": format_par(solved.reading.pulsar.model),
        "par": fitted_par(fit.model, toas, fit),
        **series_values(fit, whole),
    }


def fitted_values(solved: Solved) -> dict[str, Any]:
    """All but the par files and the series of DM, of which a combination has one for each release."""
    fit, size, summary = solved.fit, len(solved.reading.toas), solved.summary
    return {
        **{name: array for name, array in solved.staged.items() if name not in ("phase", "utc_offset")},
        "used": fit.measurements.toas.used,
        "pulse_number": np.rint(solved.numbering.pulse - solved.zero_pulse).astype(np.int64),
        "residual_prefit": solved.residual_prefit,
        "residual": fit.residual[:size],
        "uncertainty": fit.sigma[:size],
        "weight": fit.weights[:size],
        "whitened_residual": fit.whitened[:size],
        "outlier": fit.outlier,
        "signal_products": np.column_stack([summary.gram, summary.projection]),
        **_parameter_values(solved.reading.pulsar.model, fit),
        **_epoch_values(fit),
        **_noise_values(fit, size),
    }


def fitted_par(model: TimingModel, toas: Toas, fit: Fit, *remarks: str) -> str:
    return format_par(with_defaults_stated(model, toas), [*remarks, *_remarks(fit)])


def series_values(fit: Fit, part: FitPart) -> dict[str, Floats]:
    values: dict[str, Floats] = {}
    for parameter in _STRIDES:
        if series := binned_series(fit, part, parameter):
            columns = (series.start + series.end) / 2, series.end - series.start, series.value, series.uncertainty
            names = ("mjd", "width", "series", "series_uncertainty")
            values |= {f"{parameter.lower()}_{name}": array for name, array in zip(names, columns, strict=True)}
    return values


def result_attributes(solved: Solved) -> dict[str, Any]:
    fit, summary = solved.fit, solved.summary
    model, used = fit.model, fit.measurements.toas.used
    sigma = fit.sigma[: len(used)][used]
    longitude, latitude = np.degrees(erfa.c2s(summary.direction))
    return {
        "status": "phase lost" if not fit.phase_connected else "ok" if fit.converged else "not converged",
        "dialect": model.dialect.name,
        "ephemeris": model.settings.ephemeris,
        "clock": model.settings.clock,
        "time_scale": "TCB" if model.settings.tcb else "TDB",
        "right_ascension": float(longitude % 360),
        "declination": float(latitude),
        "first_mjd": summary.first,
        "last_mjd": summary.last,
        "toas": len(used),
        "toas_used": int(used.sum()),
        "outliers": int(fit.outlier.sum()),
        "provisional_toas": int(solved.staged["provisional"].sum()),
        "rms_prefit": weighted_rms(solved.residual_prefit[used], sigma),
        "rms": weighted_rms(fit.residual[: len(used)][used], sigma),
        "chi2": fit.chi_squared,
        "degrees_of_freedom": fit.degrees_of_freedom,
        "log_likelihood": float(fit.log_likelihood),
        "converged": bool(fit.converged),
        "phase_connected": fit.phase_connected,
        "iterations": fit.iterations,
        "uncertainties_rescaled": fit.rescaled,
        "held_parameters": fit.equations.held,
        "parameters_at_bound": list(fit.at_bound),
        "absolute_offset_prefit": solved.absolute_offset_prefit,
        "absolute_offset": fit.absolute_offset,
        "signal_planets": list(summary.planets),
        "missing_noise": list(solved.missing_noise),
        "unused_noise_keys": solved.reading.unused_noise_keys,
        "noise_dictionary": solved.reading.noise_keys,
        "warnings": solved.warnings,
    }


def _remarks(fit: Fit) -> list[str]:
    scaling = "are rescaled" if fit.rescaled else "are not rescaled"
    remarks = [f"uncertainties {scaling} by the reduced chi-squared"]
    remarks += ["THE FIT DID NOT CONVERGE"] * (not fit.converged) + ["PHASE CONNECTION IS LOST"] * (
        not fit.phase_connected
    )
    remarks += [f"{name} is not constrained by the data" for name in fit.unconstrained]
    return remarks + [f"{name} was held: {reason}" for name, reason in fit.equations.held.items()]


def parameter_values(model: TimingModel, names: tuple[str, ...]) -> TwoFloat:
    values = [model[name].value or TwoFloat(0.0) for name in names]
    return TwoFloat(
        np.array([value.high for value in values], dtype=float), np.array([value.low for value in values], dtype=float)
    )


def _parameter_values(before: TimingModel, fit: Fit) -> dict[str, Any]:
    names = fit.model.fitted
    rows = dict(zip(fit.names, fit.root, strict=True))
    root = np.array([rows.get(name, np.full(fit.root.shape[1], np.nan)) for name in names]).reshape(
        len(names), fit.root.shape[1]
    )
    value, labels = parameter_values(fit.model, names), np.array(names, dtype=object)
    return {
        "parameter": labels,
        "parameter2": labels,
        "parameter_unit": np.array([fit.model[name].unit for name in names], dtype=object),
        "parameter_value": value.high,
        "parameter_value_low": value.low,
        "parameter_change": differences_of(names, value, parameter_values(before, names)),
        "parameter_uncertainty": np.hypot.reduce(root, axis=1, initial=0.0),
        "covariance": root @ root.T,
    }


def _epoch_values(fit: Fit) -> dict[str, Floats]:
    toas = fit.measurements.toas
    rows = np.flatnonzero(toas.used)
    mjd = toas.mjd.high[rows]
    means = average(group_by_time(mjd + 1e6 * toas.site[rows], EPOCH_DAYS), mjd, fit.residual[rows], fit.weights[rows])
    order = np.argsort(means.mjd, kind="stable")
    return {
        "epoch_mjd": means.mjd[order],
        "epoch_residual": means.residual[order],
        "epoch_uncertainty": means.uncertainty[order],
    }


def _noise_values(fit: Fit, size: int) -> dict[str, Any]:
    values: dict[str, Any] = {}
    if fit.realisations:
        values |= {
            "process": list(fit.realisations),
            "noise": np.array([course[:size] for course in fit.realisations.values()]).T,
        }
    if len(rows := fit.measurements.dm_rows):
        for name, measured in (("dm_residual", fit.residual), ("dm_uncertainty", fit.sigma)):
            values[name] = np.full(size, np.nan)
            values[name][rows] = measured[size:]
    if estimate := fit.noise_estimate:
        values["noise_parameter"] = list(estimate.uncertainties)
        values["noise_value"] = np.array([fit.model.number(name) for name in estimate.uncertainties])
        values["noise_uncertainty"] = np.array(list(estimate.uncertainties.values()))
    return values
