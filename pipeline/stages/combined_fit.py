"""The fit stage in a combination: one fit to all the releases that have the pulsar, and what it stores."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...timing.combination.fit import Contribution, JointFit, fit_together
from ...timing.combination.model import PHASE_OFFSET
from ...timing.combination.noise import JointMeasurements
from ...timing.combination.toas import join_toas
from ...timing.errors import PtaflowError, located
from ...timing.fitting.advice import fit_warnings
from ...timing.fitting.binned_series import FitPart
from ...timing.fitting.fit import Fit, fit_pulsar
from ...timing.fitting.noise_estimation import NoiseEstimate
from ...timing.formats.par.writer import format_par
from ...timing.model.pulse_numbers import Numbering
from ...timing.noise.model import NoiseModel
from ...timing.numerics.arrays import weighted_mean, weighted_rms
from ...timing.numerics.twofloat import TwoFloat
from ...timing.parameters.timing_model import TimingModel
from ..config import Config
from ..plan.reference_data import Reference
from .columns import Columns, join
from .dm_normalisation import dm_normalisation_warnings
from .fit import Numbered, Solved, fit_options, number, signal_summary, solve_numbered
from .fit_results import (
    fitted_par,
    fitted_values,
    parameter_values,
    result_attributes,
    result_values,
    series_values,
    toa_columns,
)
from .ingest import Ingested, Reading

# In σ. Among the thousand shared parameters of a large combination, chance gives this once in fifteen runs.
TENSION_WARNING = 4.0
_WHITE_KEY = re.compile("efac|equad|ecorr")


@dataclass(frozen=True)
class Share:
    """One release's part in the fit of one variant."""

    label: str
    config: Config
    reading: Reading
    numbered: Numbered


def shares_of(
    ingested: Ingested,
    variant: int,
    staged: Mapping[str, Callable[[int], Sequence[Columns]]],
    reference: Reference,
    baselines: dict[str, Numbering],
) -> list[Share]:
    """Of the releases that have a TOA left in use. The first call leaves their pulse numbers in `baselines`."""
    shares = []
    for part in (part for part in ingested.parts if part.readings[0].toas.used.any()):
        label, config, reading = part.job.label, part.job.config, part.readings[variant]
        try:
            numbered = number(reading, staged[label](variant), reference, config, baselines.get(label))
        except PtaflowError as problem:
            raise PtaflowError(located(label, str(problem))) from None
        baselines.setdefault(label, numbered.numbering)
        shares.append(Share(label, config, reading, numbered))
    return shares


def source_columns(ingested: Ingested) -> dict[str, Any]:
    """What was read from the tim files."""
    parts = {part.job.label: part.readings[0] for part in ingested.parts if part.readings[0].toas.used.any()}
    if "" in parts:
        return toa_columns(parts[""].toas)
    sizes = [len(reading.toas) for reading in parts.values()]
    repeats = [np.any([np.zeros(len(each.toas), bool), *each.repeats.values()], axis=0) for each in parts.values()]
    return toa_columns(join_toas(list(parts), [reading.toas for reading in parts.values()])) | {
        "source": list(parts),
        "toa_source": np.repeat(np.arange(len(sizes), dtype=np.int32), sizes),
        "duplicate": np.concatenate(repeats),
    }


def results_of(
    ingested: Ingested, shares: Sequence[Share], reference: Reference, noise: TimingModel | None = None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """One variant's variables and attributes. `noise` is as for `solve_numbered`, if one release has the pulsar."""
    first = shares[0]
    if len(shares) > 1:
        lead = [share.label for share in shares].index(ingested.parts[ingested.lead].job.label)
        values, attributes = _combined(shares, lead, reference)
    else:
        solved = solve_numbered(first.reading, first.numbered, reference, first.config, noise)
        values, attributes = result_values(solved), result_attributes(solved)
    if first.label:
        about = attributes.setdefault("sources", {})
        for share, rows in zip(shares, _spans(shares), strict=True):
            used = values["used"][rows]
            about[share.label] = about.get(share.label, {}) | {
                "name": share.reading.pulsar.model.name,
                "dialect": share.reading.pulsar.model.dialect.name,
                "toas_used": int(used.sum()),
                "rms": weighted_rms(values["residual"][rows][used], values["uncertainty"][rows][used]),
            }
        attributes["duplicate_toas"] = sum(int(rows.sum()) for _, _, rows in _repeats(ingested))
        attributes["warnings"] = [*attributes["warnings"], *repeat_warnings(ingested)]
    return values, attributes


def repeat_warnings(ingested: Ingested) -> Iterator[str]:
    for part, earlier, rows in _repeats(ingested):
        toas = part.readings[0].toas
        yield (
            f"{part.job.label}: {rows.sum()} TOAs are of observations that an earlier release has too, and are left "
            f"out: {earlier} has them, from {toas.where(int(np.argmax(rows)))} on."
            + " That leaves this release no TOA of the pulsar."
            * (not toas.used.any())
        )


def _repeats(ingested: Ingested) -> list[tuple[Ingested, str, np.ndarray]]:
    return [(part, *found) for part in ingested.parts for found in part.readings[0].repeats.items()]


def _spans(shares: Sequence[Share]) -> list[slice]:
    edges = np.cumsum([0, *(len(share.reading.toas) for share in shares)])
    return list(map(slice, edges, edges[1:]))


def _contribution(share: Share) -> tuple[Contribution, NoiseEstimate | None]:
    """A release is fitted by itself first only if it has noise to estimate or outliers to drop."""
    given, model = share.numbered, share.reading.pulsar.model
    toas, frequency = share.reading.toas, given.staged["barycentric_frequency"]
    residual = given.numbering.turns(given.phase) / given.phase.frequency
    residual = residual - weighted_mean(residual[toas.used], np.maximum(toas.error[toas.used], 1e-12))
    own = Contribution(share.label, model, given.located, frequency, given.numbering.pulse, residual)
    options = fit_options(share.config, given.missing_noise)
    if not (options.estimate_noise or options.drop_outliers):
        return own, None
    fit = fit_pulsar(model, given.located, frequency, given.numbering, given.tzr, options)
    # The timing parameters go back to their values as read, which the reported changes count from.
    model = fit.model.with_parameters(model[name] for name in (*model.fitted, *fit.turned) if name in fit.model)
    return replace(own, model=model, located=replace(given.located, toas=fit.measurements.toas)), fit.noise_estimate


def _combined(shares: Sequence[Share], lead: int, reference: Reference) -> tuple[dict[str, Any], dict[str, Any]]:
    if len({tuple(share.numbered.staged["body"]) for share in shares}) > 1:
        raise PtaflowError("its par files differ in their DMASSPLANET keys. Give all the same ones, or waive them.")
    (parts, estimates), config = zip(*map(_contribution, shares), strict=True), shares[lead].config
    joint = fit_together(parts, lead, fit_options(config, ()))
    fit, model, readings = _with_estimates(joint, estimates), joint.model, [share.reading for share in shares]
    warnings = [located(share.label, note) for share in shares for note in share.numbered.warnings]
    for share, equations, estimate in zip(shares, joint.alone, estimates, strict=True):
        alone = replace(fit, equations=equations, noise_estimate=estimate)
        notes = dm_normalisation_warnings(alone, share.reading, share.config)
        warnings += [located(share.label, note) for note in notes]
    tension = _worst_tension(joint)
    warnings += [*joint.remarks, *fit_warnings(fit), *_tension_warning(tension)]

    reading = replace(
        readings[lead],
        pulsar=replace(readings[lead].pulsar, model=joint.start),
        toas=fit.measurements.toas,
        unused_noise_keys=[key for each in readings for key in each.unused_noise_keys],
        noise_keys=_noise_keys(shares, joint.red_noise_source),
    )
    solved = Solved(
        reading,
        join([share.numbered.staged for share in shares]),
        Numbering(joint.pulse, 0.0),
        0.0,
        [],
        np.concatenate([part.residual for part in parts]),
        None,
        fit,
        tuple(dict.fromkeys(kind for share in shares for kind in share.numbered.missing_noise)),
        signal_summary(fit, reference.ephemeris(reading.pulsar.ephemeris).system, config),
        warnings,
    )
    remark = f"astrometry and spin are fitted to {', '.join(model.sources)}; this is the model of {parts[lead].source}"
    values = fitted_values(solved) | _series(joint, shares) | _source_values(joint)
    values |= {
        "outlier": fit.outlier | (np.concatenate([each.toas.used for each in readings]) & ~values["used"]),
        "par_prefit": format_par(readings[lead].pulsar.model),
        "par": fitted_par(model.part(lead), readings[lead].toas, fit, remark),
        "source_par_prefit": np.array([format_par(each.pulsar.model) for each in readings], dtype=object),
        "source_par": np.array(
            [fitted_par(model.own_part(k), each.toas, fit) for k, each in enumerate(readings)], dtype=object
        ),
    }
    offsets = [model.number(model.joint_name(PHASE_OFFSET.name, k)) for k in range(len(parts))]
    attributes = result_attributes(solved) | {
        "outliers": int(values["outlier"].sum()),
        "sources": {label: {"offset": offset} for label, offset in zip(model.sources, offsets, strict=True)},
        "leading_source": model.sources[lead],
        "red_noise_source": joint.red_noise_source,
        "orbit_shared": "BINARY" in model.shared or not any("BINARY" in own for own in model.starts),
        "worst_tension": tension,
    }
    return values, attributes


def _with_estimates(joint: JointFit, estimates: Sequence[NoiseEstimate | None]) -> Fit:
    if not (found := {k: estimate for k, estimate in enumerate(estimates) if estimate}):
        return joint.fit
    sigmas = {joint.model.joint_name(name, k): sigma for k in found for name, sigma in found[k].uncertainties.items()}
    estimate = NoiseEstimate(joint.model, sigmas, all(each.converged for each in found.values()))
    return replace(joint.fit, noise_estimate=estimate, converged=joint.fit.converged and estimate.converged)


def _noise_keys(shares: Sequence[Share], red_source: str) -> dict[str, float]:
    """The white noise and the red. enterprise would spread one release's other processes over the TOAs of all."""
    return {
        key: value
        for share in shares
        for key, value in share.reading.noise_keys.items()
        if _WHITE_KEY.search(key) or (share.label == red_source and key.startswith(("red_", "rn_")))
    }


def _series(joint: JointFit, shares: Sequence[Share]) -> dict[str, Any]:
    """Give the bins of one release after those of another."""
    fit, model, found = joint.fit, joint.model, dict[str, list[Any]]()
    assert isinstance(fit.measurements, JointMeasurements)
    # The red process that the releases share has the first columns, and then each release has its own.
    column = sum(len(process.variances()) for process in fit.equations.covariance.processes if process.name == "red")
    for k, (share, rows, data) in enumerate(zip(shares, _spans(shares), fit.measurements.parts, strict=True)):
        own = {model.joint_name(name, k): name for name in model.starts[k].parameters}
        names = [own.get(name, name) for name in fit.names]
        processes = [process for process in NoiseModel(model.starts[k], data).processes if process.name != "red"]
        part = FitPart(model.part(k), share.numbered.located, rows.start, names, data.seconds, processes, column)
        column += sum(len(process.variances()) for process in processes)
        for name, values in series_values(fit, part).items():
            found.setdefault(name, []).append(values)
    return {name: np.concatenate(parts) for name, parts in found.items()}


def _source_values(joint: JointFit) -> dict[str, Any]:
    found = joint.disagreement
    if not found.names:
        return {}
    own = parameter_values(joint.model, found.names) + TwoFloat(found.shift, 0 * found.shift)
    return {
        "source": list(joint.model.sources),
        "shared_parameter": list(found.names),
        "source_value": own.high,
        "source_value_low": own.low,
        "source_uncertainty": found.uncertainty,
        "source_tension": found.tension,
    }


def _worst_tension(joint: JointFit) -> dict[str, Any] | None:
    found = joint.disagreement
    if not np.isfinite(found.tension).any():
        return None
    # Of two releases, each is as far from the other, and the one that measures it less well is named.
    size = np.round(np.abs(found.tension), 3)
    k, place = max(zip(*np.nonzero(size == np.nanmax(size)), strict=True), key=lambda at: found.uncertainty[at])
    return {"source": joint.model.sources[k], "parameter": found.names[place], "sigma": float(found.tension[k, place])}


def _tension_warning(worst: dict[str, Any] | None) -> Iterator[str]:
    if worst and abs(worst["sigma"]) > TENSION_WARNING:
        yield (
            f"its releases disagree: {worst['parameter']} of {worst['source']} is {worst['sigma']:+.1f}σ from the "
            "others'. Check that release's noise model and clock files."
        )
