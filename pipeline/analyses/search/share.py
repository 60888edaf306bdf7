"""One pulsar's share of a search, from its group in the store to its group under /search_shares."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....timing.array.ephemeris_errors import error_numbers, residual_partials
from ....timing.array.search.chromatic import products_by_draw
from ....timing.array.search.model import SearchModel
from ....timing.array.search.reduction import LinearPulsar, ReducedPulsar, without_red_noise
from ....timing.array.search.scan import likeliest_variances, scan
from ....timing.array.summary import Columns, signal_columns
from ....timing.constants import DAY
from ....timing.errors import PtaflowError
from ....timing.fitting.normal_equations import NormalEquations
from ....timing.model.evaluation import column
from ....timing.numerics.arrays import Floats
from ....timing.observatory.ephemeris import Ephemeris
from ....timing.terms.astrometry import initial_direction
from ...plan.fingerprint import json_digest, variant_inputs
from ...plan.reference_data import Reference, digest
from ...products.variant_differences import stack, unstack
from ...stages.fit import planets_along
from ...stages.restored import StoredPulsar, fitted_model, fitted_problem, given_models, stored_measurements
from ...store.hierarchy import Group, Store
from ...store.schema import Contents
from ..noise.schema import PARTS as NOISE_PARTS
from .plan import ShareJob
from .schema import SHARE, SHARES
from .settings import SearchConfig
from .stored_shares import stored_reduction


def linear_pulsar(
    group: Group, variant: int, model: SearchModel, config: SearchConfig, waive: Sequence[str]
) -> LinearPulsar:
    """Linearise the timing model about the fit, leaving out achromatic red noise.

    The noise and the choice of TOAs are the baseline's in every variant, or the evidences would not compare.
    """
    data = StoredPulsar(group, variant, waive)
    timing = fitted_model(data).without("PHOFF")
    held = [replace(timing[name], fit=False) for name in data.attrs["held_parameters"] if name in timing]
    measurements, state, residual, design = fitted_problem(data, timing.with_parameters(held))
    baseline, noise = data, timing
    if variant:
        baseline = StoredPulsar(group, 0, waive)
        noise = fitted_model(baseline)
        measurements = stored_measurements(baseline, noise)
        if len(measurements) != len(residual):
            raise PtaflowError("the dialects take different wideband DMs from its tim file. Search them one by one.")
    toas = measurements.toas
    seconds = (toas.mjd.high - model.first) * DAY - column(state.system_lag, len(toas))
    own_span = config.red_span == "pulsar"
    fundamental = 1 / float(np.ptp(seconds[toas.used])) if own_span else model.fundamental
    # From the model as it was read: an estimate's number of frequencies is nobody's choice.
    count = max(int(given.number("TNRedC")) or config.red_frequencies for given in given_models(baseline))
    if "inferred_noise" in baseline.attrs:
        count = max(count, int(noise.number("TNRedC")))
    equations = NormalEquations(design, without_red_noise(noise, measurements))
    return LinearPulsar(
        measurements, design, equations, residual, seconds, initial_direction(timing), fundamental, count
    )


def error_columns(pulsar: LinearPulsar, ephemeris: Ephemeris, model: SearchModel) -> Columns:
    dates = pulsar.measurements.toas.mjd.high
    kept, place = error_numbers(model.has_belt), (model.middle, pulsar.direction)
    return lambda rows: model.error_scale * residual_partials(ephemeris, dates[rows], *place)[:, kept]


def compute_share(job: ShareJob, reference: Reference, store: Store) -> Contents:
    """A variant that the stored share has already is kept."""
    group, old = store.group(f"pulsars/{job.name}"), store.group(f"{SHARES}/{job.name}")
    assert group
    inputs, noise = _share_inputs(job, group), store.group(f"{NOISE_PARTS}/{job.name}")
    laws = _drawn_laws(noise, job.search.chromatic_draws) if noise and "inferred_noise" in group.attributes else {}
    known = old.attributes.get("variant_inputs", []) if old else []
    known = known if old and set(known) & set(inputs) and old.is_whole() else []
    results, reduced = zip(
        *(
            (unstack(old, known.index(key), old.names), stored_reduction(old, known.index(key)))
            if old and key in known
            else _variant_share(job, group, k, reference, laws)
            for k, key in enumerate(inputs)
        ),
        strict=True,
    )
    values = results[0] if len(results) == 1 else stack(SHARE, results) | {"variant": group.array("variant")}
    attributes = {
        "variant_inputs": inputs,
        "red_frequencies": [pulsar.red_frequencies for pulsar in reduced],
        "red_fundamental": [pulsar.red_fundamental for pulsar in reduced],
        "direction": [pulsar.direction.tolist() for pulsar in reduced],
        "errors": reduced[0].errors,
        "chromatic_draws": job.search.chromatic_draws if "products_by_draw" in values else 0,
    }
    return Contents(SHARE, values, attributes)


def _drawn_laws(noise: Group, count: int) -> dict[str, Floats]:
    """Give log₁₀ A and the index of each sampled process as (draw, 2), from even steps along the chains."""
    if not count or "process" not in noise:
        return {}
    keys, draws = noise.array("parameter").tolist(), np.concatenate(noise.array("draws"))
    draws = draws[((np.arange(count) + 0.5) * len(draws) / count).astype(int)]
    return {
        name: draws[:, [keys.index(f"{stem}_log10_A"), keys.index(f"{stem}_gamma")]]
        for name, stem in zip(noise.array("process"), noise.array("process_key"), strict=True)
    }


def _share_inputs(job: ShareJob, group: Group) -> list[str]:
    """Give a digest for each variant, of the settings, of its stored fit, and of the baseline's."""
    fits = [
        [choices, digest(*(group.array(name, k) for name in ("residual", "uncertainty", "used")))]
        for k, choices in enumerate(variant_inputs(group.attributes["inputs"]))
    ]
    return [json_digest([job.settings, fits[0], own]) for own in fits]


def _variant_share(
    job: ShareJob, group: Group, variant: int, reference: Reference, laws: Mapping[str, Floats]
) -> tuple[dict[str, Any], ReducedPulsar]:
    pulsar = linear_pulsar(group, variant, job.model, job.search, job.waive)
    system, toas = reference.ephemeris(job.ephemerides[variant]).system, pulsar.measurements.toas
    planets = planets_along(system, toas, pulsar.direction, job.planets)
    errors = error_columns(pulsar, system.ephemeris, job.model) if job.search.ephemeris_errors else None
    whole, signal_products = pulsar.reduce(job.model, signal_columns(toas, planets, job.harmonics), errors)
    reduced = whole.without_errors()
    found = scan(reduced, job.model)
    whitened, reduced_chi2 = pulsar.whiten(job.model, reduced, likeliest_variances(found, reduced, job.model))
    chromatic = {name: draws for name, draws in laws.items() if name != "red"}
    drawn = (
        {"products_by_draw": products_by_draw(pulsar, job.model, chromatic, "red" in laws, errors)} if chromatic else {}
    )
    return {
        "products": whole.products,
        **drawn,
        "signal_products": signal_products,
        "log_likelihood": reduced.log_likelihood,
        **vars(found),
        "whitened_residual": whitened,
        "reduced_chi2": reduced_chi2,
        "largest_residual": np.nanmax(np.abs(whitened)),
    }, whole
