"""One pulsar's noise inference, from its group in the store to its group under /noise_pulsars."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....timing.fitting.noise_estimation import KINDS
from ....timing.formats.par.writer import format_par
from ....timing.inference.candidates import BANDS
from ....timing.inference.models import WHOLE, as_dictionary
from ....timing.inference.pulsar import Inference, Request, infer_noise
from ....timing.inference.terms import Law, laws_of
from ....timing.model.noise_dictionary import apply_dictionary, noise_of
from ....timing.noise.model import Measurements, NoiseModel
from ....timing.noise.processes import RedProcess
from ....timing.parameters.timing_model import TimingModel
from ...config.noise import NoiseConfig
from ...plan.reference_data import Reference
from ...stages.restored import StoredPulsar, fitted_model, fitted_problem, given_models
from ...store.hierarchy import Store
from ...store.schema import Contents
from .doubts import doubts_about, is_red_or_dm
from .growth import extent, toa_record
from .schema import PART, PERCENTILES


@dataclass(frozen=True)
class NoiseJob:
    name: str
    settings: NoiseConfig
    estimates_all: bool  # whether `fit.estimate_noise` asks for a new model in place of the given one
    waive: Sequence[str]
    standing: str  # a digest of all that the noise depends on but the TOAs


def infer(name: str, data: StoredPulsar, settings: NoiseConfig, estimates_all: bool = False) -> Inference:
    """Infer the noise of a stored pulsar. In a comparison, the baseline's serves every variant."""
    timing, given = fitted_model(data).without("PHOFF"), given_models(data)[0]
    held = [replace(timing[key], fit=False) for key in data.attrs["held_parameters"] if key in timing]
    measurements, _, residual, design = fitted_problem(data, timing.with_parameters(held))
    is_choice = settings.infer == "choose"
    request = Request(
        priors=settings.priors.model_dump(),
        effective_draws=settings.effective_draws,
        most_draws=settings.most_draws,
        seed=(settings.seed, zlib.crc32(name.encode())),
        holds_white=settings.hold_white,
        backend_flag=settings.backend_flag,
        missing=KINDS if estimates_all else data.attrs["missing_noise"],
        stems=_stems(given, measurements, data.attrs["noise_dictionary"], settings),
        candidates=settings.candidates if is_choice else None,
        counts=settings.counts,
        bands=list((settings.bands or BANDS).values()),
        threshold=float(np.log(settings.least_bayes_factor)),
    )
    return infer_noise(given, measurements, design, residual, request)


def _stems(model: TimingModel, data: Measurements, entries: dict[str, float], settings: NoiseConfig) -> dict[str, str]:
    """Find what the pulsar's dictionary calls each ECORR and process, which its par lines no longer say."""
    if not entries:
        return {}
    options = replace(settings.dictionary_options, dm_normalisation="enterprise")
    noise = NoiseModel(apply_dictionary(model, data.toas, entries, options)[0], data)
    lines = {epochs.parameter: epochs.parameter for epochs in noise.epochs}
    lines |= {process.name: process.parameters[0] for process in noise.processes if isinstance(process, RedProcess)}
    pattern = rf"{re.escape(model.name)}_(.+)_log10_(?:ecorr|A)"
    return {name: found[1] for name, line in lines.items() if (found := re.fullmatch(pattern, noise.model[line].where))}


def compute_part(job: NoiseJob, reference: Reference, store: Store) -> Contents:
    group, settings = store.group(f"pulsars/{job.name}"), job.settings
    assert group
    data = StoredPulsar(group, 0, job.waive)
    found = infer(job.name, data, settings, job.estimates_all)
    values = _of_parameters(found) | _of_terms(found) | _of_processes(laws_of(found.posterior.sampler.terms))
    attributes = {
        "settings": settings.model_dump(mode="json"),
        "inferred": {"par": format_par(noise_of(found.model)), "dictionary": _dictionary(found, data, settings)},
        "warnings": list(doubts_about(found, settings)),
        "dm_over_red": found.dm_over_red,
        "is_red_or_dm": is_red_or_dm(found, settings),
        "standing": job.standing,
        **extent(data, settings),
    }
    return Contents(PART, values | toa_record(data), attributes)


def _dictionary(found: Inference, data: StoredPulsar, settings: NoiseConfig) -> dict[str, float]:
    """No frequencies is a dictionary's way to say that a process was weighed and left out."""
    given = data.attrs["noise_dictionary"].items() if settings.hold_white else ()
    entries = {key: value for key, value in given if re.search("efac|equad|ecorr", key)}
    entries |= {law.count_key: 0 for law in laws_of(found.candidates) if law.label in WHOLE}
    return entries | as_dictionary(found.model, found.posterior.sampler.terms, found.point)


def _of_parameters(found: Inference) -> dict[str, Any]:
    posterior, keys = found.posterior, list(found.posterior.sampler.priors)
    if not keys:
        return {}
    return {
        "parameter": keys,
        "percentile": np.array(PERCENTILES),
        "draws": posterior.values,
        "log_likelihood": np.array([[draw.log_likelihood for draw in chain] for chain in posterior.chains]),
        "posterior": np.percentile(posterior.values, PERCENTILES, axis=(0, 1)).T,
        "value": np.array([found.point[key] for key in keys]),
        **dict(zip(("r_hat", "effective_draws"), posterior.diagnosis, strict=True)),
    }


def _of_terms(found: Inference) -> dict[str, Any]:
    if not (terms := [term for term in found.candidates if term.label in found.factors]):
        return {}
    factors, chosen = [found.factors[term.label] for term in terms], {t.label for t in found.posterior.sampler.terms}
    values = {
        "term": [term.label for term in terms],
        "chosen": np.array([term.label in chosen for term in terms]),
        "log_bayes_factor": np.array([factor.value for factor in factors]),
        "log_bayes_factor_uncertainty": np.array([factor.uncertainty for factor in factors]),
    }
    if counts := sorted({count for law in laws_of(terms) for count in law.counts}):
        table = np.full((len(terms), len(counts)), np.nan)
        for row, term, factor in zip(table, terms, factors, strict=True):
            if isinstance(term, Law):
                row[np.searchsorted(counts, term.counts)] = factor.by_count
        values |= {"frequency_count": np.array(counts), "log_bayes_factor_by_count": table}
    return values


def _of_processes(laws: Sequence[Law]) -> dict[str, Any]:
    sampled = {law: law.process.frequencies for law in laws if law.priors and isinstance(law.process, RedProcess)}
    if not sampled:
        return {}
    return {
        "process": [law.label for law in sampled],
        "process_key": [law.stem for law in sampled],
        "frequencies": np.array([len(frequencies) for frequencies in sampled.values()]),
        "lowest_frequency": np.array([frequencies[0] for frequencies in sampled.values()]),
        "highest_frequency": np.array([frequencies[-1] for frequencies in sampled.values()]),
    }
