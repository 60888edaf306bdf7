"""One pulsar's fit under each variant: kept from the store where it can be, and otherwise solved."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...timing.formats.par.reader import parse_par
from ...timing.model.pulse_numbers import Numbering
from ...timing.parameters.timing_model import TimingModel
from ..plan.fingerprint import reusable_variants, source_inputs
from ..plan.reference_data import Reference
from ..products import lost_toas
from ..products.variant_differences import DIFFERENCE_ATTRIBUTES, DIFFERENCES, unstack
from ..stages.columns import Columns
from ..stages.combined_fit import results_of, shares_of
from ..stages.fit import stored_numbering
from ..stages.ingest import Ingested
from ..store.hierarchy import Group

_ESTIMATE = ("noise_parameter", "noise_value", "noise_uncertainty")
_NOT_OF_THE_FIT = (
    "coordinates",
    "stale",
    "failure",
    "inputs",
    "variants",
    *DIFFERENCE_ATTRIBUTES,
    *lost_toas.ATTRIBUTES,
)


@dataclass(frozen=True)
class VariantFit:
    values: dict[str, Any]
    attributes: dict[str, Any]
    chains: dict[str, list[str]]  # of clock files, for each release


def fit_variants(
    ingested: Ingested,
    reference: Reference,
    stagers: Mapping[str, Callable[[int], Sequence[Columns]]],
    stored: Group | None,
    read: Collection[str],
) -> list[VariantFit]:
    """`read` names the variables that come from the tim files, and so belong to no variant."""
    job, fits, baselines = ingested.job, list[VariantFit](), dict[str, Numbering]()
    reusable = reusable_variants(job, reference, stored) if stored else {}
    for variant in range(len(job.variants)):
        if stored and variant in reusable:
            fits.append(_kept(stored, reusable[variant], read))
            continue
        if fits and not baselines and job.label:  # a combination does not store each release's own pulse numbers
            shares_of(ingested, 0, stagers, reference, baselines)
        elif fits and not baselines:
            baselines[job.label] = stored_numbering(ingested.readings[0], reference, fits[0].values["pulse_number"])
        shares = shares_of(ingested, variant, stagers, reference, baselines)
        shared = _shared_noise(ingested, variant, fits[0]) if fits else None
        inferred = job.inferred if len(shares) == 1 else None
        noise = parse_par(inferred.par.splitlines(), "the inferred noise") if inferred else shared
        values, attributes = results_of(ingested, shares, reference, noise)
        values |= {name: fits[0].values[name] for name in _ESTIMATE} if shared else {}
        attributes |= {"inferred_noise": dict(inferred.dictionary)} if inferred else {}
        chains = {s.label: [*s.numbered.staged["clock_chain_name"], *s.numbered.zero_chains] for s in shares}
        fits.append(VariantFit(values, attributes, chains))
    return fits


def _shared_noise(ingested: Ingested, variant: int, baseline: VariantFit) -> TimingModel | None:
    """Where evidences are compared, the baseline's estimate of the noise serves all the variants of its dialect."""
    config, dialect = ingested.job.config, ingested.readings[variant].pulsar.model.dialect.name
    is_estimated = _ESTIMATE[0] in baseline.values and not ingested.others
    if not (config.variants_share_noise and is_estimated and dialect == baseline.attributes["dialect"]):
        return None
    return parse_par(str(baseline.values["par"]).splitlines(), "the baseline", dialect, config.waive)


def _kept(stored: Group, variant: int, read: Collection[str]) -> VariantFit:
    left_out, own = {*read, *DIFFERENCES} - {"used", "source"}, stored.attributes
    return VariantFit(
        unstack(stored, variant, (name for name in stored.names if name not in left_out)),
        {key: value for key, value in own.get("variants", [own])[variant].items() if key not in _NOT_OF_THE_FIT},
        {label: inputs["clock chains"][variant] for label, inputs in source_inputs(own["inputs"]).items()},
    )
